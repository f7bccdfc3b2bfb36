"""`auto` for monotone and for co-coercive Gᵢ: the choices that steer the round in `splitting.py`.

Agent i's step is `step`/Lᵢ. Every 40 rounds the agents add up nine numbers and review the run. They go on,
or restart with new parameters, or undo the 40 rounds because the step was too long. The restarts and the
balance between primal and dual follow PDLP (Applegate et al., 2021).
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.methods.auto.anchored import AnchoredSplitting, Sums
from dffp_mpi.methods.auto.weights import plan_weights
from dffp_mpi.methods.base import cocoercive_constants
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.exchange import Plan

REVIEW_EVERY = 40
PLAIN_STEP = 0.15  # the plain round converges for every monotone problem below 1/6

_ROUND_OFF = 1e-13  # a residual below this share of the state says nothing

# Restarts
_ENOUGH_DECAY = 0.1
_LONGEST_SHARE = 0.36  # of all rounds so far
_CROSSINGS = 6.0  # times 1/√gap: the rounds that the network's slowest mode needs

# Balance
_PRIMAL_WEIGHT, _GAIN, _LARGEST_CHANGE = 0.6, 0.2, 16.0
_WIDEST_RANGE = 2.0**40

# Stability. These hold for constants that are sharp along the iterates; `reach` says how far they are not.
_LONGEST_STEP, _LONGEST_COCOERCIVE_STEP = 0.55, 1.8
_LOOK_AHEAD = 0.75
_MOST_RELAXATION, _CRAMPED_RELAXATION = 1.95, 1.6
_REACH_FACTOR, _LEAST_REACH, _MOST_REACH = 1.4, 0.25, 16.0
_RETRY_AFTER = 4  # times the round of the last failure
_MOST_GROWTH, _MOST_JITTER, _LEAST_DECAY = 1.5, 0.2, 0.9


class AutoMonotone(AnchoredSplitting):
    """The splitting with its reviews.

    Attributes:
        step: αᵢLᵢ, the same for all agents.
        reach: the factor by which the run is trusted to go past the stable range of steps.
        ceiling: the most that `reach` may be, since the failure in round `failed_at`.
        strikes: reviews in a row that saw the residual oscillate and not fall.
    """

    name = "auto-monotone"

    def prepare(self) -> None:
        plan = self.network.plan(_plan, self.agents.lipschitz, self._inverse_cocoercivity(), mixing="metropolis")
        self.mass[:] = plan.agents["mass"]
        self.unit, self.gap = plan.shared["unit"], plan.shared["gap"]
        self.cocoercive = bool(plan.shared["cocoercive"])
        self.reach, self.most_reach = 1.0, 1.0 if self.cocoercive else _MOST_REACH
        if plan.shared["constant"]:  # no step is too long, and only the balance can find the scale of T
            self.reach = self.most_reach = _WIDEST_RANGE
        self.ceiling, self.plain = self.most_reach, False
        self._set_step(_on_grid(min(math.sqrt(self.gap), 0.3)))
        self.chosen = {
            "scheme": f"anchored splitting for {'co-coercive' if self.cocoercive else 'monotone'} G",
            "gap": self.gap,
            "first_step": self.step,
        }

    def _inverse_cocoercivity(self) -> Vector:
        return np.full(self.agents.size, np.inf)

    def start(self) -> None:
        self.argument[:], self.v[:] = self.x, 0.0
        self.resolve()
        self.before[:] = self.x
        self.r, self.nu = 3.0, 1.0
        self.rounds = self.failed_at = self.strikes = 0
        self.last_residual = 0.0
        self.restart()

    def receive(self, mixed: Rows) -> None:
        if self.plain:
            self.advance()
            return
        self.rounds += 1
        until_review = -self.rounds % REVIEW_EVERY
        if until_review <= 1 or self.age == 0:
            self.measure()
        self.advance()
        if until_review == 0:
            self._review(self.share_sums())

    def _review(self, sums: Sums) -> None:
        residual, first = math.sqrt(abs(sums.primal + sums.dual)), math.sqrt(abs(sums.first))
        if residual <= _ROUND_OFF * math.sqrt(sums.size) < math.inf:
            self.keep()
            return
        oscillating = math.sqrt(sums.jitter) > _MOST_JITTER * residual
        stuck = oscillating and self.age > REVIEW_EVERY and residual > _LEAST_DECAY * self.last_residual
        self.strikes = self.strikes + 1 if stuck else 0
        self.last_residual = residual
        decayed = residual < _ENOUGH_DECAY * first
        overdue = self.age >= max(_LONGEST_SHARE * self.rounds, _CROSSINGS / math.sqrt(self.gap))

        if self.strikes >= 2 or not residual < _MOST_GROWTH * first:  # NaN fails too
            self._retreat()
        elif decayed or overdue:
            # A longer step is worth a trial unless the run is quick as it is, or already shaky.
            self._retune(sums, venture=not (oscillating or (decayed and self.age == REVIEW_EVERY)))
        else:
            self.keep()

    def _retune(self, sums: Sums, venture: bool) -> None:
        step = self._balanced_step(sums)
        if self.rounds > _RETRY_AFTER * self.failed_at:
            self.ceiling = self.most_reach
        if venture and self._relaxation(step) < _CRAMPED_RELAXATION:
            self.reach = min(self.reach * _REACH_FACTOR, self.ceiling)
        self._set_step(step)
        # A rotation needs the anchor. Where G also damps the error, a weaker anchor is less in the way.
        lengths = math.sqrt(sums.run) * math.sqrt(sums.rise)
        damping = round(5 * min(max(2 * sums.along / lengths, 0.0), 1.0)) if lengths else 0
        self.r, self.nu = 3.0 + damping, 1.0 + damping
        self.restart()

    def _balanced_step(self, sums: Sums) -> float:
        """A longer step speeds up what the agents agree on, and slows their coming to agree."""
        # What moves z but not x builds up ξ. That is dual work, and where T is stiff there is little else.
        primal = sums.primal * (sums.run / (sums.run + sums.shift) if sums.shift else 1.0)
        dual = sums.dual + (sums.primal - primal)
        ratio = _PRIMAL_WEIGHT * primal / dual if dual > 0 else math.inf
        change = min(max(ratio**_GAIN, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        return _on_grid(max(self.step * change, 1 / _WIDEST_RANGE))

    def _retreat(self) -> None:
        self.go_back()
        # The step that failed may have been far within `reach`.
        in_use = max(1.5 * self.step * self.rho / self._longest_step(), 1.0)
        self.reach = self.ceiling = min(self.reach, in_use) / _REACH_FACTOR
        self.failed_at, self.strikes = self.rounds, 0
        self._set_step(self.step / _REACH_FACTOR)
        if self.reach < _LEAST_REACH:
            self._fall_back()
        self.restart()

    def _fall_back(self) -> None:
        """Leave the heuristics for good."""
        self._set_step(min(self.step, PLAIN_STEP))
        self.plain, self.theta, self.rho = True, 1.0, 1.0
        self.before[:] = self.argument

    def _set_step(self, step: float) -> None:
        self.step = min(step, self.reach * self._longest_step())
        self.rho = self._relaxation(self.step)
        self.theta = 0.0 if self.cocoercive else _LOOK_AHEAD
        self.on_trial = 1.0 < self.reach <= _MOST_REACH
        self.change_steps(self.step, self.unit)

    def _longest_step(self) -> float:
        return _LONGEST_COCOERCIVE_STEP if self.cocoercive else _LONGEST_STEP

    def _relaxation(self, step: float) -> float:
        """Near 2 for a short step, which doubles the network's speed, and down to 1 for the longest."""
        step /= self.reach
        stable = 1.99 - step / 2 if self.cocoercive else min(2 / (1 + 1.1 * step), _LONGEST_STEP / step)
        return min(max(stable, 1.0), _MOST_RELAXATION)


class AutoCocoercive(AutoMonotone):
    name = "auto-cocoercive"
    needs = "cocoercive"

    def _inverse_cocoercivity(self) -> Vector:
        return cocoercive_constants(self.agents)


def _plan(graph: Graph, _: Vector, lipschitz: Vector, inverse_cocoercivity: Vector) -> Plan:
    # A G that mostly rotates is barely co-coercive, and gets longer steps as a monotone one.
    cocoercive = inverse_cocoercivity.sum() <= 2.5 * lipschitz.sum()
    plan = plan_weights(graph, np.maximum(inverse_cocoercivity, lipschitz) if cocoercive else lipschitz)
    plan.shared |= {"cocoercive": cocoercive, "constant": not lipschitz.any()}
    return plan


def _on_grid(step: float) -> float:
    """Round to a power of 2^⅛. The sums' round-off depends on the ranks, and must not reach the iterates."""
    return 2.0 ** (round(8 * math.log2(step)) / 8)
