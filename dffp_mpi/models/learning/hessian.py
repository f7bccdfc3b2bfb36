"""The full metric of a linear model: variables in which the Hessian, summed over the agents, is the identity.

The classes of softmax share one basis, which is that of a bound on their Hessian.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.files.limits import require_memory
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.block import LossBlock
from dffp_mpi.models.learning.columns import Columns
from dffp_mpi.models.learning.coupled_l1 import CoupledL1Block
from dffp_mpi.models.scaler import NEVER, Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norm
from dffp_mpi.operators.scaling import Basis, Scaling, times

_FLAT = 1e-13  # of the largest eigenvalue: a smaller one is round-off
_FIRST_REVISION, _LAST_REVISION = 40, 5120  # rounds; the wait doubles
_WORTH_A_RESTART = 3.0  # the factor by which the Hessian has changed along some direction
_MARGIN = 2.0  # of an agent's constant over its curvature at the last revision


class HessianScaler(Scaler):
    """Adds a basis to the scaling of `columns`, whose variables are w = basis·u. The l2 penalty stays separable.

    Args:
        l1, l2: the whole penalties, by the user's column.

    Attributes:
        flat_directions: how many the objective has, to round-off.
    """

    def __init__(self, context: RankContext, plain: Block, columns: Columns, l1: Vector, l2: Vector) -> None:
        super().__init__(context, plain, columns.scaling, columns.numbers_shared)
        self._l1, self._l2, self._loss = l1 * columns.scales, l2 * columns.scales**2, columns.stored.loss
        examples, width, dim = columns.examples, l2.size, plain.dim
        numbers = width * (context.agents.size * width + len(examples.targets)) + dim**2
        require_memory(8 * 3 * numbers, 'metric = "full"')
        self._examples = replace(examples, features=examples.dense(), center=np.zeros(width))
        self._basis, self._inverse, self._own_l2, self.flat_directions = self._basis_for(self._hessian(np.zeros(dim)))
        self._constants_at = np.empty(0)  # a point w, or none for constants that hold everywhere
        self.scaling, self.block = self._in_the_basis()
        self.next_revision = _FIRST_REVISION if examples.classes else NEVER

    def revise(self, u: Rows, round: int, subgradients: Rows | None = None) -> bool:
        """Near a good fit the loss is far flatter than its bound, so the constants follow the Hessians for a time."""
        world, w = self.context.world, times(self._for_each_model(self._basis), u)
        mean = self.sum(w) / self.context.count
        hessian, is_last = self._hessian(mean), round >= _LAST_REVISION
        self.next_revision = NEVER if is_last else 2 * round
        if not world.broadcast(world.is_root and self._is_worth_taking(hessian, is_last)):
            return False
        self._basis, self._inverse, self._own_l2, _ = self._basis_for(hessian)
        self._constants_at = np.empty(0) if is_last else mean
        self.scaling, self.block = self._in_the_basis()
        u[:] = times(self._for_each_model(self._inverse), w)
        return True

    def state(self) -> dict[str, Any]:
        arrays = self._basis, self._inverse, self._own_l2, self._constants_at
        return super().state() | {"arrays": [array.tolist() for array in arrays]}

    def restore(self, state: dict[str, Any], rows: dict[str, Rows]) -> None:
        super().restore(state, rows)
        self._basis, self._inverse, self._own_l2, self._constants_at = map(np.array, state["arrays"])
        self.scaling, self.block = self._in_the_basis()

    def _hessian(self, w: Vector) -> Rows:
        terms = [(rows.T * self._curvatures(rows, w)) @ rows for rows in self._examples.by_agent()]
        return self.sum(np.array(terms)) / self._examples.count + np.diag(self._l2)

    def _curvatures(self, rows: Rows, w: Vector) -> Vector:
        scores = [(rows * model).sum(axis=1) for model in w.reshape(self._loss.models, -1)]
        return self._loss.curvature_bounds(np.column_stack(scores))

    def _for_each_model(self, matrix: Rows) -> Rows:
        return np.kron(np.eye(self._loss.models), matrix).astype(np.float64, copy=False)

    def _is_worth_taking(self, hessian: Rows, is_last: bool) -> bool:
        if not np.isfinite(hessian).all():
            return False
        if is_last and self._constants_at.size:
            return True
        changes = np.linalg.eigvalsh(self._basis.T @ hessian @ self._basis)[self.flat_directions :]
        return bool(changes.size and changes[-1] > _WORTH_A_RESTART * changes[0])

    def _basis_for(self, hessian: Rows) -> tuple[Rows, Rows, Vector, int]:
        """The root alone factors, since two hosts' eigenvectors need not agree."""
        world = self.context.world
        return world.broadcast(_diagonalise(hessian, self._l2) if world.is_root else None)  # type: ignore[return-value]

    def _in_the_basis(self) -> tuple[Scaling, LossBlock]:
        pieces, l2 = self._examples.by_agent(), self._own_l2 / self.context.count
        examples = replace(self._examples, features=np.concatenate([rows @ self._basis for rows in pieces]))
        agents = examples, self._l1 / self.context.count, l2
        block = CoupledL1Block(*agents, self._inverse) if self._l1.any() else LossBlock(*agents)
        if self._constants_at.size:
            for row, (rows, in_u) in enumerate(zip(pieces, examples.by_agent(), strict=True)):
                steepest = spectral_norm(in_u.T * np.sqrt(self._curvatures(rows, self._constants_at))) ** 2
                block.lipschitz[row] = min(block.lipschitz[row], _MARGIN * steepest / examples.count)
        matrix, inverse = map(self._for_each_model, (self._basis, self._inverse))
        return replace(self.scaling, basis=Basis(matrix, inverse, np.tile(self._l1 > 0, self._loss.models))), block


def _diagonalise(hessian: Rows, l2: Vector) -> tuple[Rows, Rows, Vector, int]:
    """B with BᵀHB = I and Bᵀdiag(l2)B diagonal; its inverse; that diagonal; and the number of flat directions."""
    values, vectors = np.linalg.eigh(hessian)
    flat = values <= _FLAT * values[-1]
    roots = np.sqrt(np.where(flat, values[-1] or 1.0, values))
    basis, inverse = (vectors / roots) @ vectors.T, (vectors * roots) @ vectors.T
    own_l2, turn = np.linalg.eigh((basis.T * l2) @ basis) if l2.any() else (l2, np.eye(l2.size))
    return basis @ turn, turn.T @ inverse, own_l2.clip(0), int(flat.sum())
