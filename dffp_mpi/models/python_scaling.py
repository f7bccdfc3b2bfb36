"""The scaling of Python agents: from the Jacobian of G, and for entries that G ignores, from their linear constraints.

A Jacobian that holds only near the start could freeze an entry. Such a one is not used, but taken again during the run.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import suppress_failure
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.scaler import NEVER, Scaler, matrix_sizes
from dffp_mpi.operators.functions import FunctionBlock
from dffp_mpi.operators.jacobian import Jacobian
from dffp_mpi.operators.rescaling import can_rescale, rescaled_agent, rows_of
from dffp_mpi.operators.rows import even_scales
from dffp_mpi.operators.scaling import Scaling

_MOST_PROBED = 500  # entries: each costs a few calls of G, and a column of its Jacobian
_MOST_NUMBERS = 10**8  # in the Jacobians on all ranks
_FIRST_REVISION, _REVISION_FACTOR = 200, 3  # rounds
_WORTH_SCALES, _WORTH_A_RESTART = 2.0, 16.0  # the ratio between the largest and the least change of a scale


def scaler_of_agents(context: RankContext, plain: FunctionBlock, start: Vector) -> Scaler:
    fits = (
        1 < plain.dim <= _MOST_PROBED and context.count * plain.dim**2 <= _MOST_NUMBERS and plain.layout.is_rectangular
    )
    fits = fits and all(can_rescale(agent.resolvent) for agent in plain.agents)
    return _AgentScaler(context, plain, start) if all(context.world.allgather(fits)) else Scaler(context, plain)


class _AgentScaler(Scaler):
    def __init__(self, context: RankContext, plain: FunctionBlock, start: Vector) -> None:
        super().__init__(context, copy.copy(plain))
        self._agents, self._start, self.next_revision = plain.agents, start, _FIRST_REVISION
        if jacobians := self._jacobians(np.tile(start, (plain.size, 1))):
            scales = self._scales_for(jacobians)
            if self._on_all_ranks(lambda: all(own.holds_far_away(scales) for own in jacobians)):
                self.next_revision = NEVER
                self._take_if_far(scales, _WORTH_SCALES, start)

    def revise(self, u: Rows, round: int) -> bool:
        x, self.next_revision = self.scaling.invert(u), _REVISION_FACTOR * round
        shared, points = self.block.shared, x.copy()
        points[:, :shared] = self.sum(x[:, :shared]) / self.context.count
        jacobians, mean = self._jacobians(points), np.concatenate([points[0, :shared], self._start[shared:]])
        if not (jacobians and self._take_if_far(self._scales_for(jacobians), _WORTH_A_RESTART, mean)):
            return False
        u[:] = self.scaling.apply(x)
        self.block.watch.level(self.sum(self.block.lipschitz[:, None])[0] / self.context.count)
        return True

    def state(self) -> dict[str, Any]:
        return super().state() | {"scales": self.scales.tolist(), "start": self._start.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._take_if_far(np.array(state["scales"]), 1.0, np.array(state["start"]))

    def _jacobians(self, points: Rows) -> list[Jacobian]:
        """The list is empty on all ranks if any agent's is not finite."""
        found: list[Jacobian] = []

        def probe() -> bool:
            found.extend(Jacobian(agent, x, self.scales) for agent, x in zip(self._agents, points, strict=True))
            return all(np.isfinite(own.matrix).all() for own in found)

        return found if self._on_all_ranks(probe) else []

    def _scales_for(self, jacobians: Sequence[Jacobian]) -> Vector:
        scales, ignored = self.equilibrated(matrix_sizes([own.matrix for own in jacobians]))
        if not ignored.any():
            return scales
        return even_scales([rows_of(agent.resolvent, agent.dim) for agent in self._agents], scales, ignored, self.sum)

    def _take_if_far(self, scales: Vector, ratio: float, start: Vector) -> bool:
        changes, made = scales / self.scales, []

        def make() -> bool:
            agents = [rescaled_agent(agent, scales) for agent in self._agents]
            made.append(FunctionBlock(agents, start / scales, [self.context.label(row) for row in range(len(agents))]))
            made[0].layout = self.block.layout
            return True

        if not (changes.max() > ratio * changes.min() and self._on_all_ranks(make)):
            return False
        self.change_to(Scaling(scales), made[0])
        self._start = start
        return True

    def _on_all_ranks(self, check: Callable[[], bool]) -> bool:
        holds = False
        # G need not be defined far from the run's path. A failure on that path comes again, and then names its agent.
        with suppress_failure(), np.errstate(all="ignore"):
            holds = check()
        return all(self.context.world.allgather(holds))
