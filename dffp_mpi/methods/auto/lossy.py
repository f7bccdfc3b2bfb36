"""`auto` where a round may go on without a message: averaged splitting or momentum, on `Multipliers` by link.

The relay's root holds the reviews, and each agent obeys when it hears. So an agent has its own step and age, and an
order names the new values, not their change. Neighbours under different orders leave their link as it is.
"""

import math
from typing import Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, recurrence
from dffp_mpi.methods.auto import averaged_review, momentum_review
from dffp_mpi.methods.auto.averaged import AutoAveraged, AutoImplicit
from dffp_mpi.methods.auto.momentum import LONGEST_STEP, AutoGradient
from dffp_mpi.methods.auto.multipliers import Multipliers
from dffp_mpi.methods.auto.on_links import EXTRAS, VOTE, AutoOnLinks, vote_in
from dffp_mpi.methods.auto.scheme import Scheme
from dffp_mpi.methods.auto.weights import plan_weights
from dffp_mpi.methods.base import LinkMethod, cocoercive_constants
from dffp_mpi.transport.exchange import Plan

_RELAXATION = 1.3
_GO_ON, _RESTART, _GO_BACK = range(3)  # how an order begins. The age of the next report follows
_ACTIONS = ("go on", "restart", "go to the mean")
_SETTLED = 3  # the age at which most neighbours have heard an order too
_CAUGHT_UP = 12  # and that at which most coded messages have followed a new step


class LossyAuto(AutoOnLinks, LinkMethod):
    """Its scheme never changes during a run, since the agents could not change it together."""

    together = False
    schemes: ClassVar[dict[str, str]] = {
        name: f"{__name__}:Lossy{name.title()}"
        for name in ("monotone", "cocoercive", "gradient", "averaged", "implicit")
    }

    def send(self, message: Rows) -> None:
        network = self.scheme.network
        self.scheme.send(network.message)
        network.begin_round()
        network.multipliers.send()
        self._relay.send()

    def receive(self, heard: Rows) -> None:
        self.scheme.receive(self.scheme.network.mixed)

    def tuning(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """None is handed on or taken over, since the other schemes' steps do not suit these."""
        return {}, {}

    def adopt(self, shared: dict[str, Any], by_link: dict[str, Any]) -> None:
        pass


class _Lossy(Scheme, LinkMethod):
    """Attributes:
    ages, due: each agent's rounds since its last restart, and the age at which it is to report.
    """

    network: Any
    rho: ClassVar[float] = 1.0
    rounds: int

    def _plan(self) -> Plan:
        return self.network.plan(
            lambda graph, _, own: plan_weights(graph, own, by_link=True), self._constants(), mixing="metropolis"
        )

    def _constants(self) -> Vector:
        return self.agents.lipschitz

    def _open_links(self, due: int) -> None:
        network = self.network
        network.multipliers = Multipliers(network.exchange, network.relay, self.x, network.message, network.mixed)
        self.link_state = network.multipliers.link_state | network.relay.link_state
        self.ages, self.due = np.zeros(len(self.x)), np.full(len(self.x), float(due))

    def receive(self, mixed: Rows) -> None:
        network, relay = self.network, self.network.relay
        self.rounds += 1
        self.ages += 1
        network.multipliers.receive(self.rho)
        due = (self.ages >= self.due) & ~relay.reported
        self._measure(due)
        self._update()
        orders = relay.orders[relay.fresh] if relay.receive(self._decide, self.review) else None
        if orders is not None and (back := _among(relay.fresh, orders[:, 0] == _GO_BACK)).any():
            self._go_back(back)
        self._resolve()
        if orders is not None:
            self.due[relay.fresh] = orders[:, 1]
            self._obey(relay.fresh, orders)
            due &= ~relay.fresh
        if due.any():
            extras = np.array([np.ones(len(due)), self.ages])[:, due]
            network.report(due, extras, self._shares(due) * self.mass[due], self._votes())

    def _residuals(self, who: Flags) -> Rows:
        """The squares of Δw by entry, in the metric of the splitting. It is taken before x moves on."""
        s, mass, multipliers = self.state, self.mass[who, None], self.network.multipliers
        ahead, dv = s.message[who] - s.x[who], s.mixed[who] / mass
        return ahead * (ahead - 2 * dv) + multipliers.changes[who] / mass

    def _change_steps(self, who: Flags, factors: Rows) -> None:
        """z − x and y carry the step as a factor. v is added up afresh, which rids it of round-off."""
        s, multipliers = self.state, self.network.multipliers
        multipliers.scale(who, factors)
        multipliers.mark(who)
        s.z[who] = s.x[who] + factors * (s.z[who] - s.x[who])
        s.v[who] = multipliers.total(who) / self.mass[who, None]
        self.ages[who] = 0

    def _resolve(self) -> None:
        self.resolve()

    def _votes(self) -> Flags | None:
        return None

    def _measure(self, due: Flags) -> None:
        raise NotImplementedError

    def _update(self) -> None:
        raise NotImplementedError

    def _go_back(self, who: Flags) -> None:
        raise NotImplementedError

    def _shares(self, who: Flags) -> Rows:
        raise NotImplementedError

    def _decide(self, totals: Vector) -> Vector:
        raise NotImplementedError

    def _obey(self, who: Flags, orders: Rows) -> None:
        raise NotImplementedError


class LossyAveraged(_Lossy, AutoAveraged):
    """An order is an action, the age of the next report, the two steps, and any vote."""

    rho = _RELAXATION
    stiffness: ClassVar[float] = 1.6 / (2 * (1.99 - _RELAXATION))

    def _first_review(self, gap: float, unit: float) -> averaged_review.Review:
        review = super()._first_review(gap, unit)
        review.unit *= self.stiffness
        review.adopt(review.step)
        return review

    def go_on(self, v: Rows | float) -> None:
        super().go_on(v)
        self._open_links(self.review.next_review)

    def _measure(self, due: Flags) -> None:
        s = self.state
        early = self.ages == _SETTLED
        if self.network.multipliers.coded:
            early |= self.ages == _CAUGHT_UP
        for who, residual in ((early, s.first), (due, s.last)):
            if who.any():
                residual[who] = (self._residuals(who) / s.alpha[who]).sum(axis=1)

    def _update(self) -> None:
        self.state.update(self.rho)

    def _shares(self, who: Flags) -> Rows:
        multipliers, ages = self.network.multipliers, self.ages[who, None]
        ways = (
            multipliers.squares(who, moves) / self.mass[who, None] for moves in (multipliers.move, multipliers.moves)
        )
        shares = self.state.shares(who, ages, *ways)
        shares[2] /= self.ages[who] ** 2  # the ages differ
        return shares

    def _decide(self, totals: Vector) -> Vector:
        review, age, flat = self.review, round(totals[1] / totals[0]), self.state.flat[self.network.relay.roots[0]]
        sums, vote = averaged_review.Sums.of(totals[EXTRAS:VOTE].tolist()), vote_in(totals, self.agents.dim)
        # Loss and the last restart both make the residual uneven, so a small rise of it says nothing.
        review.rho, review.last_residual = self.rho, math.inf
        regrouped = vote is not None and bool((vote != flat).any())
        action = review.judge(sums._replace(way=sums.way * age**2), self.rounds, age, regrouped)
        order = self.network.relay.orders[self.network.relay.roots[0]].copy()
        order[:4] = _ACTIONS.index(action), review.next_review, *review.steps
        if action != "go on":
            order[VOTE:] = totals[VOTE:]
        return order

    def _obey(self, who: Flags, orders: Rows) -> None:
        s, vote = self.state, vote_in(orders, self.agents.dim)
        flat = s.flat[who] if vote is None else vote
        alpha = np.where(flat, orders[:, 3:4], orders[:, 2:3]) / self.mass[who, None]
        # An agent that has missed a restart sees that from the steps.
        restarts = (orders[:, 0] != _GO_ON) | (alpha != s.alpha[who]).any(axis=1)
        if (who := _among(who, restarts)).any():
            self._change_steps(who, alpha[restarts] / s.alpha[who])
            s.alpha[who], s.flat[who], s.first_x[who] = alpha[restarts], flat[restarts], s.x[who]
            self.steps[who] = orders[restarts, 2] / self.mass[who]
            for moves in (s.z_move, s.v_move, s.messages, s.x_moves, s.z_moves, s.v_moves, s.all_messages):
                moves[who] = 0.0

    def _go_back(self, who: Flags) -> None:
        s, ages = self.state, self.ages[who, None]
        self.network.multipliers.go_to_mean(who, ages)
        s.z[who] += s.z_moves[who] / ages - s.z_move[who]


class LossyImplicit(LossyAveraged, AutoImplicit):
    _resolve, _votes = AutoImplicit._resolve, AutoImplicit._votes


class LossyCocoercive(LossyAveraged):
    def _constants(self) -> Vector:
        return np.maximum(cocoercive_constants(self.agents), self.agents.lipschitz)


class Trail(Fields):
    x: Entry
    y: Entry
    before: Entry

    @recurrence
    def extrapolate(s, theta: float) -> None:
        s.y, s.before = s.x + theta * (s.x - s.before), s.x


class LossyMonotone(LossyAveraged):
    rho = 1.1
    stiffness = 3.2

    def go_on(self, v: Rows | float) -> None:
        super().go_on(v)
        self.trail = Trail(x=self.x)
        self.trail.before = self.x

    def send(self, message: Rows) -> None:
        self.trail.extrapolate(0.75)
        self.agents.apply(self.trail.y, self.state.g)
        self.state.reflect()

    def _change_steps(self, who: Flags, factors: Rows) -> None:
        super()._change_steps(who, factors)
        self.trail.before[who] = self.x[who]


class LossyGradient(_Lossy, AutoGradient):
    """An order is whether x has overshot, the age of the next report, and the step."""

    def go_on(self, v: Rows | float) -> None:
        super().go_on(v)
        self.review.schedule(0)
        self.margin, self.latest = self.review.margin, np.zeros(len(self.x))
        self._open_links(self.review.next_review)
        self.state.open_window()

    def send(self, message: Rows) -> None:
        s = self.state
        s.extrapolate()
        self.agents.apply(s.y, s.g)
        s.compose(self.margin)

    def _measure(self, due: Flags) -> None:
        if due.any():
            self.latest[due] = self._residuals(due).sum(axis=1)

    def _update(self) -> None:
        self.state.update()

    def _shares(self, who: Flags) -> Rows:
        s, multipliers = self.state, self.network.multipliers
        curvature = s.curvature.copy()
        s.close_window()
        s.curvature[~who] = curvature[~who]
        s.dual[who] = multipliers.squares(who, multipliers.move).sum(axis=1) / self.mass[who]
        s.energy = self.ages * self.latest
        return np.array([getattr(s, name)[who] for name in momentum_review.Sums._fields])

    def _decide(self, totals: Vector) -> Vector:
        review, names = self.review, momentum_review.Sums._fields
        review.last_review, review.agents = self.rounds - round(totals[1] / totals[0]), int(totals[0])
        overshot = review.judge(momentum_review.Sums(*totals[EXTRAS:][: len(names)].tolist()), self.rounds)
        if review.finding == "failed":
            review.step = min(review.step, LONGEST_STEP)
        review.schedule(self.rounds)
        return np.array([_GO_BACK if overshot else _RESTART, review.next_review - self.rounds, review.step])

    def _go_back(self, who: Flags) -> None:
        s = self.state
        s.z[who] += s.average[who] - s.x[who]

    def _obey(self, who: Flags, orders: Rows) -> None:
        s, back = self.state, _among(who, orders[:, 0] == _GO_BACK)
        alpha = orders[:, 2] / (self.review.unit * self.mass[who])
        self._change_steps(who, (alpha / s.alpha[who])[:, None])
        s.alpha[who], s.average[back], s.steepest[who] = alpha, s.x[back], 0.0
        s.first_x[who], s.first_y[who], s.first_g[who] = s.x[who], s.y[who], s.last_g[who]
        s.first_xi[who] = (s.z[who] - s.x[who]) / alpha[:, None]


def _among(who: Flags, which: Any) -> Flags:
    """`which` has an entry for each of these agents."""
    chosen = np.zeros_like(who)
    chosen[who] = which
    return chosen
