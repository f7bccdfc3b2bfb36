"""Ranks on this host that run one task after another. `rank.py` is their side.

A task is a function of `(world, ask)` that every rank calls. On the root, `ask(*arguments)` calls `on_ask` in this
process. This process never loads MPI, so it can go on with or without ranks, or use mpi4py itself.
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
    """One rank is a copy of this process, which spares it the imports.

    Attributes:
        tasks: to be run, each as `pack` made it. None lets the ranks end.
        answer: to the latest task that was begun, once it has come.
    """

    def __init__(self, ranks: int, stall_limit: float, *, hidden: bool = False) -> None:
        self.tasks: deque[bytes | None] = deque()
        self.on_ask: Callable[..., Any] = lambda *arguments: None
        self.answer: rank.Answer | None = None
        self._is_idle, self._has_begun = False, False
        self._cause: BaseException | None = None
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if isinstance(path, str))
        variables = without_launcher() | {"PYTHONPATH": paths}
        mpiexec = _installation(tuple(variables.items())).command(ranks) if ranks > 1 else []
        folder = tempfile.mkdtemp(prefix="dffp-")  # this user's alone
        try:
            self._open_pipes(folder)
            code = f"from {rank.__name__} import serve; serve({folder!a}, float('{stall_limit}'))"
            program = [*mpiexec, sys.executable, "-P", "-c", code] if mpiexec else None
            variables |= variables_of_ranks(hidden)
            super().__init__(
                program or partial(self._serve_in_fork, folder, stall_limit), variables, stall_limit, hidden=hidden
            )
        except BaseException:
            shutil.rmtree(folder)
            raise
        self.cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        self.readers[self.cleanup.enter_context(self._from_root).fileno()] = self._receive
        self.cleanup.enter_context(self._to_root)

    def _open_pipes(self, folder: str) -> None:
        """Without waiting for the root to open its ends."""
        for name in (rank.TO_CALLER, rank.TO_ROOT, rank.WAKE_UP):
            os.mkfifo(os.path.join(folder, name))
        reading, stand_in = (
            os.open(os.path.join(folder, name), os.O_RDONLY | os.O_NONBLOCK) for name in (rank.TO_CALLER, rank.TO_ROOT)
        )
        self._to_root = Connection(os.open(os.path.join(folder, rank.TO_ROOT), os.O_WRONLY), readable=False)
        os.close(stand_in)  # so that a write to a root that has died fails, and does not block
        os.set_blocking(reading, True)
        self._from_root = Connection(reading, writable=False)

    def _serve_in_fork(self, folder: str, stall_limit: float) -> None:
        self._to_root.close()  # or it would never see that the caller has gone
        rank.serve(folder, stall_limit)

    def is_done(self) -> bool:
        """Hands out the next task, if the ranks are waiting for one."""
        if self._is_idle and self.tasks:
            if task := self.tasks.popleft():
                self.answer, self._cause, self._has_begun = None, None, True
            self._is_idle = False
            self._send(task)
        return self._is_idle

    def _receive(self) -> None:
        try:
            message = self._from_root.recv()
        except OSError:  # it died within a message
            raise EOFError from None
        if message and isinstance(message[0], rank.Answer):
            self.note(b"joined")
            self.answer, self._is_idle = message[0] if self._has_begun else None, True
            return
        try:
            reply = self.on_ask(*message)
        except BaseException as error:
            reply, self._cause = AgentError(describe_failure(error)), error
        self._send(reply)

    def _send(self, message: Any) -> None:
        with suppress(BrokenPipeError):
            self._to_root.send(message)

    def result(self) -> Any:
        """What the root's task returned, or None if the ranks ended before that. Its error is raised here."""
        value, error, traceback = self.answer or rank.Answer()
        if error:
            raise error from self._cause or (RankTraceback(traceback) if traceback else None)
        return value


@cache
def _installation(variables: tuple[tuple[str, str], ...]) -> installation.Installation:
    """Asked of a child: once loaded here, mpi4py would no longer start MPI for a user who imports it."""
    command = [sys.executable, "-P", "-c", f"from {installation.__name__} import print_installation as main; main()"]
    child = subprocess.run(command, env=dict(variables), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if child.returncode:
        raise InputError(child.stderr.strip().rpartition("\n")[2].replace("with --ranks 1", "without ranks"))
    return installation.Installation(**json.loads(child.stdout.splitlines()[-1]))
