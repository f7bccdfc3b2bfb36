"""A figure a network: one metric against rounds, bytes and seconds."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.compare.cell import Outcome
from dffp_mpi.compare.rows import Row
from dffp_mpi.compare.tables import in_words
from dffp_mpi.files.hints import counted
from dffp_mpi.report.style import line_style, new_figure, plain, save_figure

_AXES = {"rounds": "rounds", "bytes": "bytes sent", "seconds": "seconds"}
_MOST_POINTS = 400
_LEGEND_LETTERS = 110  # that fit across the figure
_SMALLEST, _LARGEST = 1e-17, 1e100  # an exact zero has no place on a logarithmic axis


def draw_plots(rows: Sequence[Row], metric: str, folder: Path) -> list[Path]:
    labels = list(dict.fromkeys(row.place.method for row in rows if row.runs))
    networks: dict[tuple[str, int], list[Row]] = {}
    for row in rows:
        if _curves(row, metric, "rounds"):
            networks.setdefault((row.place.graph, row.place.agents), []).append(row)
    written: list[Path] = []
    for (graph, agents), shown in networks.items():
        stem = re.sub(r"[^\w-]", "_", f"{graph[-50:]}-{agents}")
        while any(path.stem.casefold() == stem.casefold() for path in written):
            stem += "_"
        written += _draw_network(shown, labels, metric, folder / stem)
    return written


def _draw_network(rows: Sequence[Row], labels: list[str], metric: str, stem: Path) -> list[Path]:
    names = [plain(row.place.method) for row in rows]
    columns = max(1, _LEGEND_LETTERS // (max(map(len, names)) + 7))
    lines = -(-len(names) // columns)
    with new_figure(1, len(_AXES), height=2.5 + 0.18 * lines, sharey=True) as (figure, panels):
        for panel, (axis, title) in zip(panels, _AXES.items(), strict=True):
            handles = [_draw_row(panel, row, metric, axis, labels.index(row.place.method)) for row in rows]
            panel.set(xscale="log", yscale="log", xlabel=title)
            panel.xaxis.set_major_locator(LogLocator(numticks=6))
            if np.ptp(np.log10(panel.get_xlim())) > 1:
                panel.xaxis.set_minor_formatter(NullFormatter())
        panels[0].set_ylabel(plain(in_words(metric)))
        place, seeds = rows[0].place, max(len(row.runs) for row in rows)
        spread = f": mean and range of {seeds} seeds" if seeds > 1 else ""
        figure.suptitle(f"{plain(place.graph)}, {counted(place.agents, 'agent')}{spread}", fontsize="medium")
        figure.legend(handles, names, loc="outside lower center", ncols=-(-len(names) // lines))
        return save_figure(figure, stem)


def _draw_row(panel: Any, row: Row, metric: str, axis: str, index: int) -> Any:
    cost, errors = on_one_grid(_curves(row, metric, axis))
    style = line_style(index)
    if len(errors) > 1:
        panel.fill_between(cost, errors.min(axis=0), errors.max(axis=0), color=style["color"], alpha=0.18, linewidth=0)
    return panel.plot(cost, errors.mean(axis=0), marker="o" if cost.size == 1 else "", markersize=3, **style)[0]


def _curves(row: Row, metric: str, axis: str) -> list[tuple[Vector, Vector]]:
    curves = []
    for run in row.runs:
        if metric in run.history:
            cost, error = _cost(run, axis), np.abs(np.array(run.history[metric], dtype=np.float64))
            drawn = (np.array(run.history["round"]) > 0) & np.isfinite(error)
            if drawn.any():
                curves.append((cost[drawn], error[drawn].clip(_SMALLEST, _LARGEST)))
    return curves


def _cost(run: Outcome, axis: str) -> Vector:
    """Above 0, also for a lone agent that sends nothing."""
    if axis == "seconds":
        return np.array(run.history["seconds"], dtype=np.float64).clip(1e-6)
    rounds, summary = np.array(run.history["round"], dtype=np.float64), run.summary
    if axis == "rounds":
        return rounds
    exchanges = rounds + summary["setup_exchanges"]
    return (summary["bytes"] * exchanges / max(exchanges[-1], 1)).clip(1)


def on_one_grid(curves: Sequence[tuple[Vector, Vector]]) -> tuple[Vector, Rows]:
    """Runs are sampled at different costs. One that has stopped keeps its last error."""
    first = max(cost[0] for cost, _ in curves)
    grid = np.unique(np.concatenate([cost[cost >= first] for cost, _ in curves]))
    if grid.size > _MOST_POINTS:
        grid = np.geomspace(first, grid[-1], _MOST_POINTS)
    return grid, np.exp([np.interp(np.log(grid), np.log(cost), np.log(error)) for cost, error in curves])
