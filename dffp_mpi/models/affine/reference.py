"""The solution of an affine variational inequality, by direct methods that share nothing with the others."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from dffp_mpi.arrays import Vector
from dffp_mpi.models.affine.block import Region
from dffp_mpi.models.base import Reference
from dffp_mpi.operators.rescaling import rescaled_matrix
from dffp_mpi.operators.resolvent import norm
from dffp_mpi.operators.sets import Ball, Simplex, box

# These constants are for a matrix that is scaled to a largest entry of 1.
_SHIFT = 1e-13  # on the diagonal, it makes a monotone matrix invertible
_ROUND_OFF = 8 * np.finfo(float).eps
_REGULAR = 1e-9  # a smaller singular value may be a rounded zero
_FARTHEST = 1e11  # with no solution x runs off, to where G is lost in its round-off
_NEWTON_STEPS = 100
_NOT_UNIQUE = (
    "The solution may not be unique, so optimality_gap, the distance to one reference point, may be no measure "
    "of error. Read the residual instead."
)


def solve_affine(matrix: Any, offset: Vector, region: Region) -> Reference:
    """Raises `ArithmeticError` unless every entry meets its optimality condition to the round-off of its terms."""
    region, zeros = region or box(), np.zeros_like(offset)
    # In these units a step of 1 along G is as long as x, or as the set.
    bounded = hasattr(region, "support")
    radius = max(norm(region(zeros + far)) for far in (-1e100, 1e100)) if bounded else math.inf
    scale = float(abs(matrix).max()) or norm(offset) / (radius or math.inf) or 1.0
    scale = 2.0 ** round(math.log2(scale))
    A, b = (sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix) / scale, offset / scale
    with np.errstate(all="ignore"):
        if isinstance(region, Ball):
            x, unique = _on_ball(A, b, region)
        elif isinstance(region, Simplex):
            x, unique = _on_simplex(A, b, region.total)
        else:
            x, unique = _on_box(A, b, region.lower + zeros, region.upper + zeros)
    solver = "a search for the multiplier" if isinstance(region, Ball) else "interior point and a linear solve"
    return Reference(x, {"solver": solver, "unique": unique}, "" if unique else _NOT_UNIQUE)


def _require(passed: Any) -> None:
    if not passed:
        raise ArithmeticError(
            "no point passed the check of its residual. The problem may have no solution: the sum of the "
            "matrices is singular or nearly so."
        )


def _noise(A: Any, b: Vector, x: Vector) -> Vector:
    """The round-off in each entry of Ax + b. A linear solve spreads a little of the largest x over all entries."""
    rows = abs(A)
    terms = rows @ (np.abs(x) + 1e-3 * np.abs(x).max()) + np.abs(b)
    return _ROUND_OFF * math.sqrt(b.size) * terms + np.finfo(float).tiny


def _miss(A: Any, b: Vector, x: Vector, lower: Vector, upper: Vector) -> float:
    """The largest entry of G that no bound balances, in units of its round-off."""
    value = A @ x + b
    return float((np.maximum(value * (x > lower), -value * (x < upper)) / _noise(A, b, x)).max())


def _on_ball(A: Any, b: Vector, ball: Ball) -> tuple[Vector, bool]:
    """(A + λI)(x − center) = −G(center), and the distance falls as the multiplier λ grows."""
    center = ball.center + np.zeros_like(b)
    target = -(A @ center + b)
    if ball.radius == 0:
        return center, True

    def excess(log_multiplier: float) -> float:
        return norm(_solve(A, math.exp(log_multiplier), target)) - ball.radius

    if excess(math.log(_SHIFT)) <= 0:
        multiplier, move = 0.0, _polished(A, -target, np.zeros_like(b), np.ones(b.size, dtype=bool))
    else:
        multiplier = math.exp(brentq(excess, math.log(_SHIFT), math.log(2 * norm(target) / ball.radius), xtol=1e-15))
        move = _solve(A, multiplier, target)
        move += _solve(A, multiplier, target - A @ move - multiplier * move)
    noise = _noise(A, b, center) + _noise(A, target, move)
    _require((np.abs(A @ move + multiplier * move - target) <= noise).all())
    # Round-off in the move grows as the multiplier falls.
    beyond, room = norm(move) / ball.radius - 1, 1e-12 + _ROUND_OFF / (multiplier or math.inf)
    _require((abs(beyond) if multiplier else beyond) <= room)
    pressed = multiplier > _REGULAR and multiplier * ball.radius > norm(noise)
    return ball(center + move), pressed or _is_regular(A)


def _on_simplex(A: Any, b: Vector, total: float) -> tuple[Vector, bool]:
    """With the multiplier of Σx = total as one more unknown, only bounds are left."""
    if total == 0:
        return np.zeros_like(b), True
    ones, stack = np.ones((b.size, 1)), sparse.block_array if sparse.issparse(A) else np.block
    bordered = stack([[A, ones], [-ones.T, np.zeros((1, 1))]])
    lower = np.append(np.zeros_like(b), -np.inf)
    x, unique = _on_box(bordered, np.append(b, total), lower, np.full_like(lower, np.inf))
    return x[:-1], unique or _is_regular(A + A.T)


def _on_box(A: Any, b: Vector, lower: Vector, upper: Vector) -> tuple[Vector, bool]:
    A = sparse.csr_array(A) if sparse.issparse(A) else A
    units = _balancing_units(A)
    A, b, lower, upper = rescaled_matrix(A, units), b * units, lower / units, upper / units
    x, loose = lower.copy(), lower < upper
    x[loose] = 0.0
    if loose.any():
        x[loose] = _interior_point(_part(A, loose), (A @ x + b)[loose], lower[loose], upper[loose])
    at_bounds = x[(x == lower) | (x == upper)]
    _require(_miss(A, b, x, lower, upper) <= 1 and norm(x) <= _FARTHEST * (norm(b) + norm(at_bounds)))
    noise = 10 * _noise(A, b, x)
    # An entry whose bound has a positive multiplier is the same in all solutions near this one.
    free = loose & (np.abs(A @ x + b) <= noise)
    tied = free & (np.minimum(x - lower, upper - x) <= noise)
    rest = _part(A, free)
    return x * units, _is_regular(rest + rest.T if tied.any() else rest)


def _balancing_units(A: Any) -> Vector:
    """A power of 2 for each entry of x, in which its row and column of A reach about 1 (Ruiz's scaling)."""
    diagonal = np.abs(A.diagonal())
    units = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    for _ in range(8):
        sizes = abs(rescaled_matrix(A, units))
        largest = (sizes + sizes.T).max(axis=0) / 2
        largest = largest.toarray().ravel() if sparse.issparse(largest) else largest
        units /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.exp2(np.round(np.log2(units)), dtype=np.float64)


def _interior_point(A: Any, b: Vector, lower: Vector, upper: Vector) -> Vector:
    """Follow the central path until it shows which bounds are active, then solve for the other entries."""
    bounds = np.concatenate([lower, upper])
    finite = np.flatnonzero(np.isfinite(bounds))
    place, sign, level = finite % b.size, np.where(finite < b.size, 1.0, -1.0), bounds[finite]
    x = np.clip(0.0, lower, upper)
    if not finite.size:
        return _polished(A, b, x, np.ones(b.size, dtype=bool))
    size = norm(b) + norm(x) or 1.0
    slack = np.maximum(sign * (x[place] - level), size)
    dual = size * (size / slack)
    best, least = x, math.inf
    for _ in range(_NEWTON_STEPS):
        active = slack < dual
        guess, free = x.copy(), np.ones(b.size, dtype=bool)
        guess[place[active]], free[place[active]] = level[active], False
        guess = np.clip(_polished(A, b, guess, free), lower, upper)
        error = _miss(A, b, guess, lower, upper)
        if error < least:
            best, least = guess, error
        if least <= 0.1 or not 0 < slack @ dual < math.inf:
            break
        # Newton's step for Gx = Σ sign·dual, slack = sign·(x − level) and slack·dual = a fifth of its mean.
        target = 0.2 * (slack @ dual) / slack.size
        missing = sign * (x[place] - level) - slack
        of_bounds = np.bincount(place, sign * (target - dual * missing) / slack, b.size)
        dx = _solve(A, np.bincount(place, dual / slack, b.size) + _SHIFT, of_bounds - (A @ x + b))
        d_slack = sign * dx[place] + missing
        d_dual = (target - dual * d_slack) / slack - dual
        length = 0.99 / max(0.99, (-d_slack / slack).max(), (-d_dual / dual).max())
        x, slack, dual = x + length * dx, slack + length * d_slack, dual + length * d_dual
    return best


def _polished(A: Any, b: Vector, x: Vector, free: Any) -> Vector:
    """x with its free entries moved to where G is 0 on them. Iterative refinement removes the effect of the shift."""
    x = x.copy()
    for _ in range(3 * free.any()):
        x[free] -= _solve(_part(A, free), _SHIFT, (A @ x + b)[free])
    return x


def _is_regular(A: Any) -> bool:
    probe = np.random.default_rng(0).standard_normal(A.shape[0])
    return not probe.size or norm(_solve(A, _SHIFT, probe)) * _REGULAR < norm(probe)


def _part(A: Any, kept: Any) -> Any:
    return A[kept][:, kept]


def _solve(A: Any, diagonal: ArrayLike, right: Vector) -> Vector:
    diagonal = np.full(right.size, diagonal)
    try:
        if sparse.issparse(A):
            return splu(sparse.csc_array(A + sparse.diags_array(diagonal))).solve(right)
        return np.linalg.solve(A + np.diag(diagonal), right)
    except (np.linalg.LinAlgError, RuntimeError):  # the check at the end turns this into a message
        return np.full_like(right, np.nan)
