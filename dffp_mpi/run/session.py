"""One run from start to end, on all ranks."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentError
from dffp_mpi.files.hints import counted
from dffp_mpi.files.readings import as_lines, recording
from dffp_mpi.kernels.compiling import announcing
from dffp_mpi.kernels.recurrence import Fields
from dffp_mpi.launch.signals import stopping_on_signals
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.registry import name_of
from dffp_mpi.models.base import Reference
from dffp_mpi.models.reference import find_reference, given_reference
from dffp_mpi.results.folder_claim import check_folder, claiming
from dffp_mpi.results.last_attempt import adopt_attempt, checkpoint_folder, result_folder
from dffp_mpi.results.result import NO_ANSWER, Result
from dffp_mpi.results.save_run import history_file, private_file, save_run, solution_file
from dffp_mpi.results.sparse_rows import SparseRows
from dffp_mpi.results.summary_file import as_json
from dffp_mpi.results.table_file import Table
from dffp_mpi.results.warm_state import WarmState, gathered
from dffp_mpi.run.checkpoints import Checkpoints
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.job import Job
from dffp_mpi.run.setup import Setup, blaming, set_up
from dffp_mpi.run.slowness import advice_on_speed
from dffp_mpi.run.summary import summarise
from dffp_mpi.run.verdict.audit import against_reference
from dffp_mpi.run.verdict.judge import Ending
from dffp_mpi.run.warm_start import identity_of, state_at_the_end
from dffp_mpi.transport.environment import say, user_chose_threads
from dffp_mpi.transport.world import World

_NOTES_SHOWN = 8


def run_job(job: Job, world: World) -> Result:
    """Raises `InputError` or `AgentError` on every rank, or on none."""
    with ExitStack() as cleanup:
        cleanup.callback(world.disconnect)
        cleanup.enter_context(stopping_on_signals(world.ask_to_stop))
        cleanup.enter_context(_one_blas_thread(world))
        # Overflow is reported as divergence, with its round.
        cleanup.enter_context(np.errstate(over="ignore", invalid="ignore"))
        cleanup.enter_context(announcing(say if job.progress and world.is_root else None))
        session = _Session(job, world, cleanup)
        try:
            with world.agreement():
                session.prepare()
                result = session.run()
        except AgentError as error:
            session.record_failure(error)
            raise
        return result


@contextmanager
def _one_blas_thread(world: World) -> Iterator[None]:
    if user_chose_threads():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


class _Session:
    setup: Setup
    driver: Driver
    reference: Reference | None
    read: list[str]
    checkpoints_at: Path

    def __init__(self, job: Job, world: World, cleanup: ExitStack) -> None:
        self.job, self.world, self.cleanup = job, world, cleanup
        self.folder = job.out if world.is_root else None
        self.seconds = {"setup": 0.0, "reference": 0.0, "iterate": 0.0}
        self.running = False

    def prepare(self) -> None:
        job, world, began = self.job, self.world, time.monotonic()
        job.check()
        if self.folder:
            check_folder(self.folder, overwrite=job.overwrite, resume=job.resume, spelled=job.spelled)
            self.checkpoints_at = checkpoint_folder(self.folder, resume=job.resume)
        with recording() as readings:
            setup = self.setup = set_up(job, world)
        _return_freed_memory()
        self.read = as_lines(reading for theirs in world.gather(list(readings)) for reading in theirs)
        built = time.monotonic()
        self.reference = given_reference(job.own_reference, setup.block.layout.size, world)
        self.reference = self.reference or find_reference(setup.problem.model, job.reference, setup.notes)
        self.seconds["reference"] = time.monotonic() - built
        checkpoints = Checkpoints(setup, self.checkpoints_at if self.folder else job.out) if job.out else None
        self.driver = Driver(setup, self.reference, checkpoints)
        with blaming(setup.site, lambda: "in round 0"):
            self.driver.begin()
        if checkpoints and job.checkpoint_every:
            checkpoints.require_storable()
        if world.sum(np.array([float(world.stop_wanted)]))[0]:
            raise KeyboardInterrupt
        if self.folder:
            self.cleanup.enter_context(claiming(self.folder, overwrite=job.overwrite))
        if world.is_root:
            self._introduce()
        world.barrier()
        self.seconds["setup"] = time.monotonic() - began - self.seconds["reference"]

    def _introduce(self) -> None:
        setup = self.setup
        if self.job.progress:
            chosen = name_of(type(setup.method))
            method = chosen if setup.method_name == chosen else f"auto, which chose {chosen}"
            resumed = "" if self.driver.resumed_from is None else f", resumed from round {self.driver.resumed_from:,}"
            where = f"{counted(setup.site.count, 'agent')} on {counted(self.world.size, 'rank')}"
            say(f"{setup.problem.common.kind}: {where}, method {method}{resumed}")
        for kind, lines in (("read", self.read), ("note", setup.notes)):
            for line in lines[:_NOTES_SHOWN]:
                say(f"{kind}: {line}")
            if len(lines) > _NOTES_SHOWN:
                say(f"{kind}: there are {len(lines) - _NOTES_SHOWN} more in the summary.")

    def run(self) -> Result:
        setup, driver, model = self.setup, self.driver, self.setup.problem.model
        self.running, layout = True, setup.block.layout
        with blaming(setup.site, lambda: f"in round {driver.round}"):
            ending = driver.run()
            self.seconds["iterate"] = driver.counts()["seconds"]
            _release(setup.method)
            ending, last = driver.conclude(ending)
            if setup.method.caveat and ending[0] in ("stalled", "round_limit", "completed"):
                ending = ending[0], f"{driver.course.reached()}. {setup.method.caveat}"
            x, mean = setup.metric.to_user(setup.method.x), setup.site.holders.to_all(last.user_mean)
            rows = np.array(model.rows(x[:, : layout.shared]))
            details = model.details(x, mean, last.user_total)
            state = None if ending[0] in NO_ANSWER else self._warm_state(mean)
        self.running = False
        if state and self.job.out:  # the root's result then has all rows, so that none is sent twice
            state = gathered(state, self.world)
            state = state if self.world.is_root else WarmState(mean)
        private, of_links = self._private(x), setup.exchange.facts()
        own = {"values": rows} | ({} if layout.is_rectangular else {"entries": layout.in_rows(layout.entries, -1)})
        local, solution = _as_rows(own, mean), setup.exchange.gather(own) if self.job.out else {}
        names = [name for name in self.world.broadcast(layout.all_names) if name.role == "shared"]
        summary: dict[str, Any] = {}
        if setup.atlas:
            for note in advice_on_speed(setup, driver.round):
                setup.notes.append(note)
                say(f"note: {note}")
            tables = {**history_file(driver.history), **details.tables}
            if solution:
                tables |= solution_file(setup.atlas.graph.names, model.columns(layout.size), _as_rows(solution, mean))
                tables |= private_file(setup.atlas.graph.names, private) if private else {}
            facts = {
                "columns": local.shape[1],
                "answer": details.lines,
                "reference": self.reference and self.reference.facts,
            } | details.facts
            facts |= {"shared": {name.name: name.shape for name in names}} if names else {}
            summary = self._write(self._beside_reference(ending), _merged(facts, of_links), tables, state)
        # Only the root of `solve` gets the whole graph. As lists, a large one may double the peak memory.
        network = summary.get("network", {})
        slim = {key: as_json(value) for key, value in network.items() if not isinstance(value, list | np.ndarray)}
        shared: dict[str, Any] = summary | {"network": slim}
        shared, history = self.world.broadcast((shared, driver.history.columns()))
        summary = summary | {"network": as_json(network)} if summary and not self.job.command else shared
        fields: dict[str, Any] = {"x": mean, "rounds": driver.round, "history": history, "summary": summary}
        fields |= {"local": local, "local_agents": setup.site.agents.tolist(), "private": private}
        fields |= {"shared": {name.name: name.of(mean).copy() for name in names}, "warm_state": state}
        return Result(**fields | {key: shared[key] for key in ("status", "message", "metrics")} | details.values)

    def _warm_state(self, mean: Vector) -> WarmState:
        setup = self.setup
        state = state_at_the_end(
            setup.site, setup.block, setup.metric, setup.method, setup.argument(), setup.exchange, mean
        )
        state.identity.update(
            identity_of(setup.problem.common.kind, setup.atlas, setup.block.layout) if setup.atlas else {}
        )
        return state

    def _private(self, x: Rows) -> dict[int, Vector]:
        """Those of this rank's agents, and on the root those of all. Collective."""
        block, agents = self.setup.block, self.setup.site.agents.tolist()
        if block.shared == block.dim or not self.setup.problem.model.audited:
            return {}
        own = {agent: x[row, block.shared :][: block.private[row]].copy() for row, agent in enumerate(agents)}
        return dict(sorted(item for theirs in self.world.gather(own) or [own] for item in theirs.items()))

    def _beside_reference(self, ending: Ending) -> Ending:
        """On the root. The reference never changes the status, but the message opens with it if it disagrees."""
        (status, message), gap = ending, self.driver.history.last_metrics().get("optimality_gap")
        if status != "converged" or not self.reference or not self.reference.facts.get("unique", True) or gap is None:
            return ending
        self.driver.judge.checks.append(check := against_reference(gap, self.job.tol))
        if check.passed:
            return ending
        return status, f"The central reference disagrees with this answer: they are {gap:.1e} apart. {message}"

    def record_failure(self, error: AgentError) -> None:
        """The ranks stopped at different rounds, so there is a history but no solution."""
        if self.running and self.folder:
            self.seconds["iterate"] = self.driver.counts()["seconds"]
            with suppress(AgentError):  # the first failure is the one to report
                self._write(("failed", str(error)), {}, history_file(self.driver.history))
        self.world.barrier()

    def _write(
        self, ending: Ending, facts: dict[str, Any], tables: dict[str, Table], state: WarmState | None = None
    ) -> dict[str, Any]:
        summary = summarise(self.setup, self.driver, ending, self.seconds) | {"read": self.read}
        summary = _merged(summary, facts)
        network = summary.pop("network")
        summary = as_json(summary | {"files": sorted(tables) if self.folder else []}) | {"network": network}
        if self.folder:
            target = result_folder(self.folder, self.checkpoints_at, ending[0])
            summary |= {"written_to": str(target)} if target != self.folder else {}
            save_run(target, summary, tables, state)
            if target == self.folder:
                adopt_attempt(self.folder, self.checkpoints_at)
            else:
                say(f"note: {self.folder} keeps its earlier answer. The files of this run are in {target}.")
        return summary


def _as_rows(arrays: dict[str, Any], mean: Vector) -> Rows | SparseRows:
    return SparseRows(**arrays, mean=mean) if "entries" in arrays else arrays["values"]


def _release(method: Method) -> None:
    """Drop the state of its recurrences, so that the last checks and the results need no further memory."""
    if isinstance(state := getattr(getattr(method, "scheme", method), "state", None), Fields):
        vars(state).clear()
    _return_freed_memory()


def _return_freed_memory() -> None:
    """glibc keeps the gaps that a large graph's arrays leave, and they would add a tenth to the peak."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Tables that both have get the keys of both."""
    both = {key: first[key] | own for key, own in second.items() if isinstance(own, dict) and first.get(key)}
    return first | second | both
