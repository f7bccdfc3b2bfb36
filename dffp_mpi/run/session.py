"""One rank's work on a problem: set it up once, and solve it."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from dffp_mpi.errors import AgentError
from dffp_mpi.files.hints import counted
from dffp_mpi.kernels.compiling import announcing
from dffp_mpi.launch.signals import stopping_on_signals
from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.methods.state import release_state
from dffp_mpi.models.reference import find_reference, given_reference
from dffp_mpi.results.folder_claim import check_folder, claiming
from dffp_mpi.results.last_attempt import checkpoint_folder
from dffp_mpi.results.result import Result
from dffp_mpi.results.warm_state import WarmState, gathered
from dffp_mpi.run.checkpoints import Checkpoints
from dffp_mpi.run.collector import Collector
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.job import Job
from dffp_mpi.run.setup import Setup, blaming, build_problem, make_method
from dffp_mpi.transport.environment import say, user_chose_threads
from dffp_mpi.transport.world import World

_NOTES_SHOWN = 8


class Session:
    """Making one and `solve` are collective. They raise `InputError` or `AgentError` on every rank, or on none."""

    def __init__(self, job: Job, world: World) -> None:
        began = time.monotonic()
        with _numerical_work(job, world), world.agreement():
            job.check()
            if job.out and world.is_root:
                check_folder(job.out, overwrite=job.overwrite, resume=job.resume, spelled=job.spelled)
            self._built = build_problem(job, world)
        self._build_seconds = time.monotonic() - began
        self._last_state: WarmState | None = None

    def solve(self) -> Result:
        """A later call is warm-started from the last answer, and replaces its files."""
        built, world, collector = self._built, self._built.world, None
        with _numerical_work(built.job, world), ExitStack() as cleanup:
            cleanup.callback(world.disconnect)
            try:
                with world.agreement():
                    collector = self._prepare(cleanup)
                    result = _iterate(collector)
            except AgentError as error:
                if collector:
                    collector.record_failure(error)
                world.barrier()
                raise
        built.job, self._last_state = replace(built.job, resume=False, overwrite=True), result.warm_state
        return result

    def _prepare(self, cleanup: ExitStack) -> Collector:
        """Everything up to round 1. The folder stays claimed until `cleanup` closes."""
        built, job, world = self._built, self._built.job, self._built.world
        began, self._build_seconds = time.monotonic() - self._build_seconds, 0.0
        if self._last_state:
            built.earlier, built.context.warm = gathered(self._last_state, world), True
        setup = make_method(built)
        _return_freed_memory()

        reference_began = time.monotonic()
        reference = given_reference(job.own_reference, setup.block.layout.size, world)
        wanted = setup.problem.kind.generated if job.reference is None else job.reference
        reference = reference or find_reference(setup.model, wanted, setup.notes)
        seconds = {"setup": 0.0, "reference": time.monotonic() - reference_began}

        checkpoints_at = checkpoint_folder(job.out, resume=job.resume) if job.out and world.is_root else job.out
        checkpoints = Checkpoints(setup, checkpoints_at) if checkpoints_at else None
        driver = Driver(setup, reference, checkpoints)
        with blaming(setup.context, lambda: "in round 0"):
            driver.begin()
        if checkpoints and job.checkpoint_every:
            checkpoints.require_storable()
        if world.sum(np.array([float(world.stop_wanted)]))[0]:
            raise KeyboardInterrupt
        if job.out and world.is_root:
            cleanup.enter_context(claiming(job.out, overwrite=job.overwrite))
        if world.is_root:
            _introduce(setup, driver)
        world.barrier()
        seconds["setup"] = time.monotonic() - began - seconds["reference"]
        return Collector(setup, driver, reference, checkpoints_at, seconds)


def _iterate(collector: Collector) -> Result:
    setup, driver = collector.setup, collector.driver
    with blaming(setup.context, lambda: f"in round {driver.round}"):
        ending = driver.run()
        collector.seconds["iterate"] = driver.counts()["seconds"]
        release_state(setup.method)
        _return_freed_memory()
        ending, last = driver.conclude(ending)
        if setup.method.caveat and ending[0] in ("stalled", "round_limit", "completed"):
            ending = ending[0], f"{driver.monitor.reached()}. {setup.method.caveat}"
        return collector.collect(ending, last)


def _introduce(setup: Setup, driver: Driver) -> None:
    if setup.job.progress:
        chosen = chosen_name(setup.method)
        method = chosen if setup.method_name == chosen else f"auto, which chose {chosen}"
        resumed = "" if driver.resumed_from is None else f", resumed from round {driver.resumed_from:,}"
        where = f"{counted(setup.context.count, 'agent')} on {counted(setup.world.size, 'rank')}"
        say(f"{setup.problem.common.kind}: {where}, method {method}{resumed}")
    for kind, lines in (("read", setup.read), ("note", setup.notes)):
        for line in lines[:_NOTES_SHOWN]:
            say(f"{kind}: {line}")
        if len(lines) > _NOTES_SHOWN:
            say(f"{kind}: there are {len(lines) - _NOTES_SHOWN} more in the summary.")


@contextmanager
def _numerical_work(job: Job, world: World) -> Iterator[None]:
    """Change the settings of the process only while it works for us, since it may be a user's own program."""
    from threadpoolctl import threadpool_limits

    with (
        stopping_on_signals(world.ask_to_stop),
        nullcontext() if user_chose_threads() else threadpool_limits(1),
        np.errstate(over="ignore", invalid="ignore"),  # overflow is reported as divergence, with its round
        announcing(say if job.progress and world.is_root else None),
    ):
        yield


def _return_freed_memory() -> None:
    """glibc keeps the gaps that a large graph's arrays leave, and they would add a tenth to the peak."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
