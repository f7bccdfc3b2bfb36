"""Agents that can take a step in all of Gᵢ + Tᵢ at once, with a step size for each entry."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows
from dffp_mpi.operators.block import Block


class ImplicitBlock(Block):
    """An implicit step is stable at any size, so `auto` can cross a flat stretch of G without overshooting its end."""

    @abstractmethod
    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        """outᵢ = (I + diag(stepsᵢ)·(Gᵢ + Tᵢ))⁻¹ argumentᵢ. T is 0, unless the block `solves_exactly`: then G is."""

    def flat_entries(self, x: Rows) -> NDArray[np.bool_]:
        """Where G may be far flatter than its constant says. These entries share a step of their own."""
        return np.zeros(x.shape, dtype=bool)
