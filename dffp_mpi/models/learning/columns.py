"""The statistics of a linear model's columns, and the scaling that centres them and gives them one size."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.operators.scaling import Centring, Scaling

_ROUND_OFF = 2 * np.finfo(float).eps  # a column that varies by less than this, relative to its mean, is constant
_GRADIENT_ROUND_OFF = 8 * float(np.finfo(float).eps)


class Columns:
    """Columns are centred only if there is an intercept, which is last, to make up for it. Collective.

    Args:
        level: is taken off the targets, so that their offset costs no digits.
        l2: the whole penalty, by column.

    Attributes:
        spreads: each column's root mean square about `means`, which are 0 without an intercept.
        stored: the rows as they were given.
    """

    def __init__(self, context: RankContext, examples: Examples, intercept: bool, level: float, l2: Vector) -> None:
        width = examples.center.size
        centred = (np.arange(width) < width - 1) & intercept
        stored_means, deviations = _moments(context, examples)
        means = stored_means - examples.center
        self.means = means * centred
        self.spreads = np.hypot(deviations, means - self.means)
        roots = np.hypot(np.sqrt(examples.loss.most_curvature) * self.spreads, np.sqrt(l2))
        self.scales = 1 / np.where(roots > 0, roots, 1.0)
        self.scaling = Scaling(np.tile(self.scales, examples.loss.models), Centring(self.means, level))
        self.stored, self._level, self.numbers_shared = examples, level, 3 * width
        self._center, self._deviations = np.where(centred, stored_means, examples.center), deviations
        self._factors = self.scales * (self.spreads > 0)

    @cached_property
    def examples(self) -> Examples:
        """The rows in the variables u."""
        levelled = replace(self.stored, targets=self.stored.targets - self._level)
        return _rescaled(levelled, self._center, self._factors, self._deviations)

    def dense_part(self, rows: slice, columns: Indices) -> Rows:
        """A part of `examples`, without building the whole."""
        part = self.stored.features[rows][:, columns]
        part = part if isinstance(part, np.ndarray) else part.toarray()
        return (part - self._center[columns]) * self._factors[columns]


def centred_gradient(columns: Columns, x: Rows, gradient: Rows, l1: Vector, spread: float) -> Evidence:
    """A column far from 0 is nearly the intercept, and what tells them apart is lost in the raw gradient.

    Args:
        x, gradient: a row for each linear model. The gradient is of the loss and the l2 penalty.
        spread: of the targets.
    """
    scaled = columns.scaling.apply_dual(gradient.ravel()).reshape(x.shape)
    weights, threshold = x / columns.scales, l1 * columns.scales
    residual = scaled + np.clip(weights - scaled, -threshold, threshold)
    far = np.abs(columns.means)
    terms = np.abs(x) @ far + np.abs(x[:, -1])
    round_off = _GRADIENT_ROUND_OFF * (spread * (far * columns.scales).max() + terms.max())
    return Evidence("centred gradient", float(np.abs(residual).max()), spread, float(round_off))


def _moments(context: RankContext, examples: Examples) -> tuple[Vector, Vector]:
    """The stored columns' means and standard deviations over all agents."""
    pieces, count = examples.by_agent(), examples.count
    rough = context.sum_over_agents(np.array([piece.sum(axis=0) for piece in pieces])) / count
    sums = context.sum_over_agents(np.array([_sums_about(piece, rough) for piece in pieces])) / count
    means, deviations = rough + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0.0))
    return means, np.where(deviations > _ROUND_OFF * np.abs(means), deviations, 0.0)


def _sums_about(rows: Any, center: Vector) -> Rows:
    """The sums of each column's differences from `center`, and of their squares."""
    if isinstance(rows, np.ndarray):
        differences = rows - center
        return np.array([differences.sum(axis=0), np.square(differences).sum(axis=0)])
    differences = rows.data - center[rows.indices]
    absent = rows.shape[0] - np.bincount(rows.indices, minlength=center.size)
    return np.array([np.bincount(rows.indices, differences**k, center.size) + absent * (-center) ** k for k in (1, 2)])


def _rescaled(examples: Examples, center: Vector, scales: Vector, deviations: Vector) -> Examples:
    """The rows (stored − center)·scales."""
    features = examples.features
    if isinstance(features, np.ndarray):
        return replace(examples, features=(features - center) * scales, center=np.zeros(center.size))
    from scipy.sparse import csr_array

    # A column that lies far from 0 would lose its digits to a later subtraction, and is mostly non-zero anyway.
    at_once = center * (np.abs(center) > deviations)
    features = csr_array(features - csr_array(np.ones((features.shape[0], 1))) @ csr_array(at_once[None]))
    features.data *= scales[features.indices]
    return replace(examples, features=features, center=(center - at_once) * scales)
