"""The optimality conditions of a program whose cost has gained ½w·(penalty)w + linear·w, and Newton's method on them.

For s = b − Aw the cones ask that φ = s − Π(s − βy) = 0, with their projection Π and a balance β. With Π's derivative J,
a step solves

    [P + penalty   Aᵀ           ]
    [A             −βJ(1 − J)⁻¹ ]

for the moves from w and from y − φ/β. Damped, that matrix has an LDLᵀ factorisation on a pattern fixed at set-up.

From the last round's answer, one or two steps usually give this round's. From an interior-point answer they give the
digits that it lacks.
"""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.conic.cones import DAMPING, project
from dffp_mpi.conic.polyhedral import GOOD, LEAST_SHARE, KKTMatrix
from dffp_mpi.conic.program import Program

_MOST_BLOCK_ENTRIES = 10**6
_MOST_STEPS, _MOST_POOR_STEPS = 20, 6  # an interior-point solve costs about as much as these
_GOOD_GAIN = 1e-2  # after a step that leaves less of the error, the factors serve again
_TINY = 1e-30


class Point(NamedTuple):
    """Attributes:
    v: w, and then the multipliers y.
    error: the largest residual, relative to the size of w or of the forces.
    balance: the first of these sizes over the second, as a power of 16.
    blocks: for each run of like cones, a function that gives J(1 − J)⁻¹.
    binding: by inequality, whether J is 0. The others are left out of the matrix.
    """

    v: Vector
    error: float
    residual: Vector
    balance: float
    blocks: list[Callable[[], Any]]
    binding: Any


class Conditions:
    def __init__(self, program: Program, *penalty: Indices) -> None:
        """`penalty` has the rows and the columns of its entries off the diagonal."""
        self._size = n = program.q.size
        self._limits = slice(n + program.cones[0].size, n + program.cones[0].size + program.cones[1].size)
        self._map = sparse.block_array([[program.P, program.A.T], [-program.A, None]], format="csr")
        self._transposed, self._constant = program.A.T.tocsr(), np.append(program.q, program.b)
        self._curved, self._places, blocks, start = [], penalty, [penalty], self._limits.stop
        self._affordable = sum(cone.size**2 for cone in program.cones[2:]) <= _MOST_BLOCK_ENTRIES
        for (kind, size), run in groupby(program.cones[2:], lambda cone: cone[:2]):
            exponents = np.array([cone.exponents for cone in run])
            rows = np.arange(start, start + len(exponents) * size).reshape(-1, size)
            self._curved.append((kind, slice(start, start + rows.size), size, exponents))
            start += rows.size
            if self._affordable:
                blocks.append((rows.repeat(size), rows.repeat(size, axis=0).ravel()))
        if self._affordable:
            self._matrix = KKTMatrix([(program, *map(np.concatenate, zip(*blocks, strict=True)))])

    def take_vectors(self, program: Program) -> None:
        self._constant[:] = np.append(program.q, program.b)

    def set_penalty(self, diagonal: Vector, off_diagonal: Vector, level: float) -> None:
        """`level` is a typical force for a unit of w."""
        self._diagonal, self._off_diagonal, self._level = diagonal, off_diagonal, level

    def at(self, v: Vector, linear: Vector) -> Point:
        n, limits, (i, j) = self._size, self._limits, self._places
        w, product = v[:n], self._map @ v
        product[:n] += np.bincount(i, self._off_diagonal * w[j], n)
        residual = product + self._constant
        added = self._diagonal * w + linear
        residual[:n] += added
        length, force = _largest(w), max(_largest(product[:n]), _largest(added))
        least = LEAST_SHARE * max(force, length * self._level, _TINY)
        length, force = max(length, least / self._level), max(force, least)
        if not math.isfinite(length + force + _largest(residual)):
            return Point(v, math.inf, residual, 1.0, [], None)
        balance = 16.0 ** round(math.log2(length / force) / 4)
        shifted, blocks = residual - balance * v, []
        np.minimum(residual[limits], balance * v[limits], out=residual[limits])
        for kind, rows, size, exponents in self._curved:
            projection, block = project(kind, shifted[rows].reshape(-1, size), exponents)
            residual[rows] -= projection.ravel()
            blocks.append(block)
        error = _largest(residual[:n]) / force + _largest(residual[n:]) / length
        return Point(v, error if error >= 0 else math.inf, residual, balance, blocks, shifted[limits] < 0)

    @np.errstate(all="ignore")  # a step that overflows is refused
    def refined(self, point: Point, linear: Vector, goal: float) -> Point:
        """The best point that Newton's method finds, until its error is within the `goal`."""
        best, before, poor_steps, gain = point, point, 0, 1.0
        for _ in range(_MOST_STEPS * self._affordable):
            patience = _MOST_POOR_STEPS if best.error > GOOD else 1  # round-off may bar the goal
            if best.error <= goal or point.error == math.inf or poor_steps > patience:
                break
            if gain > _GOOD_GAIN or point.balance != before.balance or (point.binding != before.binding).any():
                self._factor(point)
            before, point = point, self.at(point.v - self._step(point), linear)
            gain = point.error / before.error
            poor_steps += point.error > best.error / 2
            best = point if point.error < best.error else best
        return best

    def _factor(self, point: Point) -> None:
        diagonal = np.full(point.v.size, -DAMPING * point.balance)
        diagonal[: self._size] = self._diagonal + DAMPING / point.balance
        diagonal[self._limits] *= point.binding
        blocks = [block().ravel() * -point.balance for block in point.blocks]
        self._matrix.set_entries(np.concatenate([self._off_diagonal, *blocks]))
        self._matrix.factor(diagonal)

    def _step(self, point: Point) -> Vector:
        """To be taken from v. Where a row's J is 0, its y needs no shift."""
        n = self._size
        shift = point.residual / point.balance
        shift[: self._limits.start] = 0.0
        shift[self._limits] *= ~point.binding
        step = -point.residual
        step[:n] = point.residual[:n] - self._transposed @ shift[n:]
        self._matrix.substitute(step)
        return step + shift


def _largest(values: Vector) -> float:
    return float(np.maximum.reduce(np.abs(values), initial=0.0))
