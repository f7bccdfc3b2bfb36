"""The round of `auto` where the resolvents do the work: PD3O (Yan, 2018), relaxed, with restarts from its mean.

With steps Λ, A = diag(1/mass)·D for the weighted Laplacian D, and the relaxation ρ:

    x = J_ΛT(z)
    m = 2x − z − ΛGx − v                          the message
    v⁺ = v + ρAm,  z⁺ = z + ρ(m − Am − x)

For a constant G this is Douglas and Rachford's splitting. Near kinks and corners its iterates circle the solution, and
their mean lies far closer to it than any of them.
"""

import math
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.auto.averaged_review import Review, Sums
from dffp_mpi.methods.auto.first_step import natural_step
from dffp_mpi.methods.auto.scheme import Scheme
from dffp_mpi.methods.base import buffers
from dffp_mpi.operators.implicit import ImplicitBlock

_IMPLICIT_STEP = 12.0  # times √gap


class State(Fields):
    """An epoch runs from one restart to the next. Moves are since its start, and sums are over its rounds."""

    x: Entry
    z: Entry
    v: Entry
    alpha: Entry
    flat: Entry  # 1 in the entries that have the second step
    first_x: Entry
    z_move: Entry
    v_move: Entry
    messages: Entry  # v_move = A·messages, so measuring it by A⁻¹ needs no inverse
    x_moves: Entry
    z_moves: Entry
    v_moves: Entry
    all_messages: Entry
    g: Scratch  # Gx
    message: Scratch
    mixed: Scratch
    mass: PerAgent
    first: PerAgent  # ‖Δw‖² in the epoch's first round, for w = (z, v)
    last: PerAgent  # and in the latest

    @recurrence
    def reflect(s) -> None:
        s.message = 2 * s.x - s.z - s.v - s.alpha * s.g

    @recurrence
    def measure(s, first: bool) -> None:
        s.last = 0.0
        dv = s.mixed / s.mass
        s.last += ((s.message - s.x - dv) ** 2 + (s.message - dv) * dv) / s.alpha
        s.first = s.last if first else s.first

    @recurrence
    def update(s, rho: float) -> None:
        s.x_moves += s.x - s.first_x
        s.z_moves += s.z_move
        s.v_moves += s.v_move
        s.all_messages += s.messages
        dv = rho * s.mixed / s.mass
        dz = rho * (s.message - s.x) - dv
        s.z += dz
        s.v += dv
        s.z_move += dz
        s.v_move += dv
        s.messages += rho * s.message

    @recurrence
    def go_to_mean(s, age: int) -> None:
        s.z += s.z_moves / age - s.z_move
        s.v += s.v_moves / age - s.v_move

    @recurrence
    def open_epoch(s, step: float, flat_step: float) -> None:
        """z − x and v carry the step as a factor: rescale them, so that x and the multipliers stay."""
        alpha = (flat_step if s.flat else step) / s.mass
        factor, s.alpha = alpha / s.alpha, alpha
        s.z, s.v, s.first_x = s.x + factor * (s.z - s.x), factor * s.v, s.x
        s.z_move = s.v_move = s.messages = s.x_moves = s.z_moves = s.v_moves = s.all_messages = 0.0

    def shares(s, rows: Any, age: Any, v_way: Rows, v_ways: Rows) -> Rows:
        """These agents' shares of the review's `Sums`, a column each. A move of v is measured by A⁻¹ − I.

        `v_way` and `v_ways` are the squares of `v_move` and `v_moves` under A⁻¹, by entry.
        """
        z_move, v_move, x_moves, v_moves = s.z_move[rows], s.v_move[rows], s.x_moves[rows], s.v_moves[rows]
        way = ((z_move**2 + v_way - v_move**2) / s.alpha[rows]).sum(axis=1)
        dual = (s.z_moves[rows] - x_moves) ** 2 + v_ways - v_moves**2
        squares, flat = np.array([x_moves**2 / age**2, dual / age**2, s.x[rows] ** 2, s.v[rows] ** 2]), s.flat[rows]
        by_group = np.einsum("kij,gij->kgi", squares, [1 - flat, flat])
        return np.vstack([s.first[rows], s.last[rows], way, *by_group])


class AutoAveraged(Scheme):
    """`age` counts the rounds since the last restart."""

    name = "auto-averaged"
    needs = "cocoercive"
    review: Review
    state: State
    age: int

    def survey(self) -> None:
        super().survey()
        if self.constant:
            self.found["natural_step"] = natural_step(self.agents, self.network, self.x)

    def settle(self) -> None:
        self.review = review = self._first_review(self.found["gap"], self.found["unit"])
        self.steps[:] = review.steps[0] / self.mass
        self.chosen = {"scheme": "averaged splitting", "gap": review.gap, "first_step": review.steps[0]}

    def _first_review(self, gap: float, unit: float) -> Review:
        if self.constant:
            return Review(gap, 0.0, math.sqrt(gap) * self.found["natural_step"])
        return Review(gap, unit, math.sqrt(gap) / unit)

    def take_over(self, other: Scheme) -> None:
        self.review.adopt(other.review.step / other.review.unit)
        self.steps[:] = self.review.steps[0] / self.mass
        super().take_over(other)

    def go_on(self, v: Rows | float) -> None:
        s = self.state = State(mass=self.mass, **self._shared_fields())
        s.z, s.v, s.alpha, self.rounds = self.argument, v, self.steps[:, None], 0
        self._resolve()
        self._restart()

    def _shared_fields(self) -> dict[str, Any]:
        return buffers(self) | {"z": self.argument}

    def send(self, message: Rows) -> None:
        self.agents.apply(self.x, self.state.g)
        self.state.reflect()

    def receive(self, mixed: Rows) -> None:
        s, review = self.state, self.review
        self.rounds, self.age = self.rounds + 1, self.age + 1
        due = self.age >= review.next_review and not self.under_review
        if due or self.age == 1:
            s.measure(self.age == 1)
        s.update(review.rho)
        self._resolve()
        if due:
            shares = s.shares(slice(None), self.age, s.messages * s.v_move, s.all_messages * s.v_moves)
            self.submit(shares, self._votes())

    def _resolve(self) -> None:
        self.resolve()

    def conclude(self, totals: Vector, vote: Flags | None, late: int) -> None:
        s = self.state
        flat = s.flat[0] if vote is None else np.maximum(vote, s.flat[0] * self.review.holds_flat(self.rounds - late))
        regrouped = bool((flat != s.flat[0]).any())
        action = self.review.judge(Sums.of(totals.tolist()), self.rounds - late, self.age - late, regrouped)
        if action == "go to the mean":
            s.go_to_mean(self.age)
            self._resolve()
        if action != "go on":
            s.v[:, flat > s.flat[0]] *= self.review.kept_on_joining()
            s.flat = flat
            self._restart()

    def _votes(self) -> Flags | None:
        """The entries in which each agent finds G flat."""
        return None

    def _restart(self) -> None:
        self.state.open_epoch(*self.review.steps)
        self.steps[:], self.age = self.review.steps[0] / self.mass, 0


class AutoImplicit(AutoAveraged):
    """The same round with all of Gᵢ in the resolvent. To the metrics T is still 0, so `argument` is x."""

    name = "auto-implicit"
    agents: ImplicitBlock

    def _first_review(self, gap: float, unit: float) -> Review:
        return Review(gap, 0.0, _IMPLICIT_STEP * math.sqrt(gap) / unit)

    def _shared_fields(self) -> dict[str, Any]:
        return buffers(self)

    def send(self, message: Rows) -> None:
        self.state.reflect()

    def _resolve(self) -> None:
        self.agents.resolve_whole(self.state.z, self.state.alpha, self.x)
        self.argument[:] = self.x

    def _votes(self) -> Flags:
        return self.agents.flat_entries(self.x)
