"""The answer by the user's names."""

from collections.abc import Container
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.base import Details, first_lines, shown
from dffp_mpi.models.context import RankContext
from dffp_mpi.operators.layout import Layout, subscripts


def details_of(context: RankContext, layout: Layout, own: list[dict[str, Any]], x: Vector, objective: float) -> Details:
    """Collective. `own` has the variables of each of this rank's agents."""
    variables = dict(zip(context.agents.tolist(), own, strict=True))
    labels = dict(zip(variables, context.part.names, strict=False))
    for theirs, their_labels in context.collected((variables, labels)):
        variables, labels = variables | theirs, labels | their_labels
    variables, names = dict(sorted(variables.items())), context.world.broadcast(layout.all_names)
    prices = {name.name: name.of(x) for name in names if name.role != "shared"}
    details = Details(values={"variables": variables, "prices": prices, "objective": objective})
    rows = [[labels[agent], *row] for agent, named in variables.items() for row in _rows(named)]
    table: list[Any] = [["agent", "name", "entry", "value"], *rows]
    shapes = [_shapes(named) for named in variables.values()]
    details.facts["cvxpy"] = {"objective": objective, "prices": _shapes(prices), "variables": shapes * context.collects}
    if not context.collects:
        details.own_tables["variables.csv"], details.own_facts["variables"] = table, shapes
    elif context.world.is_root:
        private = by_name(variables, {name.name for name in names if name.role == "shared"})
        details.lines = first_lines((_in_words(name, held, labels) for name, held in private.items()), "variable")
        details.tables["variables.csv"] = table
    if prices and context.world.is_root:
        details.tables["prices.csv"] = [["name", "entry", "value"], *_rows(prices)]
    return details


def by_name(variables: dict[int, dict[str, Any]], shared: Container[str]) -> dict[str, dict[int, Any]]:
    """The variables that are not `shared`, by name and then by agent."""
    found: dict[str, dict[int, Any]] = {}
    for agent, named in variables.items():
        for name in (name for name, values in named.items() if name not in shared and values.size):
            found.setdefault(name, {})[agent] = named[name]
    return found


def _in_words(name: str, by_agent: dict[int, Any], labels: dict[int, str]) -> str:
    if len(by_agent) == 1:
        ((agent, values),) = by_agent.items()
        return f"{name} of agent {labels[agent]} = {shown(values)}"
    entries = np.concatenate([values.ravel() for values in by_agent.values()]) + 0.0
    return f"{name} of {len(by_agent):,} agents: from {entries.min():.6g} to {entries.max():.6g}"


def _shapes(named: dict[str, Any]) -> dict[str, list[int]]:
    return {name: list(values.shape) for name, values in named.items()}


def _rows(named: dict[str, Any]) -> list[tuple[str, str, float]]:
    return [
        (name, place, value)
        for name, values in named.items()
        for place, value in zip(subscripts(values.shape), values.ravel().tolist(), strict=True)
    ]
