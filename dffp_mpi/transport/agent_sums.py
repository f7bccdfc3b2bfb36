"""Sums over the agents that are the same to the last bit on any number of ranks, so that iterates may rest on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.transport.world import World

_LEAST_EXPONENT = -1000


def _largest_exponents(world: World, terms: NDArray[Any]) -> NDArray[np.int64]:
    """By entry, an e with |term| < 2^e for every agent. `terms` has a row for each of this rank's."""
    largest = np.abs(terms).max(axis=0)
    own = np.where(largest > 0, np.frexp(largest)[1], _LEAST_EXPONENT).astype(np.float64)
    return world.max(own.ravel()).reshape(own.shape).astype(np.int64)


def sum_over_agents(world: World, count: int, terms: NDArray[Any]) -> NDArray[np.float64]:
    """The terms of all `count` agents are rounded to a grid on which they add up exactly, in any order."""
    grid = _largest_exponents(world, terms) + count.bit_length() - 53
    own = np.rint(np.ldexp(terms, -grid)).sum(axis=0)
    return np.ldexp(world.sum(own.ravel()).reshape(own.shape), grid)
