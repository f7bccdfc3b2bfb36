"""Lanczos' recurrence, which makes a symmetric matrix tridiagonal and keeps two vectors alone."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector

_EXHAUSTED, _CONVERGED = 1e-10, 1e-7  # of the matrix's size


class Lanczos:
    """The basis is orthogonal until an eigenvalue has converged. That one then repeats, which delays the others.

    Attributes:
        diagonal, beside: of the tridiagonal matrix so far. `beside` ends with 0 once the Krylov space is exhausted.
    """

    def __init__(self, matrix: Any, start: Vector, without: Vector | None = None) -> None:
        """`without` is an eigenvector of length 1 to leave out."""
        self._matrix, self._without, self._least = matrix, without, _EXHAUSTED * matrix.diagonal().max()
        start = self._cleared(start.copy())
        self._last, self._before = start / np.linalg.norm(start), np.zeros_like(start)
        self.diagonal: list[float] = []
        self.beside: list[float] = []

    def extend(self, steps: int) -> None:
        from scipy.linalg.blas import daxpy

        while len(self.diagonal) < steps and self.beside[-1:] != [0.0]:
            new = daxpy(self._before, self._matrix @ self._last, a=-self.beside[-1] if self.beside else 0.0)
            self.diagonal.append(float(new @ self._last))
            new = self._cleared(daxpy(self._last, new, a=-self.diagonal[-1]))
            length = float(np.linalg.norm(new))
            self.beside.append(length if length > self._least else 0.0)
            new *= 1 / max(length, self._least)
            self._before, self._last = self._last, new

    def ritz_values(self) -> tuple[Vector, Any]:
        """The tridiagonal matrix's eigenvalues in order, and which have converged."""
        from scipy.linalg import eigh_tridiagonal

        values, vectors = eigh_tridiagonal(self.diagonal, self.beside[:-1])
        return values, np.abs(self.beside[-1] * vectors[-1]) < _CONVERGED * values[-1]

    def times(self, x: Vector) -> Vector:
        """The tridiagonal matrix times x. The recurrence is taken as far as x has entries."""
        self.extend(int(np.flatnonzero(x).max(initial=0)) + 1)
        diagonal, beside = (np.pad(part, (0, x.size - len(part))) for part in (self.diagonal, self.beside))
        product = diagonal * x
        product[1:] += beside[:-1] * x[:-1]
        product[:-1] += beside[:-1] * x[1:]
        return product

    def _cleared(self, x: Vector) -> Vector:
        from scipy.linalg.blas import daxpy

        return x if self._without is None else daxpy(self._without, x, a=-(self._without @ x))
