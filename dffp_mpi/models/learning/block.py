"""The compiled block of a linear model: Gᵢ is the gradient of the agent's share of the mean loss."""

import math
from typing import Any

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norm

_SMALL = 250_000  # entries


def most_curvature(logistic: bool) -> float:
    return 0.25 if logistic else 1.0


class LossBlock(Block):
    """`l1` and `l2` are one agent's share of the penalties, by coefficient. They make up T."""

    def __init__(self, examples: Examples, logistic: bool, l1: Vector, l2: Vector) -> None:
        features, offsets = examples.features, examples.offsets
        self._l1, self._l2, self._examples = l1, l2, examples
        self._shared: tuple[Any, ...] = examples.targets, offsets, logistic, 1 / examples.count
        self._dense = features if isinstance(features, np.ndarray) else None
        if self._dense is None:
            self._sparse = features.data, features.indices.astype(np.int64), features.indptr.astype(np.int64)
            self._center = examples.center
        norms = np.array([_centred_norm(rows, examples.center) for rows in examples.by_agent()])
        curvature = most_curvature(logistic)
        super().__init__(l1.size, curvature * norms**2 / examples.count, gradient=True, resolvent_name="elastic net")
        self.terms, self._curvature, self._all = np.diff(offsets), curvature, np.empty((self.size, 0), dtype=np.int64)

    def apply(self, x: Rows, out: Rows) -> None:
        self.sample(x, self._all, out)

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        """A term is a row's gradient, times the agent's share of all rows. Picks without columns stand for all."""
        if self._dense is None:
            _sparse_gradients(x, out, picks, *self._sparse, self._center, *self._shared)
        else:
            _dense_gradients(x, out, picks, self._dense, *self._shared)

    def term_lipschitz(self) -> Vector:
        return self._curvature * steepest_rows(self._examples)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        _shrink(argument, steps, self._l1, self._l2, out)


def steepest_rows(examples: Examples) -> Vector:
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
def _slope(prediction: float, target: float, logistic: bool) -> float:
    return -target / (1.0 + math.exp(target * prediction)) if logistic else prediction - target


@kernel
def row_weight(picks: IndexRows, i: int, rows: int) -> float:
    """How many of agent i's `rows` each picked one stands for."""
    picked = 0
    for n in range(picks.shape[1]):
        picked += picks[i, n] >= 0
    return rows / picked if picked else 1.0


@kernel
def _dense_gradients(
    x: Rows,
    out: Rows,
    picks: IndexRows,
    features: Rows,
    targets: Vector,
    offsets: Indices,
    logistic: bool,
    share: float,
) -> None:
    for i in range(x.shape[0]):
        point, gradient = x[i], out[i]
        for j in range(point.size):
            gradient[j] = 0.0
        weight = share * row_weight(picks, i, offsets[i + 1] - offsets[i])
        for n in range(picks.shape[1] or offsets[i + 1] - offsets[i]):
            k = offsets[i] + (picks[i, n] if picks.shape[1] else n)
            if k < offsets[i]:
                continue
            row, prediction = features[k], 0.0
            for j in range(point.size):
                prediction += row[j] * point[j]
            slope = weight * _slope(prediction, targets[k], logistic)
            for j in range(point.size):
                gradient[j] += slope * row[j]


@kernel
def _sparse_gradients(
    x: Rows,
    out: Rows,
    picks: IndexRows,
    values: Vector,
    columns: Indices,
    starts: Indices,
    center: Vector,
    targets: Vector,
    offsets: Indices,
    logistic: bool,
    share: float,
) -> None:
    for i in range(x.shape[0]):
        point, gradient, shift, slopes = x[i], out[i], 0.0, 0.0
        for j in range(point.size):
            gradient[j] = 0.0
            shift += center[j] * point[j]
        weight = share * row_weight(picks, i, offsets[i + 1] - offsets[i])
        for n in range(picks.shape[1] or offsets[i + 1] - offsets[i]):
            k = offsets[i] + (picks[i, n] if picks.shape[1] else n)
            if k < offsets[i]:
                continue
            prediction = -shift
            for entry in range(starts[k], starts[k + 1]):
                prediction += values[entry] * point[columns[entry]]
            slope = weight * _slope(prediction, targets[k], logistic)
            slopes += slope
            for entry in range(starts[k], starts[k + 1]):
                gradient[columns[entry]] += slope * values[entry]
        for j in range(point.size):
            gradient[j] -= slopes * center[j]


@kernel
def _shrink(argument: Rows, steps: Vector, l1: Vector, l2: Vector, out: Rows) -> None:
    for i in range(argument.shape[0]):
        for j in range(argument.shape[1]):
            value, threshold = argument[i, j], steps[i] * l1[j]
            held = threshold if value > threshold else -threshold if value < -threshold else value
            out[i, j] = (value - held) / (1.0 + steps[i] * l2[j])
