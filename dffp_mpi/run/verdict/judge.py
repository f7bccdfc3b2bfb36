"""The one place that decides a run's status. Every rank decides alike, and never from the reference."""

from typing import Any

import numpy as np

from dffp_mpi.results.summary_file import Check
from dffp_mpi.run.metrics import Sample
from dffp_mpi.run.monitor import Monitor
from dffp_mpi.run.observed import Observed
from dffp_mpi.run.setup import Setup
from dffp_mpi.run.verdict.audit import PRECISION, Audit, certified
from dffp_mpi.run.verdict.disjoint import why_disjoint
from dffp_mpi.run.verdict.entries import Entries, OwnPrivateEntries, ScatteredEntries
from dffp_mpi.run.verdict.probe import Probe
from dffp_mpi.run.verdict.tolerances import RoundOffAllowance, Tolerances
from dffp_mpi.run.verdict.unbounded import why_unbounded
from dffp_mpi.run.verdict.wording import failure

Ending = tuple[str, str]  # the status and its message

_ROUGH_TOL = 1e-5  # for the checks of a run that has no tolerance
_FIRST_SEARCH = 100  # rounds, for a proof that there is no solution. The wait doubles
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS, _ROUNDS_A_DIRECTION = 30, 200, 5
_FEWEST_QUERIES = 300
_NOISY = (
    "An operator is noisy, so that figure is too, and nothing can confirm the answer. "
    "For a verdict, give the agents terms and sampled."
)


class Judge:
    """Attributes:
    checks: of the latest audit.
    queries: how often all agents were evaluated at a point off the run's path.
    """

    def __init__(self, setup: Setup, monitor: Monitor) -> None:
        self._setup, self.job, self.monitor = setup, setup.job, monitor
        self._model, layout = setup.model, setup.block.layout
        self._entries = Entries(setup.world, setup.context.count)
        if self._model.audited and not layout.is_plain:
            self._entries = ScatteredEntries(setup.context, layout, setup.context.holders)
        self._hides_private = not setup.job.collect and layout.shared < layout.dim
        self._start = setup.start if layout.is_plain else np.broadcast_to(setup.start, setup.method.x.shape)
        self._peak, self._units = np.abs(self._start), self._model.units(layout.size)
        self._marks: list[tuple[int, Sample]] = []  # the last two samples at which a search was due
        self.checks: list[Check] = []
        self.queries = 0

    def ending(self, sample: Sample) -> Ending | None:
        """The ending, if the run ends at the sample that the monitor has just noted. Collective."""
        monitor, job = self.monitor, self.job
        if self._setup.is_noisy:
            return monitor.ending(job)
        if not monitor.verdict:
            self._peak = np.fmax(self._peak, np.abs(sample.user_point))
        if not monitor.verdict and monitor.audit_is_due(job.tol):
            if self._passes(
                sample, RoundOffAllowance.SETTLED if monitor.has_settled() else RoundOffAllowance.IMPROVING
            ):
                return self._converged()
            monitor.note_audit(max(_excess(check) for check in self.checks if check.name != PRECISION))
        if monitor.round >= (2 * self._marks[-1][0] if self._marks else _FIRST_SEARCH):
            if job.tol and self._marks and not monitor.verdict and (why := self._why_no_solution(sample)):
                monitor.verdict = ["infeasible", why]
            self._marks = [*self._marks[-1:], (monitor.round, sample)]
        return monitor.ending(job)

    def conclude(self, ending: Ending, sample: Sample) -> Ending:
        """Check a run that ended without having converged once more, and explain what failed. Collective."""
        (status, message), monitor = ending, self.monitor
        if status == "converged":
            return ending
        self.checks = []
        if self._setup.is_noisy and status in ("stalled", "round_limit", "completed"):
            return status, f"{monitor.reached()}. {_NOISY}"
        if self._setup.is_noisy or status == "infeasible" or not monitor.round:
            return ending
        if status in ("diverged", "stalled", "round_limit") and self._marks and (why := self._why_no_solution(sample)):
            return "infeasible", why
        if status == "diverged":
            return ending
        allowance = RoundOffAllowance.STALLED if status == "stalled" else RoundOffAllowance.SETTLED
        if self._passes(sample, allowance) and self.job.tol and status not in ("interrupted", "stopped"):
            return self._converged()
        if status in ("completed", "interrupted", "stopped"):
            return ending
        return status, (self._explained(status) or message) + self._behind() * (status == "round_limit")

    def _behind(self) -> str:
        """Where x has several blocks, which of them holds the run up."""
        failed = [check for check in self.checks if not check.passed and check.where and check.name != PRECISION]
        if not (failed and self._setup.scaler.has_blocks):
            return ""
        worst = max(failed, key=_excess)
        cure = "G may be nearly flat there, which a small quadratic cost on that block cures at some loss of accuracy"
        cure = "give the agents a better connected graph" if worst.name == "disagreement" else cure
        return f" Furthest behind is {worst.where}, by its {worst.name}. If more rounds do not help, {cure}."

    def _passes(self, sample: Sample, allowance: RoundOffAllowance) -> bool:
        tol, residual, x = self.job.tol or _ROUGH_TOL, self.monitor.residual, self._setup.method.x
        of_kind = self._model.certificate(self._setup.scaling.invert(x), sample.user_mean, sample.user_total)
        self.checks = [Check("residual", residual, tol, residual <= tol), *(certified(own, tol) for own in of_kind)]
        if self._model.audited:
            seen = self._setup.observed()
            self.checks += self._audit(Probe(self._setup, self._entries, seen), self._name, sample, tol, allowance)
            self.checks += self._audit_private(seen, sample, tol, allowance) if self._hides_private else []
        return all(check.passed for check in self.checks)

    def _audit_private(self, seen: Observed, *settings: Any) -> list[Check]:
        """Each rank audits its own private entries, and tells only how near its worst check is to the limit."""
        entries, own = OwnPrivateEntries(self._setup.context, seen.block.layout), []
        if seen.block.private.any():
            queries, checks = (
                self.queries,
                self._audit(Probe(self._setup, entries, seen), entries.private_name, *settings),
            )
            worst, self.queries = max(checks, key=_excess), queries
            own = [Check(worst.name, float(f"{_excess(worst):.2g}"), 1.0, worst.passed, f"{worst.where}, relatively")]
        found = [check for theirs in self._setup.world.allgather(own) for check in theirs]
        return [max(found, key=lambda check: (not check.passed, check.value))]

    def _audit(self, probe: Probe, name: Any, sample: Sample, tol: float, allowance: RoundOffAllowance) -> list[Check]:
        directions = self._directions() * all(check.passed for check in self.checks)
        mean, *origins = map(probe.entries.whole, (sample.point, self._start, self._peak))
        start, peak = (np.abs(probe.views(probe.scaling.apply(x))) for x in origins)
        start, lipschitz = np.maximum(0.1 * start, 1e-6 * peak), sample.needed / self._setup.context.count
        sublinear = self._setup.named_method is not None  # the restarts of `auto` make it converge linearly
        inflation: Any = self._setup.scaler.inflation
        if inflation is not None:
            inflation = probe.entries.whole(inflation[0] if self._setup.block.layout.is_plain else inflation)

        def audit() -> list[Check]:
            tolerances = Tolerances(probe, tol, mean, start, lipschitz, self._units, allowance, sublinear, inflation)
            return Audit(tolerances, name).checks(directions)

        checks = probe.on_root(audit)
        self.queries += probe.queries
        return checks

    def _name(self, entry: int) -> str:
        if entry >= (size := self._setup.block.layout.size):
            assert isinstance(self._entries, ScatteredEntries)
            return self._entries.private_name(entry)
        if len(names := self._model.columns(size)) != size:
            return f"entry {entry}"
        first, last = self._setup.scaler.block_of(entry)
        return names[entry] + f" in the block from {names[first]} to {names[last]}" * (first < last)

    def _directions(self) -> int:
        """The longer a run took, the worse its conditioning may be, and the less a closer look adds to its cost."""
        return min(max(self.monitor.round // _ROUNDS_A_DIRECTION, _FEWEST_DIRECTIONS), _MOST_DIRECTIONS)

    def _why_no_solution(self, sample: Sample) -> str | None:
        """A proof is sought only if the disagreement or the imbalance has not halved in the last third of the run."""
        if not self._model.audited or self._hides_private:  # a proof needs whole vectors
            return None
        earlier = [mark for round, mark in self._marks if 3 * round <= 2 * self.monitor.round] or [self._marks[0][1]]
        before, probe, directions = (
            earlier[-1],
            Probe(self._setup, self._entries, self._setup.observed()),
            self._directions(),
        )
        mean = probe.entries.whole(sample.point)
        drift = mean - probe.scaling.apply(probe.entries.whole(before.user_point))

        def search() -> str | None:
            why = None
            if 2 * sample.user_spread > before.user_spread:
                why = why_disjoint(probe, mean, directions, max(_FEWEST_QUERIES, self.monitor.round // 4))
            if not why and 2 * sample.user_imbalance > before.user_imbalance and drift.any():
                why = why_unbounded(probe, mean, drift, sample.needed, directions, self._name)
            return why

        why = probe.on_root(search)
        self.queries += probe.queries
        return why

    def _converged(self) -> Ending:
        return (
            "converged",
            f"{self.monitor.reached()}, within the tolerance {self.job.tol:g}, and every entry passes its checks.",
        )

    def _explained(self, status: str) -> str | None:
        """A message for a run whose residual alone would mislead."""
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
            f"{self.monitor.residual:.2e} after {self.monitor.round:,} rounds. {cure}"
        )


def _excess(check: Check) -> float:
    return (check.value or 0.0) / check.limit if check.limit else 0.0 if check.passed else float("inf")
