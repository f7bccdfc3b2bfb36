"""The MPI library that mpi4py loads, and the `mpiexec` that belongs to it. MPI is not initialised here."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError
from dffp_mpi.transport import proc
from dffp_mpi.transport.environment import NO_LIBRARY

_SCHEDULERS = "slurm,tm,pbs,lsf,gridengine,alps,pals"  # those whose allocations Open MPI would fill


@dataclass(frozen=True)
class Installation:
    vendor: str
    version: str
    mpiexec: str
    is_hydra: bool = False  # the launcher of MPICH and its relatives

    @property
    def is_open_mpi(self) -> bool:
        return self.vendor == "Open MPI"

    def command(self, ranks: int, hosts: Mapping[str, int] | None = None, exported: Sequence[str] = ()) -> list[str]:
        """What starts `ranks` ranks, however few the cores and whoever the user.

        Args:
            hosts: how many go to each, in order. By default all start here, also inside a scheduler's allocation.
            exported: the variables that other hosts need. MPICH passes on all.
        """
        flags = []
        if self.is_open_mpi:
            flags += ["--oversubscribe", "--bind-to", "none"]
            flags += ["--allow-run-as-root"] * (os.geteuid() == 0)
            flags += [word for name in exported for word in ("-x", name)]
        if hosts:
            listed = ",".join(f"{host}:{count}" for host, count in hosts.items())
            flags += ["--host", listed, "--map-by", "slot"] if self.is_open_mpi else ["-hosts", listed]
        elif self.is_open_mpi:
            flags += ["--host", f"localhost:{ranks}", "--mca", "ras", f"^{_SCHEDULERS}"]
        elif self.is_hydra:
            flags += ["-launcher", "fork", "-hosts", "localhost"]
        return [self.mpiexec, *flags, "-n", str(ranks)]


def load_library() -> Any:
    """The module `mpi4py.MPI`, without initialising MPI: a process that has done so cannot start mpiexec."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # joining refuses this, and names the cure
            from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(NO_LIBRARY) from None
    return MPI


def loaded_files(stem: str = "libmpi(?:ch)?") -> list[str]:
    """The paths of this process's shared libraries of that name, where the system tells."""
    return [path for path in proc.mapped_files(os.getpid()) if re.search(rf"/{stem}\.so[.\d]*$", path)]


@cache
def find_installation() -> Installation:
    vendor, version = load_library().get_vendor()
    is_open_mpi = vendor == "Open MPI"
    for mpiexec in _candidates("openmpi" if is_open_mpi else "mpich"):
        if is_open_mpi_launcher(mpiexec) is is_open_mpi:
            is_hydra = bool(re.search(r"HYDRA|Intel\(R\) MPI", _version_of(mpiexec) or ""))
            return Installation(vendor, ".".join(map(str, version)), mpiexec, is_hydra)
    raise InputError(
        f"mpi4py loads {vendor}, but no mpiexec of that MPI was found. Put its bin folder on PATH, "
        "or run in one process with --ranks 1."
    )


def print_installation() -> None:
    """For a parent that must not load the library itself."""
    try:
        print(json.dumps(asdict(find_installation())))
    except InputError as error:
        sys.exit(str(error))


def is_open_mpi_launcher(mpiexec: str) -> bool | None:
    """None if it does not run."""
    version = _version_of(mpiexec)
    return None if version is None else bool(re.search(r"Open MPI|OpenRTE|open-mpi", version))


@cache
def _version_of(mpiexec: str) -> str | None:
    try:
        answer = subprocess.run([mpiexec, "--version"], capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout + answer.stderr


def _candidates(suffix: str) -> list[str]:
    """Beside the loaded library first, then in this environment, then on PATH."""
    folders = [str(Path(library).parent.parent / "bin") for library in loaded_files()[:1]]
    folders += [str(Path(sys.prefix, "bin")), *os.get_exec_path()]
    found = (shutil.which(name, path=folder) for folder in folders for name in (f"mpiexec.{suffix}", "mpiexec"))
    return list(dict.fromkeys(path for path in found if path))
