"""The tuner: one record of statistics in, one decision out. It touches no vector, and knows no iteration.

The restarts and the balance between primal and dual follow PDLP (Applegate et al., 2021). A longer step speeds up
what the agents agree on, and slows their coming to agree, so it moves towards the value at which the points and the
multipliers travel equally far. All constants rest on measurement.
"""

import math
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple

from dffp_mpi.methods.auto.records import Action, Decision, Option, Statistics


class Rules(NamedTuple):
    window: float  # the least rounds between reviews
    crossings: float  # the same, in multiples of 1/√gap: the rounds that the network's slowest mode needs
    decay: float  # of the residual, which brings a restart
    primal_weight: float  # the step changes by (primal_weight·primal/dual)^gain, for the lengths of the two moves
    gain: float
    largest_change: float
    grid: int  # steps to a factor of 2. The sums' round-off depends on the ranks, and must not reach the iterates


_RULES: dict[int, Rules] = {
    Option.PLAIN: Rules(math.inf, 0.0, 0.0, 1.0, 0.0, 1.0, 8),
    Option.ANCHOR: Rules(40, 0.0, 0.1, 0.77, 0.4, 16.0, 8),
    Option.MOMENTUM: Rules(20, 4.0, math.inf, 1.2, 0.5, 4.0, 4),
    Option.MEAN: Rules(8, 2.0, 0.15, 1.0, 0.5, 16.0, 4),
    Option.EXACT: Rules(10, 0.0, 0.2, 1.0, 0.7, 8.0, 8),
}
_ROUND_OFF, _NOISE = 1e-26, 1e-28  # squared shares of the state: a move that proves nothing, and one that is all noise

# Reviews and restarts. A step that changes in time with the network's slowest swing would feed that swing.
_WINDOW_SHARE = 0.1  # of the epoch, between reviews, so that a long run spends ever less on them
_LONGEST_SHARE = 0.36  # of all rounds so far, for an epoch. It is PDLP's
_LEARNING_SHARE = 0.1  # the same, while the links learn. Ever rarer changes let a slow network settle between them
_SHORTEST_ANCHOR = 6.0  # crossings. Before that a restart would only drop what the anchor has gained
_SOME_DECAY, _LITTLE_DECAY = 0.8, 0.9  # of the residual: enough for a restart with other cause, and the least progress

# Steps, in multiples of one over the Lipschitz constant
_WIDEST_RANGE = 2.0**50  # around the first step, so that a problem with no solution does not overflow
_REVERSAL = 0.3  # the power of a change that undoes the last. With exact solves the step could else swing for good
_QUICK = 0.15  # of the residual. Such an epoch keeps a free step: its balance only shows which error went first
_DAMPING = 2  # with exact solves, after an epoch that was over at its first review
_MOST_CHANGES = 300  # the theorems need a last one
_LONGEST_STEP, _LONGEST_MONOTONE_STEP = 1.7, 0.55  # PD3O needs less than 2. A rotation upsets it much sooner
_PLAIN_STEP = 0.15  # the plain round converges for every monotone problem below 1/6
_WARM_SHARE = 0.25  # of the usual steps of an earlier run with the mean, in which x had further to go
MOST_RELAXATION = 1.95  # at 2 the map would only reflect

# The anchor tries steps past its bound, since a constant is seldom sharp along the iterates.
_REACH_FACTOR, _LEAST_REACH, _MOST_REACH = 1.4, 0.25, 16.0  # below the least, the plain round takes over
_LOW_RELAXATION = 1.6  # below which the bound is in the way
_RETRY_AFTER = 4  # times the round of the last failure
_MOST_GROWTH, _MOST_JITTER = 1.5, 0.2  # of the residual, over an epoch and from round to round. More shows a long step

# Momentum
_NESTEROV = 0.6  # step²·least curvature·largest curvature, past which momentum only overshoots
_OVERSHOOT = 16.0  # times that step, as where a flat stretch ends in a bend. It is then cut at once
_TRIAL_STEP = 1e3  # past this, a rise in curvature can look like divergence until the next review cuts the step
_SETBACK, _MOST_SETBACKS = 10.0, 6  # the residual's growth from one review to the next, and how often that may be
_UNUSED_STEP, _SLOW = 3.0, 0.1  # momentum is unused below this step, if the residual falls by less than this

# The flat group has the entries in which G is flat, such as a plant's periods at their limit, and a step of its own.
_REGROUP_SHARE = 0.1  # of all rounds so far, for an epoch that a change of the group ends
_HOLD = 1.5  # times the round of the last such change, before which no entry leaves the group
_LEAP_DOWN, _LEAP_UP, _LARGEST_LEAP = 1 / 8, 4.0, 256.0  # between the first two, the usual balance is quick enough

# Changes of option
_AT_LIMIT = 4.0  # momentum returns when the balance asks for this many times the longest step
_MOST_RETURNS = 5  # so that the options cannot take turns for ever
# A run has stalled after the longest of these: in rounds, in crossings, and times the round of its last progress.
_PATIENCE, _PATIENT_CROSSINGS, _WAIT_FACTOR = 2000, 200.0, 5
_COLLAPSE, _FAR = 2.0**-8, 64.0  # signs of a distant start: the step's fall, and the way gone over the disagreement


@dataclass
class Tuner:
    """The fields that have a default begin anew with each change of option, and so does the count of `rounds`."""

    option: int
    agents: int
    gap: float
    free_step: float  # the first step, where the round takes no forward step and so no constant bounds it. Else 0
    cocoercive: bool
    gradient: bool
    implicit: bool  # all of G is in the resolvent
    delay: int  # the rounds that pass between statistics and the decision on them
    together: bool  # all agents follow a decision in the same round, so the option may change
    most_relaxation: float
    learning_epoch: int  # the first rounds between restarts, where the links learn their penalties at each. Else 0
    fell_back: bool  # a tuned option has failed, so one with a theorem stays
    returns: int  # how often momentum has taken over again
    collapse: float  # the share of the first step below which a start from afar is suspected
    epoch: int
    since: int  # the round in which this option began

    first_step: float = 0.0
    step: float = 0.0
    flat_step: float = 0.0
    usual_step: float = 0.0  # geometric means over the rounds of the finished epochs
    usual_flat_step: float = 0.0
    changes: int = 0  # of the steps
    last_residual: float = math.inf  # at the review before
    strikes: int = 0  # reviews in a row with the same bad sign
    least: float = math.inf  # the residual when it last fell by a tenth
    improved_at: int = 0  # that round, or the last one of a drift
    is_best: bool = False
    reach: float = 1.0  # the factor by which the step is trusted to go past its bound
    ceiling: float = _MOST_REACH  # the most that `reach` may be, since the failure in round `failed_at`
    failed_at: int = 0
    damping: int = 0
    margin: float = 1.2
    setbacks: int = 0
    regrouped_at: int = 0
    last_change: float = 1.0  # the factor on the step that the last balance asked for

    @classmethod
    def first(cls, **facts: Any) -> "Tuner":
        tuner = cls(returns=0, collapse=_COLLAPSE, epoch=0, since=0, **facts)
        tuner._take(tuner.option, 0)
        return tuner

    def judge(self, sums: Statistics, round: int, age: int, regrouped: bool = False) -> Decision:
        """The statistics are of that `round`, `age` rounds into an epoch. `regrouped`: the flat group is to change."""
        self.is_best, rounds = False, round - self.since
        if self.option == Option.ANCHOR:
            action = self._review_anchor(sums, rounds, age)
        elif self.option == Option.MOMENTUM:
            action = self._review_momentum(sums, rounds, age)
        else:
            action = self._review_averaged(sums, rounds, age, regrouped)
        if action:
            action = self._reconsider_option(sums, round) or action
            self.epoch += 1
        return self.decision(action, round - self.since, age)

    def decision(self, action: Action, rounds: int = 0, age: int = 0) -> Decision:
        """With the present settings."""
        rules = self._rules
        past = rounds if self.option == Option.MOMENTUM else 0 if action else age  # momentum restarts at every review
        wait = max(rules.window, rules.crossings / math.sqrt(self.gap), _WINDOW_SHARE * past)
        if not action or self.option == Option.EXACT:
            wait -= self.delay
        steps = self.step, self.flat_step, self._relaxation(self.step)
        wait = math.floor(wait) if wait < math.inf else wait
        is_long = self.option == Option.MOMENTUM and self.step > _TRIAL_STEP and self.last_residual < math.inf
        on_trial = self.reach > 1 or is_long
        return Decision(
            action, self.option, self.epoch, wait, *steps, self.damping, self.margin, self.is_best, on_trial
        )

    # What the options share

    def _restart_is_due(self, residual: float, first: float, rounds: int, age: int) -> bool:
        """While a decision is on its way, the residual goes on falling like 1/age. Under loss it falls too unevenly."""
        delay = self.delay * self.together
        decay = min(self._rules.decay * (1 + 2 * delay / age), _SOME_DECAY)
        shortest = _SHORTEST_ANCHOR / math.sqrt(self.gap) if self.option == Option.ANCHOR else 0.0
        if self.learning_epoch and self.epoch < _MOST_CHANGES:
            return residual < decay * first or age + delay >= max(self.learning_epoch, _LEARNING_SHARE * rounds)
        return residual < decay * first or age + delay >= max(_LONGEST_SHARE * rounds, shortest)

    def _balance(self, ratio: float) -> float:
        """The factor on the step, for that ratio of the primal move to the dual one."""
        return _within((self._rules.primal_weight * ratio) ** self._rules.gain, self._rules.largest_change)

    def _set_steps(self, step: float, flat_step: float | None = None) -> None:
        steps = self._allowed(step), self._allowed(flat_step or step)
        self.changes += steps != (self.step, self.flat_step)
        self.step, self.flat_step = steps

    def _allowed(self, step: float) -> float:
        share = self._on_grid(_within(step / self.first_step, _WIDEST_RANGE))
        return min(self.first_step * share, self.reach * self._bound())

    def _on_grid(self, value: float) -> float:
        return 2.0 ** (round(self._rules.grid * math.log2(value)) / self._rules.grid)

    @property
    def _rules(self) -> Rules:
        return _RULES[self.option]

    def _bound(self) -> float:
        """On the step, for constants that are sharp along the iterates."""
        if self.option == Option.PLAIN:
            return _PLAIN_STEP
        if self.free_step or (self.option == Option.MOMENTUM and not self.fell_back):
            return math.inf
        return _LONGEST_STEP if self.cocoercive else _LONGEST_MONOTONE_STEP

    def _relaxation(self, step: float) -> float:
        """Near 2 for a short step, which doubles the network's speed, and down to 1 for the longest."""
        if self.option in (Option.PLAIN, Option.MOMENTUM):
            return 1.0
        step = 0.0 if self.free_step else step / self.reach
        stable = 1.99 - step / 2 if self.cocoercive else min(2 / (1 + 1.1 * step), _LONGEST_MONOTONE_STEP / step)
        return min(max(stable, 1.0), self.most_relaxation)

    def _note_progress(self, residual: float, rounds: int, drifting: bool) -> None:
        """A drift is no failure: it crosses a flat stretch, or shows that there is no solution."""
        self.is_best = residual < _LITTLE_DECAY * self.least or (drifting and _LITTLE_DECAY * residual < self.least)
        self.least = min(residual, self.least) if self.is_best else self.least
        if self.is_best or drifting:
            self.improved_at = rounds

    # Each option's own signs

    def _review_anchor(self, sums: Statistics, rounds: int, age: int) -> Action:
        residual, first = _length(sums.residual), _length(sums.first)
        if residual**2 <= _ROUND_OFF * sums.size < math.inf:  # small entries may still gain from restarts
            self.improved_at = rounds
            return Action.RESTART if self._restart_is_due(residual, first, rounds, age) else Action.GO_ON
        oscillating, first_review = _length(sums.jitter) > _MOST_JITTER * residual, age <= self._rules.window
        stuck = oscillating and not first_review and residual > _LITTLE_DECAY * self.last_residual
        self.strikes, self.last_residual = self.strikes + 1 if stuck else 0, residual
        if self.strikes >= 2 or not residual < _MOST_GROWTH * first:  # NaN fails too
            return self._shorten_reach(rounds)
        if not self._restart_is_due(residual, first, rounds, age):
            return Action.GO_ON
        self._note_progress(residual, rounds, drifting=residual > _LITTLE_DECAY * first and not oscillating)
        # What moves z but not x builds up ξ. That is dual work, and where T is stiff there is little else.
        primal = sums.primal * (sums.run / (sums.run + sums.t_rise) if sums.t_rise else 1.0)
        step = self.step * self._balance(_ratio(primal, sums.residual - primal, 0.0))
        if rounds > _RETRY_AFTER * self.failed_at:
            self.ceiling = _MOST_REACH
        # A longer step is worth a trial unless the run is quick as it is, or already shaky.
        quick = first_review and residual < self._rules.decay * first
        if not (oscillating or quick) and self._relaxation(step) < _LOW_RELAXATION:
            self.reach = min(self.reach * _REACH_FACTOR, self.ceiling, 1.0 if self.cocoercive else math.inf)
        self._set_steps(step)
        # A rotation needs the anchor. Where G also damps the error, a weaker anchor is less in the way.
        lengths = _length(sums.run) * _length(sums.rise)
        self.damping = round(5 * min(max(2 * sums.along / lengths, 0.0), 1.0)) if lengths else 0
        return Action.RESTART

    def _shorten_reach(self, rounds: int) -> Action:
        """The step that failed may have been far within `reach`."""
        in_use = max(1.5 * self.step * self._relaxation(self.step) / self._bound(), 1.0)
        self.reach = self.ceiling = min(self.reach, in_use) / _REACH_FACTOR
        self.failed_at, self.strikes = rounds, 0
        if self.reach < _LEAST_REACH:
            self.option, self.reach = Option.PLAIN, 1.0
        self.step = self.flat_step = min(self.step / _REACH_FACTOR, self.reach * self._bound())
        return Action.GO_BACK

    def _review_momentum(self, sums: Statistics, rounds: int, age: int) -> Action:
        last, self.last_residual, moved = self.last_residual, math.inf, sums.primal + sums.dual
        if not _ROUND_OFF * sums.size < moved < math.inf:
            self.improved_at = rounds  # to stand still at round-off is no stall
            return Action.RESTART
        drifting = moved > 0.5 * age**2 * sums.residual  # the rounds' moves add up
        self._note_progress(_length(sums.residual) / max(self.step, 1.0), rounds, drifting)
        longest, rules = self._nesterovs_step(sums, rounds), self._rules
        if self.step > _OVERSHOOT * longest:
            self._set_steps(longest)
            return Action.GO_BACK
        residual = self.last_residual = _length(sums.residual / self.step)
        if residual > _SETBACK * last > 0:  # trust the curvature that is seen less
            self.setbacks, self.margin = self.setbacks + 1, self.margin * rules.largest_change
            self._set_steps(self.step / rules.largest_change)
            return Action.GO_BACK
        ratio = min(_ratio(sums.primal, sums.dual, sums.size), longest / (rules.primal_weight * self.step))
        self._set_steps(self.step * self._balance(ratio))
        self.strikes = self.strikes + 1 if self.step <= _UNUSED_STEP and residual > _SLOW * last else 0
        return Action.RESTART

    def _nesterovs_step(self, sums: Statistics, rounds: int) -> float:
        """The step at which θ is 2/k, or about √(μ/L) for the curvature μ along the way just gone."""
        largest = sums.curvature / (self.step * self.agents)
        if not largest:
            return math.inf
        secants = (sums.along, sums.run), (sums.t_along, sums.primal)
        least = sum(rise / run for rise, run in secants if rise > 0 and run > 0) / self.step
        return min(rounds / (2 * largest), math.sqrt(_NESTEROV / largest / least) if least else math.inf)

    def _review_averaged(self, sums: Statistics, rounds: int, age: int, regrouped: bool) -> Action:
        """For the mean and for exact solves, whose rounds converge with any step within the bound."""
        latest, first = _length(sums.residual), _length(sums.first)
        at_mean = _length(sums.at_mean) if self.option == Option.MEAN else math.inf
        residual, last = min(latest, at_mean), self.last_residual
        ratio = _ratio(sums.primal, sums.dual, sums.size)
        flat_ratio = _ratio(sums.flat_primal, sums.flat_dual, sums.flat_x + sums.flat_v)
        leap = self._leap(sums, flat_ratio) if at_mean > _SOME_DECAY * first else 1.0
        # Where agents restart in different rounds the residual is uneven, so a small rise of it says nothing.
        rising = self.together and self.option == Option.MEAN and last < residual < _SOME_DECAY * first
        regroup = regrouped and age >= _REGROUP_SHARE * rounds
        if not (self._restart_is_due(residual, first, rounds, age) or rising or regroup or leap != 1):
            self.last_residual = residual
            return Action.GO_ON
        self.last_residual, self.regrouped_at = math.inf, rounds if regrouped else self.regrouped_at
        share = age / max(rounds, age) if self.usual_step else 1.0
        self.usual_step = self.step**share * self.usual_step ** (1 - share)
        self.usual_flat_step = self.flat_step**share * self.usual_flat_step ** (1 - share)
        self.strikes = self.strikes + 1 if self.step >= self._bound() and ratio > _AT_LIMIT else 0
        flat_step = self.flat_step * (leap if leap != 1 else self._balance(flat_ratio))
        is_quick = bool(self.free_step) and not self.implicit and residual < _QUICK * first
        if self.option == Option.EXACT and self.together:
            self.damping = _DAMPING * (residual < self._rules.decay * first and age <= self._rules.window + self.delay)
        change, before = 1.0 if is_quick else self._balance(ratio), self.last_change
        self.last_change, reverses = change, self.option == Option.EXACT and (change - 1) * (before - 1) < 0
        if self.changes < _MOST_CHANGES and residual**2 > _NOISE * sums.size:  # round-off adds up like a drift
            self._set_steps(self.step * change ** (_REVERSAL if reverses else 1), flat_step if sums.flat_x else None)
        return Action.GO_BACK if at_mean < _LITTLE_DECAY * latest else Action.RESTART

    def _leap(self, sums: Statistics, ratio: float) -> float:
        """The factor on the flat group's step where that group drifts, or 1.

        A slow turn around the solution looks like a drift too, and a leap then multiplies the error of v. So none
        makes v larger than x.
        """
        drifts = (sums.flat_primal + sums.flat_dual) / self.flat_step > (sums.primal + sums.dual) / self.step
        if not (sums.flat_x and drifts and self.changes < _MOST_CHANGES):
            return 1.0
        room = math.sqrt(sums.flat_x / sums.flat_v) if sums.flat_v else math.inf
        leap = self._allowed(self.flat_step * _within(min(ratio, max(room, 1.0)), _LARGEST_LEAP)) / self.flat_step
        return 1.0 if _LEAP_DOWN < leap < _LEAP_UP else leap

    def holds_flat_group(self, round: int) -> bool:
        """Whether no entry may leave it yet. One that came and went at will could do so for ever."""
        return round - self.since < _HOLD * self.regrouped_at

    # Changes of option

    def _reconsider_option(self, sums: Statistics, round: int) -> Action | None:
        option, step = self.option, self.step
        patience = max(_PATIENCE, _PATIENT_CROSSINGS / math.sqrt(self.gap), _WAIT_FACTOR * self.improved_at)
        stalled = option in (Option.ANCHOR, Option.MOMENTUM) and round - self.since > patience
        if stalled or self.setbacks >= _MOST_SETBACKS:
            self.fell_back = True
            if self.together:
                self._take(Option.MEAN if self.gradient else Option.PLAIN, round)
                return Action.FALL_BACK
            self._set_steps(min(step, 1.0))  # so short that momentum is unused
        if not self.together:
            return None
        if self.strikes >= 2 and self.gradient and not self.fell_back and self.returns < _MOST_RETURNS:
            # Kinks and limits in T keep the step too short for momentum. Without them the bound may be in the way.
            self.returns += option == Option.MEAN
            self._take(Option.MEAN if option == Option.MOMENTUM else Option.MOMENTUM, round)
            self._set_steps(step)
            return Action.RESTART
        if step < self.collapse * self.first_step:
            self.collapse **= 2
            # Multipliers that built up on the way from a distant start are stale, and they pull the step down.
            if sums.moved * self.gap > _FAR**2 * sums.apart:
                self._take(option, round)
                return Action.START_AFRESH
        return None

    def _take(self, option: int, round: int) -> None:
        vars(self).update({field.name: field.default for field in fields(self) if field.default is not MISSING})
        self.option, self.since, root = option, round, math.sqrt(self.gap)
        first: dict[int, float] = {Option.MOMENTUM: min(math.sqrt(2.0), 6 * root), Option.MEAN: root}
        self.first_step = self.free_step or self._on_grid(first.get(option, min(root, 0.3)))
        self._set_steps(self.first_step)

    # Warm starts

    def tuning(self) -> dict[str, Any]:
        """What a later run should begin with. With the mean, the last change of the steps often overshoots."""
        usual = self.option == Option.MEAN and self.usual_step
        steps = [self.usual_step, self.usual_flat_step] if usual else [self.step, self.flat_step]
        tuning = {"option": int(self.option), "reach": self.reach, "damping": self.damping}
        return tuning | {"free_steps" if self.free_step else "steps": steps}

    def adopt(self, tuning: dict[str, Any]) -> None:
        """Where a tuned option had failed, it gets another chance."""
        if self.option == Option.MOMENTUM and tuning["option"] == Option.MEAN:
            self._take(Option.MEAN, 0)
        steps = tuning.get("free_steps" if self.free_step else "steps")
        if not steps or tuning["option"] != self.option:
            return
        if self.free_step:  # it came from the resolvents, which show little at a solution
            self.first_step = steps[0]
        self.reach, self.damping = min(tuning["reach"], 1.0 if self.cocoercive else _MOST_REACH), tuning["damping"]
        self._set_steps(*(step * (_WARM_SHARE if self.option == Option.MEAN else 1) for step in steps))


def _length(square: float) -> float:
    """Round-off can leave a norm under A⁻¹ just below 0."""
    return math.sqrt(abs(square))


def _ratio(primal: float, dual: float, size: float) -> float:
    """Of the lengths of the two moves."""
    primal, dual = primal + _NOISE * size, abs(dual) + _NOISE * size
    return math.sqrt(primal / dual) if 0 < dual < math.inf and primal < math.inf else 1.0


def _within(change: float, largest: float) -> float:
    return min(max(change, 1 / largest), largest)
