"""This rank's rows, in the form that all agents share."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.losses import Loss, loss_of


@dataclass
class Examples:
    """A row of the model is `features[k] − center`, so that standardized sparse data stay sparse.

    Attributes:
        features: dense or CSR, agent after agent.
        offsets: where each agent's rows begin, and where the last one's end.
        count: of the rows on all ranks.
        classes: the labels that the targets stand for, if they do: −1 and +1 for two, and 0, 1, 2, ... for more.
    """

    features: Any
    center: Vector
    targets: Vector
    offsets: Indices
    names: list[str]
    count: int
    classes: tuple[Any, ...] = ()

    def by_agent(self) -> list[Any]:
        return [self.features[first:last] for first, last in pairwise(self.offsets)]

    @property
    def loss(self) -> Loss:
        return loss_of(len(self.classes))

    def scores(self, x: Vector) -> Rows:
        """With a column for each of the linear models in x."""
        models = x.reshape(-1, self.center.size).T
        return self.features @ models - self.center @ models

    def weighted_sum(self, weights: Rows) -> Vector:
        """The transpose of `scores`."""
        return ((self.features.T @ weights).T - np.outer(weights.sum(axis=0), self.center)).ravel()

    def dense(self) -> Rows:
        return (self.features if isinstance(self.features, np.ndarray) else self.features.toarray()) - self.center


def standardize(context: RankContext, examples: Examples) -> tuple[Vector, Vector]:
    """Scale the columns in place to mean 0 and variance 1 over all agents. Returns the means and scales."""
    features, count = examples.features, examples.count
    means = context.world.sum(np.asarray(features.sum(axis=0), dtype=np.float64)) / count
    if isinstance(features, np.ndarray):
        features -= means
        squares = np.einsum("ij,ij->j", features, features)
    else:
        stored = np.bincount(features.indices, minlength=means.size)
        squares = np.bincount(features.indices, (features.data - means[features.indices]) ** 2, means.size)
        squares = squares + (features.shape[0] - stored) * means**2
    scales = np.sqrt(context.world.sum(squares) / count)
    constant = scales <= count * np.finfo(float).eps * np.abs(means)  # what varies is round-off
    scales[constant] = 1.0
    if isinstance(features, np.ndarray):
        features *= ~constant / scales
    else:
        features.data *= (~constant / scales)[features.indices]
        examples.center = means * ~constant / scales
    return means, scales


def add_intercept(examples: Examples) -> None:
    ones = np.ones((len(examples.targets), 1))
    if isinstance(examples.features, np.ndarray):
        examples.features = np.hstack([examples.features, ones])
    else:
        from scipy.sparse import hstack

        examples.features = hstack([examples.features, ones], format="csr")
    examples.center = np.append(examples.center, 0.0)
    examples.names = [*examples.names, "intercept"]
