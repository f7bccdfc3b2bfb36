"""What ranks tell the `dffp` that started them.

The only way there from another host is the stderr that mpiexec passes on, so each event is a marked line
in it, which `dffp` takes out again.
"""

import os
import re
import signal
import sys
import time
from contextlib import suppress
from typing import Literal

from dffp_mpi.transport import proc
from dffp_mpi.transport.environment import DISPLAY, display
from dffp_mpi.transport.launchers import under_launcher

_SUPERVISED = "DFFP_SUPERVISED"
MARK = b"\x1edffp:"
EVENT = re.compile(MARK + rb"(joined|ended|aborted) (\d+)\n")
_ABORT_TAKES = 5  # seconds at most


def variables_of_ranks(silent: bool = False) -> dict[str, str]:
    return {_SUPERVISED: "1", DISPLAY: "log" if silent else display()}


def is_supervised() -> bool:
    return bool(os.environ.get(_SUPERVISED)) and under_launcher()  # a rank's child has the variable too


def tell_supervisor(event: Literal["joined", "ended", "aborted"], code: int = 0) -> None:
    if is_supervised():
        with suppress(OSError):
            sys.stderr.flush()
            os.write(2, MARK + f"{event} {code}\n".encode())


def announce_abort(code: int) -> None:
    """`Abort` waits for the launcher, which may lie beyond a cut link. The alarm then ends this rank."""
    tell_supervisor("aborted", code)
    signal.alarm(_ABORT_TAKES)
    if is_supervised():
        _end_own_daemon()


def _end_own_daemon() -> None:
    """Open MPI's daemon on this host, which `dffp` started for this run, would stay behind a cut link."""
    parent = os.getppid()
    with suppress(OSError):
        if proc.status(parent, "Name") in ("orted", "prted"):
            time.sleep(1.0)  # it first passes on what this rank has said
            os.kill(parent, signal.SIGTERM)
