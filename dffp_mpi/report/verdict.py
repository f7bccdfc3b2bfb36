"""How a run ended, and whether to trust its answer."""

from dataclasses import dataclass
from typing import Literal

from dffp_mpi.files.hints import counted
from dffp_mpi.models.reference import WITHHELD
from dffp_mpi.report.wording import has_one_reference, scientific
from dffp_mpi.results.load_run import Run
from dffp_mpi.run.verdict.wording import failure

_ROUGH_RESIDUAL = 1e-5
_FAR_FROM_REFERENCE = 1e-3
_NO_ANSWER = {
    "failed": "There is no answer: the run failed.",
    "diverged": "There is no answer: the iterates diverged.",
    "infeasible": "There is no answer: the problem has no solution.",
}
_UNFINISHED = {
    "round_limit": "The answer is not final: the run reached its limit of rounds.",
    "stalled": "The answer misses the tolerance: the run stalled.",
    "stopped": "The answer is not final: a callback stopped the run.",
    "interrupted": "The answer is not final: the run was interrupted.",
}


@dataclass(frozen=True)
class Verdict:
    trust: Literal["yes", "doubtful", "no"]
    headline: str
    reasons: list[str]


def judge(run: Run) -> Verdict:
    summary = run.summary
    if summary.status in _NO_ANSWER:
        return Verdict("no", _NO_ANSWER[summary.status], [summary.message])
    reasons = [summary.message]
    gap = summary.metrics.get("optimality_gap") if has_one_reference(summary.reference) else None
    if gap is not None:
        reasons.append(f"The optimality gap against the central solution is {scientific(gap)}.")
    elif not summary.reference:
        withheld = [note for note in summary.notes if note.startswith(WITHHELD)]
        reasons += withheld or ["The run was not scored against a central solution."]
    failed = [check for check in summary.checks if not check.passed]
    if failed and summary.rounds and summary.status not in _UNFINISHED:
        names = ", ".join(check.name for check in failed)
        headline = f"The answer fails {counted(len(failed), 'check')}: {names}."
        # A run of a fixed number of rounds claims nothing, so a failed check contradicts only `converged`.
        return Verdict(
            "no" if summary.status == "converged" else "doubtful", headline, [*map(failure, failed), *reasons]
        )
    doubt = _doubt(run, gap)
    return Verdict("doubtful" if doubt else "yes", doubt or "The answer can be trusted.", reasons)


def _doubt(run: Run, gap: float | None) -> str | None:
    summary, residual = run.summary, run.summary.metrics.get("residual")
    if summary.status in _UNFINISHED:
        return _UNFINISHED[summary.status]
    if not summary.rounds:
        return "This is only the starting point: no round was run."
    rough = residual is None or residual > _ROUGH_RESIDUAL
    if gap is not None and gap > _FAR_FROM_REFERENCE:
        if rough:
            return "The answer is rough, and far from the central solution."
        return "The residual is small, but the answer is far from the central solution."
    if summary.warnings:
        return f"Read the {counted(len(summary.warnings), 'warning')} before you trust the answer."
    if rough:
        return f"The answer is rough: its residual is above {_ROUGH_RESIDUAL:g}."
    return None
