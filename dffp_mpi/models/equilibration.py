"""Ruiz's equilibration of the agents' matrices: a scale an entry, under which each row and column has one size.

The agents share only the power of 2 above each row's and column's largest number. The scales are powers of 2 too, so
they change no number's digits, and do not depend on the ranks.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.operators.metric import DiagonalMetric
from dffp_mpi.transport.world import World

EVEN = 16.0  # the ratio between such sizes up to which scales gain nothing
_MOST_PASSES = 30


class Equilibration:
    """`own_sizes` gives each entry's size on this rank, under given scales. The methods are collective."""

    def __init__(self, world: World, own_sizes: Callable[[Vector], Vector]) -> None:
        self._world, self._own_sizes = world, own_sizes
        self.numbers_shared = 0

    def sizes(self, scales: Vector) -> Vector:
        own = self._own_sizes(scales)
        self.numbers_shared += own.size
        return self._world.max(np.ldexp(np.sign(own), np.frexp(own)[1]))

    def balanced(self, scales: Vector) -> Vector:
        for _ in range(_MOST_PASSES):
            sizes = self.sizes(scales)
            halves = np.trunc(np.log2(np.where(sizes > 0, sizes / sizes.max(), 1.0)) / 2)
            if not halves.any():
                break
            scales = scales / 2**halves
        return scales

    def completed(self, scales: Vector, sizes: Vector) -> Vector:
        """`balanced`, with the median change for the entries whose `sizes` are 0. Nothing tells theirs."""
        changes = self.balanced(scales) / scales
        changes[sizes == 0] = np.sort(changes[sizes > 0])[np.count_nonzero(sizes) // 2]
        return scales * changes


def is_even(sizes: Vector) -> bool:
    return bool(sizes.max() <= EVEN * sizes[sizes > 0].min(initial=np.inf))


def entry_sizes(matrices: Sequence[Any]) -> Callable[[Vector], Vector]:
    """The largest number in each entry's rows and columns, of square matrices that are dense or sparse."""
    from dffp_mpi.operators.rescaling import rescaled_matrix  # which loads all sets and penalties

    def own_sizes(scales: Vector) -> Vector:
        scaled = (abs(rescaled_matrix(matrix, scales)) for matrix in matrices)
        sides = (matrix.max(axis=axis) for matrix in scaled for axis in (0, 1))
        return np.max([side if isinstance(side, np.ndarray) else side.toarray().ravel() for side in sides], axis=0)

    return own_sizes


def metric_for(world: World, matrices: Sequence[Any]) -> DiagonalMetric | None:
    """None where they are even enough. Collective."""
    equilibration, ones = Equilibration(world, entry_sizes(matrices)), np.ones(matrices[0].shape[0])
    sizes = equilibration.sizes(ones)
    if is_even(sizes):
        return None
    scales = equilibration.completed(ones, sizes)
    return DiagonalMetric(scales, equilibration.numbers_shared)
