"""Resolvents that read x as a matrix, row after row."""

from functools import cached_property

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.arguments import count, nonnegative_numbers
from dffp_mpi.operators.resolvent import Resolvent


def nuclear_norm(shape: tuple[int, int], weight: float = 1.0) -> "NuclearNorm":
    """The weight times the sum of the singular values of x.reshape(shape)."""
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise InputError(f"nuclear_norm: shape must be the rows and the columns, such as (3, 2), not {shape!r:.60}.")
    rows, columns = (count("nuclear_norm: each of shape", length) for length in shape)
    return NuclearNorm(rows, columns, float(nonnegative_numbers("nuclear_norm: weight", weight, 0)))


def psd_cone(size: int) -> "PsdCone":
    """x.reshape(size, size) is symmetric and positive semidefinite."""
    return PsdCone(count("psd_cone: size", size))


class NuclearNorm(Resolvent):
    rows: int
    columns: int
    weight: float

    @cached_property
    def dim(self) -> int:
        return self.rows * self.columns

    def _resolve(self, x: Vector, step: float) -> Vector:
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        left, values, right = np.linalg.svd(x.reshape(self.rows, self.columns), full_matrices=False)
        return (left * np.maximum(values - step * self.weight, 0.0) @ right).ravel()


class PsdCone(Resolvent):
    size: int

    @cached_property
    def dim(self) -> int:
        return self.size**2

    def _resolve(self, x: Vector, step: float) -> Vector:
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        half = x.reshape(self.size, self.size) / 2
        values, axes = np.linalg.eigh(half + half.T)
        half = axes * np.maximum(values / 2, 0.0) @ axes.T
        return (half + half.T).ravel()
