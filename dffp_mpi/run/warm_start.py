"""Start from an earlier run: take what it left at its end, and give a new run as much of that as fits."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.scaler import NEVER, Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import Layout
from dffp_mpi.operators.scaling import Scaling
from dffp_mpi.operators.warm_started import warm_started
from dffp_mpi.results.result import NO_ANSWER, Result
from dffp_mpi.results.warm_state import WarmState, gathered, read_warm_state
from dffp_mpi.transport.exchange import Exchange, GlobalGraph
from dffp_mpi.transport.world import World


def earlier_run(start: Any, world: World) -> WarmState | None:
    """On the root, if `start` is a result or a run's folder. Collective."""
    own = gathered(start.warm_state if isinstance(start, Result) else None, world)
    if not world.is_root:
        return None
    if isinstance(start, Result):
        _require_answer(start.status, "start")
        return own or WarmState(np.array(start.x))
    if not (isinstance(start, str | os.PathLike) and Path(start).is_dir()):
        return None
    from dffp_mpi.results.load_run import load_run

    run = load_run(start)
    _require_answer(run.summary.status, str(start))
    if found := read_warm_state(run.folder):
        return found
    if not run.solution or len(run.solution.columns) != run.summary.dim:
        raise InputError(f"{start} holds nothing that a run can start from. Repeat that run, or drop the start.")
    return WarmState(run.solution.values.mean(axis=0))


def _require_answer(status: str, source: str) -> None:
    if status in NO_ANSWER:
        raise InputError(f"{source} is a run that ended {status}, so it has no answer to start from. Drop the start.")


def identity_of(kind: str, global_graph: GlobalGraph, layout: Layout) -> dict[str, str]:
    agents = hashlib.sha256("\0".join(global_graph.graph.names).encode(errors="replace")).hexdigest()
    return {"kind": kind, "agents": agents, "graph": global_graph.graph.digest(), "layout": layout.digest}


def state_at_the_end(
    context: RankContext,
    block: Block,
    scaling: Scaling,
    method: Method,
    argument: Rows,
    exchange: Exchange,
    mean: Vector,
) -> WarmState:
    """The state of a method that has ended. It may keep the method's arrays without a copy. Collective."""
    values = np.empty_like(method.x)
    block.measure(method.x, values)
    multipliers = (method.x - argument) / method.steps[:, None] - values
    by_agent = {"x": scaling.invert(method.x), "private": block.private, "pulls": scaling.invert_dual(values)}
    by_agent["multipliers"] = scaling.invert_dual(multipliers)[:, : block.shared]
    tuning, by_link = method.tuning()
    by_link = exchange.gather(by_link, by_link=True)
    return WarmState(mean, context.agents, by_agent, {"method": chosen_name(method)}, tuning, by_link)


class WarmStart:
    """This rank's share of an earlier run. All methods are collective."""

    def __init__(
        self, earlier: WarmState | None, kind: str, context: RankContext, block: Block, global_graph: GlobalGraph | None
    ) -> None:
        """`earlier` is the root's."""
        self._context, self._block, shares = context, block, None
        self._by_link: dict[str, Any] = {}
        private = context.world.gather(block.private)
        if earlier and global_graph:
            now, rows = identity_of(kind, global_graph, block.layout), earlier.by_agent
            same = {name for name in now if now[name] == earlier.identity.get(name, "")}
            fits = {"kind", "agents", "layout"} <= same and earlier.agents.size == context.count
            fits = fits and rows["x"].shape[1] == block.dim
            ranks = global_graph.agents_by_rank
            if not (
                fits and all(np.array_equal(rows["private"][own], k) for own, k in zip(ranks, private, strict=True))
            ):
                cause = "had other agents, or agents of other sizes" if rows else "left no multipliers"
                context.notes.append(f"The earlier run {cause}, so this one starts from its x alone.")
                rows, same = {}, set()
            self._by_link = earlier.by_link
            earlier = WarmState(
                np.empty(0), identity=earlier.identity if "graph" in same else {}, tuning=earlier.tuning
            )
            shares = [replace(earlier, by_agent={name: array[own] for name, array in rows.items()}) for own in ranks]
        self._own: WarmState = context.world.scatter(shares)

    def points(self, start: Vector, scaler: Scaler) -> Rows:
        """In the method's variables. A scaling that follows the iterates is taken there."""
        user = self._own.by_agent.get("x", np.broadcast_to(start, (self._block.size, self._block.dim)))
        points = np.array(scaler.scaling.apply(user), order="C")
        if scaler.next_revision != NEVER:
            scaler.revise(points, scaler.next_revision)
        return points

    def agents(self, block: Block, scaling: Scaling) -> Block:
        rows = self._own.by_agent
        if not (rows and block.shared):
            return block
        # Their sum is what was left of the residual. It must be 0, or the problem would be another.
        holders, multipliers = (
            self._context.holders,
            np.pad(rows["multipliers"], ((0, 0), (0, block.dim - block.shared))),
        )
        multipliers -= block.layout.whole_rows(holders.exact_sum(multipliers) / holders.count)
        return warm_started(block, scaling.apply_dual(rows["pulls"]), scaling.apply_dual(multipliers))

    def tune(self, method: Method, exchange: Exchange) -> None:
        own = self._own
        if own.identity.get("method") == chosen_name(method):
            method.adopt(own.tuning, exchange.scatter_links(self._by_link))
