"""One job's processes, seen from the process that started them: their output, their events and their end."""

import codecs
import io
import math
import os
import signal
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from typing import Any, NoReturn, TextIO

import psutil

from dffp_mpi.errors import AgentError, describe
from dffp_mpi.launch.cleanup import kill_job, tie_to_parent
from dffp_mpi.transport.environment import LEAST_SETUP_LIMIT
from dffp_mpi.transport.supervision import EVENT, MARK

# Seconds that mpiexec gets to end by itself. It would wait for ever for a host that it cannot reach.
_TIME_TO_END = {b"ended": 30.0, b"aborted": 5.0}


class Group:
    """An mpiexec with its ranks, or a fork of this process that calls a function.

    Attributes:
        readers: for each open pipe, what to call when it can be read. That raises `EOFError` at the pipe's end.
        joined: all ranks have started and met.
        code: the exit code that the ranks have announced.
        status: the exit status of mpiexec or the fork, if it ended by itself.
        stderr_tail: the end of stderr, if the group is `silent`. Otherwise all output is passed on.
    """

    def __init__(
        self,
        program: list[str] | Callable[[], None],
        variables: dict[str, str] | None,
        stall_limit: float,
        *,
        silent: bool = False,
        hosts: Iterable[str] = (),
    ) -> None:
        self._start_limit, self._hosts, self._silent = max(stall_limit, LEAST_SETUP_LIMIT), hosts, silent
        self._deadline = time.monotonic() + self._start_limit
        self.joined, self.stderr_tail, self._unfinished_event = False, b"", b""
        self.code: int | None = None
        self.status: int | None = None
        self.readers: dict[int, Callable[[], None]] = {}
        self.cleanup = ExitStack()
        self._write_stderr = _writer(sys.stderr)
        # Output always goes through our own pipes, since mpiexec would die if the user's reader went away.
        stdout = os.open(os.devnull, os.O_WRONLY) if silent else self._pipe(_writer(sys.stdout))
        stderr = self._pipe(self._relay_stderr)
        try:
            self._child = _start(program, variables, stdout, stderr)
        finally:
            os.close(stdout)
            os.close(stderr)
        self._processes = [self._child]

    def _pipe(self, relay: Callable[[bytes], None]) -> int:
        ours, theirs = os.pipe()
        self.cleanup.callback(os.close, ours)

        def read() -> None:
            if not (new := os.read(ours, 65536)):
                raise EOFError
            relay(new)

        self.readers[ours] = read
        return theirs

    def has_ended(self) -> bool:
        """Whether it has exited and all its output is read, or its time is up."""
        self.status = self._poll()
        return time.monotonic() > self._deadline or (self.status is not None and not wait(list(self.readers), 0))

    def is_idle(self) -> bool:
        """Whether it is up, and waits for more work."""
        return False

    def ask_to_stop(self) -> None:
        if self._poll() is None:
            os.kill(self._child.pid, signal.SIGUSR1)  # every mpiexec forwards this signal, and none acts on it

    def kill(self) -> None:
        self._find_processes()
        kill_job(self._processes)  # parents first, so that they do not report their children's deaths
        self._child.wait()
        self.cleanup.close()

    def _poll(self) -> int | None:
        with suppress(psutil.TimeoutExpired):
            return int(self._child.wait(0) or 0)
        return None

    def _find_processes(self) -> None:
        if self._poll() is None:
            with suppress(psutil.Error):
                self._processes += self._child.children(recursive=True)

    def _relay_stderr(self, new: bytes) -> None:
        """Take the ranks' events out of it, and show the rest."""
        text = self._unfinished_event + new
        while event := EVENT.search(text):
            self._show(text[: event.start()])
            self.record_event(event[1], int(event[2]))
            text = text[event.end() :]
        cut = text.rfind(MARK[:1], -len(MARK) - 12)  # an event may come in two pieces
        cut = len(text) if cut < 0 or b"\n" in text[cut:] else cut
        self._show(text[:cut])
        self._unfinished_event = text[cut:]

    def _show(self, text: bytes) -> None:
        if self._silent:
            self.stderr_tail = (self.stderr_tail + text)[-65536:]
        elif not self.code:  # once the ranks have reported an error, mpiexec would only repeat it
            with suppress(OSError):
                self._write_stderr(text.replace(b"\0", b""))  # Open MPI 5 ends its reports with NUL bytes

    def record_event(self, event: bytes, code: int = 0) -> None:
        if self.code is None and event != b"joined":
            self.code, self._deadline = code, time.monotonic() + _TIME_TO_END[event]
        elif self.code is None and not self.joined:
            self.joined, self._deadline = True, math.inf
            self._find_processes()  # now, because they cannot be found once mpiexec is gone

    def exit_code(self, spelled: Callable[[str], str], has_folder: bool) -> int:
        """The code that the ranks announced, or else an error. `spelled` writes a setting as the user types it."""
        if self.code is not None:
            return self.code
        go_on = f" Any checkpoint is whole: go on with {spelled('resume')}." * has_folder
        if self.status is None:
            raise AgentError(
                f"The ranks had not all started after {self._start_limit:g} s. {_where_to_look(self._hosts)} "
                f"If they are just slow, raise {spelled('stall_limit')}."
            )
        if self.status < 0:
            raise AgentError(f"mpiexec was ended by signal {-self.status} ({signal.strsignal(-self.status)}).{go_on}")
        if not self.joined:
            advice = _where_to_look(self._hosts)
            raise AgentError(f"mpiexec ended with {self.status} before all ranks had started. {advice}")
        raise AgentError(
            f"A rank was killed or crashed (mpiexec ended with {self.status}). If memory ran out, use fewer ranks or "
            f"more nodes.{go_on}"
        )


def _start(
    program: list[str] | Callable[[], None], variables: dict[str, str] | None, stdout: int, stderr: int
) -> psutil.Process:
    """In a session of its own, which the terminal's Ctrl-C does not reach. On that, Open MPI would kill the ranks."""
    if callable(program):
        sys.stdout.flush()
        return psutil.Process(os.fork() or _run_in_fork(program, stdout, stderr))
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
    return psutil.Popen(program, env=variables, start_new_session=True, preexec_fn=tie_to_parent, **streams)


def _run_in_fork(program: Callable[[], None], stdout: int, stderr: int) -> NoReturn:
    try:
        os.setsid()
        for stream, target in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
            os.dup2(target, stream)
        program()
    except BaseException as error:
        os.write(2, f"error: {describe(error)}\n".encode(errors="replace"))
        os._exit(1)
    finally:
        os._exit(0)  # never return into the parent's code


def _where_to_look(hosts: Iterable[str]) -> str:
    """The hosts are named here, because MPICH may end before it passes on ssh's own complaint."""
    if not (names := textwrap.shorten(", ".join(hosts), 200, placeholder=" ...", break_on_hyphens=False)):
        return "'dffp check' tests the install."
    return (
        f"Each host ({names}) must be reached without a password, and have this folder and {sys.executable}. "
        "'ssh HOST true' and 'dffp check' test that."
    )


def _writer(stream: TextIO) -> Callable[[bytes], None]:
    """A notebook's streams take only text, and a character's bytes may arrive in two reads."""
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def write(new: bytes) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.flush()
            stream.buffer.write(new)
        else:
            stream.write(decode(new))
        stream.flush()

    return write
