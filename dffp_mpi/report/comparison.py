"""The figures of a comparison: one metric against rounds, bytes and seconds, and the ends of the runs of a sweep."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.report.curves import add_legend
from dffp_mpi.report.style import line_style, new_figure, plain, save_figure

_MOST_POINTS = 400
DRAWN_RANGE = 1e-17, 1e100  # an exact zero has no place on a logarithmic axis


class Curve(NamedTuple):
    """One run at its sampled rounds. The costs are above 0, and the errors finite."""

    rounds: Vector
    bytes: Vector
    seconds: Vector
    error: Vector
    simulated_seconds: Vector | None = None


class Series(NamedTuple):
    """One method on one graph, with a curve for each of the `seeds` that has something to draw.

    Attributes:
        setting: the swept keys' values.
        converged: with every seed.
    """

    graph: str
    agents: int
    method: str
    seeds: int
    curves: list[Curve]
    setting: str = ""
    converged: bool = True


def axes_of(series: Sequence[Series]) -> dict[str, str]:
    """Fields of `Curve`, and their titles. Where links take time, this machine's seconds say little."""
    if all(curve.simulated_seconds is not None for one in series for curve in one.curves):
        return {"rounds": "rounds", "simulated_seconds": "simulated seconds", "bytes": "bytes sent"}
    return {"rounds": "rounds", "bytes": "bytes sent", "seconds": "seconds"}


def title_of(series: Series) -> str:
    return ", ".join(filter(None, [plain(series.graph), counted(series.agents, "agent"), plain(series.setting)]))


def draw_comparison(series: Sequence[Series], metric: str, folder: Path) -> list[Path]:
    """A figure for each graph, size and setting. A method has the same style in all."""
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


def sweep_figure(series: Sequence[Series], methods: list[str], metric: str) -> Figure:
    """What each method cost on one network, and where it ended, at each setting. A point is the mean over the seeds."""
    settings = list(dict.fromkeys(one.setting for one in series))
    titles = axes_of(series) | {"error": f"last {metric}"}
    shown = list(dict.fromkeys(one.method for one in series))
    keys = {setting.partition("=")[0] for setting in settings if setting.count("=") == 1}
    labels = [setting.partition("=")[2] if len(keys) == 1 else setting for setting in settings]
    slanted = {"rotation": 40, "ha": "right"} if sum(len(label) + 2 for label in labels) > 36 else {}
    with new_figure(2, 2, height=4.6, sharex=True) as (figure, panels):
        for panel, (axis, title) in zip(panels, titles.items(), strict=True):
            for method in shown:
                own, style = [one for one in series if one.method == method], line_style(methods.index(method))
                places = [settings.index(one.setting) for one in own]
                ends = np.clip([np.mean([getattr(c, axis)[-1] for c in one.curves]) for one in own], *DRAWN_RANGE)
                faces = [style["color"] if one.converged else "white" for one in own]
                panel.plot(places, ends, **style)
                panel.scatter(places, ends, 18, faces, edgecolors=style["color"], zorder=3)
            panel.set(yscale="log", ylabel=plain(title))
            panel.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0.4)))
            panel.set_xticks(range(len(labels)), [plain(label, 30) for label in labels], **slanted)
        for panel in panels[2:] if len(keys) == 1 else []:
            panel.set_xlabel(plain(min(keys)))
        hollow = "" if all(one.converged for one in series) else ". A hollow point did not converge"
        figure.suptitle(title_of(series[0]._replace(setting="")) + hollow, fontsize="medium")
        add_legend(figure, shown, [methods.index(method) for method in shown])
    return figure
