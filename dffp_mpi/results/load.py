"""A run's folder as the `Result` that the run returned."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import WrongType
from dffp_mpi.results.layout import PRIVATE
from dffp_mpi.results.load_run import Run, load_run
from dffp_mpi.results.result import Result, renumbered
from dffp_mpi.results.summary_file import Count
from dffp_mpi.results.table_file import as_given, as_written
from dffp_mpi.results.warm_state import read_warm_state


def load(folder: str | os.PathLike[str]) -> Result:
    """Read what `solve(out=...)` or `dffp run` wrote, in this release or an earlier one.

    The result has the rows of all agents. After `collect=False` it has the private values of the ranks whose folders
    are there. That of a failed run has its history, and an empty `x`.

    Raises:
        InputError: the folder is no result, or is damaged.
    """
    if not isinstance(folder, str | os.PathLike):
        raise WrongType(f"folder is {folder!r:.60}. Give a path.")
    run = load_run(folder)
    summary = run.summary
    history = {name: run.history[name].copy() for name in run.history.columns}
    history["round"] = history["round"].astype(np.int64)
    rows = run.solution.values if run.solution else np.empty((0, 0))
    ending = summary.status, summary.message, summary.rounds, summary.metrics
    if not run.solution:
        return Result(np.empty(0), *ending, history, rows, [], run.content)
    with np.errstate(over="ignore", invalid="ignore"):
        x = rows.mean(axis=0)
    local = rows if len(rows) == summary.agents else np.broadcast_to(rows, (summary.agents, x.size))
    result = Result(x, *ending, history, local, list(range(summary.agents)), run.content)
    result = replace(result, warm_state=read_warm_state(run.folder))
    if PRIVATE in summary.files:
        result = replace(result, private=_private(run, range(summary.agents)))
    for own, part in (one for one in run.parts() if PRIVATE in one[1].files):
        result.private.update(_private(own, part.agents))
    facts = run.facts(_Facts)
    if sum(map(math.prod, facts.shared.values())) > x.size:
        raise run.damaged("its shared names have more entries than x")
    result = replace(result, shared=next(_cut(x, [facts.shared])))
    if facts.players:
        result = replace(result, prices={name: np.array(own, np.float64) for name, own in facts.players.prices.items()})
    if facts.vpp:
        return replace(result, x=_x_of_plant(facts.vpp, result))
    if facts.program:
        return replace(result, objective=facts.program.objective, **_values_of_program(run))
    if facts.opf and facts.opf.tie_flows is not None:
        return replace(result, x=np.array(facts.opf.tie_flows, dtype=np.float64), objective=facts.opf.cost)
    if facts.opf:
        lines = run.table("lines.csv", "line", "tie", "flow")
        return replace(result, x=lines["flow"][lines["tie"] > 0], objective=facts.opf.cost)
    if facts.numbers is not None and len(facts.numbers) != summary.agents:
        raise run.damaged("it has not one number for each agent")
    return renumbered(replace(result, **cvxpy_values(run)), facts.numbers)


class _Plant(msgspec.Struct):
    form: str
    price: list[float | None]


class _PowerFlow(msgspec.Struct):
    cost: float | None
    tie_flows: list[float | None] | None = None


class _Cvxpy(msgspec.Struct):
    """With the shapes of the values, in the order of their files."""

    objective: float | None
    prices: dict[str, list[Count]]
    variables: list[dict[str, list[Count]]]


class _Players(msgspec.Struct):
    prices: dict[str, list[float | None]]


class _Program(msgspec.Struct):
    objective: float | None


class _Facts(msgspec.Struct):
    vpp: _Plant | None = None
    opf: _PowerFlow | None = None
    cvxpy: _Cvxpy | None = None
    program: _Program | None = None
    players: _Players | None = None
    shared: dict[str, list[Count]] = {}
    numbers: list[int] | None = None


def _x_of_plant(plant: _Plant, result: Result) -> Vector:
    """solution.csv holds schedules, not x. x is the price, or in the lifted form needs the multipliers in state.npz."""
    if plant.form == "price":
        return np.array(plant.price, dtype=np.float64)
    if result.warm_state:
        return result.warm_state.mean
    return np.hstack([result.local, np.full_like(result.local, np.nan)]).ravel()


def _values_of_program(run: Run) -> dict[str, Any]:
    columns = run.table("variables.csv", "name", "value", "owner", labels="name")
    rows, variables = run.table("prices.csv", "name", "value", labels="name"), dict[int, Any]()
    for agent in range(run.summary.agents):
        own = np.flatnonzero(columns["owner"] == agent).tolist()
        variables[agent] = {as_given(columns.labels[k]): float(columns.values[k, 0]) for k in own}
    prices = dict(zip(map(as_given, rows.labels), rows["value"].tolist(), strict=True))
    return {"x": columns["value"].copy(), "variables": variables, "prices": prices}


def _private(run: Run, agents: Sequence[int]) -> dict[int, Vector]:
    table = run.table(PRIVATE, "agent", "value")
    values: dict[str, list[float]] = {as_written(run.graph.names[agent]): [] for agent in agents}
    if not values.keys() >= set(table.labels):
        raise run.damaged(f"{PRIVATE} has an agent that the run has not")
    for name, value in zip(table.labels, table["value"].tolist(), strict=True):
        values[name].append(value)
    return {agent: np.array(own) for agent, own in zip(agents, values.values(), strict=False)}


def _cut(values: Vector, groups: list[dict[str, list[int]]]) -> Iterator[dict[str, Any]]:
    """For each group of names with their shapes, the values that come next."""
    sizes = [math.prod(shape) for shapes in groups for shape in shapes.values()]
    pieces = iter(np.split(values.copy(), np.cumsum(sizes, dtype=np.int64)))
    return ({name: next(pieces).reshape(shape) for name, shape in shapes.items()} for shapes in groups)


def cvxpy_values(run: Run) -> dict[str, Any]:
    """The fields of a `Result` that only CVXPY agents fill."""
    if not (stored := run.facts(_Facts).cvxpy):
        return {}

    def cut(run: Run, file: str, first_column: str, groups: list[dict[str, list[int]]]) -> Iterator[dict[str, Any]]:
        size = sum(math.prod(shape) for shapes in groups for shape in shapes.values())
        values = run.table(file, first_column, "value")["value"] if any(groups) else np.empty(0)
        if values.size != size:
            raise run.damaged(f"{file} has {values.size:,} rows, where the run wrote {size:,}")
        return _cut(values, groups)

    variables = dict(enumerate(cut(run, "variables.csv", "agent", stored.variables)))
    for own, part in run.parts():
        variables |= zip(part.agents, cut(own, "variables.csv", "agent", part.variables), strict=False)
    (prices,) = cut(run, "prices.csv", "name", [stored.prices])
    return {"variables": variables, "prices": prices, "objective": stored.objective}
