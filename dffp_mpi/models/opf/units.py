"""The sizes that all areas measure by, so that a run does not depend on the case's units."""

from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.opf.grid import Grid

_LINES_AN_ANGLE = 2.8  # the unit of angle is what the unit of power needs across so many typical lines


class Units(NamedTuple):
    """Prices count from `level`. Without losses, what all offers ask alike changes no dispatch."""

    power: float
    price: float
    angle: float
    level: float

    @property
    def reactance(self) -> float:
        """Of a typical line."""
        return self.angle / (_LINES_AN_ANGLE * self.power)


def units_of(grid: Grid) -> Units:
    offers = grid.offers
    power = float(np.abs(grid.buses.load[~grid.buses.is_store]).mean()) or typical(
        np.concatenate([offers.low, offers.high])
    )
    asked = asking_prices(grid, power)
    level = float(np.clip(0.0, asked.min(), asked.max())) if asked.size and not grid.lines.loss.any() else 0.0
    price = typical(asked - level, abs(level) or 1.0)
    return Units(power, price, _LINES_AN_ANGLE * power * typical(grid.lines.reactance), level)


def price_spread(grid: Grid, units: Units) -> float:
    """How far apart the offers typically lie, in the unit of price. It may be far below 1, and decides the dispatch."""
    asked = np.unique(asking_prices(grid, units.power) - units.level) / units.price
    return typical(asked - np.median(asked)) if asked.size else 1.0


def asking_prices(grid: Grid, power: float) -> Vector:
    """The marginal costs at two outputs near `power`, of the offers that have a choice."""
    offers = grid.offers[grid.offers.low < grid.offers.high]
    return np.concatenate([offers.marginal_costs(np.clip(at, offers.low, offers.high)) for at in (0.0, 2 * power)])


def typical(values: Vector, otherwise: float = 1.0) -> float:
    """The lower median of the sizes that are not 0."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(sizes[(sizes.size - 1) // 2]) if sizes.size else otherwise
