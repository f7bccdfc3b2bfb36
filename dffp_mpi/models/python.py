"""The kind `python`: each agent is what the user's function returns."""

from collections.abc import Callable
from typing import Any

from dffp_mpi.errors import AgentFault, InputError, describe
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.problems.code import load_definition
from dffp_mpi.models.base import KindKeys, Model
from dffp_mpi.models.python_scaling import restate_agents
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.functions import FunctionBlock, check_agent
from dffp_mpi.operators.metric import Metric, MetricName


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
        self._agents = agents
        return FunctionBlock(agents, self.start(dim), labels)

    def restate(self, block: Block, metric: MetricName) -> tuple[Block, Metric]:
        return restate_agents(self.site, self._agents, block, self.start(block.dim))

    def _make(self, function: Callable[[int, int], Agent], row: int) -> Agent:
        try:
            agent = function(int(self.site.agents[row]), self.site.count)
            check_agent(agent)
        except InputError as error:
            raise InputError(f"{self.site.label(row)}: {error}") from None
        except (Exception, SystemExit) as error:
            raise AgentFault(row, describe(error)) from error
        return agent
