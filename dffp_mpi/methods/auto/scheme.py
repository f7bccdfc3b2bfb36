"""What the schemes of `auto` have in common, so that one can take over from another."""

import math
from typing import Any, Literal

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.auto.weights import plan_weights
from dffp_mpi.methods.base import Method
from dffp_mpi.transport.exchange import Plan

# idle: the step is too short for momentum. cramped: it should be longer than is safe without.
Finding = Literal["", "idle", "cramped", "failed"]

_IMPROVEMENT = 0.9
_AFAR = 64.0
_LONGEST_WAIT, _WAIT_FACTOR = 2000, 5  # rounds, and times those before the last improvement


class Steering:
    """The base of a scheme's review.

    Attributes:
        step: αᵢ·unit·massᵢ, the same for all agents.
        finding: why another scheme should take over.
        patience: the rounds that a run may take to improve, at the least.
        least, improved_at: the residual when it last fell by a tenth, and that round or the last one of a drift.
    """

    step: float
    finding: Finding = ""
    least, improved_at, is_best = math.inf, 0, False
    patience = _LONGEST_WAIT

    def tuning(self) -> dict[str, Any]:
        return {"step": self.step}

    def retune(self, tuning: dict[str, Any]) -> None:
        """To what `tuning` gave at the end of an earlier run."""
        raise NotImplementedError

    def note_progress(self, residual: float, rounds: int, drifting: bool) -> None:
        """A drift is no failure: it crosses a flat stretch, or shows that there is no solution."""
        self.is_best = residual < _IMPROVEMENT * self.least or (drifting and _IMPROVEMENT * residual < self.least)
        self.least = min(residual, self.least) if self.is_best else self.least
        if self.is_best or drifting:
            self.improved_at = rounds
        elif rounds > max(self.patience, _WAIT_FACTOR * self.improved_at):
            self.finding = "failed"


class Scheme(Method):
    """Attributes:
    found: the numbers that the `survey` gave all agents.
    constant: every Gᵢ is, for all that is known.
    under_review: a review's sums are on their way.
    first_x: the points at the last start.
    best_x: those at the review with the least residual.
    """

    Parameters = AutoParameters
    review: Any
    state: Any
    mass: Vector
    found: dict[str, float]
    constant: bool
    under_review = False
    first_x: Rows
    best_x: Rows

    def prepare(self) -> None:
        self.survey()
        self.settle()

    def survey(self) -> None:
        """Find `mass`, `found` and the weights. This is the collective part of `prepare`."""
        plan = self._plan()
        self.mass, self.found, self.constant = plan.agents["mass"], plan.shared, bool(plan.shared["constant"])

    def _plan(self) -> Plan:
        return self.network.plan(
            lambda graph, _, own, degrees: plan_weights(graph, own, False, degrees, self.agents.layout.gap),
            self.agents.lipschitz,
            self._degrees(),
            mixing="metropolis",
        )

    def _degrees(self) -> Any:
        return self.network.degrees if self.agents.layout.is_rectangular else self.agents.layout.degrees

    def settle(self) -> None:
        """Choose the review and the first steps."""
        raise NotImplementedError

    def start(self) -> None:
        """From x, with no multipliers."""
        # Twice, since the way from a far start to T's domain would count as a multiplier, and take long to wear off.
        self.enter_domain()
        self.first_x, self.best_x = self.x.copy(), self.x.copy()
        self.go_on(0.0)

    def take_over(self, other: "Scheme") -> None:
        """With its points and multipliers, which carry the step as a factor."""
        factors = (self.steps / other.steps)[:, None]
        self.argument[:] = self.x + factors * (other.argument - other.x)
        self.first_x, self.best_x = other.first_x, other.best_x
        self.go_on(factors * other.state.v)

    def retune(self, tuning: dict[str, Any]) -> None:
        before = self.review.step
        self.review.retune(tuning)
        self.steps *= self.review.step / before
        self.on_trial, self.chosen["first_step"] = getattr(self.review, "on_trial", False), self.review.step

    def go_on(self, v: Rows | float) -> None:
        """Set up the state from `x`, `argument` and these multipliers."""
        raise NotImplementedError

    def submit(self, shares: Rows, votes: Flags | None = None) -> None:
        """Have a review concluded. `shares` has a column an agent, to be weighted by mass, and `votes` a row."""
        own = shares @ self.mass
        totals = self.network.sum(own if votes is None else np.append(own, votes.sum(axis=0)))
        self.conclude(totals[: own.size], None if votes is None else 2 * totals[own.size :] > self.network.size, 0)

    def conclude(self, totals: Vector, vote: Flags | None, late: int) -> None:
        """Act on the sums and the vote that were submitted `late` rounds ago."""
        raise NotImplementedError

    def travel(self) -> Rows:
        """Each agent's shares of the two sums that `came_from_afar` takes."""
        return np.square([self.x - self.first_x, self.network.mixed]).sum(axis=2)

    def came_from_afar(self, moved: float, apart: float) -> bool:
        """Whether the points have moved much further than they now lie apart."""
        return bool(moved * self.review.gap > _AFAR**2 * apart)

    def keep_if_best(self) -> None:
        if self.review.is_best:
            self.best_x[:] = self.x
