"""What the runs sent, and how long they took."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.report.convergence import errors_of
from dffp_mpi.report.curves import add_legend, draw_curves
from dffp_mpi.report.parts import Plot, Section, Table
from dffp_mpi.report.style import new_figure
from dffp_mpi.report.wording import duration, legend_names, run_names, volume
from dffp_mpi.results.load_run import Run

_TITLE = "Communication cost"


def cost_section(runs: Sequence[Run]) -> Section:
    if len(runs) == 1:
        return Section(_TITLE, _explanation(runs[0]), _costs(runs[0]))
    costs = [_costs(run) for run in runs]
    rows = [[name, *cost.values()] for name, cost in zip(run_names(runs), costs, strict=True)]
    has_curve = any(np.isfinite(errors_of(run, "residual")[1:]).any() for run in runs)
    tables = [Table("Totals", ("Run", *costs[0]), rows)]
    return Section(_TITLE, plots=[_plot(runs)] if has_curve else [], tables=tables)


def _costs(run: Run) -> dict[str, str]:
    summary = run.summary
    return {
        "Rounds": f"{summary.rounds:,}",
        "Messages": f"{summary.messages:,}",
        "Between agents": volume(summary.bytes),
        "Between ranks": volume(summary.wire_bytes),
        "Reductions": f"{summary.reductions:,}",
        "Time in rounds": duration(summary.seconds.get("iterate")),
    }


def _explanation(run: Run) -> str:
    summary, seconds = run.summary, run.summary.seconds
    sentences = [
        f"In a round each agent sends {counted(summary.dim, 'number')} to each of its neighbours: "
        f"{counted(2 * len(run.graph.edges), 'message')} of {volume(8 * summary.dim)}."
    ]
    if summary.setup_exchanges:
        sentences.append(f"The totals include {counted(summary.setup_exchanges, 'exchange')} to start the method.")
    sentences.append("A reduction shares a few scalars among all agents; those for the metrics are not counted.")
    reference = f", and the central solution {duration(seconds['reference'])}" if seconds.get("reference") else ""
    return " ".join([*sentences, f"Setting up took {duration(seconds.get('setup'))}{reference}."])


def _megabytes(run: Run) -> Vector:
    exchanges = run.history["round"] + run.summary.setup_exchanges * (run.history["round"] > 0)
    return exchanges * 2 * len(run.graph.edges) * 8 * run.summary.dim / 1e6


def _plot(runs: Sequence[Run]) -> Plot:
    efforts = {"MB sent between agents": _megabytes, "seconds": lambda run: run.history["seconds"]}
    with new_figure(1, 2, height=2.5) as (figure, panels):
        for axes, (label, effort) in zip(panels, efforts.items(), strict=True):
            draw_curves(axes, [(effort(run), errors_of(run, "residual")) for run in runs], logarithmic_effort=True)
            axes.set_xlabel(label)
        panels[0].set_ylabel("residual")
        add_legend(figure, legend_names(runs))
    return Plot("cost", figure, "The residual against the data sent, and against the time in rounds.")
