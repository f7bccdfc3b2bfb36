"""Sums over the agents that are the same to the last bit on any number of ranks, so that iterates may rest on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.transport.world import World


def on_exact_grid(terms: NDArray[Any], largest: NDArray[Any], count: int) -> NDArray[np.float64]:
    """Rounded so that `count` terms, none larger in size than `largest`, add up exactly in any order."""
    grid = np.frexp(largest)[1] + count.bit_length() - 53
    return np.ldexp(np.rint(np.ldexp(terms, -grid)), grid)


def sum_over_agents(world: World, count: int, terms: NDArray[Any]) -> NDArray[np.float64]:
    """`terms` has a row for each of this rank's agents, of `count` in all."""
    shape = terms.shape[1:]
    largest = world.max(np.abs(terms).max(axis=0).astype(np.float64).ravel()).reshape(shape)
    return world.sum(on_exact_grid(terms, largest, count).sum(axis=0).ravel()).reshape(shape)
