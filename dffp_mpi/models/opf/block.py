"""A rank's areas as agents. Gᵢ = 0, and Tᵢ is the subdifferential of the area's least cost, given its ties."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.models.opf.area import OUTPUT_WEIGHT, Area, Dispatch
from dffp_mpi.models.opf.programs import Programs
from dffp_mpi.operators.block import Block


class AreaBlock(Block):
    """x has flows and angles of ties, and nothing else. Outputs stay within the block.

    Args:
        columns: for each area, where the flow and the angle of each of its ties lie in x.
        shape: the most variables and limits of any area on any rank.

    Attributes:
        steps: of the latest resolvent, and 0 before the first.
    """

    solves_exactly = True

    def __init__(self, areas: list[Area], columns: list[Indices], dim: int, shape: tuple[int, int]) -> None:
        super().__init__(dim, np.zeros(len(areas)))
        self.areas, self.steps = areas, np.zeros(len(areas))
        self._programs = Programs([area.program for area in areas], *shape)
        self._in_x = np.concatenate([row * dim + own for row, own in enumerate(columns)])
        self._in_y = np.concatenate([row * shape[0] + np.arange(own.size) for row, own in enumerate(columns)])

    def apply(self, x: Rows, out: Rows) -> None:
        out[:] = 0.0

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        programs = self._programs
        programs.centres[:], self.steps[:] = programs.solutions, steps
        programs.centres.put(self._in_y, argument.take(self._in_x))
        programs.solve(self.steps)
        out[:] = argument
        out.put(self._in_x, programs.solutions.take(self._in_y))

    def at_ties(self) -> tuple[Vector, Vector]:
        """Area after area, the flow and the angle of each tie, and what the area would pay for less of each."""
        programs = self._programs
        pulls = (programs.centres - programs.solutions) / self.steps[:, None]
        return programs.solutions.take(self._in_y), pulls.take(self._in_y)

    def dispatch(self, row: int) -> Dispatch:
        area, programs = self.areas[row], self._programs
        y = programs.solutions[row, : area.program.linear.size]
        return area.dispatch(y, programs.multipliers(row) / self.steps[row])

    def costs(self) -> Vector:
        rows = zip(self.areas, self._programs.solutions, strict=True)
        return np.array([area.cost(y) for area, y in rows])

    def pulls_on_outputs(self) -> Rows:
        """A row an area, and 0 but at its outputs: by how much the price at an offer misses what it asks."""
        programs = self._programs
        pulls = OUTPUT_WEIGHT * (programs.centres - programs.solutions) / self.steps[:, None]
        pulls.put(self._in_y, 0.0)
        return pulls

    def state(self) -> dict[str, NDArray[Any]]:
        return self._programs.state() | {"steps": self.steps}
