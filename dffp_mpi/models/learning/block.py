"""The compiled block of a linear model: Gᵢ is the gradient of the agent's share of the mean loss."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import IndexRows, Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.learning.gradients import gradient_kernel
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norm

_SMALL = 250_000  # entries


class LossBlock(Block):
    """`l1` and `l2` are one agent's share of the penalties, by column. They make up T."""

    def __init__(self, examples: Examples, l1: Vector, l2: Vector) -> None:
        self._l1, self._l2 = np.tile([l1, l2], examples.loss.models)
        self._examples, (self._gradients, self._arguments) = examples, gradient_kernel(examples)
        norms = np.array([_centred_norm(rows, examples.center) for rows in examples.by_agent()])
        lipschitz = examples.loss.most_curvature * norms**2 / examples.count
        super().__init__(self._l1.size, lipschitz, gradient=True, resolvent_name="elastic net")
        self.terms, self._all = np.diff(examples.offsets), np.empty((self.size, 0), dtype=np.int64)

    def apply(self, x: Rows, out: Rows) -> None:
        self.sample(x, self._all, out)

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        """A term is a row's gradient, times the agent's share of all rows."""
        self._gradients(x, out, picks, *self._arguments)

    def term_lipschitz(self) -> Vector:
        return self._examples.loss.most_curvature * _steepest_rows(self._examples)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        _shrink(argument, steps, self._l1, self._l2, out)


def _steepest_rows(examples: Examples) -> Vector:
    """For each agent its largest squared norm of a row, times its share of all rows."""
    rows, center = examples.features, examples.center
    squares = (
        np.einsum("ij,ij->i", rows, rows)
        if isinstance(rows, np.ndarray)
        else rows.multiply(rows) @ np.ones(center.size)
    )
    by_agent = np.split(squares - 2 * (rows @ center) + center @ center, examples.offsets[1:-1])
    return np.array([own.max(initial=0.0) * own.size / examples.count for own in by_agent])


def _centred_norm(rows: Any, center: Vector) -> float:
    if not center.any() or not rows.shape[0]:
        return spectral_norm(rows)
    if rows.shape[0] * rows.shape[1] <= _SMALL or min(rows.shape) < 3:
        return spectral_norm(rows.toarray() - center)
    from scipy.sparse.linalg import aslinearoperator, svds

    centred = aslinearoperator(rows) - aslinearoperator(np.ones((rows.shape[0], 1))) @ aslinearoperator(center[None])
    start = np.random.default_rng(0).standard_normal(min(rows.shape))
    return float(svds(centred, k=1, v0=start, tol=1e-10, return_singular_vectors=False)[0])


@kernel
def _shrink(argument: Rows, steps: Vector, l1: Vector, l2: Vector, out: Rows) -> None:
    for i in range(argument.shape[0]):
        for j in range(argument.shape[1]):
            value, threshold = argument[i, j], steps[i] * l1[j]
            held = threshold if value > threshold else -threshold if value < -threshold else value
            out[i, j] = (value - held) / (1.0 + steps[i] * l2[j])
