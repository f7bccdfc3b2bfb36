"""Areas under a named method, whose iterates are those of every release."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.conic.block import ConicBlock

_WEIGHT = 1e-4


class DampedAreas(ConicBlock):
    """Each solve draws the outputs lightly to their last values, as a proximal term. That moves no solution."""

    _WIDEST = np.inf  # `admm` tries steps of all sizes

    def damp(self, columns: list[Indices]) -> None:
        self._is_damped, self._last = np.zeros_like(self.solver.answers, bool), np.zeros_like(self.solver.answers)
        for row, own in enumerate(columns):
            self._is_damped[row, own] = True

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        solver, weights = self.solver, _WEIGHT / steps[:, None] * self._is_damped
        np.copyto(solver.diagonal, weights, where=self._is_damped)
        np.copyto(solver.linear, -weights * self._last, where=self._is_damped)
        super().resolve(argument, steps, out)
        solver.errors += np.abs(weights * (solver.answers - self._last)).max(axis=1)
        self._last[:] = solver.answers

    def state(self) -> dict[str, NDArray[Any]]:
        return super().state() | {"solutions": self._last}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        """Format 2 has only the first columns, which are all that are damped."""
        super().restore(saved)
        self._last[:, : saved["solutions"].shape[1]] = saved["solutions"]
