"""`auto`: it lets a round work, has a reduction add up the round's statistics, and applies the tuner's decisions."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.methods.auto.exact import ExactRound
from dffp_mpi.methods.auto.forward import ForwardRound
from dffp_mpi.methods.auto.handshake import RIDERS
from dffp_mpi.methods.auto.multipliers import AgentMultipliers, LinkMultipliers
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.auto.penalties import WINDOW
from dffp_mpi.methods.auto.records import Action, Decision, Option, Statistics
from dffp_mpi.methods.auto.round import Decisions, Round, Schedule
from dffp_mpi.methods.auto.tuner import MOST_RELAXATION, Tuner
from dffp_mpi.methods.auto.weights import plan_weights
from dffp_mpi.methods.base import Needs, cocoercive_constants
from dffp_mpi.methods.first_step import natural_step
from dffp_mpi.methods.state import ListsItsState, fill_state
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.implicit import ImplicitBlock
from dffp_mpi.transport.exchange import MessageForm, State
from dffp_mpi.transport.reduction import ALL, Reduction, Who, riders_for

_SUMS, _DECIDED = len(Statistics._fields), len(Decision._fields) - 1  # the numbers that come before the flags

# First steps where no constant bounds them. The balance soon corrects both.
_IMPLICIT_STEP = 12.0  # times √gap over the Lipschitz constant
_EXACT_STEP = 2.0  # in the units that the kind chose

# Over simulated links. What coding, loss or a late restart stirs up dies down slowly under a relaxation near 2.
_LATE_RELAXATION, _LOSSY_RELAXATION, _LOSSY_MONOTONE_RELAXATION = 1.7, 1.3, 1.1
_DAMPED_REFLECTION, _FINE_BITS = 0.92, 8  # a full reflection would never damp the noise of loss or of fewer bits
_FEWEST_BITS_TO_LEARN, _LAGGING_EPOCH = 4, 3  # few bits take much of an epoch to catch up, so it is that much longer
_HEARD, _CAUGHT_UP = 3, 12  # the rounds until most neighbours have a decision too, and their coded messages follow it

_SCHEMES: dict[float, str] = {
    Option.PLAIN: "plain splitting",
    Option.ANCHOR: "anchored splitting for {} G",
    Option.MOMENTUM: "splitting with momentum for gradients",
    Option.MEAN: "averaged splitting",
    Option.EXACT: "Peaceman–Rachford on the edges",
}


class Auto(ListsItsState):
    """`offered` is what holds for every agent's G."""

    name = "auto"
    exact_on_loss = ("stale", "skip")
    follows_changes = True
    Parameters = AutoParameters
    _round: Round

    def __init__(
        self, agents: Block, network: Any, x: Rows, parameters: Any, offered: Needs, links: Conditions | None
    ) -> None:
        super().__init__(agents, network, x, parameters)
        self._offered, self._links, self._votes, self._fell_back = offered, links, _votes(agents), False
        self._variant = f"auto-edges{'-on-links' if links else ''}" if agents.solves_exactly else f"auto-{offered}"
        self._learned: Any = None
        self._reduction = Reduction(network, self._votes)
        if links:
            from dffp_mpi.links.tree_reduction import TreeReduction  # its kernels load only here

            if not agents.solves_exactly:
                network.mix_beside_riders(agents.dim) if links.keeps_in_step else network.spare_copies()
            self._reduction = TreeReduction(network, _SUMS, self._votes, links.keeps_in_step)
        self._together = self._reduction.together

    @classmethod
    def _message_form(cls, agents: Block, links: Conditions | None) -> MessageForm:
        if not (links or agents.solves_exactly):
            return super()._message_form(agents, links)
        columns, riders = agents.layout.link_columns, riders_for(_SUMS, _votes(agents)) if links else 0
        riders += RIDERS * bool(agents.solves_exactly and links and not links.keeps_in_step)
        by_link = agents.solves_exactly or columns is not None or bool(links and not links.keeps_in_step)
        width = agents.shared if columns is None else columns.shape[1]
        return MessageForm((width + riders,), by_link, 0, riders, columns)

    def prepare(self) -> None:
        agents, layout, network = self.agents, self.agents.layout, self.network
        inverse = agents.lipschitz if self._offered == "gradient" else cocoercive_constants(agents)
        rotates = (agents.cocoercivity == 0) | (self._offered == "monotone")  # new scales may have lost the constant
        plan = network.plan(
            partial(plan_weights, gap=layout.gap, by_link=not self._together),
            agents.lipschitz,
            np.where(rotates, np.where(agents.lipschitz > 0, np.inf, 0.0), inverse),
            (network.degrees if layout.degrees is None else layout.degrees).astype(float),
            mixing="metropolis",
        )
        self._mass, unit, gap = plan.agents["mass"], plan.shared["unit"], plan.shared["gap"]
        cocoercive, gradient, free_step = bool(plan.shared["cocoercive"]), self._offered == "gradient", 0.0
        if agents.solves_exactly:
            option = Option.EXACT
            free_step = _EXACT_STEP * (1.0 if agents.has_natural_units else natural_step(agents, network, self.x))
        elif not unit:
            option, free_step = Option.MEAN, math.sqrt(gap) * natural_step(agents, network, self.x)
        elif isinstance(agents, ImplicitBlock):
            option, free_step = Option.MEAN, _IMPLICIT_STEP * math.sqrt(gap) / unit
        elif gradient:
            option = Option.MEAN if self._fell_back else Option.MOMENTUM
        else:  # the anchor needs all agents to restart in the same round
            option = Option.MEAN if not self._together else Option.PLAIN if self._fell_back else Option.ANCHOR
        self._unit = 1.0 if free_step else unit
        first = Tuner.first(
            option=option, agents=network.size, gap=gap, free_step=free_step, cocoercive=cocoercive, gradient=gradient,
            delay=self._reduction.delay, together=self._together, fell_back=self._fell_back,
            implicit=isinstance(agents, ImplicitBlock),
            most_relaxation=_most_relaxation(option, cocoercive, self._links),
            learning_epoch=_learning_epoch(agents, self._links),
        )  # fmt: skip
        self._tuners = {0: first}

    def start(self) -> None:
        tuner = self._tuners[0]
        self._tuners |= {root: replace(tuner) for root in self._reduction.roots}
        self._reduction.clear()
        self.chosen = {}
        self._begin_with(tuner.decision(Action.START_AFRESH), tuner.cocoercive)

    def forces(self) -> dict[str, Rows]:
        """For `go_on_with`, where the round keeps them by agent."""
        return self._round.forces()

    def go_on_with(self, forces: dict[str, Rows]) -> None:
        """Start again from `x` and these `forces`, after the variables have changed."""
        x, tuning = self.x.copy(), self._tuners[0].tuning()
        self.prepare()
        # Over links only one agent has the tuner. Momentum's step follows the curvature, which is now another.
        if not self._links and tuning["option"] != Option.MOMENTUM:
            self._tuners[0].adopt(tuning)
        self.start()
        if forces:
            self._round.load({"x": x} | forces, {})

    def _begin_with(self, decision: Decision, cocoercive: bool) -> None:
        agents, network, links, reduction = self.agents, self.network, self._links, self._reduction
        settling = 1 if self._together else _CAUGHT_UP if links and links.coded else _HEARD
        schedule = self._schedule = Schedule(agents.size, settling)
        if agents.solves_exactly:
            self._round = ExactRound(self, schedule, reduction, learns=bool(_learning_epoch(agents, links)))
        else:
            held = AgentMultipliers(network) if self._together else LinkMultipliers(self, schedule, reduction)
            self._round = ForwardRound(self, schedule, held, self._mass, self._unit, cocoercive)
        if self._learned:
            self._round.take_learned(*self._learned)
        self._learned = None
        self._note(ALL, decision)
        self._round.start(decision)

    def send(self, message: Rows) -> None:
        self._round.send()
        if self._reduction.rides:
            self._reduction.send()

    def receive(self, mixed: Rows) -> None:
        round, schedule, reduction = self._round, self._schedule, self._reduction
        schedule.round += 1
        due = schedule.events.pop(schedule.round, None)  # False in a round that only measures
        if due is None and not reduction.rides:  # most rounds, and on small problems each call counts
            round.receive(False)
            return round.finish(())
        reduction.listen()
        round.receive(due is not None)
        if due:
            reduction.submit(round.statistics(), schedule.due == schedule.round)
        answers = reduction.poll(self._decide)
        if not answers:
            return round.finish(())
        decisions = [each for who, answer in answers for each in self._read(who, answer)]
        round.finish(decisions)
        for who, decision in decisions:
            self._note(who, decision)

    def _decide(self, root: int, totals: list[float]) -> Sequence[float]:
        tuner, round = self._tuners[root], int(self._schedule.due[root])
        sums, age = Statistics(*totals[:_SUMS]), round - int(self._schedule.began[root])
        if not self._votes:
            return tuner.judge(sums, round, age)[:_DECIDED]
        flat = self._round.flat_group(root)
        voted = np.maximum(totals[_SUMS:], flat * tuner.holds_flat_group(round))
        decision = tuner.judge(sums, round, age, regrouped=bool((voted != flat).any()))
        return [*decision[:_DECIDED], *(voted if decision.action else flat)]

    def _read(self, who: Who, answer: Sequence[float]) -> Decisions:
        """Each decision with the agents that follow it. One that has missed a restart makes up for it."""
        decision = Decision._make([*answer[:_DECIDED], np.array(answer[-self._votes :]) if self._votes else ()])
        if self._together or decision.action or not (missed := (self._schedule.epoch != decision.epoch) & who).any():
            return [(who, decision)]
        return [(who, decision), (missed, decision._replace(action=Action.RESTART))]

    def _note(self, who: Who, decision: Decision) -> None:
        self._schedule.follow(who, decision)
        self.on_trial = bool(decision.on_trial)
        self._fell_back |= decision.action == Action.FALL_BACK
        tuner, self._option = self._tuners[0], int(decision.option)
        scheme = _SCHEMES[decision.option].format("co-coercive" if tuner.cocoercive else "monotone")
        if scheme != self.chosen.get("scheme"):
            self.chosen = {"scheme": scheme, "gap": tuner.gap, "first_step": decision.step}

    def tuning(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Collective. Steps that were found with multipliers by link do not suit those by agent, so none is kept."""
        own = [self._tuners[row] if row in self._reduction.roots else None for row in range(self.agents.size)]
        tuners: Any = self.network.gather({"tuners": np.array(own, dtype=object)}).get("tuners", [])
        tuning: dict[str, Any] = next((tuner.tuning() for tuner in tuners if tuner), {})
        tuning["may_differ"] = not self._together
        return tuning if self._together or self.agents.solves_exactly else {}, self._round.learned()

    def adopt(self, shared: dict[str, Any], by_link: dict[str, Any]) -> None:
        if "option" in shared and (self._together or self.agents.solves_exactly):
            self._tuners[0].adopt(shared)
        self._learned = (by_link, shared.get("may_differ", False)) if "factors" in by_link else None

    def state(self) -> State:
        """Each agent's row has its own tuner if it is a root, so a run goes on wherever that agent then lies."""
        schedule, of_round, of_sums = self._schedule, self._round.state(), self._reduction.state()
        by_agent = {"x": self.x, "argument": self.argument, "steps": self.steps}
        by_agent |= {"epoch": schedule.epoch, "began": schedule.began, "due": schedule.due}
        for field in fields(Tuner):
            values = by_agent[f"tuner.{field.name}"] = np.zeros(len(self.x), field.type)
            for row, tuner in self._tuners.items():  # row 0 comes first, and stands for the rows that have no tuner
                values[row or ALL] = getattr(tuner, field.name)
        by_link: dict[str, Any] = {}
        for prefix, part in (("round", of_round), ("reduction", of_sums)):
            by_agent |= {f"{prefix}.{name}": array for name, array in part.by_agent.items()}
            by_link |= {f"{prefix}.{name}": array for name, array in part.by_link.items()}
        shared = {"option": self._option, "round": schedule.round, "unit": self._unit, "chosen": self.chosen}
        return State(by_agent, by_link, shared | {"on_trial": self.on_trial, "fell_back": self._fell_back})

    def restore(self, saved: State) -> None:
        shared = saved.shared
        if "option" not in shared:  # an earlier format, of which the points and the multipliers are left
            self.x[:] = saved.by_agent["x"]
            self.prepare()
            self.start()
            return self._round.load(saved.by_agent, saved.by_link)
        for row in self._tuners:
            self._tuners[row] = Tuner(*(saved.by_agent[f"tuner.{field.name}"][row].item() for field in fields(Tuner)))
        tuner, self._unit = self._tuners[0], shared["unit"]
        with self.agents.leaving_no_trace():
            self._begin_with(tuner.decision(Action.START_AFRESH)._replace(option=shared["option"]), tuner.cocoercive)
        fill_state(self.state(), saved)
        self._schedule.resume(shared["round"])
        self._round.resume()
        self.chosen, self.on_trial, self._fell_back = shared["chosen"], shared["on_trial"], shared["fell_back"]

    def release(self) -> None:
        self._round.release()


def _votes(agents: Block) -> int:
    """The agents of an implicit round vote on each entry: whether it belongs to the flat group."""
    return agents.dim if isinstance(agents, ImplicitBlock) else 0


def _learning_epoch(agents: Block, links: Conditions | None) -> int:
    """Under noise the ends of a link see different messages, and very coarse ones show the coding more than the run."""
    if not agents.solves_exactly or (links and (links.noisy or links.is_coarser_than(_FEWEST_BITS_TO_LEARN))):
        return 0
    return WINDOW * (_LAGGING_EPOCH if links and links.is_coarser_than(_FINE_BITS) and not links.keeps_in_step else 1)


def _most_relaxation(option: Option, cocoercive: bool, links: Conditions | None) -> float:
    if option == Option.EXACT:
        return _DAMPED_REFLECTION if links and (not links.keeps_in_step or links.is_coarser_than(_FINE_BITS)) else 1.0
    if not links or links.keeps_in_step:
        return _LATE_RELAXATION if links and option != Option.ANCHOR else MOST_RELAXATION
    return _LOSSY_RELAXATION if cocoercive else _LOSSY_MONOTONE_RELAXATION
