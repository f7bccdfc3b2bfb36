"""The figures of a comparison: one metric against rounds, bytes and seconds, and the ends of the runs of a sweep."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.report.curves import COST_TITLES, add_legend
from dffp_mpi.report.style import TEXT_WIDTH, line_style, new_figure, plain, save_figure

_MOST_POINTS, _MOST_TICKS = 400, 4
DRAWN_RANGE = 1e-17, 1e100  # an exact zero has no place on a logarithmic axis


class Curve(NamedTuple):
    """One run at its sampled rounds, from round 0. The values are finite. If they are `linear`, they are no errors."""

    costs: dict[str, Vector]
    values: Vector
    linear: bool = False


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


def usual_costs(series: Sequence[Series]) -> list[str]:
    """Where links take time, this machine's seconds say little."""
    if all(np.any(curve.costs.get("simulated_seconds", 0)) for one in series for curve in one.curves):
        return ["rounds", "simulated_seconds", "bytes"]
    return ["rounds", "bytes", "seconds"]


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


def comparison_figure(series: Sequence[Series], methods: list[str], metric: str, against: str | None = None) -> Figure:
    """Without `against`, the usual costs on logarithmic axes, since methods may differ by powers of ten."""
    costs = [against] if against else usual_costs(series)
    with new_figure(1, len(costs), width=TEXT_WIDTH / (1 + bool(against)), height=2.5, sharey=True) as (figure, panels):
        for panel, cost in zip(panels, costs, strict=True):
            draw_series(panel, series, methods, cost)
            if not against:
                _logarithmic_from_zero(panel)
        panels[0].set_ylabel(plain(metric))
        seeds = max(one.seeds for one in series)
        figure.suptitle(title_of(series[0]) + f": mean and range of {seeds} seeds" * (seeds > 1), fontsize="medium")
        add_legend(figure, [one.method for one in series], [methods.index(one.method) for one in series])
        return figure


def draw_series(panel: Any, series: Sequence[Series], methods: list[str], against: str) -> None:
    """For each, the mean over the seeds as a line, and their range as a band."""
    linear = _is_linear(series)
    for one in series:
        cost, values = on_one_grid([(curve.costs[against], curve.values) for curve in one.curves], linear)
        style = line_style(methods.index(one.method))
        if len(values) > 1:
            panel.fill_between(cost, values.min(axis=0), values.max(axis=0), color=style["color"], alpha=0.18, lw=0)
        marker = "o" if cost.size == 1 else ""
        panel.plot(cost, values.mean(axis=0), marker=marker, markersize=3, label=plain(one.method), **style)
    panel.set(yscale="linear" if linear else "log", xlabel=COST_TITLES[against])


def _is_linear(series: Sequence[Series]) -> bool:
    return all(curve.linear for one in series for curve in one.curves)


def _logarithmic_from_zero(panel: Any) -> None:
    """The axis is linear up to the first power of ten, so that round 0 has a place."""
    costs = np.concatenate([line.get_xdata() for line in panel.lines])
    last = costs.max() or 1.0
    low, high = np.floor(np.log10([costs[costs > 0].min(initial=last), last])).astype(int)
    stride = 1 + (high - low) // _MOST_TICKS
    panel.set_xscale("symlog", linthresh=10.0**low, linscale=0.3 * (high - low + 1))
    panel.set_xticks([0, *10.0 ** np.arange(high, low - 1, -stride)[::-1]])
    panel.set_xlim(0, 1.3 * last)


def on_one_grid(curves: Sequence[tuple[Vector, Vector]], linear: bool = False) -> tuple[Vector, Rows]:
    """Runs are sampled at different costs. One that has stopped keeps its last value."""
    first = max(cost[0] for cost, _ in curves)
    grid = np.unique(np.concatenate([cost[cost >= first] for cost, _ in curves]))
    if grid.size > _MOST_POINTS:  # the first are kept, since a logarithmic axis spreads them out
        places = np.linspace(0, 1, _MOST_POINTS) ** 2 * (grid.size - 1)
        grid = grid[np.unique(places.round().astype(int))]
    if linear:
        return grid, np.array([np.interp(grid, *curve) for curve in curves])
    return grid, np.exp([np.interp(grid, cost, np.log(np.abs(errors).clip(*DRAWN_RANGE))) for cost, errors in curves])


def sweep_figure(series: Sequence[Series], methods: list[str], metric: str) -> Figure:
    """What each method cost on one network, and where it ended, at each setting. A point is the mean over the seeds."""
    settings = list(dict.fromkeys(one.setting for one in series))
    titles = {cost: COST_TITLES[cost] for cost in usual_costs(series)} | {"": f"last {metric}"}
    shown = list(dict.fromkeys(one.method for one in series))
    keys = {setting.partition("=")[0] for setting in settings if setting.count("=") == 1}
    labels = [setting.partition("=")[2] if len(keys) == 1 else setting for setting in settings]
    slanted = {"rotation": 40, "ha": "right"} if sum(len(label) + 2 for label in labels) > 36 else {}
    with new_figure(2, 2, height=4.6, sharex=True) as (figure, panels):
        for panel, (cost, title) in zip(panels, titles.items(), strict=True):
            for method in shown:
                own, style = [one for one in series if one.method == method], line_style(methods.index(method))
                places = [settings.index(one.setting) for one in own]
                lasts = [[abs(c.costs.get(cost, c.values)[-1]) for c in one.curves] for one in own]
                ends = np.clip([np.mean(last) for last in lasts], *DRAWN_RANGE)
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
