"""The end of a solve: what the ranks hand to the root, the files that it writes, and each rank's `Result`."""

import math
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentError
from dffp_mpi.models.base import Details, Model, Reference
from dffp_mpi.operators.layout import Name
from dffp_mpi.results.last_attempt import adopt_attempt, result_folder
from dffp_mpi.results.layout import LAST_ATTEMPT
from dffp_mpi.results.parts import part_folder, save_part
from dffp_mpi.results.result import NO_ANSWER, Result, renumbered
from dffp_mpi.results.save_run import history_file, private_file, save_run, solution_file
from dffp_mpi.results.sparse_rows import SparseRows
from dffp_mpi.results.summary_file import as_json
from dffp_mpi.results.table_file import Table
from dffp_mpi.results.warm_state import WarmState, gathered
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.metrics import Sample
from dffp_mpi.run.observed import Observed
from dffp_mpi.run.setup import Setup
from dffp_mpi.run.summary import summarise
from dffp_mpi.run.verdict.audit import against_reference
from dffp_mpi.run.verdict.judge import Ending
from dffp_mpi.run.warm_start import identity_of, state_at_the_end
from dffp_mpi.transport.environment import say

_FEW_ROUNDS = 1000
_CROSSINGS = 150  # times 1/√gap: several times what a well-conditioned problem takes


@dataclass
class Collector:
    """`checkpoints_at` is the folder of this run's checkpoints, and `seconds` has the times of its phases."""

    setup: Setup
    driver: Driver
    reference: Reference | None
    checkpoints_at: Path | None
    seconds: dict[str, float]
    own_state: WarmState | None = None  # with the rows of this rank
    _has_answer: bool = False

    def collect(self, ending: Ending, last: Sample) -> Result:
        """Collective."""
        setup, world, model, layout = self.setup, self.setup.world, self.setup.model, self.setup.block.layout
        seen = setup.observed()
        x, mean = setup.scaling.invert(seen.x), setup.context.holders.to_all(last.user_mean)
        shared = x[:, : layout.shared]
        collects = setup.job.collect  # a kind's own rows are private
        own = {"values": np.array(rows := model.rows(shared) if collects else shared)}
        own |= {"entries": layout.in_rows(layout.entries, -1)} if rows is shared and not layout.is_rectangular else {}
        details = model.details(x, mean, last.user_total)
        all_names = world.broadcast(layout.all_names)
        state = self.own_state = None if ending[0] in NO_ANSWER else self._warm_state(seen, mean, all_names)
        self._has_answer = True

        local, agents, solution = _as_rows(own, mean), setup.context.agents.tolist(), None
        if setup.job.out or setup.job.all_rows:
            solution = _as_rows(whole, mean) if (whole := setup.exchange.gather(own)) else None
            if state and not collects:
                state = state.of_agents(np.empty(0, np.int64))
            elif state:  # the other ranks drop their rows, so that a warm start does not send them again
                state = gathered(state, world)
                state = state if world.is_root else WarmState(mean)
        if solution is not None and setup.job.all_rows:
            local, agents = solution, list(range(setup.context.count))
        private, of_links = self._private(x), setup.exchange.facts()
        names = [name for name in all_names if name.role == "shared"]

        summary: dict[str, Any] = {}
        if setup.global_graph:
            for note in _advice_on_speed(setup, self.driver.round):
                setup.notes.append(note)
                say(f"note: {note}")
            columns = model.columns(layout.size) if collects else Model.columns(model, layout.size)
            tables = {**history_file(self.driver.history), **details.tables}
            if solution is not None and setup.job.out:
                tables |= solution_file(setup.global_graph.graph.names, columns, solution)
                tables |= private_file(setup.global_graph.graph.names, private) if private and collects else {}
            facts = {"columns": local.shape[1], "answer": details.lines}
            facts |= {"reference": self.reference and self.reference.facts} | details.facts
            facts |= {"shared": {name.name: name.shape for name in names}} if names else {}
            facts |= {} if collects else {"parts": secrets.token_hex(8)}
            facts |= {"left": setup.context.numbers(np.array(setup.left)).tolist()} if setup.left else {}
            if setup.context.has_new_members:
                facts["numbers"] = setup.context.numbers(np.arange(setup.context.count)).tolist()
            summary = self._write(self._beside_reference(ending), _merged(facts, of_links), tables, state)
        summary, history = self._share(summary)
        if not collects:
            state = self.own_state
            self._write_part(summary, details, private)

        fields: dict[str, Any] = {"x": mean, "rounds": self.driver.round, "history": history, "summary": summary}
        fields |= {"local": local, "local_agents": agents, "private": private}
        fields |= {"shared": {name.name: name.of(mean).copy() for name in names}, "warm_state": state}
        result = Result(**fields | {key: summary[key] for key in ("status", "message", "metrics")} | details.values)
        return renumbered(result, summary.get("numbers"))

    def record_failure(self, error: AgentError) -> None:
        """The ranks stopped at different rounds, so there is a history but no solution."""
        if self.setup.job.out and self.setup.world.is_root and not self._has_answer:
            self.seconds["iterate"] = self.driver.counts()["seconds"]
            with suppress(AgentError):  # the first failure is the one to report
                self._write(("failed", str(error)), {}, history_file(self.driver.history))

    def _warm_state(self, seen: Observed, mean: Vector, names: Sequence[Name]) -> WarmState:
        setup, context = self.setup, self.setup.context
        state = state_at_the_end(context, seen, setup.scaling, setup.method, setup.exchange, mean)
        if global_graph := setup.global_graph:
            numbers = context.kept.numbers if context.kept else None
            state.identity.update(identity_of(setup.problem.common.kind, global_graph, setup.block.layout, numbers))
            if names:
                labels = zip(global_graph.graph.names, context.numbers(np.arange(context.count)).tolist(), strict=True)
                state = replace(state, names=names, labels=dict(labels))
        return state

    def _private(self, x: Rows) -> dict[int, Vector]:
        """The private entries of this rank's agents, and on the root those that it collects. Collective."""
        block, agents = self.setup.block, self.setup.context.agents.tolist()
        if block.shared == block.dim or not self.setup.model.audited:
            return {}
        own = {agent: x[row, block.shared :][: block.private[row]].copy() for row, agent in enumerate(agents)}
        return dict(sorted(item for theirs in self.setup.context.collected(own) for item in theirs.items()))

    def _beside_reference(self, ending: Ending) -> Ending:
        """On the root. The reference never changes the status, but the message opens with it if it disagrees."""
        (status, message), gap = ending, self.driver.history.last_metrics().get("optimality_gap")
        if status != "converged" or self.setup.left:
            return ending
        if not self.reference or not self.reference.facts.get("unique", True) or gap is None:
            return ending
        self.driver.judge.checks.append(check := against_reference(gap, self.setup.job.tol))
        if check.passed:
            return ending
        return status, f"The central reference disagrees with this answer: they are {gap:.1e} apart. {message}"

    def _write(
        self, ending: Ending, facts: dict[str, Any], tables: dict[str, Table], state: WarmState | None = None
    ) -> dict[str, Any]:
        """On the root: the summary, which is also written with the tables if the job has a folder."""
        folder = self.setup.job.out
        summary = _merged(summarise(self.setup, self.driver, ending, self.seconds) | {"read": self.setup.read}, facts)
        network = summary.pop("network")
        summary = as_json(summary | {"files": sorted(tables) if folder else []}) | {"network": network}
        if folder and self.checkpoints_at:
            target = result_folder(folder, self.checkpoints_at, ending[0])
            summary |= {"written_to": str(target)} if target != folder else {}
            save_run(target, summary, tables, state)
            if target == folder:
                adopt_attempt(folder, self.checkpoints_at)
            else:
                say(f"note: {folder} keeps its earlier answer. The files of this run are in {target}.")
        return summary

    def _write_part(self, summary: dict[str, Any], details: Details, private: dict[int, Vector]) -> None:
        """Collective."""
        context, folder = self.setup.context, self.setup.job.out
        if folder:
            folder = part_folder(folder / LAST_ATTEMPT if "written_to" in summary else folder, context.world.rank)
            tables: dict[str, Table] = {**details.own_tables}
            tables |= private_file(context.part.names, dict(enumerate(private.values()))) if private else {}
            facts = {"token": summary["parts"], "agents": context.agents.tolist()} | details.own_facts
            save_part(folder, facts, tables, self.own_state)
        context.world.barrier()

    def _share(self, summary: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Vector]]:
        """The root's summary and history, on every rank.

        Only the root of a call from Python keeps the graph's nodes and edges: as lists, they may double its memory.
        """
        network = summary.get("network", {})
        settings = {key: as_json(value) for key, value in network.items() if not isinstance(value, list | np.ndarray)}
        slim, history = self.setup.world.broadcast((summary | {"network": settings}, self.driver.history.columns()))
        return summary | {"network": as_json(network)} if summary and not self.setup.job.command else slim, history


def _advice_on_speed(setup: Setup, rounds: int) -> list[str]:
    """For a run that took more rounds than its network explains, a fuller metric is worth a try."""
    advice = setup.scaler.advice()
    if not (advice and setup.job.tol):
        return []
    is_slow = rounds > max(_FEW_ROUNDS, _CROSSINGS / math.sqrt(setup.method.chosen.get("gap", 1e-300)))
    return [f"The run was slow for its network. {advice}"] * is_slow


def _as_rows(arrays: dict[str, Any], mean: Vector) -> Rows | SparseRows:
    return SparseRows(**arrays, mean=mean) if "entries" in arrays else arrays["values"]


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Tables that both have get the keys of both."""
    both = {key: first[key] | own for key, own in second.items() if isinstance(own, dict) and first.get(key)}
    return first | second | both
