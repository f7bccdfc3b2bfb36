"""End the whole job when the user's program fails on one rank. The others would wait for that rank for ever.

This is in force from the import of the package, because a program can fail before it calls `solve`.
"""

import atexit
import gc
import os
import signal
import sys
import time
from contextlib import suppress
from types import TracebackType
from typing import Any, NoReturn

from dffp_mpi.errors import InputError
from dffp_mpi.transport.launchers import find_launch, mpi_is_running, pmi_socket

_GRACE = 2.0  # seconds in which other ranks that have failed can print their errors too
_KILL_AFTER = 12  # seconds until SIGALRM kills a failed rank, after which mpiexec ends the others

_all_ranks_know = False
_exit_status = 0


def watch_for_failure() -> None:
    launch = find_launch()
    if launch is None or launch.size == 1:
        return
    rank, show = os.getpid(), sys.excepthook

    def on_exception(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        show(kind, error, traceback)
        if os.getpid() == rank and _has_uncaught_exception():
            _kill_soon()  # a thread or an exit handler may never let the program end

    def on_exit(status: Any = None, /) -> NoReturn:
        raise SystemExit(status)  # Python 3.11's own makes no instance, and so reads no `code`

    def at_the_end() -> None:
        if os.getpid() == rank and not _all_ranks_know and (code := _code_of_failure()):
            _abort(code, launch.rank)

    sys.excepthook, sys.exit = on_exception, on_exit
    _watch_exit_status()
    atexit.register(at_the_end)


def expect_failure(on_all_ranks: bool) -> None:
    """Turn the abort off while a failure would be known to all ranks. The root may then have more to write."""
    global _all_ranks_know
    _all_ranks_know = on_all_ranks


def _watch_exit_status() -> None:
    """No hook is given the exit status. But Python reads `SystemExit.code` once no frame is left to catch it.

    A subclass would miss a plain `raise SystemExit(1)`, so the attribute is replaced on the class itself.
    """
    import ctypes

    (members,) = gc.get_referents(vars(SystemExit))
    code = members["code"]

    def read(error: SystemExit) -> Any:
        global _exit_status
        status = code.__get__(error)
        if sys._getframe().f_back is None:
            _exit_status = status % 256 if isinstance(status, int) else int(status is not None)
        return status

    members["code"] = property(read, code.__set__, code.__delete__)
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(SystemExit))


def _has_uncaught_exception() -> bool:
    """pytest and interactive prompts also set `sys.last_traceback`, but go on running."""
    traceback = getattr(sys, "last_traceback", None)
    return (
        traceback is not None
        and traceback.tb_frame.f_back is None
        and not hasattr(sys, "ps1")
        and not sys.flags.inspect
    )


def _code_of_failure() -> int:
    if _has_uncaught_exception():
        return 130 if isinstance(sys.last_value, KeyboardInterrupt) else 1
    return _exit_status


def _kill_soon() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(signal.alarm(0) or _KILL_AFTER)


def _abort(code: int, rank: int) -> None:
    from dffp_mpi.transport.environment import say
    from dffp_mpi.transport.joining import launched_ranks

    loaded = sys.modules.get("mpi4py.MPI")
    if loaded and loaded.Is_finalized():
        return  # no rank can wait for this one any more
    _kill_soon()
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    say(f"error: the program failed on rank {rank}, so all ranks are ended.")
    time.sleep(_GRACE)
    if mpi_is_running() or not _abort_without_mpi(code):
        with suppress(InputError):
            launched_ranks().Abort(code)


def _abort_without_mpi(code: int) -> bool:
    """Returns whether the launcher allows it. To start MPI first, this rank would have to wait for all others."""
    if "OMPI_COMM_WORLD_RANK" in os.environ:
        return True  # Open MPI ends the job on any nonzero exit code
    if "PMIX_RANK" not in os.environ and (launcher := pmi_socket()):
        with suppress(OSError):
            os.write(launcher, b"cmd=init pmi_version=1 pmi_subversion=1\n")
            os.read(launcher, 1024)
            os.write(launcher, f"cmd=abort exitcode={code}\n".encode())
            return True
    return False
