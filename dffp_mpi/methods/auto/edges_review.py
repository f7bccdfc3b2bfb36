"""When the round in `edges.py` restarts, and with which penalty. This rests on five sums, which may come late.

Restarts follow PDLP (Applegate et al., 2021). So does the penalty, which evens out how far the agreed points and
their multipliers have moved since the last restart.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

REVIEW_EVERY = 10

_ENOUGH_DECAY, _SOME_DECAY = 0.2, 0.7
_LONGEST_SHARE = 0.36  # of all rounds so far
_GAIN, _LEAST_CHANGE, _LARGEST_CHANGE, _WIDEST_RANGE = 0.7, 1.3, 8.0, 2.0**60
_REVERSAL = 0.3  # the power of a late change that undoes the last. In full, the penalty can swing for good
_ROUND_OFF = 1e-13  # a move below this share of the state says nothing


class Sums(NamedTuple):
    """Squared norms over all links."""

    residual: float  # what a round would add to z
    first: float  # the same, just after the restart
    primal: float  # the move of the agreed point since then
    dual: float  # that of the multiplier, over the penalty
    size: float  # z


@dataclass
class Review:
    """`began` is the round of the last restart, and `rise` says which way the penalty was to go there."""

    penalty: float = 0.5
    began: int = 0
    rise: int = 0

    def judge(self, sums: Sums, rounds: int, delay: int = 0) -> None:
        """The restart comes `delay` rounds after the sums, in which the residual goes on falling like 1/age."""
        age = max(rounds - self.began - delay, 1)
        decay = min(_ENOUGH_DECAY * (1 + 2 * delay / age), _SOME_DECAY)
        if sums.residual >= decay**2 * sums.first and rounds - self.began < _LONGEST_SHARE * rounds:
            return
        self.began = rounds
        if _ROUND_OFF**2 * sums.size < sums.primal + sums.dual < math.inf:
            ratio = (sums.dual / sums.primal) ** (_GAIN / 2) if sums.primal else math.inf
            change, before = min(max(ratio, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE), self.rise
            self.rise = 1 if change > 1 else -1
            change **= _REVERSAL if delay and self.rise == -before else 1
            if 1 / _LEAST_CHANGE < change < _LEAST_CHANGE:
                return
            penalty = self.penalty * change
            # The sums' round-off depends on the ranks, and must not reach the iterates.
            self.penalty = 2.0 ** (round(8 * math.log2(min(max(penalty, 1 / _WIDEST_RANGE), _WIDEST_RANGE))) / 8)
