"""A change of variables that all agents share: the user's are x, and the method runs in u."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dffp_mpi.arrays import Flags, Points, Rows, Vector
from dffp_mpi.kernels.compiling import kernel

MetricName = Literal["diagonal", "full", "none"]  # the values of the key `method.metric`

_ROUND_OFF = 1e-14


class Basis(NamedTuple):
    """For the shared columns. `sparse` flags the entries of matrix·u that may be exactly 0, as under an l1 penalty."""

    matrix: Rows
    inverse: Rows
    sparse: Flags

    def of_row(self, dim: int) -> Rows:
        """With the identity in the private columns."""
        whole = np.eye(dim)
        whole[: len(self.matrix), : len(self.matrix)] = self.matrix
        return whole


class Centring(NamedTuple):
    """x is one or more linear models. Each one's last entry is its intercept, and takes level − means·x besides."""

    means: Vector
    level: float

    def moved(self, x: Points, sign: float) -> Points:
        models = x.reshape(-1, self.means.size).copy()
        models[:, -1] += sign * (self.level - (models * self.means).sum(axis=-1))
        return models.reshape(x.shape)

    def moved_dual(self, value: Points, sign: float) -> Points:
        models = value.reshape(-1, self.means.size)
        return (models - sign * models[:, -1:] * self.means).reshape(value.shape)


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
        x = self.centring.moved(x, -1.0) if self.centring else x
        u = x if self.scales is None else x / self.scales
        return times(self.basis.inverse, u) if self.basis else u

    def invert(self, u: Points) -> Points:
        """From u to x."""
        x = u
        if self.basis:
            x, shared = times(self.basis.matrix, u), np.s_[..., : self.basis.sparse.size]
            sizes = np.abs(self.basis.matrix).sum(axis=1) * np.abs(u[shared]).max(axis=-1, keepdims=True)
            x[shared][self.basis.sparse & (np.abs(x[shared]) <= _ROUND_OFF * sizes)] = 0.0
        x = x if self.scales is None else x * self.scales
        return self.centring.moved(x, 1.0) if self.centring else x

    def apply_dual(self, value: Points) -> Points:
        """Tᵀ·value, for an operator's value or a multiplier."""
        value = self.centring.moved_dual(value, 1.0) if self.centring else value
        value = value if self.scales is None else value * self.scales
        return times(self.basis.matrix.T, value) if self.basis else value

    def invert_dual(self, value: Points) -> Points:
        """T⁻ᵀ·value."""
        value = times(self.basis.inverse.T, value) if self.basis else value
        value = value if self.scales is None else value / self.scales
        return self.centring.moved_dual(value, -1.0) if self.centring else value


def times(matrix: Rows, points: Points) -> Points:
    """The matrix acts on each point's first entries. BLAS's round-off would depend on a rank's number of rows."""
    rows = np.array(points, dtype=np.float64, order="C", ndmin=2)
    product = rows.copy()
    _multiply(np.ascontiguousarray(matrix), rows, product)
    return product.reshape(points.shape)


@kernel
def _multiply(matrix: Rows, points: Rows, out: Rows) -> None:
    for i in range(points.shape[0]):
        for j in range(matrix.shape[0]):
            total = 0.0
            for k in range(matrix.shape[1]):
                total += matrix[j, k] * points[i, k]
            out[i, j] = total
