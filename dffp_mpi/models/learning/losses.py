"""A row's loss as a function of its scores. Both have a row an example, and scores a column for each linear model."""

from abc import ABC, abstractmethod

import numpy as np

from dffp_mpi.arrays import Rows, Vector


class Loss(ABC):
    """Attributes:
    models: how many linear models there are. x holds their coefficients, one model after the other.
    """

    models, most_curvature = 1, 1.0

    @abstractmethod
    def values(self, scores: Rows, targets: Vector) -> Vector: ...

    @abstractmethod
    def slopes(self, scores: Rows, targets: Vector) -> Rows: ...

    @abstractmethod
    def curvatures(self, scores: Rows, model: int) -> Rows:
        """The derivatives of the slopes in that model's score."""

    def curvature_bounds(self, scores: Rows) -> Vector:
        """On each row's second derivative in any direction."""
        return self.curvatures(scores, 0)[:, 0]


class Squares(Loss):
    def values(self, scores: Rows, targets: Vector) -> Vector:
        return (scores[:, 0] - targets) ** 2 / 2

    def slopes(self, scores: Rows, targets: Vector) -> Rows:
        return scores - targets[:, None]

    def curvatures(self, scores: Rows, model: int) -> Rows:
        return np.ones_like(scores)


class TwoClasses(Loss):
    """The targets are −1 and +1."""

    most_curvature = 0.25

    def values(self, scores: Rows, targets: Vector) -> Vector:
        return np.logaddexp(0, -targets * scores[:, 0])

    def slopes(self, scores: Rows, targets: Vector) -> Rows:
        return -targets[:, None] * np.exp(-np.logaddexp(0, targets[:, None] * scores))

    def curvatures(self, scores: Rows, model: int) -> Rows:
        odds = np.exp(-np.abs(scores))
        return odds / (1 + odds) ** 2

    def margins(self, scores: Rows, targets: Vector) -> Rows:
        """By how much the row's own class leads, with a column for each other class."""
        return targets[:, None] * scores

    def margins_transposed(self, weights: Rows, targets: Vector) -> Rows:
        return targets[:, None] * weights


class Softmax(Loss):
    """The targets number the classes from 0. Adding one vector to every class's coefficients changes no loss."""

    most_curvature = 0.5

    def __init__(self, classes: int) -> None:
        self.models = classes

    def values(self, scores: Rows, targets: Vector) -> Vector:
        return np.logaddexp.reduce(scores - scores[self._own(targets)][:, None], axis=1)

    def slopes(self, scores: Rows, targets: Vector) -> Rows:
        return _chances(scores) - self._own(targets)

    def curvatures(self, scores: Rows, model: int) -> Rows:
        chances = _chances(scores)
        return chances[:, [model]] * ((np.arange(self.models) == model) - chances)

    def curvature_bounds(self, scores: Rows) -> Vector:
        chances = _chances(scores)
        return np.minimum(chances.max(axis=1), 2 * (chances * (1 - chances)).max(axis=1))  # the second is Gershgorin's

    def margins(self, scores: Rows, targets: Vector) -> Rows:
        own = self._own(targets)
        return scores[own][:, None] - scores[~own].reshape(-1, self.models - 1)

    def margins_transposed(self, weights: Rows, targets: Vector) -> Rows:
        own = self._own(targets)
        result = np.empty(own.shape)
        result[own], result[~own] = weights.sum(axis=1), -weights.ravel()
        return result

    def _own(self, targets: Vector) -> np.ndarray:
        return targets[:, None] == np.arange(self.models)


def _chances(scores: Rows) -> Rows:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def loss_of(classes: int) -> Loss:
    return Softmax(classes) if classes > 2 else TwoClasses() if classes else Squares()


def without_shift(x: Rows, penalised: Vector) -> Rows:
    """Of several classes' equally good coefficients, those that add up to 0 in each column that is not `penalised`."""
    if x.shape[-1] == penalised.size:
        return x
    models = x.reshape(*x.shape[:-1], -1, penalised.size)
    return (models - models.mean(axis=-2, keepdims=True) * (penalised == 0)).reshape(x.shape)
