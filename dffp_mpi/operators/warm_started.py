"""The same problem, with constants added to the operators so that a known point needs no multipliers.

Agent i has Gᵢ − gᵢ and Tᵢ + gᵢ + vᵢ, where Σvᵢ = 0, so the sum is unchanged. If gᵢ is the value of Gᵢ at a solution and
vᵢ its multiplier, that solution solves every agent's own problem. Any method that starts there starts warm.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import IndexRows, Rows, Vector
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.counted import Counted, CountedImplicit
from dffp_mpi.operators.implicit import ImplicitBlock


class WarmStarted(Counted):
    """Attributes:
    shifts: the gᵢ and the vᵢ. They have a row an agent, and change in place.
    """

    def __init__(self, block: Block, shifts: Any) -> None:
        super().__init__(block)
        self.shifts = shifts

    def apply(self, x: Rows, out: Rows) -> None:
        super().apply(x, out)
        out -= self.shifts[0]

    def measure(self, x: Rows, out: Rows) -> None:
        super().measure(x, out)
        out -= self.shifts[0]

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        super().sample(x, picks, out)
        out -= self.shifts[0]

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        super().resolve(self.plain_argument(argument, steps), steps, out)

    def resolve_with(self, penalty: Any, r: Rows, out: Rows, subgradients: Rows) -> None:
        super().resolve_with(penalty, r - self.shifts[1], out, subgradients)
        subgradients += self.shifts[0] + self.shifts[1]

    def plain_argument(self, argument: Rows, steps: Vector) -> Rows:
        """That for which the agents' own resolvents give the same points."""
        return argument - steps[:, None] * (self.shifts[0] + self.shifts[1])

    def state(self) -> dict[str, NDArray[Any]]:
        """The names are those of the stored checkpoints."""
        return self.block.state() | {"tilt.pulls": self.shifts[0], "tilt.multipliers": self.shifts[1]}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        self.block.restore(saved)
        self.shifts[:] = saved["tilt.pulls"], saved["tilt.multipliers"]


class _WarmStartedImplicit(WarmStarted, CountedImplicit):
    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        super().resolve_whole(argument - steps * self.shifts[1], steps, out)


def warm_started(block: Block, values: Rows, multipliers: Rows) -> WarmStarted:
    """`values` are those of G."""
    if not isinstance(block, ImplicitBlock):
        return WarmStarted(block, np.array([values, multipliers]))
    return _WarmStartedImplicit(block, np.array([-multipliers, multipliers]))  # T must stay 0
