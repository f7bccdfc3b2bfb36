"""Methods side by side, a figure for each graph, size and setting: one metric against rounds, bytes and seconds."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.report.curves import add_legend
from dffp_mpi.report.series import DRAWN_RANGE, Series, axes_of, title_of
from dffp_mpi.report.style import line_style, new_figure, plain, save_figure
from dffp_mpi.report.sweep import sweep_figure

_MOST_POINTS = 400


def draw_comparison(series: Sequence[Series], metric: str, folder: Path) -> list[Path]:
    """A method has the same style in all figures."""
    methods = list(dict.fromkeys(one.method for one in series))
    figures: dict[tuple[Any, ...], list[Series]] = {}
    for one in (one for one in series if one.curves):
        if one.setting:
            figures.setdefault((sweep_figure, one.graph, one.agents, "sweep"), []).append(one)
        figures.setdefault((comparison_figure, one.graph, one.agents, one.setting), []).append(one)
    written: list[Path] = []
    for (draw, graph, agents, setting), shown in figures.items():
        stem = re.sub(r"[^\w-]", "_", f"{graph[-50:]}-{agents}" + f"-{setting[-60:]}" * bool(setting))
        while any(path.stem.casefold() == stem.casefold() for path in written):
            stem += "_"
        written += save_figure(draw(shown, methods, metric), folder / stem)
    return written


def comparison_figure(series: Sequence[Series], methods: list[str], metric: str) -> Figure:
    axes = axes_of(series)
    with new_figure(1, len(axes), height=2.5, sharey=True) as (figure, panels):
        for panel, (axis, title) in zip(panels, axes.items(), strict=True):
            for one in series:
                _draw_series(panel, one, axis, methods.index(one.method))
            panel.set(xscale="log", yscale="log", xlabel=title)
            panel.xaxis.set_major_locator(LogLocator(numticks=6))
            if np.ptp(np.log10(panel.get_xlim())) > 1:
                panel.xaxis.set_minor_formatter(NullFormatter())
        panels[0].set_ylabel(plain(metric))
        seeds = max(one.seeds for one in series)
        figure.suptitle(title_of(series[0]) + f": mean and range of {seeds} seeds" * (seeds > 1), fontsize="medium")
        add_legend(figure, [one.method for one in series], [methods.index(one.method) for one in series])
        return figure


def _draw_series(panel: Any, series: Series, axis: str, index: int) -> None:
    cost, errors = on_one_grid([(getattr(curve, axis), curve.error.clip(*DRAWN_RANGE)) for curve in series.curves])
    style = line_style(index)
    if len(errors) > 1:
        panel.fill_between(cost, errors.min(axis=0), errors.max(axis=0), color=style["color"], alpha=0.18, linewidth=0)
    panel.plot(cost, errors.mean(axis=0), marker="o" if cost.size == 1 else "", markersize=3, **style)


def on_one_grid(curves: Sequence[tuple[Vector, Vector]]) -> tuple[Vector, Rows]:
    """Runs are sampled at different costs. One that has stopped keeps its last error."""
    first = max(cost[0] for cost, _ in curves)
    grid = np.unique(np.concatenate([cost[cost >= first] for cost, _ in curves]))
    if grid.size > _MOST_POINTS:
        grid = np.geomspace(first, grid[-1], _MOST_POINTS)
    return grid, np.exp([np.interp(np.log(grid), np.log(cost), np.log(error)) for cost, error in curves])
