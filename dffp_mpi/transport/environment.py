"""The cores, threads and terminal of this process. Nothing here loads MPI or NumPy."""

import os
import sys

from dffp_mpi.transport.cores import count_cores, own_cores

NO_LIBRARY = (
    'No MPI library was found. Install one with pip install ".[mpich]" in the folder of dffp-mpi, '
    "load your site's MPI module, or run in one process with --ranks 1."
)
DISPLAY = "DFFP_DISPLAY"
LEAST_SETUP_LIMIT = 60.0  # seconds that a rank may be silent while it starts, reads and compiles
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    return count_cores([own_cores()])


def user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def limit_threads() -> None:
    """Give BLAS one thread unless the user chose. This works only before NumPy is imported."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def say(text: str) -> None:
    """Write a line to stderr in one piece, so that the lines of several ranks do not mix."""
    try:
        sys.stderr.write(("\r\x1b[K" if display() == "terminal" else "") + text + "\n")
        sys.stderr.flush()
    except OSError:  # a closed pipe or a full log must not end the run
        pass


def display() -> str:
    """Where stderr is read: "notebook", "terminal" or "log". Ranks are told, as their mpiexec puts a pipe between."""
    if type(sys.stderr).__module__.startswith("ipykernel."):
        return "notebook"
    return "terminal" if sys.stderr.isatty() else os.environ.get(DISPLAY, "log")
