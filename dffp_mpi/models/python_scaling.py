"""The diagonal metric of Python agents: from the slopes of G, and where G shows none, from the rows of their limits.

Slopes that hold only near the start could freeze an entry. They are left aside, and taken again as the run goes on.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import suppress_failure
from dffp_mpi.models.equilibration import Equilibration, entry_sizes, is_even
from dffp_mpi.models.site import Site
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.functions import FunctionBlock
from dffp_mpi.operators.metric import NEVER, DiagonalMetric, Metric
from dffp_mpi.operators.rescaling import can_rescale, rescaled_agent, rows_of
from dffp_mpi.operators.rows import even_scales
from dffp_mpi.operators.slopes import Slopes

_MOST_PROBED = 500  # entries: each costs a few calls of G, and a column of its Jacobian
_MOST_SLOPES = 10**8  # on all ranks
_FIRST_REFRESH, _REFRESH_FACTOR = 200, 3  # rounds
_WORTH_SCALES, _WORTH_A_RESTART = 2.0, 16.0  # the ratio between the changes of two scales


def restate_agents(site: Site, agents: Sequence[Agent], plain: Block, start: Vector) -> tuple[Block, Metric]:
    """Collective."""
    fits = 1 < plain.dim <= _MOST_PROBED and site.count * plain.dim**2 <= _MOST_SLOPES and plain.layout.is_rectangular
    if not _on_all_ranks(site, lambda: fits and all(can_rescale(agent.resolvent) for agent in agents)):
        return plain, Metric()
    metric = AgentMetric(site, agents, plain, start)
    return (plain, Metric()) if metric.name == "none" and metric.next_refresh == NEVER else (metric.block, metric)


class AgentMetric(DiagonalMetric):
    """Attributes:
    block: the agents in the variables u. A refresh changes it in place.
    """

    def __init__(self, site: Site, agents: Sequence[Agent], plain: Block, start: Vector) -> None:
        super().__init__(np.ones(plain.dim), 0)
        self._site, self._agents, self._start = site, agents, start
        self._rows = [rows_of(agent.resolvent, plain.dim) for agent in agents]
        self.block, self.name, self.next_refresh = copy.copy(plain), "none", _FIRST_REFRESH
        if slopes := self._slopes(np.tile(start, (len(agents), 1))):
            scales = self._scales_for(slopes)
            if _on_all_ranks(site, lambda: all(own.hold_far_away(scales) for own in slopes)):
                self.next_refresh = NEVER
                self._take_if_far(scales, _WORTH_SCALES, start)

    def refresh(self, u: Rows, round: int) -> bool:
        x, self.next_refresh = self.to_user(u), _REFRESH_FACTOR * round
        shared, points = self.block.shared, x.copy()
        points[:, :shared] = self._sum(x[:, :shared]) / self._site.count
        slopes, mean = self._slopes(points), np.concatenate([points[0, :shared], self._start[shared:]])
        if not (slopes and self._take_if_far(self._scales_for(slopes), _WORTH_A_RESTART, mean)):
            return False
        u[:] = self.from_user(x)
        self.block.watch.level(self._sum(self.block.lipschitz[:, None])[0] / self._site.count)
        return True

    def state(self) -> dict[str, Any]:
        counts = {"next_refresh": self.next_refresh, "numbers_shared": self.numbers_shared}
        return counts | {"scales": self.scales.tolist(), "start": self._start.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        self.next_refresh, self.numbers_shared = state["next_refresh"], state["numbers_shared"]
        self._take_if_far(np.array(state["scales"]), 1.0, np.array(state["start"]))

    def _slopes(self, points: Rows) -> list[Slopes]:
        """None on any rank, unless all agents have them."""
        slopes: list[Slopes] = []

        def probe() -> bool:
            slopes.extend(Slopes(agent, x, self.scales) for agent, x in zip(self._agents, points, strict=True))
            return all(np.isfinite(own.matrix).all() for own in slopes)

        return slopes if _on_all_ranks(self._site, probe) else []

    def _scales_for(self, slopes: Sequence[Slopes]) -> Vector:
        equilibration = Equilibration(self._site.world, entry_sizes([own.matrix for own in slopes]))
        sizes = equilibration.sizes(self.scales)
        scales = self.scales if is_even(sizes) else equilibration.completed(self.scales, sizes)
        self.numbers_shared += equilibration.numbers_shared
        return scales if sizes.all() else even_scales(self._rows, scales, sizes == 0, self._sum)

    def _sum(self, terms: Rows) -> Vector:
        self.numbers_shared += terms.shape[1]
        return self._site.sum_over_agents(terms)

    def _take_if_far(self, scales: Vector, ratio: float, start: Vector) -> bool:
        changes, site, made = scales / self.scales, self._site, []

        def make() -> bool:
            agents = [rescaled_agent(agent, scales) for agent in self._agents]
            made.append(FunctionBlock(agents, start / scales, [site.label(row) for row in range(len(agents))]))
            made[0].layout = self.block.layout
            return True

        if not (changes.max() > ratio * changes.min() and _on_all_ranks(site, make)):
            return False
        self.block.become(made[0])
        self.scales, self.name, self._start = scales, "diagonal", start
        return True


def _on_all_ranks(site: Site, check: Callable[[], bool]) -> bool:
    holds = False
    # G need not be defined far from the run's path. A fault on that path comes again, and names its agent.
    with suppress_failure(), np.errstate(all="ignore"):
        holds = check()
    return all(site.world.allgather(holds))
