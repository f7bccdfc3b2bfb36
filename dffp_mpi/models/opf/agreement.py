"""How far the two ends of the tie lines are from agreeing. All ranks work that out from the same sums."""

import math
from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.partition import Ties
from dffp_mpi.models.opf.units import Units, asking_prices, typical

_FLOW, _ANGLE = 0, 1
_FINEST = 1e-4  # of a unit: no scale is smaller
_ROUND_OFF = 1e-12  # of the largest value of its kind


@dataclass
class Ends:
    """Arrays by tie, end, and flow or angle, in `Units`.

    Attributes:
        pulls: the slopes of the area's least cost. They cancel where the prices agree.
        unrest: the norm of `AreaBlock.pulls_on_outputs`.
    """

    values: np.ndarray
    pulls: np.ndarray
    unrest: float

    @property
    def apart(self) -> Rows:
        return np.abs(self.values[:, 0] - self.values[:, 1])

    @property
    def unmatched(self) -> Rows:
        return np.abs(self.pulls.sum(axis=1))

    @property
    def flows(self) -> Vector:
        return self.values[:, :, _FLOW].mean(axis=1)

    @property
    def prices(self) -> Vector:
        return np.abs(self.pulls).max(axis=(1, 2))


class Agreement:
    def __init__(self, grid: Grid, ties: Ties, units: Units) -> None:
        self._ties, self._units = ties, units
        lines = grid.lines
        self._reactances = np.where(lines.free, typical(lines.reactance), np.abs(lines.reactance))[ties.lines]
        self._least_power = _least(grid.buses.load / units.power)
        asked = np.unique(asking_prices(grid, units.power) - units.level) / units.price
        self._least_price = _least(asked)
        self._spread = typical(asked - np.median(asked)) if asked.size else 1.0

    def residual(self, ends: Ends) -> float:
        """The largest difference in a flow or an angle against the largest flow, or the same for prices."""
        power, price = self._largest(ends)
        shares = [ends.apart.max(initial=0.0) / power, ends.unmatched.max(initial=0.0) / price, ends.unrest / price]
        return float(max(shares)) if math.isfinite(sum(shares)) else math.inf

    def evidence(self, ends: Ends, violation: float) -> list[Evidence]:
        """Each tie on its own scale: a flow against the flows of its smaller area, and a price against itself.

        Where the offers lie closer together than that, it is their spread that decides the dispatch.
        """
        units, areas, (power, _) = self._units, self._ties.areas, self._largest(ends)
        through = np.full(areas.max(initial=0) + 1, self._least_power)
        np.maximum.at(through, areas, np.abs(ends.flows)[:, None])
        prices = np.minimum(np.maximum(ends.prices, self._least_price), self._spread)
        as_flows = ends.apart[:, _ANGLE] * units.angle / units.power / self._reactances
        return [
            _worst("tie flows", ends.apart[:, _FLOW], through[areas].min(axis=1), power, units.power),
            _worst("tie angles", as_flows, np.full(len(areas), power), power, units.power),
            _worst("tie prices", ends.unmatched.max(axis=1), prices, 0.0, units.price),
            Evidence("offers", units.price * ends.unrest, units.price * min(self._least_price, self._spread), 0.0),
            Evidence("violation", violation, units.power * power, 0.0),
        ]

    def _largest(self, ends: Ends) -> tuple[float, float]:
        return float(np.abs(ends.flows).max(initial=1.0)), float(ends.prices.max(initial=self._least_price))


def _worst(name: str, values: Vector, scales: Vector, largest: float, unit: float) -> Evidence:
    if not values.size:
        return Evidence(name, 0.0, unit, 0.0)
    tie = int((values / scales).argmax())
    return Evidence(name, unit * float(values[tie]), unit * float(scales[tie]), unit * _ROUND_OFF * largest)


def _least(values: Vector) -> float:
    return max(float(np.abs(values).min(initial=1.0, where=values != 0)), _FINEST)
