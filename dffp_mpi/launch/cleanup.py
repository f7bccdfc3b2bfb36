"""Leave no process behind, and none of the files that MPI makes for a job.

A file counts as the job's only if one of its processes has it open or mapped. A name or an age would prove nothing.
"""

import ctypes
import os
import re
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from dffp_mpi.transport import proc

if TYPE_CHECKING:
    import psutil

_OF_MPICH = re.compile(r"/dev/shm/mpich_\w+|/tmp/hydra_hwloc_xmlfile_\w+")
_OF_OPEN_MPI = re.compile(r"/dev/shm/(vader|sm)_segment\.[\w.-]+")
_SET_PARENT_DEATH_SIGNAL = 1
_DYING_TAKES = 3.0  # seconds at most


def tie_to_parent() -> None:
    """In a child: be killed when the parent ends, however it does."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def kill_job(processes: "Iterable[psutil.Process]") -> None:
    """Kill them in this order, and remove the shared-memory files that MPI then cannot clean up."""
    import psutil

    running = [process for process in processes if process.is_running()]  # an ended one's id may be in use again
    held = _held(process.pid for process in running) - _held([os.getpid()])  # leave out inherited files
    for process in running:
        with suppress(psutil.Error):
            process.kill()
    _remove(path for path in held if _OF_MPICH.fullmatch(path) or _OF_OPEN_MPI.fullmatch(path))
    deadline = time.monotonic() + _DYING_TAKES
    for process in running:
        with suppress(psutil.Error):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.005)


def unlink_own_files() -> None:
    """Once all ranks have met, MPICH no longer needs its files' names. Without those, no kill can leave a file."""
    _remove(filter(_OF_MPICH.fullmatch, _held([os.getpid(), os.getppid()])))


def _remove(paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(OSError):
            os.unlink(path)


def _held(pids: Iterable[int]) -> set[str]:
    return {path for pid in pids for path in (*proc.mapped_files(pid), *proc.open_files(pid))}
