"""The choices that steer the round in `averaged.py`. They rest on a few shared numbers, and touch no vector.

The entries are in two groups with a step each: the ordinary ones, and those in which the agents say that G is flat.
The restarts and the balance between primal and dual follow PDLP (Applegate et al., 2021).
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from dffp_mpi.methods.auto.scheme import Steering

Action = Literal["go on", "restart", "go to the mean"]

GROUPS = 2
_ORDINARY, _FLAT = range(GROUPS)
_ROUND_OFF = 1e-28  # squared: a movement below this share of the state says nothing

# The rounds between reviews
_SHORTEST_WINDOW = 8
_CROSSINGS = 2.0  # times 1/√gap
_WINDOW_SHARE = 0.1  # of the epoch

# Restarts
_ENOUGH_DECAY, _SOME_DECAY = 0.15, 0.8
_LONGEST_SHARE, _REGROUP_SHARE = 0.36, 0.1  # of all rounds so far
_HOLD = 1.5
_BETTER = 0.9  # the mean's residual against the latest one

# Balance
_GAIN, _LARGEST_CHANGE = 0.5, 16.0
_LEAP_DOWN, _LEAP_UP, _LARGEST_LEAP = 1 / 8, 4.0, 256.0
_LEAST_STEP, _MOST_STEPS = 2.0**-60, (2.0**20, 2.0**40)  # times the first; the second by group
_WARM_SHARE = 0.25  # of the steps of an earlier run, in which x had further to go
_MOST_CHANGES = 300  # the theorem needs a last one

# Stability, for a step times the constant
_LONGEST_STEP, _MOST_RELAXATION = 1.6, 1.95
_CRAMPED, _CRAMPED_EPOCHS = 4.0, 2  # the balance asks for this many times the longest step


class Sums(NamedTuple):
    """Squared norms over all agents, weighted by `mass`. The first three are in the metric of the splitting."""

    first: float  # Δw in the epoch's first round
    last: float  # and in the latest
    way: float  # the move of w over the epoch
    primal: list[float]  # by group: the mean of x's moves
    dual: list[float]  # and of the multipliers'
    x_size: list[float]
    v_size: list[float]

    @classmethod
    def of(cls, totals: list[float]) -> "Sums":
        first, last, way, *rest = totals
        return cls(first, last, way, *(rest[k * GROUPS : (k + 1) * GROUPS] for k in range(4)))


@dataclass
class Review(Steering):
    """Attributes:
    unit: the Lipschitz constant, per mass, of what the round takes a forward step in.
    steps: by group, αᵢ·massᵢ, the same for all agents.
    usual_steps: their geometric mean over the rounds of the finished epochs.
    next_review: the epoch's age then.
    last_residual: at the review before, in this epoch.
    changes: how often the steps have changed.
    regrouped_at: the round in which an entry last changed its group.
    cramped: the epochs in a row that wanted a longer step than is safe.
    """

    gap: float
    unit: float
    first_step: float
    most_relaxation = _MOST_RELAXATION

    def __post_init__(self) -> None:
        self.steps, self.last_residual = [self.first_step] * GROUPS, math.inf
        self.changes = self.cramped = self.regrouped_at = 0
        self.usual_steps: list[float] = []
        self._open_epoch()

    def adopt(self, step: float) -> None:
        self._change_steps([step / self.step] * GROUPS, keep_together=True)
        self._open_epoch()

    def tuning(self) -> dict[str, Any]:
        """The last change of the steps often overshoots, and only their mean over the run has been tried."""
        return {"steps": self.usual_steps or self.steps}

    def retune(self, tuning: dict[str, Any]) -> None:
        if not self.unit:  # the first step came from the resolvents, which show little at a solution
            self.first_step = tuning["steps"][_ORDINARY]
        self.steps = [self._allowed(group, _WARM_SHARE * step) for group, step in enumerate(tuning["steps"])]
        self._open_epoch()

    def judge(self, sums: Sums, rounds: int, age: int, regrouped: bool) -> Action:
        """`age` counts the rounds since the last restart. `regrouped` says that an entry is in the wrong group."""
        first, last = math.sqrt(abs(sums.first)), math.sqrt(abs(sums.last))
        at_mean = math.sqrt(abs(sums.way)) / (self.rho * age)  # exact where the round is affine
        residual, ratios = min(last, at_mean), [_ratio(sums, group) for group in range(GROUPS)]
        leap = self._leap(sums, ratios[_FLAT]) if at_mean > _SOME_DECAY * first else 1.0
        decayed = residual < _ENOUGH_DECAY * first or self.last_residual < residual < _SOME_DECAY * first
        overdue = age >= _LONGEST_SHARE * rounds
        if not (decayed or overdue or leap != 1 or (regrouped and age >= _REGROUP_SHARE * rounds)):
            self.last_residual, self.next_review = residual, age + self._window(age)
            return "go on"
        self.regrouped_at = rounds if regrouped else self.regrouped_at
        share, usual = age / max(rounds, age), self.usual_steps or self.steps
        self.usual_steps = [mean * (step / mean) ** share for mean, step in zip(usual, self.steps, strict=True)]
        changes = [_within(ratio**_GAIN, _LARGEST_CHANGE) for ratio in ratios]
        if leap != 1:
            changes[_FLAT] = leap
        at_bound = self.unit and self._allowed(_ORDINARY, 2 * self.step) == self.step
        self.cramped = self.cramped + 1 if at_bound and ratios[_ORDINARY] > _CRAMPED else 0
        self.finding = "cramped" if self.cramped >= _CRAMPED_EPOCHS else ""
        self._change_steps(changes, keep_together=not sums.x_size[_FLAT])
        self._open_epoch()
        return "go to the mean" if at_mean < _BETTER * last else "restart"

    def holds_flat(self, rounds: int) -> bool:
        """Whether no entry may leave the flat group yet. One that came and went at will could do so for ever."""
        return rounds < _HOLD * self.regrouped_at

    def kept_on_joining(self) -> float:
        """The share of its multipliers that an entry takes into the flat group, whose step magnifies their error."""
        return min(1.0, _LARGEST_CHANGE * self.steps[_ORDINARY] / self.steps[_FLAT])

    def _leap(self, sums: Sums, ratio: float) -> float:
        """The factor on the flat group's step, where that group drifts, or 1.

        A slow turn around the solution looks like a drift too, and a leap then multiplies the error of v. So none
        makes v larger than x.
        """
        moves = [(primal + dual) / step for primal, dual, step in zip(sums.primal, sums.dual, self.steps, strict=True)]
        room = math.sqrt(sums.x_size[_FLAT] / sums.v_size[_FLAT]) if sums.v_size[_FLAT] else math.inf
        wanted = _within(min(ratio, max(room, 1.0)), _LARGEST_LEAP)
        leap = self._allowed(_FLAT, self.steps[_FLAT] * wanted) / self.steps[_FLAT]
        return leap if moves[_FLAT] > moves[_ORDINARY] and not _LEAP_DOWN < leap < _LEAP_UP else 1.0

    def _change_steps(self, changes: list[float], keep_together: bool) -> None:
        steps = [self._allowed(group, self.steps[group] * change) for group, change in enumerate(changes)]
        steps = [steps[_ORDINARY]] * GROUPS if keep_together else steps
        self.steps, self.changes = steps, self.changes + (steps != self.steps)

    def _allowed(self, group: int, step: float) -> float:
        """On a grid of powers of 2^¼. The sums' round-off depends on the ranks, and must not reach the iterates."""
        if self.changes >= _MOST_CHANGES:
            return self.steps[group]
        most = _LONGEST_STEP / (self.unit * self.first_step) if self.unit else _MOST_STEPS[group]
        share = min(max(step / self.first_step, _LEAST_STEP), most)
        return self.first_step * 2.0 ** (round(4 * math.log2(share)) / 4)

    def _open_epoch(self) -> None:
        self.step = self.steps[_ORDINARY]
        self.rho = min(1.99 - self.unit * max(self.steps) / 2, self.most_relaxation)
        self.last_residual, self.next_review = math.inf, self._window(0)

    def _window(self, age: int) -> int:
        return int(max(_SHORTEST_WINDOW, _CROSSINGS / math.sqrt(self.gap), _WINDOW_SHARE * age))


def _ratio(sums: Sums, group: int) -> float:
    """The factor on the step under which x and the multipliers would have travelled equally far."""
    noise = _ROUND_OFF * (sums.x_size[group] + sums.v_size[group])
    primal, dual = sums.primal[group] + noise, abs(sums.dual[group]) + noise
    return math.sqrt(primal / dual) if 0 < dual < math.inf and primal < math.inf else 1.0


def _within(change: float, largest: float) -> float:
    return min(max(change, 1 / largest), largest)
