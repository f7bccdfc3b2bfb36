"""Start from an earlier run: take what it left at its end, and give a new run as much of that as fits."""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.registry import chosen_name, name_of
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import Layout, Name
from dffp_mpi.operators.scaling import Scaling
from dffp_mpi.operators.warm_started import WarmStarted, warm_started
from dffp_mpi.results.parts import part_folder, parts_in
from dffp_mpi.results.result import NO_ANSWER, Result
from dffp_mpi.results.warm_state import WarmState, gathered, read_warm_state
from dffp_mpi.run.observed import Observed
from dffp_mpi.transport.exchange import Exchange, GlobalGraph
from dffp_mpi.transport.link_layout import link_ends
from dffp_mpi.transport.world import World

# Shares of a cold start's residual. Above the first the earlier steps are dropped, and above the second all is.
_STALE, _WORSE = 0.2, 0.7


def earlier_run(start: Any, world: World) -> WarmState | None:
    """If `start` is a result, what this rank has of it. So it is of a run's folder. Collective."""
    if isinstance(start, Result):
        _require_answer(start.status, "start")
        return start.warm_state or WarmState(np.array(start.x))
    is_folder = isinstance(start, str | os.PathLike) and Path(start).is_dir()
    if not world.broadcast(is_folder):
        return None
    earlier, token = _stored_run(Path(start)) if world.is_root else (WarmState(np.empty(0)), None)
    parts = parts_in(Path(start), world.broadcast(token))
    if any(folder == part_folder(Path(start), world.rank) for folder, _ in parts):
        return read_warm_state(part_folder(Path(start), world.rank)) or earlier
    return earlier


def _stored_run(folder: Path) -> tuple[WarmState, str | None]:
    """With the token of its ranks' own folders, if it has such."""
    from dffp_mpi.results.load_run import load_run

    run = load_run(folder)
    _require_answer(run.summary.status, str(folder))
    if found := read_warm_state(run.folder):
        return found, run.content.get("parts")
    if not run.solution or len(run.solution.columns) != run.summary.dim:
        raise InputError(f"{folder} holds nothing that a run can start from. Repeat that run, or drop the start.")
    return WarmState(run.solution.values.mean(axis=0)), None


def _require_answer(status: str, source: str) -> None:
    if status in NO_ANSWER:
        raise InputError(f"{source} is a run that ended {status}, so it has no answer to start from. Drop the start.")


def identity_of(kind: str, global_graph: GlobalGraph, layout: Layout, numbers: Any = None) -> dict[str, str]:
    """`numbers` are the agents', where those are not their places."""
    names = [*global_graph.graph.names, *([] if numbers is None else map(str, numbers))]
    agents = hashlib.sha256("\0".join(names).encode(errors="replace")).hexdigest()
    return {"kind": kind, "agents": agents, "graph": global_graph.graph.digest(), "layout": layout.digest}


def state_at_the_end(
    context: RankContext,
    seen: Observed,
    scaling: Scaling,
    method: Method,
    exchange: Exchange,
    mean: Vector,
) -> WarmState:
    """The state of a method that has ended. It may keep the method's arrays without a copy. Collective."""
    (block, x, argument), values = seen, np.empty_like(seen.x)
    block.measure(x, values)
    multipliers = (x - argument) / method.steps[:, None] - values
    by_agent = {"x": scaling.invert(x), "private": block.private, "pulls": scaling.invert_dual(values)}
    by_agent["multipliers"] = scaling.invert_dual(multipliers)[:, : block.shared]
    if not (layout := block.layout).is_rectangular:
        by_agent["entries"] = layout.in_rows(layout.entries, -1)
    tuning, by_link = method.tuning()
    state = WarmState(mean, context.numbers(context.agents), by_agent, {"method": chosen_name(method)}, tuning, by_link)
    return replace(state, ends=_ends(context, exchange)) if by_link else state


def _ends(context: RankContext, exchange: Exchange) -> Indices:
    return context.numbers(np.column_stack([exchange.links.agent, exchange.links.neighbour]))


def earlier_entries(earlier: Sequence[Name], names: Sequence[Name], shift: int = 0) -> Indices:
    """For each entry of these `names`, the earlier one of that name and `shift` places further on, or −1."""
    by_key, found = {(name.key, name.shape): name for name in earlier}, [np.empty(0, np.int64)]
    for name in names:
        old = by_key.get((name.key, name.shape))
        found.append(old.first + _moved_on(name.shape, shift) if old else np.full(name.size, -1))
    return np.concatenate(found)


def _moved_on(shape: tuple[int, ...], shift: int) -> Indices:
    places = np.arange(math.prod(shape)).reshape(shape or 1)
    return places[..., (np.arange(places.shape[-1]) + shift).clip(max=places.shape[-1] - 1)].ravel()


def start_from(earlier: WarmState, context: RankContext, may_lack_all: bool = False) -> Vector:
    """On the root: the earlier x, by name where both runs have names. A new name starts at 0."""
    if not (earlier.names and context.layout and context.layout.all_names):
        return earlier.mean
    entries = earlier_entries(earlier.names, context.layout.all_names)
    if (entries < 0).all() and not may_lack_all:
        raise InputError("The earlier run has no name, with the same shape, in common with this one. Drop the start.")
    return np.append(earlier.mean, 0.0)[entries]


def _matches(keys: Any, earlier: Any) -> Indices:
    """For each of the `keys`, its place among the `earlier` ones, or −1."""
    if not earlier.size:
        return np.full(np.shape(keys), -1)
    order = np.argsort(earlier, kind="stable")
    places = order[earlier.searchsorted(keys, sorter=order).clip(max=earlier.size - 1)]
    return np.where(earlier[places] == keys, places, -1)


class WarmStart:
    """This rank's share of an earlier run. All methods are collective.

    Rows are matched by their agents, and entries by name. They stay on their rank, unless their agent has moved.
    """

    def __init__(self, earlier: WarmState | None, kind: str, context: RankContext, block: Block, shift: int) -> None:
        self._context, self._block, self._shift, world = context, block, shift, context.world
        self._keeps_steps = True
        self._numbers, self._own = context.numbers(context.agents), WarmState(np.empty(0))
        fit: Any = world.is_root and earlier and _fit(earlier, kind, context, block.layout)
        self._fit: _Fit = world.broadcast(fit)
        own = self._share(earlier or self._own) if self._fit.has_rows else None
        self._has_rows = all(world.allgather(bool(own and self._has_columns_of(own))))
        if own and self._has_rows:
            self._own = own
        elif earlier and world.is_root:
            cause = "had other agents, or agents of other sizes" if earlier.by_agent else "left no multipliers"
            start = "afresh" if context.start is None else "from its x alone"
            context.notes.append(f"The earlier run {cause}, so this one starts {start}.")

    def _has_columns_of(self, own: WarmState) -> bool:
        if self._fit.names or not own.agents.size:
            return True
        rows, block = _matches(self._numbers, own.agents), self._block
        alike = (own.by_agent["private"][rows] == block.private) | (rows < 0)
        return own.by_agent["multipliers"].shape[1] == block.shared and bool(alike.all())

    def _share(self, own: WarmState) -> WarmState | None:
        context, world = self._context, self._context.world
        at_home = np.isin(self._numbers, own.agents).all() and bool(own.ends.size or not own.by_link)
        if self._fit.has_numbers and (_has_kept_ranks(context) or all(world.allgather(at_home))):
            return own
        if not context.collects and any(world.allgather(own.agents.size > 0)[1:]):
            return None
        whole, shares = gathered(own, world), None
        if whole and (global_graph := context.global_graph):
            if whole.by_link and not whole.ends.size:
                ends = np.transpose(link_ends(global_graph.graph))
                whole = replace(whole, ends=ends) if self._fit.same_graph else replace(whole, by_link={})
            if not self._fit.has_numbers:
                now = dict(zip(global_graph.graph.names, context.numbers(np.arange(context.count)), strict=True))
                old, new = np.array([(number, now.get(name, -(2**30))) for name, number in whole.labels.items()]).T
                whole = replace(whole, agents=new[_matches(whole.agents, old)], ends=new[_matches(whole.ends, old)])
            whole = replace(whole, mean=np.empty(0), names=(), labels={})
            shares = [whole.of_agents(context.numbers(theirs)) for theirs in global_graph.agents_by_rank]
        return world.scatter(shares)

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """For each cell of this rank's rows, the earlier row and column that it takes, or the column −1."""
        layout, earlier = self._block.layout, self._own.by_agent
        rows, shared = _matches(self._numbers, self._own.agents)[:, None], earlier["multipliers"].shape[1]
        if self._fit.names:
            entries = layout.in_rows(earlier_entries(self._fit.names, layout.names, self._shift), -1)
            held = earlier.get("entries", np.arange(shared))
            span = 2 + max(held.max(initial=0), entries.max(initial=0))
            cells = _matches(rows * span + entries, (np.arange(len(earlier["x"]))[:, None] * span + held).ravel())
            columns = np.where((cells < 0) | (entries < 0), -1, cells % max(shared, 1))
        else:
            axis = layout.last_axis or shared
            columns = np.tile(_moved_on((-(-shared // axis), axis), self._shift)[:shared], (rows.size, 1))
        place, count = np.arange(layout.dim - layout.shared), layout.private[:, None]
        has_private = (place < count) & (earlier["private"][rows] == count)
        private = np.where(has_private, shared + np.minimum(place + self._shift, count - 1), -1)
        return rows, np.where(rows < 0, -1, np.hstack([columns, private]))

    def _rows(self, name: str, otherwise: Any = 0.0) -> Rows:
        rows = np.array(np.broadcast_to(otherwise, (self._block.size, self._block.dim)))
        if self._own.agents.size:
            (old_rows, columns), earlier = self._cells, self._own.by_agent[name]
            is_known = (columns >= 0) & (columns < earlier.shape[1])
            rows[is_known] = earlier[np.broadcast_to(old_rows, columns.shape)[is_known], columns[is_known]]
        return rows

    def points(self, start: Vector, scaler: Scaler) -> Rows:
        """In the method's variables. A scaling that follows the iterates is taken there."""
        points = np.array(scaler.scaling.apply(self._rows("x", start)), order="C")
        scaler.begin_at(points)
        return points

    def agents(self, block: Block, scaling: Scaling) -> Block:
        if not (self._has_rows and block.shared):
            return block
        # Their sum is what was left of the residual. It must be 0, or the problem would be another.
        holders, multipliers = self._context.holders, self._rows("multipliers")
        multipliers -= block.layout.whole_rows(holders.exact_sum(multipliers) / holders.count)
        return warm_started(block, scaling.apply_dual(self._rows("pulls")), scaling.apply_dual(multipliers))

    def is_worth_it(self, agents: Block, points: Rows, block: Block, cold: Rows) -> bool:
        """Whether the warm-started `agents` at `points` are nearer to a solution than the plain ones are at `cold`.

        Each takes one forward-backward step on its own, which is 0 at a solution with the right multipliers.
        """
        if not isinstance(agents, WarmStarted):
            return True
        sizes = [block.lipschitz, *(np.square(rows).sum(axis=1) for rows in (points - cold, agents.shifts[1]))]
        slope, length, force = map(self._total, sizes)
        step = self._context.count / slope if slope else math.sqrt(length / force) if length and force else 1.0
        steps = np.full(block.size, 1.0 if block.solves_exactly else step)
        warm, afresh = (self._total(_squared_move(*pair, steps)) for pair in ((agents, points), (block, cold)))
        self._keeps_steps = not warm > _STALE**2 * afresh or block.solves_exactly
        return not warm > _WORSE**2 * afresh

    def _total(self, by_agent: Vector) -> float:
        return float(self._context.sum_over_agents(by_agent[:, None])[0])

    def tune(self, method: Method, exchange: Exchange) -> None:
        """Only `auto` is given links that the earlier run lacked, as rows of zeros."""
        fit, own, is_auto = self._fit, self._own, name_of(type(method)) == "auto"
        if not (self._has_rows and fit.method == chosen_name(method) and (fit.same_graph or is_auto)):
            return
        by_link = own.by_link
        if by_link:
            rows = _matches(_ends(self._context, exchange) @ [2**32, 1], own.ends @ [2**32, 1])
            padded = {
                name: np.concatenate([old, np.zeros((1, *old.shape[1:]), old.dtype)]) for name, old in by_link.items()
            }
            by_link = {name: old[rows] for name, old in padded.items()}
        tuning = fit.tuning if self._keeps_steps else {}
        if is_auto and by_link and not self._context.goes_on:  # one end of a link may lack its row
            tuning = tuning | {"may_differ": True}
        method.adopt(tuning, by_link)


def _squared_move(agents: Block, points: Rows, steps: Vector) -> Vector:
    x, values, moved = np.array([points] * 3)
    with agents.leaving_no_trace():
        if agents.lipschitz.any():  # G may be defined on T's domain alone
            agents.resolve(points, 1e-9 * steps, x)
        agents.measure(x, values)
        agents.resolve(points - steps[:, None] * values, steps, moved)
    return np.square(moved - points).sum(axis=1)


class _Fit(NamedTuple):
    """How an earlier run fits this one.

    Attributes:
        has_rows: its agents' rows are of use.
        has_numbers: an agent has the same number in both.
        names: of its x, if entries are matched by name.
    """

    has_rows: bool
    has_numbers: bool
    same_graph: bool
    names: Sequence[Name]
    method: str
    tuning: dict[str, Any]


def _has_kept_ranks(context: RankContext) -> bool:
    """Whether agents have joined or left since the last solve of the same `Solver`. That moves no other."""
    return context.goes_on and context.has_new_members


def _fit(earlier: WarmState, kind: str, context: RankContext, layout: Layout) -> _Fit:
    assert context.global_graph
    now = identity_of(kind, context.global_graph, layout)
    same = {name for name in now if now[name] == earlier.identity.get(name, "")}
    # A named method keeps the iterates that it had, with other agents, before runs were matched by name.
    has_numbers = _has_kept_ranks(context) or ("agents" in same and not context.has_new_members)
    names = earlier.names if layout.all_names and (has_numbers or context.method == "auto") else ()
    has_rows = "kind" in same and bool(earlier.by_agent) and bool(names or (has_numbers and "layout" in same))
    return _Fit(has_rows, has_numbers, "graph" in same, names, earlier.identity.get("method", ""), earlier.tuning)
