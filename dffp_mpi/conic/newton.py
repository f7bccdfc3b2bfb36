"""The optimality conditions of a program whose cost has gained ½·penalty·w² + linear·w, and Newton's method on them.

From the last round's answer, one or two steps usually give this round's. From an interior-point answer they give the
digits that it lacks.
"""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.cones import complementarity
from dffp_mpi.conic.polyhedral import LEAST_SHARE
from dffp_mpi.conic.program import Program

_MOST_DENSE = 220  # variables and rows; beyond it sparse factors were faster
_MOST_BLOCK_ENTRIES = 10**6
_DAMPING = 1e-10  # keeps the step finite where w or y is not unique
_MOST_STEPS, _MOST_POOR_STEPS = 12, 2
_TINY = 1e-30


class Point(NamedTuple):
    """Attributes:
    v: w, and then the multipliers y.
    error: the largest residual, relative to the size of w or of the forces.
    balance: the first of these sizes over the second, as a power of 16.
    """

    v: Vector
    error: float
    residual: Vector
    balance: float
    derivatives: list[Callable[[], Any]]
    binding: Any


class Conditions:
    def __init__(self, program: Program) -> None:
        self.program, (rows, self.size) = program, program.A.shape
        self._equations, self._flat = program.cones[0].size, program.cones[0].size + program.cones[1].size
        self._dense = rows + self.size <= _MOST_DENSE
        stacked = sparse.block_array([[program.P, program.A.T], [-program.A, None]], format="csr")
        self._map = stacked.toarray() if self._dense else stacked
        self._curved, start = [], self._flat
        for (kind, size), run in groupby(program.cones[2:], lambda cone: cone[:2]):
            exponents = np.array([cone.exponents for cone in run])
            self._curved.append((kind, np.arange(start, start + len(exponents) * size).reshape(-1, size), exponents))
            start += len(exponents) * size
        self._affordable = sum(cone.size**2 for cone in program.cones[2:]) <= _MOST_BLOCK_ENTRIES
        self._constant = np.append(program.q, program.b)

    def set_penalty(self, penalty: Vector, level: float) -> None:
        """`level` is a typical force for a unit of w."""
        self._penalty, self._level = penalty, level

    def at(self, v: Vector, linear: Vector) -> Point:
        n = self.size
        w, y, product = v[:n], v[n:], self._map @ v
        residual = product + self._constant
        added = self._penalty * w + linear
        residual[:n] += added
        length, force = _largest(w), max(_largest(product[:n]), _largest(added))
        least = LEAST_SHARE * max(force, length * self._level, _TINY)
        length, force = max(length, least / self._level), max(force, least)
        balance = 16.0 ** round(math.log2(length / force) / 4) if math.isfinite(length + force) else 1.0
        s, y = residual[n:], balance * y
        limits = slice(self._equations, self._flat)
        binding = s[limits] < y[limits]
        np.minimum(s[limits], y[limits], out=s[limits])
        derivatives = []
        for kind, rows, exponents in self._curved:
            with np.errstate(all="ignore"):  # a step may leave a cone's domain, and is then refused
                s[rows], derivative = complementarity(kind, s[rows], y[rows], exponents)
            derivatives.append(derivative)
        error = _largest(residual[:n]) / force + _largest(s) / length
        return Point(v, error if error >= 0 else math.inf, residual, balance, derivatives, binding)

    def refined(self, point: Point, linear: Vector, goal: float) -> Point:
        """The best point that Newton's method finds, until its error is within the `goal`."""
        best, poor_steps = point, 0
        for _ in range(_MOST_STEPS * self._affordable):
            if best.error <= goal or point.error == math.inf or poor_steps > _MOST_POOR_STEPS:
                break
            with np.errstate(all="ignore"):
                step = (_solve_dense if self._dense else _solve_sparse)(self._jacobian(point), point.residual)
            if not np.isfinite(step).all():
                break
            point = self.at(point.v - step, linear)
            poor_steps += point.error > best.error / 2
            best = point if point.error < best.error else best
        return best

    def _jacobian(self, point: Point) -> Any:
        """left·map + right. Both factors are block diagonal, with the derivatives of φ by s and by y."""
        n, balance, whole = self.size, point.balance, np.arange(point.v.size)
        left, right = np.zeros((2, whole.size))
        left[: n + self._equations] = 1.0
        left[n + self._equations : n + self._flat] = point.binding
        right[:n] = self._penalty + _DAMPING / balance
        right[n:] = balance * _DAMPING
        right[n + self._equations : n + self._flat] += balance * ~point.binding
        pieces = [(whole, whole, left, right)]
        for (_, rows, _), derivative in zip(self._curved, point.derivatives, strict=True):
            (by_s, by_y), size = derivative(), rows.shape[1]
            places = n + rows.repeat(size), n + rows.repeat(size, axis=0).ravel()
            pieces.append((*places, by_s.ravel(), balance * by_y.ravel()))
        i, j, left, right = map(np.concatenate, zip(*pieces, strict=True))
        shape = whole.size, whole.size
        if not self._dense:
            return sparse.csr_array((left, (i, j)), shape) @ self._map + sparse.csr_array((right, (i, j)), shape)
        jacobian = sparse.csr_array((left, (i, j)), shape) @ self._map
        np.add.at(jacobian, (i, j), right)
        return jacobian


def _largest(values: Vector) -> float:
    return float(np.maximum.reduce(np.abs(values), initial=0.0))


def _solve_dense(matrix: Any, residual: Vector) -> Vector:
    return lapack.dgesv(matrix, residual)[2]


def _solve_sparse(matrix: Any, residual: Vector) -> Vector:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc()).solve(residual)
    except RuntimeError:  # singular, or not finite
        return residual * np.nan
