"""The life of a process that exists only to be a rank. NumPy is imported late, after the threads are limited."""

import io
import math
import os
import shutil
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from dffp_mpi.errors import ERROR_CODES, AgentError, kind_of
from dffp_mpi.launch.cleanup import tie_to_parent, unlink_own_files
from dffp_mpi.launch.signals import stop_signals, stopping_on_signals
from dffp_mpi.transport.environment import LEAST_SETUP_LIMIT, limit_threads
from dffp_mpi.transport.launchers import under_launcher
from dffp_mpi.transport.supervision import is_supervised, tell_supervisor

if TYPE_CHECKING:
    from dffp_mpi.transport.world import World

# Named pipes. Between tasks the other ranks sleep on the last. In an MPI call they would spin, and report a stall.
TO_PARENT, TO_ROOT, WAKE_UP = "to-parent", "to-root", "wake-up"
_HEAD_START = 10  # seconds by which the parent gives up before a rank's alarm rings, since it can explain why


@dataclass
class Worker:
    """What a task is given on each rank.

    Attributes:
        call_parent: on the root, calls `Workers.on_call` in the process that started the ranks.
        kept: whatever a task leaves for the next ones.
    """

    world: "World"
    call_parent: Callable[..., Any] | None = None
    kept: Any = None


class Answer(NamedTuple):
    """What the root sends to the parent after a task."""

    value: Any = None
    error: BaseException | None = None
    traceback: str = ""


@contextmanager
def joined_as_rank(stall_limit: float) -> "Iterator[World]":
    """Join the other ranks. A signal that comes meanwhile stops the run once they have met."""
    signalled: list[bool] = []
    try:
        with stopping_on_signals(lambda: signalled.append(True)):
            from dffp_mpi.transport.joining import join_world

            _set_alarm(stall_limit)
            with join_world() as world, stopping_on_signals(world.ask_to_stop):
                _set_alarm(None)
                world.stop_wanted |= bool(signalled)
                if is_supervised():
                    unlink_own_files()
                if world.is_root:
                    tell_supervisor("joined")
                yield world
                _set_alarm(stall_limit)
    finally:
        if under_launcher():
            for number in stop_signals():  # the work is done, so a late signal must not look like a crash
                signal.signal(number, signal.SIG_IGN)


def _set_alarm(stall_limit: float | None) -> None:
    """MPI_Init and MPI_Finalize wait for all ranks and let no Python run, so only SIGALRM can end that wait."""
    if under_launcher():
        seconds = 0 if stall_limit is None else max(stall_limit, LEAST_SETUP_LIMIT) + _HEAD_START
        signal.alarm(math.ceil(min(seconds, 2**31 - 1)))


def serve(folder: str, stall_limit: float) -> None:
    """Run the tasks that come through the pipes in `folder`, until None comes."""
    from multiprocessing.connection import Connection

    tie_to_parent()
    limit_threads()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # whole lines, so that those of several ranks do not mix
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True, write_through=False)
    wake_up = os.open(os.path.join(folder, WAKE_UP), os.O_RDWR)
    with joined_as_rank(stall_limit) as world:
        worker = Worker(world)
        if not world.is_root:
            while os.read(wake_up, 1) and _run_task(None, worker):
                sys.stdout.flush()
            return
        to_parent = Connection(os.open(os.path.join(folder, TO_PARENT), os.O_WRONLY), readable=False)
        from_parent = Connection(os.open(os.path.join(folder, TO_ROOT), os.O_RDONLY), writable=False)
        shutil.rmtree(folder)  # all ends are open, and now no kill can leave the folder behind

        def send(message: Any) -> Any:
            sys.stdout.flush()
            to_parent.send(message)
            if isinstance(reply := from_parent.recv(), AgentError):
                raise reply
            return reply

        worker.call_parent = lambda *arguments: send(list(arguments))
        answer: Answer | None = Answer()  # the first one only says that the ranks are ready
        while answer:
            task = send(answer)
            os.write(wake_up, bytes(world.size - 1))
            answer = _run_task(task, worker)
        tell_supervisor("ended")


def _run_task(pickled: bytes | None, worker: Worker) -> Answer | None:
    """Collective. Only the root is given the task, and only its answer counts. None if there is no task."""
    from dffp_mpi.launch.pickling import unpack

    world = worker.world
    try:
        with world.agreement():
            pickled = world.broadcast(pickled)
            task = unpack(pickled) if pickled else None
        return Answer(task(worker)) if task else None
    except tuple(ERROR_CODES) as error:
        # All ranks raise, but only the one that failed has the original exception.
        lines = traceback.format_exception(error.__cause__) if error.__cause__ else []
        causes = (f"on rank {rank}\n{''.join(theirs)}" for rank, theirs in enumerate(world.gather(lines)) if theirs)
        return Answer(None, kind_of(error)(*error.args), next(causes, "").rstrip())
