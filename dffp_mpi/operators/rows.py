"""Linear constraints on entries in very different units, whose rows are nearly parallel: scales, and a projection."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector

_MOST_PASSES = 30
_EXPLAINED = 0.5  # scales must remove this share of the sizes' spread, or a few outliers could set them
_MOST_UNITS = 6


def even_scales(by_agent: Sequence[Rows], scales: Vector, free: Any, add_up: Callable[[Rows], Vector]) -> Vector:
    """`scales`, with the `free` ones changed by powers of 2 so that the numbers within each row are alike in size.

    That is least squares in their logarithms (Curtis and Reid, 1972), by conjugate gradients. `add_up` takes the sum
    over all agents, given a row for each of these.
    """
    patterns = [rows != 0 for rows in by_agent]

    def deviations(numbers: Sequence[Any]) -> list[Rows]:
        """The differences from the mean of their row, at the non-zero places."""
        return [
            pattern * (own - (pattern * own).sum(axis=1, keepdims=True) / pattern.sum(axis=1, keepdims=True).clip(1))
            for pattern, own in zip(patterns, numbers, strict=True)
        ]

    sizes = deviations([np.log2(np.where(rows != 0, np.abs(rows * scales), 1.0)) for rows in by_agent])
    first = add_up(np.array([[*own.sum(axis=0), np.square(own).sum()] for own in sizes]))
    residual = direction = -first[:-1] * free
    exponents = np.zeros(scales.size)
    for _ in range(_MOST_PASSES):
        if (squares := residual @ residual) < 1e-4:
            break
        image = free * add_up(np.array([own.sum(axis=0) for own in deviations([direction] * len(patterns))]))
        length = squares / (direction @ image)
        exponents, residual = exponents + length * direction, residual - length * image
        direction = residual + (residual @ residual) / squares * direction
    return scales * 2.0 ** np.round(exponents + 0.01) if -exponents @ first[:-1] > _EXPLAINED * first[-1] else scales


def nearest_by_least_squares(rows: Rows, bounds: Vector, x: Vector) -> Vector | None:
    """The projection on rows·x ≤ bounds after Lawson and Hanson, which does not square the rows' angles."""
    from scipy.optimize import nnls

    slack, target = bounds - rows @ x, np.append(np.zeros(x.size), 1.0)
    fallback = None  # a row whose terms are all 0 at x has no tolerance below, so keep a point that barely misses it
    for unit in -slack.min() * 1e3 ** np.arange(_MOST_UNITS):  # it is accurate where the way is about a unit long
        binding = nnls(-np.vstack([rows.T, np.minimum(slack / unit, 1e30)]), target, maxiter=30 * slack.size)[0] > 0
        point = x + _shortest_solution(rows[binding], slack[binding])
        excess = rows @ point - bounds - 1e-10 * (np.abs(rows) @ np.abs(x) + np.abs(bounds))
        if (excess <= 0).all():
            return point
        if fallback is None and excess.max() <= 1e-10 * -slack.min():
            fallback = point
    return fallback


def _shortest_solution(rows: Rows, levels: Vector) -> Vector:
    """With the largest columns first, QR keeps the digits of the small ones."""
    from scipy.linalg import qr

    order, solution = np.argsort(-np.abs(rows).max(axis=0, initial=0.0)), np.zeros(rows.shape[1])
    basis, triangle, turn = qr(rows.T[order], mode="economic", pivoting=True)
    rank = np.count_nonzero(triangle.diagonal())
    solution[order] = basis[:, :rank] @ np.linalg.solve(triangle[:rank, :rank].T, levels[turn[:rank]])
    return solution
