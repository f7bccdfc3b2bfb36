"""The compiled gradients of each agent's share of the mean loss, over all its rows or a sample of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.learning.rows import Examples


def gradient_kernel(examples: Examples) -> tuple[Callable[..., None], tuple[Any, ...]]:
    """The one for these rows, and its arguments after x, out and picks. Picks without columns stand for all rows."""
    features, center, classes = examples.features, examples.center, len(examples.classes)
    rows, share = (examples.targets, examples.offsets), 1 / examples.count
    if sparse := not isinstance(features, np.ndarray):
        table = features.data, features.indices.astype(np.int64), features.indptr.astype(np.int64)
    elif classes > 2:
        table = features.ravel(), np.arange(center.size), center.size * np.arange(len(features) + 1)
    else:
        return _dense_gradients, (features, *rows, bool(classes), share)
    if classes > 2:
        scratch = *np.empty((2, center.size + 1, classes)), np.empty(classes)
        return _softmax_gradients, (*table, sparse, center, *rows, share, *scratch)
    return _sparse_gradients, (*table, center, *rows, bool(classes), share)


@kernel
def _slope(prediction: float, target: float, logistic: bool) -> float:
    return -target / (1.0 + math.exp(target * prediction)) if logistic else prediction - target


@kernel
def _row_weight(picks: IndexRows, i: int, rows: int) -> float:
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
        weight = share * _row_weight(picks, i, offsets[i + 1] - offsets[i])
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
        weight = share * _row_weight(picks, i, offsets[i + 1] - offsets[i])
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
def _softmax_gradients(
    x: Rows,
    out: Rows,
    picks: IndexRows,
    values: Vector,
    columns: Indices,
    starts: Indices,
    sparse: bool,
    center: Vector,
    targets: Vector,
    offsets: Indices,
    share: float,
    point: Rows,
    gradient: Rows,
    scores: Vector,
) -> None:
    """`point` and `gradient` have a row a column, so that the inner loops vectorise. Their last is for `center`."""
    width, classes = center.size, scores.size
    for i in range(x.shape[0]):
        for c in range(classes):
            point[width, c] = gradient[width, c] = 0.0
            for j in range(width):
                point[j, c], gradient[j, c] = x[i, c * width + j], 0.0
                point[width, c] -= center[j] * point[j, c]
        weight = share * _row_weight(picks, i, offsets[i + 1] - offsets[i])
        for n in range(picks.shape[1] or offsets[i + 1] - offsets[i]):
            k = offsets[i] + (picks[i, n] if picks.shape[1] else n)
            if k < offsets[i]:
                continue
            skipped = 0 if sparse else starts[k]
            for c in range(classes):
                scores[c] = point[width, c]
            for entry in range(starts[k], starts[k + 1]):
                value, own = values[entry], point[columns[entry - skipped]]
                for c in range(classes):
                    scores[c] += value * own[c]
            _to_slopes(scores, int(targets[k]), weight)
            for c in range(classes):
                gradient[width, c] += scores[c]
            for entry in range(starts[k], starts[k + 1]):
                value, own = values[entry], gradient[columns[entry - skipped]]
                for c in range(classes):
                    own[c] += value * scores[c]
        for c in range(classes):
            for j in range(width):
                out[i, c * width + j] = gradient[j, c] - gradient[width, c] * center[j]


@kernel
def _to_slopes(scores: Vector, label: int, share: float) -> None:
    highest, others = scores[0], 0.0
    for c in range(scores.size):
        highest = max(highest, scores[c])
    for c in range(scores.size):
        scores[c] = math.exp(scores[c] - highest)
        others += scores[c] if c != label else 0.0
    factor = share / (others + scores[label])
    scores[label] = -others  # its chance less 1, without the cancellation
    for c in range(scores.size):
        scores[c] *= factor
