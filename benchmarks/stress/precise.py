"""The judges' arithmetic: 120 decimal digits, and one pivoting solver."""

from contextlib import AbstractContextManager
from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from .instance import Unjudged

_ZERO = Decimal("1e-80")
_NUDGE = Decimal("1e-60")  # breaks the ties of a degenerate problem
NEGLIGIBLE = Decimal("1e-35")


def many_digits() -> AbstractContextManager[Any]:
    return localcontext(prec=120)


def precise(numbers: Any) -> Any:
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(numbers, dtype=np.float64))


def rounded(numbers: Any) -> Any:
    return np.asarray(numbers, dtype=np.float64)


def exactly(numbers: Any) -> Any:
    """As doubles, provided that nothing is lost."""
    if np.any(precise(rounded(numbers)) != numbers):
        raise Unjudged("the planted data need more than 53 bits")
    return rounded(numbers)


def complementary(matrix: Any, offset: Any) -> tuple[Any, Any] | None:
    """z ≥ 0 and w = Mz + q ≥ 0 with z·w = 0, for a monotone M, by Lemke's method. None if there are none."""
    size = len(offset)
    nudged = offset + _NUDGE * precise(np.random.default_rng(0).uniform(1, 2, size))
    table = np.column_stack([precise(np.eye(size)), -matrix, precise(-np.ones(size)), nudged])
    basis, artificial = list(range(size)), 2 * size
    entering, row = artificial, int(np.argmin(nudged))
    for _ in range(50 * size if nudged[row] < 0 else 0):
        table[row] /= table[row, entering]
        others = [other for other in np.flatnonzero(table[:, entering]) if other != row]
        table[others] -= np.outer(table[others, entering], table[row])
        leaving, basis[row] = basis[row], entering
        if leaving == artificial:
            break
        entering = (leaving + size) % artificial
        blocking = np.flatnonzero(table[:, entering] > _ZERO)
        if not blocking.size:
            return None
        row = blocking[np.argmin(table[blocking, -1] / table[blocking, entering])]
    values = precise(np.zeros(artificial + 1))
    values[basis] = table[:, -1]
    z = values[size:artificial]
    w = matrix @ z + offset
    if np.abs(np.minimum(z, w)).max() > NEGLIGIBLE:
        raise Unjudged("Lemke's method ended at a point that is not complementary")
    return z, w
