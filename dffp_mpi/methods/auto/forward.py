"""The round with forward steps: one value of G, one resolvent and one exchange. `options.py` has its recurrences."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.methods.absence import copies, put_back
from dffp_mpi.methods.auto.multipliers import AgentMultipliers, LinkMultipliers
from dffp_mpi.methods.auto.options import Anchor, Mean, Momentum, Plain, Splitting
from dffp_mpi.methods.auto.records import Action, Decision, Option, Statistics
from dffp_mpi.methods.auto.round import Decisions, Round, Schedule
from dffp_mpi.methods.base import Method
from dffp_mpi.operators.implicit import ImplicitBlock
from dffp_mpi.transport.exchange import State
from dffp_mpi.transport.reduction import ALL, Who

_OPTIONS: dict[float, type[Splitting]] = {
    Option.PLAIN: Plain,
    Option.ANCHOR: Anchor,
    Option.MOMENTUM: Momentum,
    Option.MEAN: Mean,
}
_MOST_MAGNIFIED = 16.0  # the factor on the multipliers of an entry that joins the flat group


class ForwardRound(Round):
    """Agent i has the step αᵢ = step/(unit·massᵢ).

    An `ImplicitBlock` has all of G in its resolvent, and a second step in the entries of the flat group. To the
    metrics its T is still 0, so the method's `argument` is then x, and not z.
    """

    def __init__(
        self, method: Method, schedule: Schedule, multipliers: AgentMultipliers, mass: Vector, unit: float,
        cocoercive: bool,
    ) -> None:  # fmt: skip
        self._method, self._agents, self._schedule, self._multipliers = method, method.agents, schedule, multipliers
        self._implicit = method.agents if isinstance(method.agents, ImplicitBlock) else None
        self._by_link = multipliers if isinstance(multipliers, LinkMultipliers) else None
        self._absent = method.network.absent
        self._unit, self._cocoercive, x = unit, cocoercive, method.x
        self._shares, self._best_x = np.zeros((len(Statistics._fields), len(x))), x.copy()
        self._entry_steps = np.ones((len(x), x.shape[1] if self._implicit else 1))
        # The fields that outlast a change of option.
        self._lasting = {name: np.zeros(x.shape) for name in ("z", "v", "start_x", "flat")} | {"mass": mass}
        if not self._implicit:
            self._lasting["z"] = method.argument

    def start(self, decision: Decision) -> None:
        self._take_option(decision.option)
        s = self._state
        s.v = 0.0
        if self._implicit:
            s.flat = 0.0
        self._rescale(ALL, decision)
        # Resolve twice, or the way from a far start to T's domain would count as a multiplier, and be slow to fade.
        self._method.enter_domain()
        s.z, s.start_x, self._best_x[:] = self._method.argument, s.x, s.x
        if self._implicit:
            self._resolve()
        s.begin(self._agents.lipschitz)
        s.restart(ALL, decision)

    def _take_option(self, option: float) -> None:
        method, schedule, kind = self._method, self._schedule, _OPTIONS[option]
        self._shares[:] = 0.0
        arrays = self._lasting | self._multipliers.fields | dict(zip(Statistics._fields, self._shares, strict=True))
        arrays |= {"x": method.x, "alpha": method.steps, "began": schedule.began, "due": schedule.due}
        self._state = kind(**{name: array for name, array in arrays.items() if name in kind.kinds})
        self._option, self._looks_ahead = option, kind in (Plain, Momentum) or not self._cocoercive

    def send(self) -> None:
        s = self._state
        if self._absent is not None:
            self._before = copies({name: getattr(s, name) for name in s.changed_by_sending})
        if self._looks_ahead:
            s.extrapolate()
            self._agents.apply(s.y, s.g)
        elif not self._implicit:
            self._agents.apply(s.x, s.g)
        s.reflect()
        if self._by_link:
            self._by_link.send()

    def receive(self, measures: bool) -> None:
        s, round = self._state, self._schedule.round
        if self._absent is not None:
            put_back({name: getattr(s, name) for name in self._before}, self._before, self._absent)
        if self._by_link:
            self._by_link.receive(s.rho)
        if measures:
            s.measure_residual(round - self._schedule.settling, bool(self._by_link))
            s.measure(round, self._looks_ahead)
        s.update(round)

    def statistics(self) -> Rows:
        s, schedule = self._state, self._schedule
        if self._by_link:
            self._by_link.measure_moves(schedule.round)
        s.measure_size()
        s.summarise(schedule.round, bool(self._by_link))
        shares = self._shares * s.mass
        if self._by_link:
            shares[Statistics._fields.index("at_mean")] /= self._by_link.share_heard() ** 2
        return np.vstack([shares, self._implicit.flat_entries(s.x).T]) if self._implicit else shares

    def finish(self, decisions: Decisions) -> None:
        for who, decision in decisions:
            if decision.action == Action.GO_BACK:
                self._state.go_back(who, self._schedule.round)
                if self._by_link and self._option == Option.MEAN:
                    self._by_link.go_to_mean(who)
        self._resolve()
        for who, decision in decisions:
            self._apply(who, decision)

    def _resolve(self) -> None:
        s = self._state
        if self._implicit:
            self._implicit.resolve_whole(s.z, self._entry_steps, s.x)
            self._method.argument[:] = s.x
        else:
            self._agents.resolve(s.z, s.alpha, s.x)

    def _apply(self, who: Who, decision: Decision) -> None:
        s, action = self._state, decision.action
        if decision.is_best:
            self._best_x[who] = s.x[who]
        if action == Action.GO_ON:
            s.go_on()
        elif action in (Action.START_AFRESH, Action.FALL_BACK):
            s.x = self._best_x if action == Action.FALL_BACK else s.x
            self.start(decision)
        else:
            if decision.option != self._option:
                self._take_option(decision.option)
                self._state.begin(self._agents.lipschitz)
            elif action == Action.GO_BACK:
                s.trail[who] = s.x[who]
            self._rescale(who, decision)
            self._state.restart(who, decision)

    def _rescale(self, who: Who, decision: Decision) -> None:
        """Take new steps. z − x and v carry the step as a factor, so they change with it, and the multipliers stay."""
        s = self._state
        s.stretch[who], s.rho[who] = decision.flat_step / decision.step, decision.relaxation
        s.alpha[who] = alpha = decision.step / (self._unit * s.mass[who])
        if not (self._by_link or self._implicit) and (alpha == self._entry_steps[who, 0]).all():
            return
        steps, kept = alpha[:, None], np.ones(1)
        if len(decision.flat):
            steps = steps * np.where(decision.flat, decision.flat_step / decision.step, 1.0)
            # The flat group's long step would magnify the error of the multipliers that an entry brings along.
            joins = decision.flat > s.flat[who]
            kept = np.where(joins, min(1.0, _MOST_MAGNIFIED * decision.step / decision.flat_step), 1.0)
            s.flat[who] = decision.flat
        factors = steps / self._entry_steps[who]
        self._entry_steps[who] = steps
        s.z[who] = s.x[who] + factors * (s.z[who] - s.x[who])
        self._multipliers.rescale(who, kept * factors, s.v, s.mass)

    def flat_group(self, row: int) -> Vector:
        return self._state.flat[row] if self._implicit else super().flat_group(row)

    def forces(self) -> dict[str, Rows]:
        s, steps = self._state, self._entry_steps
        return {} if self._by_link else {"subgradients": (s.z - s.x) / steps, "multipliers": s.v / steps}

    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        s, steps = self._state, self._entry_steps
        s.x = s.start_x = self._best_x[:] = by_agent["x"]
        s.z = s.x + steps * (self._method.operator(s.x) if self._implicit else by_agent["subgradients"])
        self._multipliers.load(by_agent | by_link, s.v, s.mass, steps[:, 0])
        self._resolve()
        s.begin(self._agents.lipschitz)

    def release(self) -> None:
        del self._state, self._lasting, self._best_x

    def state(self) -> State:
        own = {"best_x": self._best_x, "entry_steps": self._entry_steps, "first": self._state.first}
        return State(own | self._lasting | self._state.lasting(), self._multipliers.by_link_state, {})
