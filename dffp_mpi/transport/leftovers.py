"""The files that MPI makes for a job, and leaves behind when the job is killed.

A file is a job's only if one of the job's processes holds it. Its name or its age would prove nothing.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from dffp_mpi.transport import proc

OWN_RANKS = "DFFP_OWN_RANKS"  # set for the ranks that `dffp` starts
_OF_MPICH = re.compile(r"/dev/shm/mpich_\w+|/tmp/hydra_hwloc_xmlfile_\w+")
_OF_OPEN_MPI = re.compile(r"/dev/shm/(vader|sm)_segment\.[\w.-]+")


def files_of_job(pids: Iterable[int]) -> set[str]:
    """Ask before the processes are killed. What they inherited from this one is not theirs."""
    return {
        path for path in _held(pids) - _held([os.getpid()]) if _OF_MPICH.fullmatch(path) or _OF_OPEN_MPI.fullmatch(path)
    }


def unname_own_files() -> None:
    """In a rank, once all have met. MPICH has no more use for the names, and without them no kill leaves a file."""
    if os.environ.get(OWN_RANKS):
        remove(filter(_OF_MPICH.fullmatch, _held([os.getpid(), os.getppid()])))


def remove(paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(OSError):
            os.unlink(path)


def _held(pids: Iterable[int]) -> set[str]:
    return {path for pid in pids for path in (*proc.mapped_files(pid), *proc.open_files(pid))}
