"""The block of a fit with any number of classes, and the compiled gradient of the softmax loss."""

import math

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.learning import block
from dffp_mpi.models.learning.block import row_weight
from dffp_mpi.models.learning.rows import Examples


class LossBlock(block.LossBlock):
    """`l1` and `l2` are by column."""

    def __init__(self, examples: Examples, l1: Vector, l2: Vector) -> None:
        models = examples.loss.models
        super().__init__(examples, bool(examples.classes), np.tile(l1, models), np.tile(l2, models))
        self._softmax = None
        if models > 1:
            self.lipschitz *= 2
            self.cocoercivity /= 2
            self._curvature *= 2
            self._softmax = Softmax(examples)

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        (self._softmax.sample if self._softmax else super().sample)(x, picks, out)


class Softmax:
    def __init__(self, examples: Examples) -> None:
        features, (width, classes) = examples.features, (examples.center.size, len(examples.classes))
        if isinstance(features, np.ndarray):
            table = features.ravel(), np.arange(width), width * np.arange(len(features) + 1), False
        else:
            table = features.data, features.indices.astype(np.int64), features.indptr.astype(np.int64), True
        scratch = np.empty((width + 1, classes)), np.empty((width + 1, classes)), np.empty(classes)
        self._arguments = *table, examples.center, examples.targets, examples.offsets, 1 / examples.count, *scratch

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        _gradients(x, out, picks, *self._arguments)


@kernel
def _gradients(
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
        weight = share * row_weight(picks, i, offsets[i + 1] - offsets[i])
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
