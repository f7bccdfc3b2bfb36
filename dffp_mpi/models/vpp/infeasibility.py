"""Whether the batteries together can keep the load within the grid's limits.

A separating vector has a weight for each period: positive for the capacity, and negative for the floor of 0.
"""

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.infeasibility import find_separation
from dffp_mpi.models.vpp import scheduling as column
from dffp_mpi.models.vpp.plant import Grid
from dffp_mpi.operators.block import Support
from dffp_mpi.operators.layout import Layout
from dffp_mpi.transport.holders import Holders

_MOST_NAMED = 48


class Headroom(Support):
    """A battery's slack in a period is its share of what the grid can supply beyond the demand, less its own draw."""

    is_price = True

    def __init__(self, context: RankContext, batteries: Stack, grid: Grid) -> None:
        self._batteries, self._grid = batteries, grid
        self._holders = Holders(context.world, Layout.all_shared(grid.periods, len(batteries)), context.count)

    def support(self, directions: Rows) -> Rows:
        supply = directions * np.where(directions > 0, self._grid.capacity, 0.0)
        of_grid = np.hstack([supply, -directions * self._grid.demand]) / self._holders.agents
        return np.hstack([of_grid, -_least_draws(self._batteries, directions)])

    def why_infeasible(self, surcharge: Vector, load: Vector) -> str | None:
        """Collective. Where there is no solution, the surcharge grows without end, and an excess of load stays."""
        capacity, rows = self._grid.capacity, (len(self._batteries), 1)
        surcharge = np.where(np.isfinite(capacity), surcharge, surcharge.clip(None, 0.0))
        slack = (load.clip(0.0, capacity) - load) / self._holders.agents
        found = find_separation(self, self._holders, np.tile(surcharge, rows), np.tile(slack, rows))
        return found and _message(found.weights, found.margin / np.abs(found.weights).sum())


def _least_draws(batteries: Stack, weights: Rows) -> Rows:
    """Terms that add up to a battery's least weighted draw. They are a dual bound, which holds for any `worth`."""
    count, _, periods = batteries.shape
    worth, schedules = np.zeros((count, periods)), np.empty((count, 2 * periods))
    column.best_schedules(batteries, 0.0, np.zeros(count), 0.0, np.hstack([weights, -weights]), worth, schedules)
    data = batteries.transpose(1, 0, 2)
    charging = _gain(weights, worth * data[column.CHARGE_EFFICIENCY]) * data[column.CHARGE_MAX]
    discharging = _gain(worth / data[column.DISCHARGE_EFFICIENCY], weights) * data[column.DISCHARGE_MAX]
    fall = -np.diff(worth, append=0.0)
    return np.hstack([charging, discharging, fall * np.where(fall > 0, data[column.LEVEL_MIN], data[column.LEVEL_MAX])])


def _gain(cost: Rows, income: Rows) -> Rows:
    """The net cost where it is negative. Round-off is not, or a limit that stands for "none" would blow it up."""
    return np.where(cost - income < -1e-14 * np.abs(cost).max(), cost - income, 0.0)


def _message(weights: Vector, miss: float) -> str:
    faults, cures = [], []
    if (weights > 0).any():
        faults.append(f"within the capacity in {_periods(weights > 0)}")
        cures.append("raise the capacity or lower the demand there")
    if (weights < 0).any():
        faults.append(f"at 0 or more in {_periods(weights < 0)}")
        cures.append("raise the demand where the load is negative")
    return (
        f"The grid's limits are infeasible: the batteries together cannot keep the load {', and '.join(faults)} "
        f"(counting from 0). Any schedules miss one of these limits by about {miss:.3g} or more. "
        f"Widen the batteries' limits, or {', or '.join(cures)}."
    )


def _periods(chosen: NDArray[np.bool_]) -> str:
    periods = np.flatnonzero(chosen)
    more = f" and {periods.size - _MOST_NAMED:,} more" * (periods.size > _MOST_NAMED)
    return f"period{'s' * (periods.size > 1)} {', '.join(map(str, periods[:_MOST_NAMED]))}{more}"
