"""How a run has gone so far: when to sample, when to audit, and when to give up. It is the same on all ranks."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from dffp_mpi.models.scaler import NEVER
from dffp_mpi.run.job import Job
from dffp_mpi.run.metrics import Sample

_FIRST_GAP, _GAP_SHARE, _LONGEST_GAP = 25, 0.5, 2000
_WARM_GAP, _LAST_FOR_PLOTS = 4, 1000
_FIRST_COSTLY, _COSTLY_FACTOR = 1000, 4  # in rounds. Costly metrics take as long as up to a hundred
_BLOWN_UP, _VALUES_BLOWN_UP, _BEYOND_ALL = 1e12, 1e6, 1e40
_UNDERFLOW = 1e-140
_ROUND_OFF = 1e-12
_STORED_AS = {"value_scale": "force"}  # in checkpoints


@dataclass
class Monitor:
    """Attributes:
    round, residual: of the latest sample.
    rate: by how much the residual's logarithm fell in a round, before that sample.
    best, best_round: the residual when it last improved by a hundredth, and when that was.
    scale, value_scale: the sizes of x and of the operators' values early in the run, against which growth is judged.
    audited_at, goal: the round of the latest audit that failed, and the residual at which the next may pass.
    first_audit: the round of the first audit that failed.
    excess, excess_round: the largest ratio of a check's value to its limit when that last halved, and when that was.
    warm: the run began at an earlier one's end, and may be over very soon.
    verdict: `diverged` or `infeasible` and why, once that is known.
    """

    round: int = 0
    residual: float = math.inf
    rate: float = 0.0
    best: float = math.inf
    best_round: int = 0
    scale: float = 0.0
    value_scale: float = 0.0
    audited_at: int = 0
    goal: float = math.inf
    first_audit: int = 0
    excess: float = math.inf
    excess_round: int = 0
    warm: bool = False
    verdict: list[str] | None = None

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Monitor":
        return cls(**{name: state[key] for name in asdict(cls()) if (key := _STORED_AS.get(name, name)) in state})

    def state(self) -> dict[str, Any]:
        return {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}

    def note(self, round: int, residual: float, sample: Sample) -> None:
        if round > self.round and 0 < residual < math.inf and 0 < self.residual < math.inf:
            self.rate = math.log(self.residual / residual) / (round - self.round)
        if round and residual < 0.99 * self.best:  # the start may look better than it is
            self.best, self.best_round = residual, round
        size, values = max(sample.size, sample.spread), max(sample.value_norms, sample.imbalance)
        if round <= _FIRST_GAP or not self.scale:
            self.scale = max(self.scale, sample.value_norms / sample.slope if round == 0 else 0.0, size)
            self.value_scale = max(self.value_scale, values)
        # While the operators' values stay bounded, the iterates may only be crossing a long flat stretch.
        most = (
            _BLOWN_UP * self.scale
            if values > _VALUES_BLOWN_UP * self.value_scale
            else _BEYOND_ALL * max(self.scale, 1.0)
        )
        if not (math.isfinite(residual) and size <= most):
            self.verdict = [
                "diverged",
                f"The iterates had grown without bound by round {round:,}. Check that the operators are "
                "monotone, that their Lipschitz constants are right, and that the problem has a solution.",
            ]
        elif (
            0 < sample.value_norms < _UNDERFLOW * min(self.value_scale, 1.0)
            and sample.value_norms >= 1e-6 * sample.slope * size
        ):
            self.verdict = [
                "stalled",
                f"The operators' values had all but vanished by round {round:,}, while the iterates kept moving. "
                "The problem probably has no solution: bound or penalise x.",
            ]
        self.round, self.residual = round, residual

    def audit_is_due(self, tol: float) -> bool:
        if not (tol and self.round > self.audited_at and self.residual <= tol):
            return False
        return self.residual <= 2 * self.goal or self.round >= 1.1 * self.audited_at

    def note_audit(self, excess: float) -> None:
        """Take in an audit that failed, with the largest ratio of a check's value to its limit."""
        self.audited_at, self.goal = self.round, self.residual / min(max(excess, 2.0), 1e3)
        self.first_audit = self.first_audit or self.round
        if excess < self.excess / 2:
            self.excess, self.excess_round = excess, self.round
            self.best_round = self.round

    def has_settled(self) -> bool:
        """Whether the checks have ceased to improve, or have had the time that linear convergence would need."""
        if not self.first_audit:
            return False
        return self.round >= min(1.25 * self.excess_round + 50, 3 * self.first_audit + 100)

    def reached(self) -> str:
        return f"The residual is {self.residual:.2e} after {self.round:,} rounds"

    def rounds_to_go(self, tol: float) -> float:
        """At the present rate."""
        tol = min(tol, self.goal)
        return math.log(self.residual / tol) / self.rate if self.rate > 0 and self.residual > tol > 0 else math.inf

    def costly_metrics_are_due(self, previous: int, tol: float) -> bool:
        """If a mark has been passed since the `previous` sampled round, and the end is not near."""
        due = _FIRST_COSTLY
        while due <= previous:
            due *= _COSTLY_FACTOR
        return due <= self.round < self.rounds_to_go(tol) and not self.verdict

    def next_sample(self, job: Job) -> int:
        """Ever further apart, but close together where the residual is about to reach `tol`."""
        if job.sample_every:
            return (self.round // job.sample_every + 1) * job.sample_every
        longest = min(max(_FIRST_GAP, _GAP_SHARE * self.round), _LONGEST_GAP)
        if job.tol:
            usual = max(_FIRST_GAP, self.round / (25 if self.first_audit else 8))
            longest = min(
                longest, usual, max(_WARM_GAP if self.warm else 10, self.round / 50, self.rounds_to_go(job.tol))
            )
            longest = min(longest, max(_WARM_GAP, self.round / 4)) if self.warm else longest
        return self.round + int(longest)

    def next_for_plots(self, job: Job, round: int) -> int:
        """The first after `round` of the further samples that a short run's curve needs. `tol` makes them few."""
        binary_digits, last = (1, _FIRST_GAP) if job.tol else (3, _LAST_FOR_PLOTS)
        gap = 2 ** max(round.bit_length() - binary_digits, 0)
        due = (round // gap + 1) * gap
        return NEVER if job.sample_every or self.warm or due > last else due

    def ending(self, job: Job) -> tuple[str, str] | None:
        """The status and its message, if the run ends at the latest sample without having passed its checks."""
        reached = self.reached()
        if self.verdict:
            return self.verdict[0], self.verdict[1]
        if self.round >= job.rounds:
            if not job.tol:
                return "completed", f"{reached}. No tolerance was set."
            return "round_limit", (
                f"{reached}, above the tolerance {job.tol:g}, so the answer is not final. "
                f"Raise {job.spelled('rounds')}{'' if job.method in (None, 'auto') else ', or try the method auto'}."
            )
        if job.tol and self.best < _ROUND_OFF and self.round > max(2 * self.best_round, 1000):
            return (
                "stalled",
                f"{reached}, and round-off keeps it there. Raise {job.spelled('tol')}.",
            )
        if job.tol and self.round > max(10 * self.best_round, 20_000):
            return "stalled", (
                f"{reached}, and has not improved since round {self.best_round:,}. Check that the "
                "operators are monotone and that the agents' constraints have a point in common, rescale badly "
                f"scaled data, or raise {job.spelled('tol')} if the operators are inexact."
            )
        return None
