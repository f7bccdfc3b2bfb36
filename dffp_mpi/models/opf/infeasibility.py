"""Proofs that no dispatch serves the load. None rests on how slow a run is."""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.opf.agreement import Ends
from dffp_mpi.models.opf.area import Area
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.partition import Ties
from dffp_mpi.models.opf.units import Units

_ROUND_OFF = 1e-11
_CLEARLY_APART = 1e-8
_HUGE = 1e100  # stands for no bound where it may be multiplied by 0
_INFEASIBLE = 2  # of linprog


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
        opening = f"{where} has a load of {load[island]:,.10g} MW, and its generators give"
        if load[island] > most[island]:
            return f"{opening} {most[island]:,.10g} MW at most. Lower the load, or add generation."
        return f"{opening} {least[island]:,.10g} MW at least. Lower PMIN, or take generators out of service."
    return None


def fails_alone(area: Area) -> bool:
    """Whether the area has no dispatch, whatever its ties carry within their limits. Two solvers must agree."""
    program, size = area.program, area.program.linear.size
    if not size:
        return bool((program.low > _CLEARLY_APART).any() or (program.high < -_CLEARLY_APART).any())
    if program.binding_at(np.zeros(size), 1.0, np.zeros(program.low.size)) is not None:
        return False
    from scipy.optimize import milp

    limits = program.rows, program.low[size:], program.high[size:]
    return (
        milp(np.zeros(size), bounds=(program.low[:size], program.high[:size]), constraints=limits).status == _INFEASIBLE
    )


class PriceProof:
    """Weak duality: any prices on the ties give a lower bound on the cost of every dispatch.

    If there is no dispatch, the run's prices grow without bound. The proof is complete once their bound exceeds what
    all generators could cost together. Prices that do not quite cancel are charged with the most that a tie can carry.
    """

    def __init__(self, grid: Grid, ties: Ties, units: Units) -> None:
        offers, load, self._units = grid.offers, grid.buses.load.sum(), units
        least, most = (load + loss.sum() for loss in grid.lines.loss_range())
        self._low = np.maximum(offers.low, least - np.maximum(offers.high, 0.0).sum())
        self._high = np.minimum(offers.high, most - np.minimum(offers.low, 0.0).sum())
        injected = np.abs(grid.buses.load).sum() + np.maximum(np.abs(self._low), np.abs(self._high)).sum()
        flows, lines = _largest_flows(grid, injected), grid.lines
        drops = np.abs(lines.reactance) * np.where(lines.free, 0.0, flows) + np.abs(lines.shift)
        angle, self._flows = drops.sum() + np.nansum(np.abs(grid.buses.angle)), flows
        paid = lines[(lines.linear != 0) | (lines.quadratic != 0)]
        largest = np.maximum(-paid.low, paid.high).clip(max=_HUGE)
        self._line_costs = 2 * ((np.abs(paid.linear) + np.abs(paid.quadratic) * largest) * largest).sum()
        self._reach: Rows = np.column_stack(
            [flows[ties.lines] / units.power, np.full(ties.lines.size, angle / units.angle)]
        )

    def rise(self, ends: Ends) -> float:
        """By how much, at least, any dispatch would cost more than the areas' present ones."""
        if ends.apart.max(initial=0.0) < _CLEARLY_APART:
            return 0.0
        doubt = (ends.unmatched + _ROUND_OFF * np.abs(ends.pulls).sum(axis=1)) * self._reach
        of_lines = self._line_costs / (self._units.power * self._units.price)
        return float(-(ends.pulls * ends.values).sum() - doubt.sum() - of_lines)

    def room(self, area: Area, outputs: Vector, pulls: Vector) -> float:
        """By how much, at most, this area's cost could rise. The cost is convex, so that is at a limit."""
        (power, price, _, level), offers = self._units, area.offers
        slopes = offers.marginal_costs(outputs) - level - price * pulls[: len(offers)]
        of_flows = 2 * np.abs(pulls[len(offers) :][: area.free.size]) @ self._flows[area.places.lines[area.free]]
        moves = self._low[area.places.offers] - outputs, self._high[area.places.offers] - outputs
        rises = [(slopes + offers.quadratic * move) * move for move in moves]
        return float(np.maximum(*rises).sum() / (power * price) + of_flows / power)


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
