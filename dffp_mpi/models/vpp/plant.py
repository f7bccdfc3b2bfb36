"""A plant's data, and what follows from a set of schedules.

A schedule is a battery's charging by period, then its discharging. Batteries come as a stack: battery, column
of its table, period.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.models.base import Reference
from dffp_mpi.models.vpp.scheduling import CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, LEVEL_MAX, LEVEL_MIN
from dffp_mpi.operators.block import Block


@dataclass
class Grid:
    """`capacity` is infinite where there is none."""

    demand: Vector
    capacity: Vector

    @property
    def periods(self) -> int:
        return self.demand.size

    def violation(self, draw: Vector) -> float:
        """How far the load is outside its limits at worst, when the batteries together take `draw`."""
        load = self.demand + draw
        return max(0.0, float(-load.min()), float((load - self.capacity).max()))


@dataclass(kw_only=True)
class Equilibrium(Reference):
    """The central solution, whose `x` is the price.

    Attributes:
        surcharge: the limits' multiplier: positive at the capacity, negative at zero load.
        unique: whether the schedules are. The net draws always are.
    """

    schedules: Rows
    surcharge: Vector
    unique: bool


class Form(Block):
    """What the kind needs of a form of the game, besides its operators.

    Attributes:
        worth: the warm starts of the batteries' own problems, on which the last digits of a run depend.
    """

    worth: Rows

    def state(self) -> dict[str, NDArray[Any]]:
        return {"worth": self.worth}

    @abstractmethod
    def schedules(self, x: Rows) -> Rows:
        """What each battery here would do, by its own copy of x. It is within that battery's limits."""

    @abstractmethod
    def market(self, mean: Vector, total: Vector) -> tuple[Vector, Vector, Vector]:
        """The price, the part of it that the grid's limits cause, and the load, at the agents' mean."""


def net_draws(schedules: Rows) -> Rows:
    periods = schedules.shape[1] // 2
    return schedules[:, :periods] - schedules[:, periods:]


def levels(batteries: Stack, schedules: Rows) -> Rows:
    charge, discharge = np.hsplit(schedules, 2)
    return np.cumsum(batteries[:, CHARGE_EFFICIENCY] * charge - discharge / batteries[:, DISCHARGE_EFFICIENCY], axis=1)


def own_violation(batteries: Stack, schedules: Rows) -> float:
    """How far any battery is outside its own limits."""
    level, most = levels(batteries, schedules), batteries[:, :2].reshape(schedules.shape)
    excesses = -schedules, schedules - most, batteries[:, LEVEL_MIN] - level, level - batteries[:, LEVEL_MAX]
    return max(0.0, *(float(excess.max()) for excess in excesses))
