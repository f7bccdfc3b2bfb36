"""Projections on convex sets: the resolvents of their normal cones, the same for every step.

Exactly the bounded sets have a method `support(direction)`, the maximum over the set of ⟨direction, u⟩.
"""

from collections.abc import Callable
from dataclasses import field
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.arguments import nonnegative_numbers, numbers, require_same_length
from dffp_mpi.operators.resolvent import Resolvent, norm
from dffp_mpi.operators.rows import even_scales, nearest_by_least_squares


def box(lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> "Box":
    """lower ≤ x ≤ upper. Each bound is a number or a vector, and may be infinite."""
    lower = numbers("box: lower", lower, 0, 1, infinite=True)
    upper = numbers("box: upper", upper, 0, 1, infinite=True)
    require_same_length("box: lower and upper", lower, upper)
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        where = f" at entry {empty.argmax()}" if empty.ndim else ""
        raise InputError(f"box: no number lies between lower and upper{where}. Make lower ≤ upper.")
    bounded = np.isfinite(lower).all() and np.isfinite(upper).all()
    return BoundedBox(lower, upper) if bounded else Box(lower, upper)


def nonnegative() -> "Box":
    """x ≥ 0."""
    return box(lower=0.0)


def ball(radius: float = 1.0, center: ArrayLike = 0.0) -> "Ball":
    """‖x − center‖₂ ≤ radius."""
    return Ball(float(nonnegative_numbers("ball: radius", radius, 0)), numbers("ball: center", center, 0, 1))


def simplex(total: float = 1.0) -> "Simplex":
    """x ≥ 0 and Σx = total."""
    total = float(nonnegative_numbers("simplex: total", total, 0))
    _simplex_kernel()  # loaded now, so that the first round is not the one to wait
    return Simplex(total)


def half_space(normal: ArrayLike, bound: float = 0.0) -> "HalfSpace":
    """⟨normal, x⟩ ≤ bound."""
    normal = numbers("half_space: normal", normal, 1)
    length = norm(normal)
    if length == 0:
        raise InputError("half_space: normal is zero. Give it an entry that is not.")
    return HalfSpace(normal / length, float(numbers("half_space: bound", bound, 0)) / length)


def affine_set(matrix: ArrayLike, target: ArrayLike = 0.0) -> "AffineSet":
    """matrix @ x = target. Rows may depend on each other, as long as they do not contradict."""
    matrix = np.atleast_2d(numbers("affine_set: matrix", matrix, 1, 2))
    target = numbers("affine_set: target", target, 0, 1)
    require_same_length("affine_set: matrix and target", matrix, target)
    rows, levels = with_unit_rows(matrix, target)
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    kept = singular > singular[0] * max(rows.shape) * np.finfo(float).eps
    basis, coordinates = right[kept], left[:, kept].T @ levels / singular[kept]
    if norm(left[:, kept] @ (left[:, kept].T @ levels) - levels) > 1e-10 * norm(levels):
        raise InputError("affine_set: no x has matrix @ x = target. Drop or correct the rows that conflict.")
    return AffineSet(matrix, target, basis, coordinates)


def polyhedron(matrix: ArrayLike, bound: ArrayLike = 0.0, equal: ArrayLike = ()) -> "Polyhedron":
    """matrix @ x ≤ bound, with = in the rows that `equal` lists or marks. A projection solves a small dense QP."""
    matrix = np.atleast_2d(numbers("polyhedron: matrix", matrix, 1, 2))
    bound = numbers("polyhedron: bound", bound, 0, 1)
    require_same_length("polyhedron: matrix and bound", matrix, bound)
    rows, levels = with_unit_rows(matrix, bound)
    try:
        both_ways = np.arange(len(rows))[np.asarray(equal) if np.size(equal) else []].ravel()
    except (IndexError, ValueError):
        raise InputError(
            f"polyhedron: equal must be positions from 0 to {len(rows) - 1}, or True or False for each row; "
            f"not {equal!r:.60}."
        ) from None
    result = Polyhedron(np.vstack([rows, -rows[both_ways]]), np.append(levels, -levels[both_ways]))
    origin = np.zeros(matrix.shape[1])
    scales = even_scales([result.matrix], origin + 1, True, lambda terms: terms[0])
    if all(own._nearest(origin) is None for own in (result, rescaled_polyhedron(result, scales))):
        raise InputError("polyhedron: no x has matrix @ x ≤ bound. Drop or loosen the rows that conflict.")
    return result


def rescaled_polyhedron(own: "Polyhedron", scales: Vector) -> "Polyhedron":
    """The same set in variables u, where x = scales·u."""
    return Polyhedron(*with_unit_rows(own.matrix * scales, own.bound))


def second_order_cone() -> "SecondOrderCone":
    """‖x[1:]‖₂ ≤ x[0]."""
    return SecondOrderCone()


class Box(Resolvent):
    lower: Vector
    upper: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        return np.minimum(np.maximum(x, self.lower, out=x), self.upper, out=x)


class BoundedBox(Box):
    def support(self, direction: ArrayLike) -> float:
        direction = self._own_copy(direction)
        return float(direction @ np.where(direction > 0, self.upper, self.lower))


class Ball(Resolvent):
    radius: float
    center: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        offset = x - self.center
        distance = norm(offset)
        return x if distance <= self.radius else self.center + offset / distance * self.radius

    def support(self, direction: ArrayLike) -> float:
        direction = self._own_copy(direction)
        return float((direction * self.center).sum()) + self.radius * norm(direction)


class Simplex(Resolvent):
    total: float

    def _resolve(self, x: Vector, step: float) -> Vector:
        _simplex_kernel()(x, self.total, x)
        return x

    def support(self, direction: ArrayLike) -> float:
        return self.total * float(self._own_copy(direction).max())


class HalfSpace(Resolvent):
    normal: Vector  # of length 1
    bound: float

    def _resolve(self, x: Vector, step: float) -> Vector:
        return _refined(self._project, x, abs(self.bound))

    def _project(self, x: Vector) -> Vector:
        excess = self.normal @ x - self.bound
        return x if excess <= 0 else x - excess * self.normal


class AffineSet(Resolvent):
    matrix: Rows
    target: Vector
    # The same set as basis @ x = coordinates, with orthonormal rows. Their last bits depend on the machine.
    basis: Rows = field(repr=False)
    coordinates: Vector = field(repr=False)

    def _resolve(self, x: Vector, step: float) -> Vector:
        return _refined(self._project, x, norm(self.coordinates))

    def _project(self, x: Vector) -> Vector:
        return x - (self.basis @ x - self.coordinates) @ self.basis


class Polyhedron(Resolvent):
    matrix: Rows  # rows of length 1 or 0
    bound: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        return _refined(self._project, x, norm(self.bound))

    def _project(self, x: Vector) -> Vector:
        nearest = self._nearest(x)
        if nearest is None:
            nearest = nearest_by_least_squares(self.matrix, self.bound, x)
        if nearest is None:
            raise ArithmeticError(
                "polyhedron: the projection failed. Drop rows that are nearly parallel, or give x's entries like units."
            )
        return nearest

    def _nearest(self, x: Vector) -> Vector | None:
        import daqp

        slack = self.bound - self.matrix @ x
        if slack.min() >= 0:
            return x
        if (slack[~self.matrix.any(axis=1)] < 0).any():
            return None
        # DAQP's tolerances are absolute, so it solves for the move in units of the problem's size.
        excess = -slack.min()
        size = max(np.abs(x).max(), excess)
        attempts = [(size, 1e-14), (size, 1e-12), (size, 1e-10)]  # round-off can make a flat polyhedron look empty
        if size > 1e6 * excess:  # one huge entry must not excuse the rows that it is not in
            attempts.insert(0, (excess, 1e-12))
        for unit, tolerance in attempts:
            with np.errstate(over="ignore"):
                room = np.minimum(slack / unit, 1e30)
            move, _, status, _ = daqp.solve(np.eye(x.size), np.zeros(x.size), self.matrix, room, primal_tol=tolerance)
            if status > 0:
                return x + unit * move
        return None


class SecondOrderCone(Resolvent):
    def _resolve(self, x: Vector, step: float) -> Vector:
        height, width = x[0], norm(x[1:])
        if width <= height:
            return x
        if width <= -height:
            return np.zeros_like(x)
        x[0] = height / 2 + width / 2
        x[1:] = x[1:] / width * x[0]
        return x


@cache
def _simplex_kernel() -> Callable[[Vector, float, Vector], None]:
    from dffp_mpi.operators.simplex import project_simplex

    return project_simplex


def with_unit_rows(matrix: Rows, levels: Vector) -> tuple[Rows, Vector]:
    lengths = np.array([norm(row) or 1.0 for row in matrix])
    return matrix / lengths[:, None], levels / lengths


def _refined(project: Callable[[Vector], Vector], x: Vector, set_size: float) -> Vector:
    """Project, and again while x was so far away that its round-off hid where the set lies."""
    while True:
        size, x = np.abs(x).max(), project(x)
        if not (set_size > 0 and size > 1e3 * max(set_size, np.abs(x).max())):
            return x
