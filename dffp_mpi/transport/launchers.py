"""Whether this process is a rank of a launcher. Nothing here loads MPI or NumPy.

A launcher's variables do not prove it: they are handed down to a rank's children, to the commands of an interactive
shell, and to the batch jobs that are submitted from one.

MPICH, Open MPI, Slurm's `srun`, HPE's PALS and Cray's ALPS are known by their variables. On Linux the parent processes
count too.

- A process that a launcher started, directly or through a wrapper such as a shell script, is a rank.
- With `--ranks 1` it is a run of its own behind a wrapper, and is refused if the launcher itself started several.
- The child of a rank that uses MPI is a run of its own, which may start its own ranks. So is a process behind a program
  that closes MPICH's connection, as Python's `subprocess` does.
- A command in a batch script, or in the shell of `srun --pty`, is a run of its own.
"""

import os
import re
import stat
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from dffp_mpi.transport import proc
from dffp_mpi.transport.environment import say


class Launch(NamedTuple):
    rank: int
    size: int | None  # PMIx, PALS and ALPS need not say
    rank_on_host: int


# For each launcher: the variables that mark it, and those with the fields of `Launch`.
# An mpiexec runs inside an allocation and not the other way round, so what it says comes first.
_MPIEXECS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("MPI_LOCALRANKID", "PMI_RANK PMI_ID", "PMI_SIZE", "MPI_LOCALRANKID"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_LOCAL_RANK"),
)
_OWN_RANKS = "PMI_RANK PMI_ID PMIX_RANK PALS_RANKID ALPS_APP_PE"
_OTHERS = (
    _OWN_RANKS,
    f"{_OWN_RANKS} SLURM_PROCID",
    "PMI_SIZE SLURM_STEP_NUM_TASKS",
    "PALS_LOCAL_RANKID PMI_LOCAL_RANK SLURM_LOCALID",
)
_PLACE = (
    *_OTHERS[1].split(),
    *(marks for marks, *_ in _MPIEXECS),
    "PMI_FD",
    "PMI_SIZE",
    "PMIX_NAMESPACE",
    "SLURM_STEP_ID",
)
# What ties a process to its job. A user's own settings, such as OMPI_MCA_btl, are not among these.
_TIES = re.compile(
    r"PMI_|PMIX_(?!MCA_|PREFIX|INSTALL)|HYDI_|MPI_LOCAL|MV2_COMM_|PALS_(RANKID|LOCAL_|NODEID|AP|FD|SPOOL)|ALPS_APP_"
    r"|PRTE_LAUNCHED|SLURM_STEP_NUM_TASKS|OMPI_(COMM_WORLD|WORLD|UNIVERSE|APP_CTX|NUM_APP|FIRST_RANKS|FILE_LOCATION)"
    r"|OMPI_MCA_(ess|pmix$|num_procs|initial_wdir|orte_(ess|launch|.*_uri|.*session_dir|app_num|bound|num_nodes|precon))"
)
_DAEMONS = re.compile(r"(hydra_)?pmi_proxy|[op]rted|[op]rterun|mpiexec.*|mpirun.*|slurmstepd|palsd")
_IMPORTED_IN = os.getpid()


def find_launch() -> Launch | None:
    """This process's place among the ranks, or None if it is no rank."""
    launch, by_mpiexec = _claimed_launch()
    if launch is None or (not by_mpiexec and _is_slurm_session()) or _is_cut_off() or _is_child_of_rank():
        return None
    return launch


def under_launcher() -> bool:
    return find_launch() is not None


def launched_rank() -> int:
    launch = find_launch()
    return launch.rank if launch else 0


def started_by_launcher_itself() -> bool:
    return _is_daemon(os.getppid())


def forget_launcher() -> None:
    """Go on as a process on its own, which can start ranks as if there were no job around it."""
    if _claimed_launch()[0]:
        for name in filter(_TIES.match, list(os.environ)):
            del os.environ[name]


def without_launcher() -> dict[str, str]:
    """This process's environment, for a child that is to know nothing of a job around it."""
    return {name: value for name, value in os.environ.items() if not _TIES.match(name)}


def mpi_is_running() -> bool:
    """A forked copy of a rank cannot use that rank's MPI."""
    module = sys.modules.get("mpi4py.MPI")
    running = module is not None and module.Is_initialized() and not module.Is_finalized()
    return running and (os.getpid() == _IMPORTED_IN or not _is_child_of_rank())


def pmi_socket() -> int | None:
    """The connection to a launcher that speaks PMI, if it has reached this process."""
    number = _number("PMI_FD")
    with suppress(OSError, OverflowError):
        if number is not None and stat.S_ISSOCK(os.fstat(number).st_mode):
            return number
    return None


@cache
def note_if_cut_off() -> None:
    """The user may have meant one run, and gets one for each rank."""
    if _is_cut_off() and not _is_child_of_rank() and not _is_slurm_session():
        say(
            "note: this process runs apart from the launcher's other ranks, because a program in between closed its "
            "connection (PMI_FD). For one run on all ranks, let the launcher start Python or dffp itself."
        )


def _is_cut_off() -> bool:
    """By a program between the launcher and this process that closed the connection, as `subprocess` does."""
    has_another_way = "PMIX_RANK" in os.environ and "MPI_LOCALRANKID" not in os.environ
    return "PMI_FD" in os.environ and not (pmi_socket() or has_another_way or started_by_launcher_itself())


def _claimed_launch() -> tuple[Launch | None, bool]:
    """What the variables say, and whether they are an mpiexec's."""
    for variables in (*_MPIEXECS, _OTHERS):
        mark, rank, size, rank_on_host = map(_number, variables)
        # One Slurm task without PMI is a process like any other.
        if mark is not None or (variables is _OTHERS and (_number("SLURM_STEP_NUM_TASKS") or 1) > 1):
            launch = Launch(rank or 0, size, (rank or 0) if rank_on_host is None else rank_on_host)
            return launch, variables is not _OTHERS
    return None, False


def _is_slurm_session() -> bool:
    """A batch script, or the shell of `srun --pty`. An `srun` inside either still has their variables."""
    task = _number("SLURM_TASK_PID") or 0
    theirs = proc.environment(task)
    if theirs and any(theirs.get(name) != os.environ[name] for name in _PLACE if name in os.environ):
        return False  # another launcher was started from it
    if ".batch]" in proc.read(proc.parent(task), "cmdline"):  # as in "slurmstepd: [17.batch]"
        return True
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID"):
        return False
    if not theirs or _number("SLURM_STEP_NUM_TASKS") == 1:
        return True
    # A shell gives each command a process group of its own, and a wrapper script does not.
    return proc.has_terminal(task) and (hasattr(sys, "ps1") or os.getpgid(task) != os.getpgrp())


def _is_child_of_rank() -> bool:
    """Only one process can take a rank's place. One that does not use MPI is a wrapper, and passes the place on."""
    pid = os.getppid()
    while pid and not _is_daemon(pid):
        maps, theirs = proc.read(pid, "maps"), proc.environment(pid)
        # A profiler may load the library into any process, but memory is shared only once MPI has started.
        if "/libmpi" in maps and " rw-s " in maps:
            return True
        if any(theirs.get(name) != os.environ.get(name) for name in _PLACE):
            return False
        if "/mpi4py/MPI." in maps:
            return True
        pid = proc.parent(pid)
    return False


def _is_daemon(pid: int) -> bool:
    return bool(_DAEMONS.fullmatch(proc.status(pid, "Name")))


def _number(variables: str) -> int | None:
    """The largest. Any that is left over from a shell is of its one task, or its task 0."""
    values = (os.environ.get(name, "") for name in variables.split())
    return max((int(value) for value in values if value.isdecimal()), default=None)
