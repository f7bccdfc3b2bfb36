"""Run a job on ranks that this process starts, and bring its result back. `rank_program.py` is the other side.

The caller never loads MPI, so it can go on with or without ranks, or use mpi4py itself.
"""

import json
import numbers
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from dffp_mpi.errors import AgentError, InputError, WrongType, describe_failure
from dffp_mpi.results.result import Result
from dffp_mpi.run import rank_program
from dffp_mpi.run.argument_types import asks_to_stop
from dffp_mpi.run.job import AGENTS, Job
from dffp_mpi.run.processes import check_ranks
from dffp_mpi.run.signals import stop_signals
from dffp_mpi.transport.installation import Installation
from dffp_mpi.transport.launchers import find_launch, without_launcher

_PYTHON = sys.executable, "-P", "-c", f"from {rank_program.__name__} import main; main()"


class RankTraceback(Exception):
    """The cause of an error, as the rank that raised it would have shown it."""


def ranks_to_start(ranks: Any, job: Job, comm: Any = None) -> int:
    """0 where this process does the work: alone, or as one of as many ranks that a launcher started."""
    if ranks is None:
        return 0
    if isinstance(ranks, bool) or not isinstance(ranks, numbers.Integral):
        raise WrongType(f"ranks is {ranks!r:.60}. Give a whole number, or leave it out.")
    if comm is not None:
        raise InputError("ranks and comm conflict. Give one.")
    check_ranks(count := int(ranks), job)
    launch = find_launch()
    if launch is None or launch.size == 1:
        return count if count > 1 else 0
    if count != launch.size:
        started = launch.size or "its own"
        raise InputError(f"ranks is {count}, but the launcher started {started}. Drop ranks, or the launcher.")
    return 0


def run_on_ranks(job: Job, ranks: int) -> Result:
    """With the rows of all agents. The job's callback runs in this process."""
    from dffp_mpi.run.parcel import pack
    from dffp_mpi.run.supervisor import supervise, variables_of_ranks

    job.check()
    _refuse_idle_ranks(job, ranks)
    has_callback = job.callback is not None
    parcel = pack(replace(job, callback=None, fallback_agents=max(AGENTS, ranks)))
    environment = _environment()
    mpiexec = _installation(tuple(environment.items())).command(ranks)
    with ExitStack() as cleanup:
        line = _Line(job)
        cleanup.enter_context(line.noting_signals())
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dffp-")))  # this user's alone
        (folder / rank_program.PARCEL).write_bytes(parcel)
        readers = {line.open(folder, cleanup): line.serve}
        command = [*mpiexec, *_PYTHON, str(folder), str(job.stall_limit), str(int(has_callback))]
        supervise(command, environment | variables_of_ranks(), job, line.signals, readers=readers)
    return line.result()


def _refuse_idle_ranks(job: Job, ranks: int) -> None:
    """Where that is plain before they start. Otherwise they find it themselves."""
    agents = job.agents or (len(job.graph.nodes) if hasattr(job.graph, "nodes") else ranks)
    if ranks > agents:
        raise InputError(f"There are more ranks ({ranks}) than agents ({agents}). Lower ranks.")


def _environment() -> dict[str, str]:
    """The ranks import what this process can, and know of no job that it may be part of."""
    paths = (os.path.abspath(path) for path in sys.path if isinstance(path, str))
    return without_launcher() | {"PYTHONPATH": os.pathsep.join(paths)}


@cache
def _installation(environment: tuple[tuple[str, str], ...]) -> Installation:
    """Asked of a child: once loaded here, mpi4py would no longer start MPI for a user who imports it."""
    child = subprocess.run(_PYTHON, env=dict(environment), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if child.returncode:
        raise InputError(child.stderr.strip().rpartition("\n")[2].replace("with --ranks 1", "without ranks"))
    return Installation(**json.loads(child.stdout.splitlines()[-1]))


class _Line:
    """The caller's end of two named pipes to the root."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.signals: list[int] = []
        self._in_callback = False
        self._callbacks_error: BaseException | None = None
        self._last_word: Result | rank_program.Failure | None = None

    def open(self, folder: Path, cleanup: ExitStack) -> int:
        """Neither end waits for the root to open its own. Returns the one to watch."""
        up, down = folder / rank_program.UP, folder / rank_program.DOWN
        os.mkfifo(up)
        os.mkfifo(down)
        self._up = cleanup.enter_context(Connection(os.open(up, os.O_RDONLY | os.O_NONBLOCK), writable=False))
        self._down = cleanup.enter_context(Connection(os.open(down, os.O_RDWR), readable=False))
        os.set_blocking(self._up.fileno(), True)
        return self._up.fileno()

    @contextmanager
    def noting_signals(self) -> Iterator[None]:
        from dffp_mpi.run.supervisor import must_end_at_once

        def note(number: int, frame: object) -> None:
            self.signals.append(number)
            if self._in_callback and must_end_at_once(self._job, self.signals):
                raise KeyboardInterrupt

        numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def serve(self) -> bool:
        try:
            message = self._up.recv()
        except (EOFError, OSError):  # the root has ended
            return False
        if isinstance(message, Result | rank_program.Failure):
            self._last_word = message
        else:
            self._down.send(self._call_back(message))
        return True

    def _call_back(self, arguments: tuple[Any, ...]) -> bool | AgentError:
        self._in_callback = True
        try:
            answer = self._job.callback(*arguments)
            return asks_to_stop(answer)  # the answer itself may not be fit to send
        except BaseException as error:
            self._callbacks_error = error
            return AgentError(describe_failure(error))
        finally:
            self._in_callback = False

    def result(self) -> Result:
        word = self._last_word
        if isinstance(word, rank_program.Failure):
            raise word.error from self._callbacks_error or (RankTraceback(word.traceback) if word.traceback else None)
        if self.signals and not (word and word.status == "interrupted"):
            raise KeyboardInterrupt
        if word is None:
            raise AgentError("The ranks were aborted, for the reason that they printed above.")
        return word
