"""A problem that is set up once and then solved, wherever its ranks are."""

import numbers
from contextlib import ExitStack, closing
from typing import Any, Self

from dffp_mpi.errors import InputError, WrongType
from dffp_mpi.launch.ending import expect_failure
from dffp_mpi.results.result import EXIT_CODES, Result
from dffp_mpi.run.job import Job, agents_by_default, check_processes
from dffp_mpi.run.session import Session
from dffp_mpi.transport.joining import join_world
from dffp_mpi.transport.launchers import find_launch, note_if_cut_off


class Solver:
    """Its `Session` is in this process, or on `ranks` new processes that stay up until it is closed."""

    def __init__(self, job: Job, ranks: int | None = None, comm: Any = None) -> None:
        with ExitStack() as cleanup:
            if own_ranks := _ranks_to_start(ranks, comm):
                from dffp_mpi.run.on_ranks import RemoteSession  # a run in one process is spared its imports

                self._solve = cleanup.enter_context(closing(RemoteSession(job, own_ranks))).solve
            else:
                note_if_cut_off()
                world = cleanup.enter_context(join_world(comm))
                job.fallback_agents = agents_by_default(world.size)
                expect_failure(True)  # whatever a session raises, it raises on all its ranks
                self._solve = Session(job, world).solve
                expect_failure(False)
            self._cleanup = cleanup.pop_all()

    def solve(self) -> Result:
        expect_failure(True)
        result = self._solve()
        expect_failure(EXIT_CODES[result.status] != 0)
        if result.status == "interrupted":
            raise KeyboardInterrupt(result.message)
        return result

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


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
