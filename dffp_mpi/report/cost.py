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
    has_curve = any(np.isfinite(errors_of(run, "residual")[1:]).any() for run in runs)
    plots = [_plot(runs)] if has_curve and (len(runs) > 1 or runs[0].summary.links) else []
    if len(runs) == 1:
        return Section(_TITLE, _explanation(runs[0]), _costs(runs[0]), plots=plots)
    costs = [_costs(run) for run in runs]
    if any(run.summary.links for run in runs):
        for run, cost in zip(runs, costs, strict=True):
            cost["Simulated time"] = duration(run.summary.seconds.get("simulated"))
    rows = [[name, *cost.values()] for name, cost in zip(run_names(runs), costs, strict=True)]
    return Section(_TITLE, plots=plots, tables=[Table("Totals", ("Run", *costs[0]), rows)])


def _costs(run: Run) -> dict[str, str]:
    summary = run.summary
    return {
        "Rounds": f"{summary.rounds:,}",
        "Messages": f"{summary.messages:,}",
        "Sent between agents": volume(summary.bytes),
        "Sent between ranks": volume(summary.wire_bytes),
        "Reductions": f"{summary.reductions:,}",
        "Time for the rounds": duration(summary.seconds.get("iterate")),
    }


def _explanation(run: Run) -> str:
    summary, seconds = run.summary, run.summary.seconds
    sentences = []
    if summary.messages and summary.rounds:
        each = round(summary.messages / (summary.rounds + summary.setup_exchanges))
        mean = " on average" * bool(summary.links)
        sentences.append(f"A round has {counted(each, 'message')} of {volume(summary.bytes / summary.messages)}{mean}.")
    if summary.setup_exchanges:
        sentences.append(f"The totals include {counted(summary.setup_exchanges, 'exchange')} to start the method.")
    sentences.append("A reduction shares a few scalars among all agents; those for the metrics are not counted.")
    reference = f", and the central solution {duration(seconds.get('reference'))}" if summary.reference else ""
    return " ".join([*sentences, f"Setting up took {duration(seconds.get('setup'))}{reference}."])


def _megabytes(run: Run) -> Vector:
    if "bytes" in run.history.columns:
        return run.history["bytes"] / 1e6
    summary, rounds = run.summary, run.history["round"]
    exchanges = rounds + summary.setup_exchanges * (rounds > 0)
    return exchanges * (summary.bytes / max(summary.rounds + summary.setup_exchanges, 1) / 1e6)


def _simulated_seconds(run: Run) -> Vector:
    return run.history["simulated_seconds"] if "simulated_seconds" in run.history.columns else 0 * run.history["round"]


def _plot(runs: Sequence[Run]) -> Plot:
    costs = {"MB sent between agents": _megabytes, "seconds": lambda run: run.history["seconds"]}
    caption = "The residual against the data sent, and against the time in rounds."
    if any(timed := [_simulated_seconds(run).any() for run in runs]):
        costs = {"rounds": lambda run: run.history["round"], "simulated seconds": _simulated_seconds}
        costs["MB sent between agents"] = _megabytes
        caption = "The residual against the rounds, the time on the simulated links, and the data sent."
        caption += "" if all(timed) else " A run whose links take no time has no curve in the middle."
    with new_figure(1, len(costs), height=2.5) as (figure, panels):
        for axes, (label, cost) in zip(panels, costs.items(), strict=True):
            draw_curves(axes, [(cost(run), errors_of(run, "residual")) for run in runs], logarithmic_cost=True)
            axes.set_xlabel(label)
        panels[0].set_ylabel("residual")
        if len(runs) > 1:
            add_legend(figure, legend_names(runs))
    return Plot("cost", figure, caption)
