"""When the agents' Lipschitz constants change during a run. Every rank decides alike."""

from dataclasses import dataclass

from dffp_mpi.arrays import Rows
from dffp_mpi.operators.block import Watch
from dffp_mpi.run.metrics import Sample

_WORTH_A_RESTART = 8.0  # the factor by which the constants' sum must be able to fall
_FIRST_GAP = 25


@dataclass
class Revisions:
    """Attributes:
    checked_at, changed_at, raised_at: the last round in which constants were checked, changed, rose; or 0.
    """

    checked_at: int = 0
    changed_at: int = 0
    raised_at: int = 0

    def revise(self, watch: Watch, x: Rows, round: int, sample: Sample, count: int) -> bool:
        """Whether the constants changed, so that the method must start again from `x`, which may move back."""
        self.checked_at = round
        if sample.outgrown:
            watch.lift(x, sample.assumed / count)
            self.changed_at = self.raised_at = round
            return True
        # The wait doubles, so constants that go up and down still leave the method ever longer stretches.
        lower = _WORTH_A_RESTART * sample.needed < sample.assumed and round >= 2 * self.raised_at
        if lower:
            watch.lower(sample.needed / count)
            self.changed_at = round
        watch.trust()
        return lower

    def next_sample(self, round: int, due: int) -> int:
        """One change is often followed by another, so look again soon."""
        return min(due, round + max(_FIRST_GAP, round - self.changed_at)) if self.changed_at else due
