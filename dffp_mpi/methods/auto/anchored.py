"""The round of `auto` for monotone Gᵢ: a primal-dual splitting under the paper's fast fixed-point scheme.

With steps Λ = diag(αᵢ), A = diag(1/mass)·D for the weighted Laplacian D, and the previous iterate x⁻:

    x = J_ΛT(z),  y = x + θ(x − x⁻)
    m = 2x − z − ΛGy − v                          the message
    Δv = Am,  Δz = m − Δv − x                     both are 0 at a solution

For θ = 0 this is the map of PD3O (Yan, 2018). With w = (z, v), its anchor s, the relaxation ρ and t = r + k:

    s⁺ = s + ρ·ν(t − 1)/(rt)·Δw
    w⁺ = (1 − r/(t + 1))(w + ρΔw) + r/(t + 1)·s⁺

The plain round has no anchor: w⁺ = w + Δw, with y = x + z − z⁻.
"""

from functools import partial

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.auto.anchored_review import REVIEW_EVERY, Action, Review, Sums
from dffp_mpi.methods.auto.scheme import Scheme
from dffp_mpi.methods.auto.weights import plan_weights
from dffp_mpi.methods.base import buffers, cocoercive_constants
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.exchange import Plan

_YOUNGEST = 10  # the rounds of an epoch that a review needs. Only a late restart can leave fewer


class State(Fields):
    x: Entry
    z: Entry
    v: Entry
    y: Entry
    before: Entry  # what the next extrapolation looks back to
    s_z: Entry
    s_v: Entry
    kept_x: Entry  # the point to go back to
    kept_z: Entry
    kept_v: Entry
    g: Scratch  # Gy
    message: Scratch
    mixed: Scratch
    alpha: PerAgent
    mass: PerAgent

    @recurrence
    def extrapolate(s, theta: float, plain: bool) -> None:
        trail = s.z if plain else s.x
        s.y, s.before = s.x + theta * (trail - s.before), trail

    @recurrence
    def reflect(s) -> None:
        s.message = 2 * s.x - s.z - s.v - s.alpha * s.g

    @recurrence
    def update(s, age: int, rho: float, r: float, nu: float, plain: bool) -> None:
        t = r + age
        drift, weight = (0.0, 0.0) if plain else (rho * nu * (t - 1) / (r * t), r / (t + 1))
        dv = s.mixed / s.mass
        dz = s.message - s.x - dv
        s.s_z += drift * dz
        s.s_v += drift * dv
        z, v = s.z + rho * dz, s.v + rho * dv
        s.z = z + weight * (s.s_z - z)
        s.v = v + weight * (s.s_v - v)

    @recurrence
    def change_steps(s, step: float, unit: float) -> None:
        """z − x and v carry the step as a factor: rescale them, so that x and the multipliers stay."""
        alpha = step / (unit * s.mass)
        factor, s.alpha = alpha / s.alpha, alpha
        s.z, s.v = s.x + factor * (s.z - s.x), factor * s.v

    @recurrence
    def anchor_here(s) -> None:
        s.s_z, s.s_v = s.z, s.v

    @recurrence
    def keep(s) -> None:
        s.kept_x, s.kept_z, s.kept_v = s.x, s.z, s.v

    def go_back(s) -> None:
        s.x = s.before = s.kept_x
        s.z, s.v = s.kept_z, s.kept_v


class Measures(Fields):
    """Each agent's share of the review's `Sums`, and what it takes to find them."""

    x: Entry
    y: Entry
    z: Entry
    v: Entry
    last_move: Entry  # Δz
    first_y: Entry  # in the epoch's first round
    first_pull: Entry  # ΛGy
    first_push: Entry  # Λξ
    message: Scratch
    mixed: Scratch
    mass: PerAgent
    primal: PerAgent
    dual: PerAgent
    jitter: PerAgent
    size: PerAgent
    run: PerAgent
    rise: PerAgent
    along: PerAgent
    shift: PerAgent
    first: PerAgent

    @recurrence
    def open_epoch(s, at_y: bool) -> None:
        s.first_y, s.first_push, s.first_pull = s.y if at_y else s.x, s.z - s.x, 2 * s.x - s.z - s.v - s.message

    @recurrence
    def take(s, at_y: bool, first: bool) -> None:
        """Before the update. Δv is measured by A⁻¹ − I, which makes its square (m − Am)·Dm."""
        s.primal = s.dual = s.jitter = s.size = s.run = s.rise = s.along = s.shift = 0.0
        dv = s.mixed / s.mass
        dz = s.message - s.x - dv
        dy = (s.y if at_y else s.x) - s.first_y
        dg = 2 * s.x - s.z - s.v - s.message - s.first_pull
        s.primal += dz * dz
        s.dual += (s.message - dv) * dv
        s.jitter += (dz - s.last_move) ** 2
        s.size += s.z**2 + s.v**2
        s.run += dy * dy
        s.rise += dg * dg
        s.along += dy * dg
        s.shift += (s.z - s.x - s.first_push) ** 2
        s.last_move = dz
        s.first = s.primal + s.dual if first else s.first


class AutoMonotone(Scheme):
    """`age` counts the rounds since the last restart."""

    name = "auto-monotone"
    review: Review
    state: State

    def _plan(self) -> Plan:
        facts = self.agents.lipschitz, self._inverse_cocoercivity(), self._degrees()
        return self.network.plan(partial(plan_for_monotone, gap=self.agents.layout.gap), *facts, mixing="metropolis")

    def settle(self) -> None:
        found = self.found
        self.review = review = self._first_review(found["gap"], found["unit"], bool(found["cocoercive"]))
        self.steps[:], self.on_trial = review.step / (review.unit * self.mass), review.on_trial
        scheme = f"anchored splitting for {'co-coercive' if review.cocoercive else 'monotone'} G"
        self.chosen = {
            "scheme": "plain splitting" if review.plain else scheme,
            "gap": review.gap,
            "first_step": review.step,
        }

    def _first_review(self, gap: float, unit: float, cocoercive: bool) -> Review:
        return Review(gap, unit, cocoercive, self.constant)

    def _inverse_cocoercivity(self) -> Vector:
        return np.full(self.agents.size, np.inf)

    def go_on(self, v: Rows | float) -> None:
        s = self.state = State(z=self.argument, alpha=self.steps, mass=self.mass, **buffers(self))
        self.measures = Measures(y=s.y, z=s.z, v=s.v, mass=s.mass, **buffers(self))
        s.v, s.before, self.rounds = v, s.z if self.review.plain else s.x, 0
        self._restart()

    def send(self, message: Rows) -> None:
        s, review = self.state, self.review
        if review.theta:
            s.extrapolate(review.theta, review.plain)
        self.agents.apply(s.y if review.theta else s.x, s.g)
        s.reflect()

    def receive(self, mixed: Rows) -> None:
        review, due = self.review, False
        if not review.plain:
            self.rounds += 1
            until_review = -self.rounds % REVIEW_EVERY
            if self.age == 0:
                self.measures.open_epoch(review.theta > 0)
            if until_review <= 1 or self.age == 0:  # `jitter` needs two rounds in a row
                self.measures.take(review.theta > 0, self.age == 0)
            due = until_review == 0 and self.age >= _YOUNGEST and not self.under_review
        self.state.update(self.age, review.rho, review.r, review.nu, review.plain)
        self.age += 1
        self.agents.resolve(self.argument, self.steps, self.x)
        if due:
            self.submit(np.array([getattr(self.measures, name) for name in Sums._fields]))

    def conclude(self, totals: Vector, vote: Flags | None, late: int) -> None:
        self._follow(
            self.review.judge(Sums(*totals.tolist()[: len(Sums._fields)]), self.rounds - late, self.age - late)
        )

    def _follow(self, action: Action) -> None:
        s, review = self.state, self.review
        self.keep_if_best()
        if action == "go on":
            s.keep()
            return
        if action == "go back":
            s.go_back()
        s.change_steps(review.step, review.unit)
        if review.plain:
            s.before = s.z
        self.on_trial = review.on_trial
        self._restart()

    def _restart(self) -> None:
        self.state.anchor_here()
        self.state.keep()
        self.age = 0


class AutoPlain(AutoMonotone):
    name = "auto-plain"

    def _first_review(self, gap: float, unit: float, cocoercive: bool) -> Review:
        review = super()._first_review(gap, unit, cocoercive)
        review.turn_plain()
        return review


class AutoCocoercive(AutoMonotone):
    name = "auto-cocoercive"
    needs = "cocoercive"

    def _inverse_cocoercivity(self) -> Vector:
        return cocoercive_constants(self.agents)


def plan_for_monotone(
    graph: Graph, _: Vector, lipschitz: Vector, inverse_cocoercivity: Vector, degrees: Vector, gap: float | None
) -> Plan:
    # A G that mostly rotates is barely co-coercive, and gets longer steps as a monotone one.
    cocoercive = inverse_cocoercivity.sum() <= 2.5 * lipschitz.sum()
    constants = np.maximum(inverse_cocoercivity, lipschitz) if cocoercive else lipschitz
    plan = plan_weights(graph, constants, False, degrees, gap)
    plan.shared["cocoercive"] = cocoercive
    return plan
