"""One rank's work on a problem: set it up once, and solve it."""

import ctypes
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from dffp_mpi.errors import AgentError
from dffp_mpi.files.hints import counted
from dffp_mpi.kernels.compiling import announcing
from dffp_mpi.launch.signals import stopping_on_signals
from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.methods.state import release_state
from dffp_mpi.models.context import Kept
from dffp_mpi.models.reference import find_reference, given_reference
from dffp_mpi.results.folder_claim import check_folder, claiming
from dffp_mpi.results.last_attempt import checkpoint_folder
from dffp_mpi.results.result import Result
from dffp_mpi.results.warm_state import WarmState
from dffp_mpi.run import changes
from dffp_mpi.run.checkpoints import Checkpoints
from dffp_mpi.run.collector import Collector
from dffp_mpi.run.consistency import require_same
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.job import Job
from dffp_mpi.run.setup import Setup, blaming, build_problem, make_method
from dffp_mpi.transport.environment import say, user_chose_threads
from dffp_mpi.transport.world import World

_NOTES_SHOWN = 8


class Session:
    """Making one and its methods are collective. They raise `InputError` or `AgentError` on every rank, or on none."""

    def __init__(self, job: Job, world: World) -> None:
        began = time.monotonic()
        with _numerical_work(job, world), world.agreement():
            job.check()
            if job.out and world.is_root:
                check_folder(job.out, overwrite=job.overwrite, resume=job.resume, spelled=job.spelled)
            self._built = build_problem(job, world)
        self._build_seconds = time.monotonic() - began
        self._last_state: WarmState | None = None
        self._has_solved, self._said, self._rounds = False, set[str](), 0

    def solve(self, values: Mapping[int, Any] | None = None, keys: Any = None, shift: int = 0) -> Result:
        """A later call is warm-started from the last answer. `Solver.solve` describes the arguments."""
        if self._built.job.stays_alive:
            with self._changing({"shift": shift, "the keys": keys}):
                self._take(values or {}, keys)
        built, world, collector = self._built, self._built.world, None
        with _numerical_work(built.job, world), ExitStack() as cleanup:
            cleanup.callback(world.disconnect)
            cleanup.callback(self._note_solve)
            try:
                with world.agreement():
                    collector = self._prepare(cleanup, shift)
                    result = _iterate(collector)
            except AgentError as error:
                if collector:
                    collector.record_failure(error)
                world.barrier()
                raise
        built.scaler, self._rounds = collector.setup.scaler, self._rounds + result.rounds
        self._last_state = collector.own_state or self._last_state
        return result

    def join(self, make_agent: Any, neighbours: list[int]) -> int:
        with self._changing({"the neighbours": neighbours}):
            self._set_up_again(self._built.job, kept := changes.with_newcomer(self._built, make_agent, neighbours))
        return kept.next_number - 1

    def leave(self, agent: int) -> None:
        with self._changing({"the agent that leaves": agent}):
            self._set_up_again(self._built.job, changes.without(self._built, agent))

    @contextmanager
    def _changing(self, facts: dict[str, Any]) -> Iterator[None]:
        """All ranks must have been given the same `facts`."""
        began, world = time.monotonic(), self._built.world
        with _numerical_work(self._built.job, world), world.agreement():
            require_same({name: repr(fact) for name, fact in facts.items()}, world)
            yield
        self._build_seconds += time.monotonic() - began

    def _take(self, values: Mapping[int, Any], keys: Any) -> None:
        built = self._built
        changes.require_keys_apply(built, keys or {})
        has_values = any(built.world.allgather(bool(values)))
        kept = changes.with_values(built, values) if has_values else changes.unchanged(built)
        if self._has_solved:
            built.model.reset()
        if keys is not None or (has_values and not built.model.take(list(kept.agents.values()))):
            self._set_up_again(replace(built.job, keys=built.job.keys | (keys or {})), kept)

    def _set_up_again(self, job: Job, kept: Kept) -> None:
        warnings = self._built.context.warnings
        self._built = build_problem(job, self._built.world, kept, self._last_state)
        self._built.context.warnings[:0] = warnings

    def _note_solve(self) -> None:
        built = self._built
        if self._has_solved:
            built.job, built.terms = replace(built.job, resume=False, overwrite=True), type(built.terms)()
            built.context.warnings.clear()
            built.is_in_use = True

    def _prepare(self, cleanup: ExitStack, shift: int) -> Collector:
        """Everything up to round 1. The folder stays claimed until `cleanup` closes."""
        built, job, world = self._built, self._built.job, self._built.world
        began, self._build_seconds = time.monotonic() - self._build_seconds, 0.0
        if self._last_state:
            built.earlier, built.context.warm, built.context.goes_on = self._last_state, True, True
        setup = make_method(built, shift)
        setup.earlier, built.earlier = None, built.earlier if job.stays_alive else None  # it may be large
        if not self._has_solved:
            _return_freed_memory()

        reference_began = time.monotonic()
        reference = given_reference(job.own_reference, setup.block.layout.size, world)
        wanted = setup.problem.kind.generated and job.collect if job.reference is None else job.reference
        reference = reference or find_reference(setup.model, wanted, setup.notes)
        seconds = {"setup": 0.0, "reference": time.monotonic() - reference_began}

        checkpoints_at = checkpoint_folder(job.out, resume=job.resume) if job.out and world.is_root else job.out
        checkpoints = Checkpoints(setup, checkpoints_at) if checkpoints_at else None
        driver = Driver(setup, reference, checkpoints, self._rounds)
        with blaming(setup.context, lambda: "in round 0"):
            driver.begin()
        if checkpoints and job.checkpoint_every:
            checkpoints.require_storable()
        if world.sum(np.array([float(world.stop_wanted)]))[0]:
            raise KeyboardInterrupt
        if job.out and world.is_root:
            cleanup.enter_context(claiming(job.out, overwrite=job.overwrite))
        if world.is_root:
            _introduce(setup, driver, self._said)
        world.barrier()
        self._has_solved = True
        seconds["setup"] = time.monotonic() - began - seconds["reference"]
        return Collector(setup, driver, reference, checkpoints_at, seconds)


def _iterate(collector: Collector) -> Result:
    setup, driver = collector.setup, collector.driver
    with blaming(setup.context, lambda: f"in round {driver.round}"):
        ending = driver.run()
        collector.seconds["iterate"] = driver.counts()["seconds"]
        release_state(setup.method)
        if not setup.job.stays_alive:
            _return_freed_memory()
        ending, last = driver.conclude(ending)
        if setup.method.caveat and not setup.is_noisy and ending[0] in ("stalled", "round_limit", "completed"):
            ending = ending[0], f"{driver.monitor.reached()}. {setup.method.caveat}"
        return collector.collect(ending, last)


def _introduce(setup: Setup, driver: Driver, said: set[str]) -> None:
    """What was `said` before an earlier solve is not repeated."""
    if setup.job.progress:
        chosen = chosen_name(setup.method)
        method = chosen if setup.method_name == chosen else f"auto, which chose {chosen}"
        resumed = "" if driver.resumed_from is None else f", resumed from round {driver.resumed_from:,}"
        where = f"{counted(setup.context.count, 'agent')} on {counted(setup.world.size, 'rank')}"
        say(f"{setup.problem.common.kind}: {where}, method {method}{resumed}")
    before = set(said)
    said.clear()
    for kind, lines in (("read", setup.read), ("note", setup.notes)):
        said.update(lines)
        lines = [line for line in lines if line not in before]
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
