"""Resolvents in variables u, where x = matrix·u and the matrix joins entries. Each becomes a small program."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.operators.penalties import ElasticNet
from dffp_mpi.operators.products import Part, placed
from dffp_mpi.operators.rescaling import can_rescale, rescaled_resolvent
from dffp_mpi.operators.resolvent import Resolvent
from dffp_mpi.operators.sets import AffineSet, Ball, Box, HalfSpace, Polyhedron, Simplex, affine_set, with_unit_rows

_MOST_NEWTON_STEPS = 200
_ROUND_OFF = 1e-14
_PIVOTS_AN_ENTRY = 20  # far more than are needed, unless round-off makes them cycle
_UNEVEN = 1e4  # a ratio of units. A learned penalty stays below it, so relearning never rebuilds a set's basis
_POLYHEDRAL = Box | HalfSpace | AffineSet | Polyhedron | Simplex


def can_join(parts: Sequence[Part]) -> bool:
    """Whether a matrix may join the entries of these parts: they are polyhedral, or one ball or l1 penalty."""
    given = [part for _, part in parts if part is not None]
    return all(isinstance(part, _POLYHEDRAL) for part in given) or (
        len(given) == 1 and isinstance(given[0], Ball | ElasticNet)
    )


def in_basis(parts: Sequence[Part], matrix: Rows) -> Any:
    """The resolvent of the whole row. The parts whose entries rest on several of u must be such that `can_join`."""
    diagonal, parts = matrix.diagonal(), [one for one in parts if one[1] is not None]
    is_joined = np.count_nonzero(matrix, axis=1) > 1
    for own, part in parts:
        is_joined[own] |= not can_rescale(part) and np.ptp(diagonal[own]) > 0
    is_joined |= matrix[[row for own, _ in parts for row in own[is_joined[own]]]].any(axis=0)
    joined = [one for one in parts if is_joined[one[0]].any()]
    found = [(own, rescaled_resolvent(part, diagonal[own])) for own, part in parts if not is_joined[own].any()]
    if joined:
        columns = np.flatnonzero(matrix[np.concatenate([own for own, _ in joined])].any(axis=0))
        found.append(
            (columns, _joined([(columns.searchsorted(own), part) for own, part in joined], matrix[columns][:, columns]))
        )
    return placed(found, len(matrix))


def _joined(parts: Sequence[Part], matrix: Rows) -> Resolvent | None:
    own, part = parts[0]
    if isinstance(part, Ball):
        left, scales, right = np.linalg.svd(matrix[own], full_matrices=False)
        return _Ellipsoid(right, scales, (part.center + np.zeros(own.size)) @ left, part.radius)
    if isinstance(part, ElasticNet):
        weights, inverse = np.zeros((3, len(matrix))), np.linalg.inv(matrix).astype(float)
        weights[0, own], weights[1, own] = part.l1, part.l2
        return _JoinedPenalty(inverse, inverse.T @ inverse, *weights)
    if isinstance(part, AffineSet) and len(parts) == 1:
        return affine_set(*_equations(part, matrix[own]))
    limits = [_limits(part, matrix[own]) for own, part in parts]
    rows, bounds = (np.concatenate(each) for each in zip(*limits, strict=True))
    is_finite = np.isfinite(bounds)
    return Polyhedron(*with_unit_rows(rows[is_finite], bounds[is_finite])) if is_finite.any() else None


def _equations(part: AffineSet, to_x: Rows) -> tuple[Rows, Vector]:
    """A basis found in very uneven units has lost the digits of the small ones, so it is found anew in even units."""
    scales = np.ldexp(1.0, np.frexp(np.abs(to_x).max(axis=1))[1])
    if scales.max() > _UNEVEN * scales.min():
        part, to_x = rescaled_resolvent(part, scales), to_x / scales[:, None]
    return part.basis @ to_x, part.coordinates


def _limits(part: Any, to_x: Rows) -> tuple[Rows, Vector]:
    """As rows·u ≤ bounds."""
    zeros = np.zeros(len(to_x))
    match part:
        case Box():
            return np.vstack([to_x, -to_x]), np.append(part.upper + zeros, -part.lower + zeros)
        case Simplex():
            total = to_x.sum(axis=0)
            return np.vstack([total, -total, -to_x]), np.append([part.total, -part.total], zeros)
        case HalfSpace():
            return part.normal[None] @ to_x, np.array([part.bound])
        case AffineSet():
            rows, levels = _equations(part, to_x)
            return np.vstack([rows, -rows]), np.append(levels, -levels)
    return part.matrix @ to_x, part.bound


class _Ellipsoid(Resolvent):
    """‖scales·(axes @ u) − center‖ ≤ radius."""

    axes: Rows
    scales: Vector
    center: Vector
    radius: float

    def _resolve(self, x: Vector, step: float) -> Vector:
        point, nearest = (self.axes @ x)[None], np.empty((1, self.scales.size))
        project_on_ellipsoid(point, self.scales, self.center, self.radius, nearest)
        return x + (nearest - point)[0] @ self.axes


class _JoinedPenalty(Resolvent):
    """An elastic net on x, where u = inverse·x. `last` is the latest x, whose signs are a good guess at the next."""

    inverse: Rows
    gram: Rows
    l1: Vector
    l2: Vector
    last: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        solve_lasso(self.gram + np.diag(step * self.l2), x @ self.inverse, step * self.l1, self.last)
        return self.inverse @ self.last


def solve_lasso(curvature: Rows, linear: Vector, l1: Vector, w: Vector) -> None:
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


@kernel
def project_on_ellipsoid(points: Rows, scales: Vector, center: Vector, radius: float, out: Rows) -> None:
    """x − center shrinks by 1 + λ·scales². Newton's method on 1/distance rises to λ (Moré and Sorensen, 1983)."""
    for i in range(points.shape[0]):
        multiplier = 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            squares = slope = 0.0
            for j in range(center.size):
                shrink = 1.0 + multiplier * scales[j] ** 2
                offset = (scales[j] * points[i, j] - center[j]) / shrink if radius else 0.0
                out[i, j] = (center[j] + offset) / scales[j] if multiplier or not radius else points[i, j]
                squares += offset**2
                slope += (offset * scales[j]) ** 2 / shrink
            if not math.sqrt(squares) > radius * (1.0 + 1e-15):
                break
            multiplier += (math.sqrt(squares) / radius - 1.0) * squares / slope
