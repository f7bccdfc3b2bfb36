"""The `dffp` command, after which each rank leaves its peak and its own memory, in bytes, in a file of its own.

mpiexec -n 2 python peak_memory.py FOLDER run matrix-game ...

With a folder alone, the rank only imports NumPy and starts MPI. Its own memory leaves out the pages of libraries, which
a host holds once for all ranks. Only Linux tells it; elsewhere it is the peak.
"""

import os
import resource
import sys
from importlib import import_module
from pathlib import Path


def peak_and_own() -> tuple[int, int]:
    if (status := Path("/proc/self/status")).exists():  # on Linux, `getrusage` starts from the parent's peak
        peak, own = (1024 * int(status.read_text().split(field)[1].split()[0]) for field in ("VmHWM:", "RssAnon:"))
        return peak, own
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, peak


if __name__ == "__main__":
    folder, *words = sys.argv[1:]
    if words:
        code = import_module("dffp_mpi.cli.main").main(words)
    else:
        code, _, _ = 0, import_module("numpy"), import_module("mpi4py.MPI")
    Path(folder, f"{os.getpid()}.peak").write_text("{} {}".format(*peak_and_own()))
    sys.exit(code)
