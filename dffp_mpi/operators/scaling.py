"""A change of variables that all agents share: the user's are x, and the method runs in u."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dffp_mpi.arrays import Flags, Points, Rows, Vector

MetricName = Literal["diagonal", "full", "none"]  # the values of the key `method.metric`

_ROUND_OFF = 1e-14


class Basis(NamedTuple):
    """`sparse` flags the entries of matrix·u that may be exactly 0, as under an l1 penalty."""

    matrix: Rows
    inverse: Rows
    sparse: Flags


class Centring(NamedTuple):
    """The last entry is the intercept of a linear model, and takes level − means·x besides."""

    means: Vector
    level: float


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = Tu + shift, in three optional stages: the `basis`, then the `scales`, then the `centring`.

    The maps take one vector or a row for each agent. With no stage, they return the array that they are given.

    Attributes:
        scales: one for each column. They may differ by row, as long as the holders of a shared entry have the same.
    """

    scales: Points | None = None
    centring: Centring | None = None
    basis: Basis | None = None

    @property
    def name(self) -> MetricName:
        return "full" if self.basis else "none" if self.scales is None else "diagonal"

    def apply(self, x: Points) -> Points:
        """From x to u."""
        if self.centring:
            x = x.copy()
            x[..., -1] -= self.centring.level - (x * self.centring.means).sum(axis=-1)
        u = x if self.scales is None else x / self.scales
        return times(self.basis.inverse, u) if self.basis else u

    def invert(self, u: Points) -> Points:
        """From u to x."""
        x = u
        if self.basis:
            x = times(self.basis.matrix, u)
            sizes = np.abs(self.basis.matrix).sum(axis=1) * np.abs(u).max(axis=-1, keepdims=True)
            x[self.basis.sparse & (np.abs(x) <= _ROUND_OFF * sizes)] = 0.0
        x = x if self.scales is None else x * self.scales
        if self.centring:
            x = x.copy()
            x[..., -1] += self.centring.level - (x * self.centring.means).sum(axis=-1)
        return x

    def apply_dual(self, value: Points) -> Points:
        """Tᵀ·value, for an operator's value or a multiplier."""
        value = value - value[..., -1:] * self.centring.means if self.centring else value
        value = value if self.scales is None else value * self.scales
        return times(self.basis.matrix.T, value) if self.basis else value

    def invert_dual(self, value: Points) -> Points:
        """T⁻ᵀ·value."""
        value = times(self.basis.inverse.T, value) if self.basis else value
        value = value if self.scales is None else value / self.scales
        return value + value[..., -1:] * self.centring.means if self.centring else value


def times(matrix: Rows, points: Points) -> Points:
    """One row at a time, since the round-off of a product of matrices would depend on the rows that a rank has."""
    return np.apply_along_axis(lambda point: (matrix * point).sum(axis=1), -1, points)
