"""Agents that can take a step in all of Gᵢ at once, with a step size for each entry. They have T = 0."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows
from dffp_mpi.operators.block import Block


class ImplicitBlock(Block):
    """An implicit step is stable at any size, so `auto` can cross a flat stretch of G without overshooting its end."""

    @abstractmethod
    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        """outᵢ = (I + diag(stepsᵢ)·Gᵢ)⁻¹ argumentᵢ."""

    @abstractmethod
    def flat_entries(self, x: Rows) -> NDArray[np.bool_]:
        """Where G may be far flatter than its constant says. These entries share a step of their own."""
