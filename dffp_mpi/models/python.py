"""The kind `python`: each agent is what the user's function returns."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from dffp_mpi.errors import AgentFault, InputError, describe
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.problems.code import load_definition
from dffp_mpi.models.base import KindKeys, Model
from dffp_mpi.models.equilibration import metric_for
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.functions import FunctionBlock, check_agent
from dffp_mpi.operators.metric import Metric, MetricName
from dffp_mpi.operators.rescaling import Slopes, is_separable, rescaled_agent

_MOST_PROBED = 500  # entries: each costs a call of G, and a column of its Jacobian
_MOST_SLOPES = 10**8  # on all ranks


class PythonModel(Model):
    class Keys(KindKeys, frozen=True):
        agent: Any  # "file.py:function", or from `solve` the function

    @property
    def generated(self) -> bool:
        return False

    def build(self) -> Block:
        site, function = self.site, self.keys.agent
        if not callable(function):
            function = load_definition(str(function), site.folder, "agent")
        agents = [self._make(function, row) for row in range(site.agents.size)]
        labels = [site.label(row) for row in range(len(agents))]
        dims: dict[int, str] = {}
        for agent, label in zip(agents, labels, strict=True):
            dims.setdefault(int(agent.dim), label)
        dim = site.common(dims, "dim")
        require_memory(4 * 8 * dim * len(agents), f"{len(agents):,} agents of dim {dim:,}")
        self._agents, self._labels = agents, labels
        return FunctionBlock(agents, self.start(dim), labels)

    def restate(self, block: Block, metric: MetricName) -> tuple[Block, Metric]:
        world, start = self.site.world, self.start(block.dim)
        fits = 1 < block.dim <= _MOST_PROBED and self.site.count * block.dim**2 <= _MOST_SLOPES
        if not self._on_all_ranks(lambda: fits and all(is_separable(agent.resolvent) for agent in self._agents)):
            return block, Metric()
        slopes: list[Slopes] = []

        def probe() -> bool:
            slopes.extend(Slopes(agent, start) for agent in self._agents)
            return all(np.isfinite(own.matrix).all() for own in slopes)

        chosen = self._on_all_ranks(probe) and metric_for(world, [own.matrix for own in slopes])
        if not (chosen and self._on_all_ranks(lambda: all(own.hold_far_away(chosen.scales) for own in slopes))):
            return block, Metric()
        agents = [rescaled_agent(agent, chosen.scales) for agent in self._agents]
        return FunctionBlock(agents, chosen.from_user(start), self._labels), chosen

    def _on_all_ranks(self, check: Callable[[], bool]) -> bool:
        holds = False
        # G need not be defined far from the run's path. A fault on that path comes again, and names its agent.
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):
            holds = check()
        return all(self.site.world.allgather(holds))

    def _make(self, function: Callable[[int, int], Agent], row: int) -> Agent:
        try:
            agent = function(int(self.site.agents[row]), self.site.count)
            check_agent(agent)
        except InputError as error:
            raise InputError(f"{self.site.label(row)}: {error}") from None
        except (Exception, SystemExit) as error:
            raise AgentFault(row, describe(error)) from error
        return agent
