"""An l1 penalty under the full metric, where it couples the entries and its resolvent is a small quadratic program."""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.learning.block import LossBlock
from dffp_mpi.models.learning.rows import Examples

_ROUND_OFF = 1e-14
_PIVOTS_AN_ENTRY = 20  # far more than are needed, unless round-off makes them cycle


class CoupledL1Block(LossBlock):
    """`l2` weighs the variables u, and `l1` the variables w, where u = inverse·w."""

    def __init__(self, examples: Examples, logistic: bool, l1: Vector, l2: Vector, inverse: Rows) -> None:
        super().__init__(examples, logistic, l1, l2)
        self._inverse, self._gram, self._ridge = inverse, inverse.T @ inverse, (inverse.T * l2) @ inverse
        self._last = np.zeros((self.size, l1.size))

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        for row, (w, step) in enumerate(zip(self._last, steps, strict=True)):
            _lasso(self._gram + step * self._ridge, argument[row] @ self._inverse, step * self._l1, w)
            out[row] = self._inverse @ w


def _lasso(curvature: Rows, linear: Vector, l1: Vector, w: Vector) -> None:
    """Move `w` to the minimiser of ½wᵀ·curvature·w − linear·w + l1·|w|. One solve is usual, as signs seldom change."""
    if not np.isfinite(w).all():
        w[:] = 0.0
    signs = np.sign(w) * (l1 > 0)
    for _ in range(_PIVOTS_AN_ENTRY * w.size):
        free, goal = (signs != 0) | (l1 == 0), np.zeros(w.size)
        goal[free] = np.linalg.solve(curvature[free][:, free], (linear - l1 * signs)[free])
        if (crossing := np.flatnonzero(signs * goal < 0)).size:
            lengths = w[crossing] / (w - goal)[crossing]
            w += lengths.min() * (goal - w)
            first = crossing[lengths.argmin()]
            w[first] = signs[first] = 0.0
            continue
        w[:] = goal
        slopes = linear - curvature @ w
        excess = np.where(free, 0.0, np.abs(slopes) - l1 - _ROUND_OFF * (np.abs(curvature) @ np.abs(w)))
        if not excess.max() > 0:
            return
        signs[excess.argmax()] = np.sign(slopes[excess.argmax()])
