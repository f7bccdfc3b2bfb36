"""Solve each agent's own program, round after round."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.conic.interior import Answer, solve_cold
from dffp_mpi.conic.newton import Conditions
from dffp_mpi.conic.polyhedral import EXACT, GOOD, ROUGHEST, PolyhedralSolver
from dffp_mpi.conic.program import Program


class LocalSolver:
    """For a rank's programs, whose costs have gained ½w·(penalty)w + linear·w.

    Newton's method goes on from the last answer, and Clarabel takes over where that fails. Every answer is checked
    against the optimality conditions. It rests on the arrays below alone, so a resumed run repeats to the last bit.

    Attributes:
        answers: a row a program, with w and then the multipliers, padded to `width`.
        linear, diagonal: in the same columns. The caller writes the former, and the latter is that of the penalty.
        pattern: of the penalty: for each of its entries the program, the row and the column.
        level: for each program, a typical penalty.
        errors: relative, of the latest solves. One is infinite if no answer was found.
    """

    def __init__(self, programs: Sequence[Program], width: int) -> None:
        self.programs = programs
        self.answers, self.linear, self.diagonal = np.zeros((3, len(programs), width))
        self.level, self.errors = np.ones(len(programs)), np.zeros(len(programs))
        is_flat = np.array([program.is_polyhedral for program in programs])
        self._flat, self._curved = np.flatnonzero(is_flat), np.flatnonzero(~is_flat).tolist()
        self._is_variable = np.arange(width) < np.array([[program.q.size] for program in programs])
        self._owner = self._is_variable.nonzero()[0]
        self._P = sparse.block_diag([program.P for program in programs], format="csr")
        self._conditions: dict[int, Conditions] = {}
        self.pattern: tuple[Indices, ...] = ()
        self.take_vectors()

    def take_vectors(self) -> None:
        """After some of the `programs` were replaced by ones with the same matrices."""
        self._q = np.concatenate([program.q for program in self.programs])
        self._offsets = np.array([program.offset for program in self.programs])
        for row, conditions in self._conditions.items():
            conditions.take_vectors(self.programs[row])
        if self._flat.size and self.pattern:
            self._polyhedral.take_vectors([self.programs[row] for row in self._flat.tolist()])

    def set_penalty(self, pattern: tuple[Indices, ...], values: Vector) -> None:
        """The `pattern` is in the order of the programs. A new one is analysed, which takes as long as many solves."""
        (row, i, j), count = pattern, len(self.programs)
        apart = np.flatnonzero(i != j)
        if pattern is not self.pattern and not (self.pattern and all(map(np.array_equal, pattern, self.pattern))):
            self._starts = row[apart].searchsorted(np.arange(count + 1))
            self._apart, self._of_flat = (i[apart], j[apart]), np.isin(row[apart], self._flat)
            self._conditions.clear()
            if self._flat.size:
                programs = [(self.programs[k], *self._of_program(k, *self._apart)) for k in self._flat.tolist()]
                arrays = self.answers, self.linear, self.diagonal, self.level, self.errors
                self._polyhedral = PolyhedralSolver(programs, self._flat, *arrays)
        self.pattern = pattern
        row, i, diagonal = row[i == j], i[i == j], values[i == j]
        self.diagonal[row, i], self._off_diagonal = diagonal, values[apart]
        self.level[:] = np.exp(np.bincount(row, np.log(diagonal), count) / np.bincount(row, minlength=count).clip(1))
        if self._flat.size:
            self._polyhedral.set_entries(self._off_diagonal[self._of_flat])

    def _of_program(self, row: int, *arrays: Any) -> list[Any]:
        return [array[self._starts[row] : self._starts[row + 1]] for array in arrays]

    def _with_off_diagonal(self, row: int) -> Program:
        program, (values, *places) = self.programs[row], self._of_program(row, self._off_diagonal, *self._apart)
        return replace(program, P=program.P + sparse.csc_array((values, places), program.P.shape))

    def answer(self, row: int) -> tuple[Vector, Vector]:
        """w and the multipliers."""
        rows, size = self.programs[row].A.shape
        return self.answers[row, :size], self.answers[row, size : size + rows]

    def costs(self) -> Vector:
        """Of the programs as they were given."""
        w = self.answers[self._is_variable]
        return np.bincount(self._owner, w * (self._P @ w / 2 + self._q), len(self.programs)) + self._offsets

    def largest_variable(self) -> float:
        return float(np.abs(self.answers[self._is_variable]).max(initial=0.0))

    def solve(self, share: float) -> dict[int, Answer]:
        """Bring each error down to that `share` of what it is. Returns Clarabel's word on the programs that fail."""
        left = [row for row in self._curved if not self._refine(row, share)]
        if self._flat.size and self._polyhedral.solve(0, self._flat.size, share):
            left += self._flat[np.isinf(self.errors[self._flat])].tolist()
        return {row: answer for row in sorted(left) if (answer := self._solve_cold(row))}

    def _refine(self, row: int, share: float) -> bool:
        """Whether Newton's method on the conditions is enough."""
        program = self.programs[row]
        n, v = program.q.size, self.answers[row, : sum(program.A.shape)]
        off_diagonal, *places = self._of_program(row, self._off_diagonal, *self._apart)
        conditions = self._conditions.get(row) or self._conditions.setdefault(row, Conditions(program, *places))
        conditions.set_penalty(self.diagonal[row, :n], off_diagonal, self.level[row])
        point = conditions.at(v.copy(), self.linear[row, :n])
        goal = max(10 * EXACT, min(share * point.error, ROUGHEST))
        point = conditions.refined(point, self.linear[row, :n], goal)
        v[:], self.errors[row] = point.v, point.error
        return point.error <= max(goal, GOOD)

    def _solve_cold(self, row: int) -> Answer | None:
        """An interior-point answer lacks some digits, which Newton's method then adds."""
        program, n = self._with_off_diagonal(row), self.programs[row].q.size
        P, q = program.P + sparse.diags_array(self.diagonal[row, :n]), program.q + self.linear[row, :n]
        cold = solve_cold(replace(program, P=P, q=q))
        has_none = cold.infeasible or cold.unbounded
        if cold.error < math.inf and not has_none:
            self.answers[row, : n + cold.y.size] = np.append(cold.w, cold.y)
        place = int(np.searchsorted(self._flat, row))
        if program.is_polyhedral and not self._polyhedral.solve(place, place + 1, 0.0):
            return None
        if self._refine(row, 0.0):
            return None
        return cold if has_none or (cold.error == math.inf and self.errors[row] > ROUGHEST) else None
