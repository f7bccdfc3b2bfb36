"""The answer by the user's names."""

from typing import Any

from dffp_mpi.arrays import Vector
from dffp_mpi.models.base import Details
from dffp_mpi.models.site import Site
from dffp_mpi.operators.layout import Layout, subscripts


def details_of(
    site: Site, layout: Layout, own: list[dict[str, Any]], x: Vector, objective: float, lines: list[str]
) -> Details:
    """Collective. `own` has the variables of each of this rank's agents."""
    variables = dict(zip(site.agents.tolist(), own, strict=True))
    labels = dict(zip(variables, site.part.names, strict=False))
    for theirs, their_labels in site.world.gather((variables, labels)):
        variables, labels = variables | theirs, labels | their_labels
    variables, names = dict(sorted(variables.items())), site.world.broadcast(layout.all_names)
    prices = {name.name: name.of(x) for name in names if name.role != "shared"}
    details = Details(values={"variables": variables, "prices": prices, "objective": objective})
    if not site.world.is_root:
        return details
    details.lines = [f"objective {objective:.9g}", *lines]
    details.facts["cvxpy"] = {
        "objective": objective,
        "prices": _shapes(prices),
        "variables": [_shapes(named) for named in variables.values()],
    }
    rows = [[labels[agent], *row] for agent, named in variables.items() for row in _rows(named)]
    details.tables["variables.csv"] = [["agent", "name", "entry", "value"], *rows]
    if prices:
        details.tables["prices.csv"] = [["name", "entry", "value"], *_rows(prices)]
    return details


def _shapes(named: dict[str, Any]) -> dict[str, list[int]]:
    return {name: list(values.shape) for name, values in named.items()}


def _rows(named: dict[str, Any]) -> list[tuple[str, str, float]]:
    return [
        (name, place, value)
        for name, values in named.items()
        for place, value in zip(subscripts(values.shape), values.ravel().tolist(), strict=True)
    ]
