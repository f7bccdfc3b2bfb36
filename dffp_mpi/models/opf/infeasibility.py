"""What the case itself says about whether a dispatch can serve the load."""

from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.opf.grid import Grid

_ROUND_OFF = 1e-11
_HUGE = 1e100  # stands for no bound where it may be multiplied by 0


def why_out_of_balance(grid: Grid) -> str | None:
    """An island's load may be beyond its generators, whatever the lines."""
    islands, offers = grid.bus_graph().parts(), grid.offers
    load, size = grid.at_buses(islands, grid.buses.load), grid.at_buses(islands, np.abs(grid.buses.load))
    least, most = (
        grid.at_buses(islands[offers.bus], limit) - grid.at_buses(islands[grid.lines.end], loss)
        for limit, loss in zip((offers.low, offers.high), grid.lines.loss_range()[::-1], strict=True)
    )
    for island in np.flatnonzero(np.maximum(load - most, least - load) > _ROUND_OFF * size)[:1]:
        where = f"The island of bus {grid.buses.number[island]}" if islands.any() else "The grid"
        if grid.periods > 1:
            periods = np.unique(np.flatnonzero(islands == island) % grid.periods)
            where = f"In period {periods[0]}" if periods.size == 1 else "Added up over the periods,"
            where += f" the island of bus {grid.buses.number[island]}"
        opening = f"{where} has a load of {load[island]:,.10g} MW, and its generators give"
        if load[island] > most[island]:
            return f"{opening} {most[island]:,.10g} MW at most. Lower the load, or add generation."
        return f"{opening} {least[island]:,.10g} MW at least. Lower PMIN, or take generators out of service."
    return None


class Reach(NamedTuple):
    """If there is a dispatch, there is one with no output, flow or angle larger than these."""

    outputs: Vector
    flows: Vector
    angle: float


def reach_of(grid: Grid) -> Reach:
    offers, lines, load = grid.offers, grid.lines, grid.buses.load.sum()
    least, most = (load + loss.sum() for loss in lines.loss_range())
    low = np.maximum(offers.low, least - np.maximum(offers.high, 0.0).sum())
    high = np.minimum(offers.high, most - np.minimum(offers.low, 0.0).sum())
    outputs = np.maximum(np.abs(low), np.abs(high)).clip(max=_HUGE)
    flows = _largest_flows(grid, np.abs(grid.buses.load).sum() + outputs.sum())
    drops = np.abs(lines.reactance) * np.where(lines.free, 0.0, flows) + np.abs(lines.shift)
    return Reach(outputs, flows, _furthest(grid, drops) + float(np.nansum(np.abs(grid.buses.angle))))


def _furthest(grid: Grid, drops: Vector) -> float:
    """The longest of the shortest ways from a bus to its reference bus, over lines of these lengths."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    lines, size = grid.lines[~grid.lines.dc], len(grid.buses)
    lengths = coo_array((drops[~grid.lines.dc] + 1e-300, (lines.start, lines.end)), (size, size)).tocsr()
    return float(dijkstra(lengths, directed=False, indices=np.unique(grid.references()), min_only=True).max())


def _largest_flows(grid: Grid, injected: float) -> Vector:
    """With positive reactances no line carries more than all that is injected. Other lines count as injections."""
    lines = grid.lines
    limits, negative = np.maximum(-lines.low, lines.high), lines.reactance < 0
    shorts = lines.free & ~lines.dc
    if lines.shift[shorts].any() or (shorts.any() and np.isinf(limits[negative]).any()):
        return limits.clip(max=_HUGE)
    shifted = np.abs(lines.shift * lines.susceptance)
    injected += shifted.sum() + ((2 + np.abs(lines.loss)) * limits)[lines.dc].sum()
    if (unlimited := negative & np.isinf(limits)).any():
        limits[unlimited] = shifted[unlimited] + 2 * injected * _largest_shares(grid, unlimited)
    return np.minimum(limits, injected + limits[negative].sum() + shifted).clip(max=_HUGE)


def _largest_shares(grid: Grid, which: np.ndarray) -> Vector:
    """For these lines, the largest share of an injection that each carries on its way to the reference bus."""
    from scipy.sparse.linalg import splu

    free = grid.references() != np.arange(len(grid.buses))
    incidence = grid.incidence()[:, free]
    by_angle = incidence.multiply(grid.lines.susceptance[:, None]).tocsr()
    try:
        return np.abs(splu((incidence.T @ by_angle).tocsc()).solve(by_angle[which].T.toarray())).max(axis=0)
    except RuntimeError:  # the reactances cancel around a loop
        return np.full(which.sum(), np.inf)
