"""Errors on a logarithmic axis, against a cost such as rounds, bytes or seconds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import listing, nearest, quote
from dffp_mpi.report.style import line_style, plain

_DRAWABLE = (1e-100, 1e100)  # well within what the ticks of a logarithmic axis can span
_FEW_POINTS = 3
_LEGEND_LETTERS = 100  # that fit across a figure
_WIDE_RANGE = 100  # the ratio of the largest value to the least, above which any metric gets a logarithmic axis
COST_TITLES = {
    "rounds": "rounds",
    "bytes": "bytes sent",
    "seconds": "seconds",
    "simulated_seconds": "simulated seconds",
    "operator_calls": "operator calls",
    "terms": "terms evaluated",
}


def costs_of(history: Mapping[str, Vector], summary: Mapping[str, Any]) -> dict[str, Vector]:
    """Those of `COST_TITLES` that a run measured, at its sampled rounds."""
    rounds = history["round"]
    exchanges = rounds + summary["setup_exchanges"] * (rounds > 0)
    costs = {"rounds": rounds, "bytes": summary["bytes"] * exchanges / max(exchanges[-1], 1)}
    return costs | {name: history[name] for name in COST_TITLES if name in history and np.isfinite(history[name]).all()}


def require_cost(against: str, measured: Sequence[Mapping[str, Vector]]) -> None:
    if against not in (names := list(COST_TITLES)):
        raise InputError(f"against is {quote(str(against))}.{nearest(str(against), names)} Use {listing(names)}.")
    if not all(against in costs for costs in measured):
        cure = "Give it links." if against == "simulated_seconds" else "It began in an earlier release: repeat it."
        raise InputError(f"The run has no {COST_TITLES[against]}. {cure}")


def falls_to_zero(metric: str, values: Vector) -> bool:
    """Whether a metric is an error, for a logarithmic axis. An accuracy or an objective is not."""
    if metric.endswith(("residual", "gap", "consensus_error")):
        return True
    positive = values[values > 0]
    return bool(positive.size and not (values < 0).any() and positive.max() > _WIDE_RANGE * positive.min())


def drawable(errors: Vector) -> Vector:
    """NaN, which leaves a gap, for what a logarithmic axis cannot show."""
    return np.where((errors > _DRAWABLE[0]) & (errors < _DRAWABLE[1]), errors, np.nan)


def draw_curves(
    axes: Any, curves: Sequence[tuple[Vector, Vector]], logarithmic_cost: bool, linear: bool = False
) -> None:
    """Each curve is a pair of costs and errors, or of costs and `linear` values. Its index sets its style."""
    axes.set_yscale("linear" if linear else "log")
    for index, (cost, errors) in enumerate(curves):
        errors = np.where(cost > 0, errors, np.nan) if logarithmic_cost else errors
        shown = np.isfinite(errors)
        if shown.any():
            marker = "o" if shown.sum() <= _FEW_POINTS else ""
            axes.plot(cost, errors, marker=marker, markersize=2.5, **line_style(index))
    if axes.lines:
        if not linear:
            axes.set_ylim(*decades(axes.dataLim.intervaly))
        if logarithmic_cost:
            axes.set_xscale("log")
            axes.set_xlim(*decades(axes.dataLim.intervalx))
        else:
            axes.set_xlim(left=0)
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True, min_n_ticks=3))
    axes.minorticks_off()


def decades(values: Vector) -> tuple[float, float]:
    """The limits of a logarithmic axis, widened where they would hold fewer than two powers of ten."""
    low, high = np.log10([values.min(), values.max()])
    if np.floor(high) - np.ceil(low) < 1:
        low, high = np.floor(low), max(np.ceil(high), np.floor(low) + 1)
    margin = 0.05 * (high - low)
    return 10 ** (low - margin), 10 ** (high + margin)


def add_legend(figure: Figure, names: Sequence[str], styles: Sequence[int] = ()) -> None:
    """Add it below the panels, and enlarge the figure for it. `styles` are for `line_style`, by default 0, 1, ..."""
    labels = [plain(name) for name in names]
    columns = max(1, min(len(labels), _LEGEND_LETTERS // (max(map(len, labels)) + 9)))
    handles = [Line2D([], [], **line_style(index)) for index in styles or range(len(labels))]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.18 * -(-len(labels) // columns))
