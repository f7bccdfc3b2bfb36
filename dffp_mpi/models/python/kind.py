"""The kind `python`: each agent is what the user's function returns."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.conic.cvxpy.agent import CvxpyAgent, keeping_parameters
from dffp_mpi.errors import InputError, suppress_failure
from dffp_mpi.files.hints import nearest
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.problems.code import load_definition
from dffp_mpi.models.base import Details, Evidence, Kind, KindKeys, Model, Seed
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.python.game import Game
from dffp_mpi.models.python.scaling import AgentScaler
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.functions import FunctionBlock, check_agent, setting_up
from dffp_mpi.operators.layout import Layout, Name
from dffp_mpi.operators.players import Player
from dffp_mpi.operators.scaling import MetricName

_WIDEST_FOR_EXACT = 48  # entries. Up to here the links learn a dense penalty, and a projection is cheap
_WIDEST_TOTAL = 100  # entries, with the prices, for the full metric that an aggregative game takes from the start


class PythonKind(Kind):
    class Keys(KindKeys, frozen=True):
        agent: Any  # the function that makes an agent, as `file.py:function`
        # It is passed to the function if that has a parameter `seed`. Without this key it gets its own default, or 0.
        seed: Seed | None = None
        # A table of further arguments. The function gets those that its signature names.
        arguments: dict[str, Any] = {}  # noqa: RUF012

    has_users_operators = True

    @property
    def generated(self) -> bool:
        return False

    def on_rank(self, context: RankContext) -> Model:
        """The agents are made here, since their type decides the model."""
        kept, numbers = context.kept.agents if context.kept else {}, context.numbers(context.agents).tolist()
        function = context.kept.make_newcomer if context.kept else self.keys.agent
        if function and not callable(function):
            function = load_definition(str(function), context.folder, "agent")
        function = function and partial(function, **self._settings_for(function, context))
        with keeping_parameters(context.stays_alive):
            agents = [kept.get(number) or self._make(function, context, row) for row, number in enumerate(numbers)]
        context.common(
            _first_with(context, agents, lambda one: type(one).__name__ if one.model else "Agent"), "the type"
        )
        model = resolve_name(agents[0].model) if agents[0].model else FunctionModel
        return model(self.keys, agents).on_rank(context)

    def _settings_for(self, function: Any, context: RankContext) -> dict[str, Any]:
        """The arguments that the function's signature names after the index and the count. Its default `seed` holds."""
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            return {}
        leading = [one for one in parameters if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)][:2]
        by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        named = {one.name: one for one in parameters if one.kind in by_name and one not in leading}
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters)
        given = self.keys.arguments | context.objects
        settings = {name: value for name, value in given.items() if takes_any or name in named}
        for name in sorted(given.keys() - settings.keys()):
            context.notes.append(
                f"The agent's function has no parameter '{name}', so that argument is not used."
                + nearest(name, list(named))
            )
        if "seed" in named and self.keys.seed is not None:
            settings["seed"] = self.keys.seed
        elif "seed" in named and named["seed"].default is inspect.Parameter.empty:
            settings.setdefault("seed", 0)
        for name in (name for name, one in named.items() if one.default is one.empty and name not in settings):
            raise InputError(f"The agent's function needs '{name}'. Give it among the arguments.")
        return settings

    @staticmethod
    def _make(function: Callable[[int, int], Agent], context: RankContext, row: int) -> Agent:
        with setting_up(row, context.label(row)):
            agent = function(int(context.numbers(context.agents[row])), context.count)
            if not (isinstance(agent, Agent) and agent.model):
                check_agent(agent)
            if isinstance(agent, CvxpyAgent):  # now, since the next agent's function may set the same parameters
                context.warnings += [f"{context.label(row)}: {text}" for text in agent.warnings()]
        return agent


class FunctionModel(Model):
    """Of agents that are given by their operators and resolvents."""

    def __init__(self, keys: Any, agents: Sequence[Agent]) -> None:
        super().__init__(keys)
        self.agents = agents
        self._game: Game | None = None

    def names(self) -> list[list[Name]] | None:
        if not any(self.context.world.allgather(any(agent._names() is not None for agent in self.agents))):
            return None
        self.agents = [one.by_name() if isinstance(one, Player) and one.by_name else one for one in self.agents]
        self.checks_spelling = not any(
            self.context.world.allgather(any(isinstance(one, Player) for one in self.agents))
        )
        self.context.common(
            _first_with(self.context, self.agents, lambda one: None if one._names() is None else "a dictionary"),
            "shares =",
        )
        return [agent._names() or [] for agent in self.agents]

    def build(self) -> Block:
        context, agents, layout = self.context, self.agents, self.context.layout
        private = max(context.world.allgather(max(int(agent.private) for agent in agents)))
        if layout is None:
            sizes = _first_with(context, agents, lambda agent: int(agent.dim - agent.private))
            layout = Layout.all_shared(context.common(sizes, "dim − private =" if private else "dim"), len(agents))
        layout = layout.with_private((agent.private for agent in agents), private)
        require_memory(4 * 8 * layout.dim * len(agents), f"{len(agents):,} agents of dim {layout.dim:,}")
        self._layout, self._total = layout, np.zeros(layout.entries.size)
        if any(context.world.allgather(any(isinstance(agent, Player) for agent in agents))):
            game = self._game = Game(context, layout, agents)
            if game.is_aggregative:
                self.may_lose_agents, total, entries = False, game.first_total(), game.total_in(layout)
                self._total[entries] = total if entries.any() else 0.0
                game.weigh_total(np.broadcast_to(self._start(layout), (len(agents), layout.dim)))
        block = self._block_type(layout)(
            agents, self._start(layout), list(map(context.label, range(len(agents)))), layout
        )
        if self._game:
            self._game.scaler = Scaler(context, block)
        return block

    def _block_type(self, layout: Layout) -> type[FunctionBlock]:
        context, is_exact = self.context, False
        if context.method != "auto" or context.count == 1 or layout.names or not layout.is_plain:
            return FunctionBlock
        from dffp_mpi.operators.constant import ConstantBlock, has_exact_solves

        with suppress_failure(), np.errstate(all="ignore"):
            is_exact = layout.dim <= _WIDEST_FOR_EXACT and all(map(has_exact_solves, self.agents))
        return ConstantBlock if all(context.world.allgather(is_exact)) else FunctionBlock

    def default_start(self, dim: int) -> Vector:
        return self._total.copy()

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        """A price and the total act alike on a player, so a game with both is flat along their difference."""
        assert isinstance(block, FunctionBlock)
        is_aggregative = bool(self._game and self._game.is_aggregative and block.shared <= _WIDEST_TOTAL)
        # At an earlier answer some forces have all but vanished, and would pass for tiny units.
        starts = [block.layout.whole_rows(self._total)] * self.context.warm + [self._start(block.layout)]
        return AgentScaler(self.context, block, starts, self._game, metric == "full" or is_aggregative)

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        if not self._game:
            return []
        points = x.copy()
        points[:, : self._layout.shared] = self._layout.in_rows(mean)
        return [self._game.check(points, self._start(self._layout))]

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        details = super().details(x, mean, total)
        if self._game:
            names = self.context.world.broadcast(self._layout.all_names)
            prices = details.values["prices"] = {one.name: one.of(mean).copy() for one in names if one.role != "shared"}
            details.facts["players"] = {"gain": self._game.gain, "prices": prices}
            if math.isfinite(self._game.gain):
                details.lines.append(f"no player could gain more than {self._game.gain:.1e} alone, to first order")
        return details

    def _start(self, layout: Layout) -> Vector:
        return layout.whole_rows(self.start(layout.entries.size))


def _first_with(context: RankContext, agents: Sequence[Agent], fact: Callable[[Agent], Any]) -> dict[Any, str]:
    """For each value of a fact, the first agent here that has it."""
    rows: dict[Any, int] = {}
    for row, agent in enumerate(agents):
        rows.setdefault(fact(agent), row)
    return {value: context.label(row) for value, row in rows.items()}
