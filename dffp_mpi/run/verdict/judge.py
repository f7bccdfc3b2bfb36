"""The one place that decides a run's status. Every rank decides alike, and never from the reference."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dffp_mpi.arrays import Points, Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.results.summary_file import Check
from dffp_mpi.run.course import Course
from dffp_mpi.run.job import Job
from dffp_mpi.run.metrics import Sample
from dffp_mpi.run.verdict.audit import PRECISION, Audit, certified
from dffp_mpi.run.verdict.disjoint import why_disjoint
from dffp_mpi.run.verdict.probe import Probe
from dffp_mpi.run.verdict.scales import Patience, Scales
from dffp_mpi.run.verdict.unbounded import why_unbounded
from dffp_mpi.run.verdict.wording import failure

Ending = tuple[str, str]  # the status and its message

_ROUGH_TOL = 1e-5  # for the checks of a run that has no tolerance
_FIRST_SEARCH = 100  # rounds; the wait doubles
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS, _ROUNDS_A_DIRECTION = 30, 200, 5
_FEWEST_QUESTIONS = 300


@dataclass
class Judge:
    """Attributes:
    probe: gives one at the agents' present points.
    start, units: in the user's variables. A kind may know each entry's unit.
    name: of an entry.
    certificate: the kind's own evidence at a sample. Collective.
    audited: otherwise the residual and the certificate are all the evidence.
    sublinear: the method may be. `auto` restarts, and is not.
    checks: of the latest audit.
    questions: how often all agents were asked about a point off the run's path.
    """

    job: Job
    course: Course
    probe: Callable[[], Probe]
    start: Points
    name: Callable[[int], str] = "x{}".format
    units: Vector | None = None
    certificate: Callable[[Sample], list[Evidence]] = lambda sample: []
    audited: bool = True
    sublinear: bool = True
    checks: list[Check] = field(default_factory=list)
    questions: int = 0
    _marks: list[tuple[int, Sample]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._peak = np.abs(self.start)

    def ending(self, sample: Sample) -> Ending | None:
        """If the run ends at the sample that the course has just noted. Collective."""
        course, job = self.course, self.job
        if not course.verdict:
            self._peak = np.fmax(self._peak, np.abs(sample.user_point))
        if not course.verdict and course.audit_is_due(job.tol):
            if self._passes(sample, Patience.SETTLED if course.has_settled() else Patience.NONE):
                return self._converged()
            course.note_audit(max(_excess(check) for check in self.checks if check.name != PRECISION))
        if course.round >= (2 * self._marks[-1][0] if self._marks else _FIRST_SEARCH):
            if job.tol and self._marks and not course.verdict and (why := self._why_no_solution(sample)):
                course.verdict = ["infeasible", why]
            self._marks = [*self._marks[-1:], (course.round, sample)]
        return course.ending(job)

    def conclude(self, ending: Ending, sample: Sample) -> Ending:
        """The last word on a run that ended in another way than by its checks. Collective."""
        (status, message), course = ending, self.course
        if status == "converged":
            return ending
        self.checks = []
        if status == "infeasible" or not course.round:
            return ending
        if status in ("diverged", "stalled", "round_limit") and self._marks and (why := self._why_no_solution(sample)):
            return "infeasible", why
        if status == "diverged":
            return ending
        patience = Patience.STALLED if status == "stalled" else Patience.SETTLED
        if self._passes(sample, patience) and self.job.tol and status not in ("interrupted", "stopped"):
            return self._converged()
        if status in ("completed", "interrupted", "stopped"):
            return ending
        return status, self._explained(status) or message

    def _passes(self, sample: Sample, patience: Patience) -> bool:
        tol, residual = self.job.tol or _ROUGH_TOL, self.course.residual
        self.checks = [Check("residual", residual, tol, residual <= tol)]
        self.checks += [certified(evidence, tol) for evidence in self.certificate(sample)]
        if self.audited:
            self.checks += self._audit(sample, tol, patience)
        return all(check.passed for check in self.checks)

    def _audit(self, sample: Sample, tol: float, patience: Patience) -> list[Check]:
        probe, directions = self.probe(), self._directions() * all(check.passed for check in self.checks)
        mean, *origins = map(probe.entries.whole, (sample.point, self.start, self._peak))
        start, peak = (np.abs(probe.views(probe.scaling.apply(x))) for x in origins)
        start, slope = np.maximum(0.1 * start, 1e-6 * peak), sample.needed / probe.count

        def audit() -> list[Check]:
            scales = Scales(probe, tol, mean, start, slope, self.units, patience, self.sublinear)
            return Audit(scales, self.name).checks(directions)

        checks = probe.lead(audit)
        self.questions += probe.questions
        return checks

    def _directions(self) -> int:
        """The longer a run took, the worse its conditioning may be, and the less a closer look adds to its cost."""
        return min(max(self.course.round // _ROUNDS_A_DIRECTION, _FEWEST_DIRECTIONS), _MOST_DIRECTIONS)

    def _why_no_solution(self, sample: Sample) -> str | None:
        """A proof is sought only for what has not halved since a mark of at most two thirds of the rounds."""
        if not self.audited:
            return None
        earlier = [mark for round, mark in self._marks if 3 * round <= 2 * self.course.round] or [self._marks[0][1]]
        before, probe, directions = earlier[-1], self.probe(), self._directions()
        mean = probe.entries.whole(sample.point)
        drift = mean - probe.scaling.apply(probe.entries.whole(before.user_point))

        def search() -> str | None:
            why = None
            if 2 * sample.user_spread > before.user_spread:
                why = why_disjoint(probe, mean, directions, max(_FEWEST_QUESTIONS, self.course.round // 4))
            if not why and 2 * sample.user_imbalance > before.user_imbalance and drift.any():
                why = why_unbounded(probe, mean, drift, directions, self.name)
            return why

        why = probe.lead(search)
        self.questions += probe.questions
        return why

    def _converged(self) -> Ending:
        return (
            "converged",
            f"{self.course.reached()}, within the tolerance {self.job.tol:g}, and every entry passes its checks.",
        )

    def _explained(self, status: str) -> str | None:
        """Where the residual alone would mislead."""
        failed = {check.name: check for check in self.checks if not check.passed}
        if coarse := failed.get(PRECISION):
            if status == "stalled" or len(failed) == 1:
                return (
                    f"Double precision cannot resolve this problem: round-off leaves {coarse.where} uncertain by "
                    f"{coarse.value:.1e} or more, which is too much for its own scale. Take large offsets out of the "
                    "data, and replace huge penalties by constraints."
                )
            del failed[PRECISION]
        if "residual" in failed:
            return None
        cure = "Rescale the data so that the entries are of one size, and drop those that nearly repeat others."
        if status == "round_limit":
            cure = f"Raise {self.job.spelled('rounds')}."
        return (
            f"{failure(max(failed.values(), key=_excess))} So the answer is not final, though the residual is "
            f"{self.course.residual:.2e} after {self.course.round:,} rounds. {cure}"
        )


def _excess(check: Check) -> float:
    return (check.value or 0.0) / check.limit if check.limit else 0.0 if check.passed else float("inf")
