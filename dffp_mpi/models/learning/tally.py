"""The sums that the checks of a fit take, counted."""

from dataclasses import dataclass
from typing import Any

from dffp_mpi.arrays import Vector
from dffp_mpi.models.context import RankContext


@dataclass
class Tally:
    context: RankContext
    reductions: int = 0
    numbers_shared: int = 0

    def sum_over_ranks(self, own: Vector) -> Vector:
        return self._counted(self.context.world.sum(own))

    def sum_over_agents(self, terms: Any) -> Vector:
        return self._counted(self.context.sum_over_agents(terms))

    def _counted(self, sums: Vector) -> Vector:
        self.reductions += 1
        self.numbers_shared += sums.size
        return sums
