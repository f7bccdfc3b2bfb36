"""A grid with its areas, prices and congested lines."""

from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np
from matplotlib.collections import LineCollection

from dffp_mpi.network.graph import Graph
from dffp_mpi.report.graph_layout import as_xy, lay_out
from dffp_mpi.report.parts import MOST_ROWS, Plot, Section, Table
from dffp_mpi.report.style import COLOURS, GREY, new_figure
from dffp_mpi.report.wording import number
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.table_file import StoredTable

_MOST_NUMBERED = 40


class _Grid(msgspec.Struct):
    cost: float | None
    periods: Annotated[int, msgspec.Meta(ge=1)] = 1


class _Facts(msgspec.Struct):
    opf: _Grid


def opf_section(run: Run, solution: StoredTable) -> Section:
    cost, periods = msgspec.structs.astuple(run.facts(_Facts).opf)
    if cost is None:
        return Section("Solution", "There is no dispatch to draw.")
    buses, lines = run.table("buses.csv", "bus", labels="area"), run.table("lines.csv", "line")
    if len(buses.labels) < len(buses.values):
        raise run.damaged("buses.csv has no column 'area'")
    over_time, facts = [], {"Cost an hour" if periods == 1 else f"Cost of all {periods:,} periods": number(cost)}
    if periods > 1:
        over_time, peak = (
            [_plot_periods(run, buses, periods)],
            _by_period(run, buses, "load", periods).sum(axis=0).argmax(),
        )
        buses, lines = _in_period(buses, peak), _in_period(lines, peak)
        facts["Peak period, shown below"] = str(peak)
    places = {name: place for place, name in enumerate(_names(buses))}
    named = [(f"{start:.0f}", f"{end:.0f}") for start, end in zip(lines["from_bus"], lines["to_bus"], strict=True)]
    if not places or any(name not in places for pair in named for name in pair):
        raise run.damaged("lines.csv has a bus that buses.csv lacks")
    ends = np.array([[places[name] for name in pair] for pair in named], dtype=np.int64).reshape(-1, 2)
    congested, prices = np.flatnonzero(lines["congested"] > 0), buses["price"]
    facts |= {
        "Load, MW": number(buses["load"].sum()),
        "Prices": f"{number(prices.min())} to {number(prices.max())}",
        "Congested lines": f"{congested.size:,} of {len(ends):,}",
    }
    rows = [[*named[i], number(lines["flow"][i]), *map(number, prices[ends[i]])] for i in congested[:MOST_ROWS]]
    header = "From", "To", "Flow, MW", "Price at its start", "Price at its end"
    tables = [Table("Congested lines", header, rows, 2, congested.size - len(rows))] if rows else []
    return Section("Solution", facts=facts, plots=[*over_time, _plot(buses, lines, ends)], tables=tables)


def _by_period(run: Run, table: StoredTable, column: str, periods: int) -> Any:
    """A row for each bus, generator or battery."""
    if len(table.values) % periods or (table["period"] != np.arange(len(table.values)) % periods).any():
        raise run.damaged(f"{table.path.name} has not all periods in order")
    return table[column].reshape(-1, periods)


def _in_period(table: StoredTable, period: int) -> StoredTable:
    rows = np.flatnonzero(table["period"] == period)
    return replace(table, values=table.values[rows], labels=[table.labels[row] for row in rows if table.labels])


def _plot_periods(run: Run, buses: StoredTable, periods: int) -> Plot:
    storage, edges = run.table("storage.csv", "battery", labels="area"), np.arange(periods + 1)
    generation, load, prices = (_by_period(run, buses, name, periods) for name in ("generation", "load", "price"))
    levels, areas = _by_period(run, storage, "level", periods), np.array(buses.labels[::periods])
    with new_figure(1, 2 + bool(levels.size), height=2.8) as (figure, (left, middle, *right)):
        below = np.zeros(periods)
        for k, area in enumerate(dict.fromkeys(areas.tolist())):
            above = below + generation[areas == area].sum(axis=0)
            left.stairs(above, edges, baseline=below, fill=True, color=COLOURS[k % len(COLOURS)], alpha=0.7)
            below = above
        left.stairs(load.sum(axis=0), edges, baseline=None, color="black")
        left.set(title="generation and load", ylabel="MW", xlabel="period")
        middle.stairs(prices.max(axis=0), edges, baseline=prices.min(axis=0), fill=True, color=COLOURS[0], alpha=0.25)
        middle.stairs(np.median(prices, axis=0), edges, baseline=None, color=COLOURS[0])
        middle.set(title="prices", ylabel="per MWh", xlabel="period")
        for axes in right:
            axes.plot(edges, np.column_stack([levels[:, -1], levels])[:_MOST_NUMBERED].T)
            axes.set(title="batteries", ylabel="MWh held", xlabel="period")
    caption = "Generation is stacked by area, under the load in black. Prices are the buses' median and their range."
    return Plot("periods", figure, caption)


def _names(buses: StoredTable) -> list[str]:
    return [f"{bus:.0f}" for bus in buses["bus"]]


def _plot(buses: StoredTable, lines: StoredTable, ends: Any) -> Plot:
    graph = Graph(_names(buses), np.unique(np.sort(ends, axis=1), axis=0), np.arange(len(buses.values)))
    points, prices = as_xy(lay_out(graph)), buses["price"]
    size, areas = np.clip(3000 / len(points), 2, 150), np.unique(buses.labels, return_inverse=True)[1]
    tie, congested, margin = lines["tie"] > 0, lines["congested"] > 0, 1e-3 * np.abs(prices).max()
    with new_figure(1, 2, height=3.8) as (figure, (left, right)):
        for axes, marked, style in (
            (left, tie, {"colors": "black", "linewidths": 0.9, "linestyles": "dashed", "label": "tie line"}),
            (right, congested, {"colors": COLOURS[1], "linewidths": 2.6, "label": "congested line"}),
        ):
            axes.add_collection(LineCollection(list(points[ends[~marked]]), colors=GREY, linewidths=0.6, zorder=1))
            axes.add_collection(LineCollection(list(points[ends[marked]]), zorder=1, **style))
            axes.set_aspect("equal")
            axes.set_axis_off()
        left.scatter(*points.T, size, np.array(COLOURS)[areas % len(COLOURS)], linewidths=0)
        shown = right.scatter(
            *points.T, size, prices, linewidths=0, vmin=prices.min() - margin, vmax=prices.max() + margin
        )
        figure.colorbar(shown, ax=right, label="price per MWh", shrink=0.7)
        figure.legend(loc="outside lower center", ncols=2)
        if len(points) <= _MOST_NUMBERED:
            for name, point in zip(graph.names, points, strict=True):
                left.text(*point, name, color="white", size=6, ha="center", va="center_baseline", parse_math=False)
    return Plot("grid", figure, "The buses, coloured by area on the left and by price on the right.")
