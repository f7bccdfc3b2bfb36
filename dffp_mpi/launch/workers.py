"""Ranks on this host that stay up and run one task after another. `rank.py` is their side.

This process never loads MPI, so it can go on with or without ranks, or use mpi4py itself.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from typing import Any

from dffp_mpi.errors import AgentError, InputError, describe_failure
from dffp_mpi.launch import rank
from dffp_mpi.launch.group import Group
from dffp_mpi.transport import installation
from dffp_mpi.transport.launchers import without_launcher
from dffp_mpi.transport.supervision import variables_of_ranks


class RankTraceback(Exception):
    """The cause of an error, as the rank that raised it would have shown it."""


class Workers(Group):
    """A single rank is a fork of this process, which saves its imports.

    Attributes:
        tasks: those yet to run. Each is a packed function of a `Worker`, which every rank calls. None ends the ranks.
        on_call: what `Worker.call_parent` calls.
    """

    def __init__(self, ranks: int, stall_limit: float, *, silent: bool = False) -> None:
        self.tasks: deque[bytes | None] = deque()
        self.on_call: Callable[..., Any] = lambda *arguments: None
        self._answer, self._is_idle = rank.Answer(), False
        self._error_in_call: BaseException | None = None
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if isinstance(path, str))
        variables = without_launcher() | {"PYTHONPATH": paths}
        mpiexec = _installation(tuple(variables.items())).command(ranks) if ranks > 1 else []
        folder = tempfile.mkdtemp(prefix="dffp-")  # only this user can open it
        try:
            self._open_pipes(folder)
            code = f"from {rank.__name__} import serve; serve({folder!a}, float('{stall_limit}'))"
            program = [*mpiexec, sys.executable, "-P", "-c", code] if mpiexec else None
            variables |= variables_of_ranks(silent)
            super().__init__(
                program or partial(self._serve_in_fork, folder, stall_limit), variables, stall_limit, silent=silent
            )
        except BaseException:
            shutil.rmtree(folder)
            raise
        self.cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        self.readers[self.cleanup.enter_context(self._from_root).fileno()] = self._receive
        self.cleanup.enter_context(self._to_root)

    def _open_pipes(self, folder: str) -> None:
        """Opening a named pipe would wait for its other end, so this briefly holds the root's end itself."""
        for name in (rank.TO_PARENT, rank.TO_ROOT, rank.WAKE_UP):
            os.mkfifo(os.path.join(folder, name))
        reading, stand_in = (
            os.open(os.path.join(folder, name), os.O_RDONLY | os.O_NONBLOCK) for name in (rank.TO_PARENT, rank.TO_ROOT)
        )
        self._to_root = Connection(os.open(os.path.join(folder, rank.TO_ROOT), os.O_WRONLY), readable=False)
        os.close(stand_in)  # so that a write to a root that has died fails, and does not block
        os.set_blocking(reading, True)
        self._from_root = Connection(reading, writable=False)

    def _serve_in_fork(self, folder: str, stall_limit: float) -> None:
        self._to_root.close()  # or it would never see that the parent has gone
        rank.serve(folder, stall_limit)

    def is_idle(self) -> bool:
        """Hands out the next task, if the ranks are waiting for one."""
        if self._is_idle and self.tasks:
            self._is_idle = False
            self._send(self.tasks.popleft())
        return self._is_idle

    def _receive(self) -> None:
        try:
            message = self._from_root.recv()
        except OSError:  # the root died in the middle of a message
            raise EOFError from None
        if isinstance(message, rank.Answer):
            self.record_event(b"joined")
            self._answer, self._is_idle = message, True
            return
        try:
            reply = self.on_call(*message)
        except BaseException as error:
            reply, self._error_in_call = AgentError(describe_failure(error)), error
        self._send(reply)

    def _send(self, message: Any) -> None:
        with suppress(BrokenPipeError):
            self._to_root.send(message)

    def take_answer(self) -> Any:
        """What the latest task returned on the root, or None if the ranks ended before that. Raises its error."""
        (value, error, traceback), cause = self._answer, self._error_in_call
        self._answer, self._error_in_call = rank.Answer(), None
        if error:
            raise error from cause or (RankTraceback(traceback) if traceback else None)
        return value


@cache
def _installation(variables: tuple[tuple[str, str], ...]) -> installation.Installation:
    """A child finds it. If mpi4py were loaded here, a user's own import of it would no longer start MPI."""
    command = [sys.executable, "-P", "-c", f"from {installation.__name__} import print_installation as main; main()"]
    child = subprocess.run(command, env=dict(variables), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if child.returncode:
        raise InputError(child.stderr.strip().rpartition("\n")[2].replace("with --ranks 1", "without ranks"))
    return installation.Installation(**json.loads(child.stdout.splitlines()[-1]))
