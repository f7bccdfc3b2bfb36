"""An l1 penalty under the full metric, where it couples the entries and its resolvent is a small quadratic program."""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.learning.block import LossBlock
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.operators.basis import solve_lasso


class CoupledL1Block(LossBlock):
    """`l2` weighs the variables u, and `l1` the variables w, where u = inverse·w."""

    def __init__(self, examples: Examples, l1: Vector, l2: Vector, inverse: Rows) -> None:
        super().__init__(examples, l1, l2)
        self._inverse, self._gram, self._ridge = inverse, inverse.T @ inverse, (inverse.T * l2) @ inverse
        self._own_l1 = l1
        self._last = np.zeros((self.size, examples.loss.models, l1.size))

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        for row, (models, step) in enumerate(zip(self._last, steps, strict=True)):
            matrix, threshold = self._gram + step * self._ridge, step * self._own_l1
            for w, part in zip(models, argument[row].reshape(models.shape), strict=True):
                solve_lasso(matrix, part @ self._inverse, threshold, w)
            out[row] = np.concatenate([self._inverse @ w for w in models])
