"""What goes on the page, and in which order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dffp_mpi.files.hints import counted
from dffp_mpi.report.convergence import convergence_section
from dffp_mpi.report.cost import cost_section
from dffp_mpi.report.graph_section import graph_section
from dffp_mpi.report.links_section import links_sections
from dffp_mpi.report.parts import Plot, Section, Table
from dffp_mpi.report.repeat import repeat_section
from dffp_mpi.report.solutions import solution_section
from dffp_mpi.report.verdict import Verdict, judge
from dffp_mpi.report.wording import method_in_words, run_names, scientific
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.summary_file import Check

_TRUST = {"yes": "yes", "doubtful": "with care", "no": "no"}


@dataclass
class Chapter:
    """One run, or all runs side by side."""

    title: str
    subtitle: str
    sections: list[Section]
    verdict: Verdict | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    read: list[str] = field(default_factory=list)

    @property
    def plots(self) -> list[Plot]:
        return [plot for section in self.sections for plot in section.plots]


def chapters(runs: Sequence[Run]) -> Iterator[Chapter]:
    """One at a time, so that the figures of many runs are never all in memory."""
    names = run_names(runs)
    if len(runs) == 1:
        shared = [convergence_section(runs), graph_section(runs[0]), *links_sections(runs[0]), cost_section(runs)]
        yield _chapter(runs[0], names[0], shared)
        return
    yield _side_by_side(runs, names)
    drawn: dict[tuple[str, bytes, str], str] = {}
    for number, (run, name) in enumerate(zip(runs, names, strict=True), 1):
        look = repr((run.summary.network.directions, run.summary.network.places))
        first = drawn.setdefault((run.graph.digest(), run.owners.tobytes(), look), name)
        network = graph_section(run) if first == name else Section("Network", f"The same as in {first}.")
        chapter = _chapter(run, name, [network, *links_sections(run)])
        for plot in chapter.plots:
            plot.name = f"run{number}-{plot.name}"
        yield chapter


def _chapter(run: Run, name: str, middle: list[Section]) -> Chapter:
    summary = run.summary
    size = f"{counted(summary.agents, 'agent')} on {counted(summary.ranks, 'rank')}"
    subtitle = " · ".join([summary.kind, size, f"method {method_in_words(run.content)}", f"status {summary.status}"])
    sections = [solution_section(run), *middle, repeat_section(run)]
    if summary.checks:  # failed checks are shown before the solution, and passed ones after it
        sections.insert(int(all(check.passed for check in summary.checks)), checks_section(summary.checks))
    verdict = judge(run)
    notes = [note for note in summary.notes if note not in verdict.reasons]
    return Chapter(name, subtitle, sections, verdict, summary.warnings, notes, summary.read)


def checks_section(checks: list[Check]) -> Section:
    rows = [
        [check.name, "passed" if check.passed else "FAILED", check.where, *map(scientific, (check.value, check.limit))]
        for check in sorted(checks, key=lambda check: check.passed)
    ]
    table = Table("", ("Check", "Result", "Where", "Value", "Limit"), rows, text_columns=3)
    return Section("Checks", "A run has converged only if each error is within its limit.", tables=[table])


def _side_by_side(runs: Sequence[Run], names: list[str]) -> Chapter:
    rows = [
        [
            name,
            run.summary.kind,
            run.summary.method,
            run.summary.status,
            _TRUST[judge(run).trust],
            f"{run.graph.size:,}",
        ]
        for name, run in zip(names, runs, strict=True)
    ]
    header = ("Run", "Problem", "Method", "Status", "Trust the answer", "Agents")
    overview = Section("Verdicts", tables=[Table("", header, rows, text_columns=5)])
    if any(run.summary.problem != runs[0].summary.problem for run in runs):
        overview.text = "These runs were given different problems, so their curves do not rank the methods."
    sections = [overview, convergence_section(runs), cost_section(runs)]
    return Chapter(f"{len(runs)} runs side by side", "Each run follows in full.", sections)
