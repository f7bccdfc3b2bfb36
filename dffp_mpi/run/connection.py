"""The way to a `Session`, wherever its ranks are."""

import numbers
import weakref
from contextlib import ExitStack, closing
from typing import Any

from dffp_mpi.errors import InputError, WrongType
from dffp_mpi.launch.ending import expect_failure
from dffp_mpi.results.result import EXIT_CODES, Result
from dffp_mpi.run.job import Job, agents_by_default, check_processes
from dffp_mpi.run.session import Session
from dffp_mpi.transport.joining import join_world
from dffp_mpi.transport.launchers import find_launch, note_if_cut_off


class Connection:
    """Its session is in this process, or on `ranks` new processes that stay up until it is closed."""

    def __init__(self, job: Job, ranks: int | None = None, comm: Any = None) -> None:
        with ExitStack() as cleanup:
            if own_ranks := _ranks_to_start(ranks, comm):
                from dffp_mpi.run.on_ranks import RemoteSession  # a run in one process is spared its imports

                self._call: Any = cleanup.enter_context(closing(RemoteSession(job, own_ranks))).call
            else:
                note_if_cut_off()
                world = cleanup.enter_context(join_world(comm))
                job.fallback_agents = agents_by_default(world.size)
                expect_failure(True)  # whatever a session raises, it raises on all its ranks
                session = Session(job, world)
                self._call = lambda name, **arguments: getattr(session, name)(**arguments)
                expect_failure(False)
            self._cleanup = cleanup.pop_all()
        if own_ranks:  # leaving a launcher's ranks is collective, so the garbage collector must not
            weakref.finalize(self, self._cleanup.close)

    def call(self, name: str, **arguments: Any) -> Any:
        """Of a method of `Session`."""
        if not self._call:
            raise InputError("This Solver has been closed. Make a new one.")
        expect_failure(True)
        answer = self._call(name, **arguments)
        expect_failure(isinstance(answer, Result) and EXIT_CODES[answer.status] != 0)
        if isinstance(answer, Result) and answer.status == "interrupted":
            raise KeyboardInterrupt(answer.message)
        return answer

    def close(self) -> None:
        self._call = None
        self._cleanup.close()


def _ranks_to_start(ranks: Any, comm: Any) -> int:
    """0 if this process does the work itself: alone, or as one of the ranks that a launcher started."""
    if ranks is None:
        return 0
    if isinstance(ranks, bool) or not isinstance(ranks, numbers.Integral):
        raise WrongType(f"ranks is {ranks!r:.60}. Give a whole number, or leave it out.")
    if comm is not None:
        raise InputError("ranks and comm conflict. Give one.")
    check_processes("ranks", count := int(ranks))
    launch = find_launch()
    if launch is None or launch.size == 1:
        return count if count > 1 else 0
    if count != launch.size:
        started = launch.size or "its own"
        raise InputError(f"ranks is {count}, but the launcher started {started}. Drop ranks, or the launcher.")
    return 0
