"""The error metrics, round by round."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.report.curves import add_legend, decades, draw_curves, drawable
from dffp_mpi.report.parts import Plot, Section, Table
from dffp_mpi.report.style import GREY, TEXT_WIDTH, new_figure
from dffp_mpi.report.wording import has_one_reference, legend_names, run_names, scientific
from dffp_mpi.results.load_run import Run

# The metrics that go to 0, with their titles and meanings.
ERRORS = {
    "residual": ("Residual", "The larger of the relative disagreement and imbalance. The tolerance tests it."),
    "optimality_gap": ("Optimality gap", "The relative error against the central solution."),
    "duality_gap": ("Duality gap", "What the two players together could gain by changing their strategies."),
    "consensus_error": ("Consensus error", "How far the agents are from their mean."),
    "aggregated_residual": ("Aggregated residual", "The norm of the sum of the agents' operators, against its start."),
    "fbs_residual": ("FBS residual", "How far a forward-backward step moves the mean, against its start."),
}
_LONG_RUN = 2000
_UNEQUAL_LENGTHS = 8


def convergence_section(runs: Sequence[Run]) -> Section:
    shown = [metric for metric in ERRORS if any(np.isfinite(errors_of(run, metric)[1:]).any() for run in runs)]
    if not shown:
        return Section("Convergence", "There is no curve: no error above 0 was measured after round 0.")
    return Section("Convergence", plots=[_plot(runs, shown)], tables=[_last_values(runs)])


def errors_of(run: Run, metric: str) -> Vector:
    """At the sampled rounds, with NaN where there is nothing to draw."""
    if metric not in run.history.columns or (
        metric == "optimality_gap" and not has_one_reference(run.summary.reference)
    ):
        return np.full(len(run.history.values), np.nan)
    errors = drawable(run.history[metric])
    if metric == "consensus_error":
        errors[0] = np.nan  # the agents start at one point, so this is round-off
    return errors


def _plot(runs: Sequence[Run], metrics: Sequence[str]) -> Plot:
    columns = 2 if len(metrics) == 4 else min(3, len(metrics))
    rows, logarithmic = -(-len(metrics) // columns), _wants_logarithmic_rounds(runs)
    width, height = TEXT_WIDTH / (2 if columns == 1 else 1), 0.3 + 2.0 * rows
    with new_figure(rows, columns, width=width, height=height, sharex=True) as (figure, panels):
        for place, (axes, metric) in enumerate(zip(panels, metrics, strict=False)):
            draw_curves(axes, [(run.history["round"], errors_of(run, metric)) for run in runs], logarithmic)
            axes.set_title(ERRORS[metric][0])
            if place + columns >= len(metrics):
                axes.set_xlabel("round")
                axes.tick_params(labelbottom=True)
        for unused in panels[len(metrics) :]:
            unused.remove()
        # The panels share this axis, so it spans all runs and not just those in the last panel.
        rounds = np.concatenate([run.history["round"][1:] for run in runs])
        panels[0].set_xlim(*decades(rounds) if logarithmic else (0, 1.04 * rounds.max()))
        caption = "The errors at the sampled rounds. An error of exactly 0 leaves a gap."
        tolerances = {run.summary.settings.tol for run in runs} - {0.0}
        if metrics[0] == "residual" and len(tolerances) == 1 and np.isfinite(drawable(np.array([*tolerances]))).all():
            (tolerance,), (low, high) = tolerances, panels[0].get_ylim()
            panels[0].axhline(tolerance, color=GREY, linewidth=0.8, linestyle=":")
            panels[0].set_ylim(min(low, tolerance / 3), max(high, tolerance * 3))
            caption += " The dotted grey line is the tolerance."
        if len(runs) > 1:
            add_legend(figure, legend_names(runs))
    return Plot("convergence", figure, caption)


def _wants_logarithmic_rounds(runs: Sequence[Run]) -> bool:
    """A long tail, or runs of very different lengths, would crowd all else against the left edge."""
    lengths = [run.summary.rounds for run in runs if run.summary.rounds]
    has_tail = any(run.summary.rounds >= _LONG_RUN and run.summary.status != "converged" for run in runs)
    return has_tail or max(lengths) > _UNEQUAL_LENGTHS * min(lengths)


def _last_values(runs: Sequence[Run]) -> Table:
    metrics = [metric for metric in ERRORS if any(run.summary.metrics.get(metric) is not None for run in runs)]
    title = "Errors at the last sampled round"
    if len(runs) == 1:
        rows = [[*ERRORS[metric], scientific(runs[0].summary.metrics[metric])] for metric in metrics]
        return Table(title, ("Metric", "Meaning", "Value"), rows, text_columns=2)
    rows = [
        [name, *(scientific(run.summary.metrics.get(metric)) for metric in metrics)]
        for name, run in zip(run_names(runs), runs, strict=True)
    ]
    return Table(title, ("Run", *(ERRORS[metric][0] for metric in metrics)), rows)
