"""A Newton step from values of a function alone, by GMRES on central differences.

SciPy's GMRES cannot serve: it neither takes a tolerance for each entry, nor says that a system has no solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Vector

_MOST_NUMBERS = 20_000_000  # in the basis
_FEWEST_DIRECTIONS = 3
_NOTHING_NEW = 1e-13


class Step(NamedTuple):
    """Attributes:
    flat: if no direction is left to try and the function is still too large, a direction along which it stays so,
        one spacing long. Otherwise 0.
    suffices: by the slopes that were taken, the change brings the function near enough to 0.
    """

    change: Vector
    flat: Vector
    suffices: bool = False


def newton_step(
    difference: Callable[[Vector, Vector], Vector],
    point: Vector,
    value: Vector,
    enough: Vector,
    spacing: Vector,
    most: int,
) -> Step:
    """Bring a function within `enough` of 0 in every entry, given its `value` and its `difference` between points.

    Differences are taken over `spacing`, along at most `most` directions. They are central, so a kink at the point
    looks like the mean of its two sides.
    """
    enough = np.maximum(enough, np.maximum(np.where(enough > 0, 1e-120, 1e-30) * enough.max(), 1e-300))
    wanted, change = -value / enough, np.zeros(point.size)
    if not np.abs(wanted).max() > 1:
        return Step(change, np.zeros(point.size))
    most = min(most, point.size, max(_FEWEST_DIRECTIONS, _MOST_NUMBERS // point.size))
    basis, slopes, size = np.zeros((most + 1, point.size)), np.zeros((most + 1, most)), np.linalg.norm(wanted)
    basis[0] = wanted / size
    for k in range(most):
        direction = enough * basis[k]
        length = 1 / np.abs(direction / spacing).max()
        column = difference(point + length * direction, point - length * direction) / (2 * length) / enough
        if not np.isfinite(column).all():
            break
        whole = np.linalg.norm(column)
        for _ in range(2):  # one pass of Gram-Schmidt leaves too much round-off
            shares = basis[: k + 1] @ column
            slopes[: k + 1, k] += shares
            column -= shares @ basis[: k + 1]
        slopes[k + 1, k] = new = np.linalg.norm(column)
        basis[k + 1] = column / (new or 1.0)
        known, target = slopes[: k + 2, : k + 1], size * np.eye(k + 2)[0]
        norms = np.linalg.norm(known, axis=0)
        norms[norms == 0] = 1.0
        weights = np.linalg.lstsq(known / norms, target)[0] / norms
        change = enough * (weights @ basis[: k + 1])
        left = (target - known @ weights) @ basis[: k + 2]
        if not np.abs(left).max() > 1:
            return Step(change, np.zeros(point.size), suffices=True)
        if new <= _NOTHING_NEW * whole or k + 1 == point.size:
            flat = left * (np.abs(left) > 1) * (enough.min() / enough)  # a monotone J has the null space of Jᵀ
            return Step(change, flat / np.abs(flat / spacing).max())
    return Step(change, np.zeros(point.size))
