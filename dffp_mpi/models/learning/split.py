"""Which rows of one table go to which agent."""

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.keys import LearningKeys


def split_rows(context: RankContext, keys: LearningKeys, targets: Vector) -> list[Indices]:
    """For each of this rank's agents. Every rank draws the same split."""
    if keys.split == "deal":
        return [context.dealt(targets.size, row) for row in range(context.agents.size)]
    if keys.split == "sorted":
        parts = np.array_split(np.argsort(targets, kind="stable"), context.count)
        return [parts[agent] for agent in context.agents]
    owners = _dirichlet_owners(targets, context.count, keys.split, context.random(keys.seed))
    return [np.flatnonzero(owners == agent) for agent in context.agents]


def _dirichlet_owners(classes: Vector, agents: int, alpha: float, random: "np.random.Generator") -> Indices:
    """Each agent first gets one row, since a small α would leave many with none."""
    first, rest = np.split(random.permutation(classes.size), [agents])
    owners = np.empty(classes.size, dtype=np.int64)
    owners[first] = np.arange(first.size)
    for label in np.unique(classes):
        rows = rest[classes[rest] == label]
        owners[rows] = np.repeat(np.arange(agents), random.multinomial(rows.size, random.dirichlet([alpha] * agents)))
    return owners
