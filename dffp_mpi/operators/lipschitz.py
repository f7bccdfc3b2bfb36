"""Lipschitz constants: exact for a matrix, estimated for a function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Stack, Vector

_PROBES = 30
_MARGIN = 1.1
_LARGEST_EXACT = 1500
_BATCH = 2**15  # entries
_HALVINGS = 200
_EXPLODES = 1e3
HUGE = 1e150  # the square of anything larger overflows


def spectral_norm(matrix: Any) -> float:
    """‖matrix‖₂ of a dense or sparse matrix, to round-off; of a large one, up to 0.01% more."""
    largest = float(abs(matrix).max()) if min(matrix.shape) else 0.0
    if largest == 0 or not np.isfinite(largest):
        return largest
    scaled = matrix / largest
    if min(matrix.shape) <= _LARGEST_EXACT:
        gram = scaled.T @ scaled if matrix.shape[1] <= matrix.shape[0] else scaled @ scaled.T
        return largest * float(np.linalg.eigvalsh(gram.toarray() if hasattr(gram, "toarray") else gram)[-1]) ** 0.5
    from scipy.sparse.linalg import svds

    start = np.random.default_rng(0).standard_normal(min(matrix.shape))
    # svds squares `tol`. A tight one fails on the identity, and is slow where the top values cluster.
    return 1.0001 * largest * float(svds(scaled, k=1, v0=start, tol=1e-2, return_singular_vectors=False)[0])


def spectral_norms(stack: Stack) -> Vector:
    """`spectral_norm` of each matrix. Small ones go in batches, since the calls would cost more than the arithmetic."""
    if stack[0].size > _BATCH // 4:
        return np.array([spectral_norm(matrix) for matrix in stack])
    norms = []
    for batch in np.array_split(stack, stack.size // _BATCH + 1):
        largest = np.abs(batch).max(axis=(1, 2))
        scaled = batch / np.where(largest > 0, largest, 1.0)[:, None, None]
        gram = scaled.mT @ scaled if stack.shape[2] <= stack.shape[1] else scaled @ scaled.mT
        norms.append(largest * np.linalg.eigvalsh(gram)[:, -1] ** 0.5)
    return np.concatenate(norms)


def estimate_lipschitz(
    operator: Callable[[Vector], Vector], point: Vector, enough: float = math.inf, probes: int = _PROBES
) -> float:
    """The steepest secant of a power iteration at `point`, with a margin. It may be too small.

    The search ends once the estimate is `enough`, or after so many `probes` that show a slope.
    """
    value = operator(point)
    direction = np.random.default_rng(0).standard_normal(point.size)
    height, steepest = float(np.linalg.norm(value)), 0.0
    reach = first = 1e-3 * (float(np.linalg.norm(point)) or 1.0)
    too_short, too_long = first, math.inf
    for _ in range(_PROBES):
        move = direction * (reach / np.linalg.norm(direction))
        change = _change(operator, point, value, move)
        rise = float(np.linalg.norm(change))
        if reach > first and not rise <= height:  # so far out, the slope says little about this point
            too_long, reach = reach, math.sqrt(too_short * reach)
        elif not math.isfinite(rise) or (
            rise > _EXPLODES * height > 0 and _explodes(operator, point, value, move, rise)
        ):
            reach = first = too_short = reach / 100
        elif rise > 1e-5 * height:
            steepest, direction, too_short = max(steepest, rise / reach), change, first
            if _MARGIN * steepest >= enough or not (probes := probes - 1):
                break
        elif steepest == 0 and reach < 1e9 and height:  # lost in the value's round-off
            too_short, reach = reach, min(100 * reach, math.sqrt(reach * too_long))
        else:
            break
    return _MARGIN * steepest


def backtrack(operator: Callable[[Vector], Vector], near: Vector, value: Vector, far: Vector, constant: float) -> float:
    """A slope to assume, after `constant` sent the iterates from `near`, where G is `value`, to `far`.

    Where G steepens without end, that secant's own slope is far too large. A constant k times larger would have
    gone 1/k of the way, so the way is halved until that constant fits it.
    """
    slope, share = math.inf, 1.0
    for _ in range(_HALVINGS):
        shorter = _slope(operator, near, value, share * (far - near))
        if shorter <= constant / share:
            return min(slope, constant / share or math.inf)
        if 0.9 * slope < shorter < math.inf:  # the steepness was not due to the distance
            break
        slope, share = shorter, share / 2
    return slope


def before_overflow(
    operator: Callable[[Vector], Vector], near: Vector, value: Vector, far: Vector, constant: float
) -> Vector | None:
    """Where G has no value at `far`: a change of G on the way there that is too steep for `constant`, if any.

    The change is extrapolated to the whole way. None means that steepness does not explain the missing value.
    """
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS // 2):
        share = (low + high) / 2
        slope = _slope(operator, near, value, share * (far - near))
        if slope == math.inf:
            high = share
        elif slope > 2 * constant:
            return (operator(near + share * (far - near)) - value) / share
        else:
            low = share
    return None


def _explodes(operator: Callable[[Vector], Vector], point: Vector, value: Vector, move: Vector, rise: float) -> bool:
    """Whether nearly all of that rise is in the way's second half, as with eˣ far from the origin."""
    return _EXPLODES * float(np.linalg.norm(_change(operator, point, value, move / 2))) < rise


def _change(operator: Callable[[Vector], Vector], point: Vector, value: Vector, move: Vector) -> Vector:
    try:
        return operator(point + move) - value
    except OverflowError:
        return np.full_like(value, np.inf)


def _slope(operator: Callable[[Vector], Vector], point: Vector, value: Vector, move: Vector) -> float:
    rise = float(np.linalg.norm(_change(operator, point, value, move)))
    return rise / (float(np.linalg.norm(move)) or 1.0) if rise < HUGE else math.inf
