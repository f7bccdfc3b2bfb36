"""A virtual power plant's load, price and batteries, period by period."""

from typing import Any

import msgspec
import numpy as np
from matplotlib.ticker import MaxNLocator

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.report.parts import MOST_ROWS, Plot, Section, Table
from dffp_mpi.report.style import COLOURS, GREY, line_style, new_figure, plain
from dffp_mpi.report.wording import number, scientific
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.table_file import StoredTable

_MOST_LINES = 5
_MOST_NAMED = 24


class _Plant(msgspec.Struct):
    price: list[float | None]
    demand: list[float]
    load: list[float | None]
    capacity: list[float | None] | None
    largest_violation: float | None
    form: str


class _Facts(msgspec.Struct):
    vpp: _Plant


def vpp_section(run: Run, solution: StoredTable) -> Section:
    plant = run.facts(_Facts).vpp
    limits = plant.capacity or [None] * len(plant.demand)
    if not plant.demand or any(len(values) != len(plant.demand) for values in (plant.load, plant.price, limits)):
        raise run.damaged("the lists under 'vpp' in its summary do not each have a number a period")
    demand, load, capacity, price = np.array([plant.demand, plant.load, limits, plant.price], dtype=float)
    charge, discharge, level = _schedules(run, demand.size)
    facts = {
        "Peak without batteries": number(demand.max()),
        "Peak with batteries": number(load.max()),
        "Largest violation": scientific(plant.largest_violation),
        "Periods": f"{demand.size:,}",
        "Form": plant.form,
    }
    by_period = np.column_stack([demand, load, capacity, price])
    by_battery = np.column_stack([charge.sum(axis=1), discharge.sum(axis=1), level.min(axis=1), level.max(axis=1)])
    periods = [str(period) for period in range(demand.size)]
    tables = [
        _table("Periods", ("Period", "Demand", "Load", "Capacity", "Price"), periods, by_period),
        _table(
            "Batteries",
            ("Agent", "Charged", "Discharged", "Lowest level", "Highest level"),
            run.graph.names,
            by_battery,
        ),
    ]
    plots = [_grid_plot(demand, load, capacity, price), _batteries_plot(run.graph.names, charge - discharge, level)]
    return Section("Solution", facts=facts, plots=plots, tables=tables)


def _schedules(run: Run, periods: int) -> list[Rows]:
    """Charge, discharge and level, each with a row a battery."""
    table = run.table("batteries.csv", "agent")
    table.require_rows(run.graph.size * periods)
    if (np.diff(table["period"].reshape(-1, periods)) != 1).any():
        raise run.damaged("the rows of batteries.csv are not in order of agent and then period")
    return [table[column].reshape(-1, periods) for column in ("charge", "discharge", "level")]


def _table(title: str, header: tuple[str, ...], names: list[str], values: Rows) -> Table:
    rows = [[name, *map(number, row)] for name, row in zip(names[:MOST_ROWS], values, strict=False)]
    return Table(title, header, rows, left_out=len(names) - len(rows), folded=True)


def _grid_plot(demand: Vector, load: Vector, capacity: Vector, price: Vector) -> Plot:
    with new_figure(2, height=3.9, sharex=True, height_ratios=(2, 1)) as (figure, (above, below)):
        above.stairs(load, _bounds(load.size), baseline=demand, fill=True, color=COLOURS[0], alpha=0.12, linewidth=0)
        _steps(above, demand, label="without batteries", color=GREY, linewidth=1.0)
        _steps(above, load, label="with batteries", color=COLOURS[0], linewidth=1.8)
        if np.isfinite(capacity).any():
            _steps(above, capacity, label="capacity", color=COLOURS[1], linewidth=1.1, linestyle=(0, (4, 2)))
        above.set_ylabel("load")
        above.use_sticky_edges = False
        figure.legend(loc="outside upper center", ncols=3)
        _steps(below, price, color=COLOURS[2])
        below.set_ylabel("price")
        _label_periods(below, demand.size)
        figure.align_ylabels()
    return Plot("load", figure, "The grid's load without and with the batteries, and the price, by period.")


def _batteries_plot(names: list[str], net: Rows, level: Rows) -> Plot:
    few = len(names) <= _MOST_LINES
    height = 3.9 if few else 1.0 + 2 * np.clip(0.125 * len(names), 1.3, 0.125 * _MOST_NAMED)
    with new_figure(2, height=height if len(names) <= _MOST_NAMED else 4.6, sharex=True) as (figure, panels):
        if few:
            _draw_lines(panels, names, net, level)
            figure.legend(loc="outside upper center", ncols=min(len(names), _MOST_LINES))
        else:
            _draw_map(panels[0], names, net, "charge − discharge", "RdBu")
            _draw_map(panels[1], names, level, "level", "PRGn")
        _label_periods(panels[1], net.shape[1])
        figure.align_ylabels()
    caption = "Each battery's net charging in a period, and its level at the period's end, counted from its start."
    return Plot("batteries", figure, caption)


def _draw_lines(panels: list[Any], names: list[str], net: Rows, level: Rows) -> None:
    for index, name in enumerate(names):
        _steps(panels[0], net[index], label=plain(name, 14), **line_style(index))
        panels[1].plot(_bounds(net.shape[1]), [0, *level[index]], **line_style(index))
    for axes, label in zip(panels, ("charge − discharge", "level"), strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
        axes.set_ylabel(label)


def _draw_map(axes: Any, names: list[str], values: Rows, label: str, colours: str) -> None:
    reach = np.abs(values).max() or 1.0
    image = axes.imshow(values, cmap=colours, vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.015, aspect=14)
    axes.grid(False)
    axes.spines[:].set_visible(True)
    axes.set_ylabel("battery")
    if len(names) <= _MOST_NAMED:
        axes.set_yticks(range(len(names)), [plain(name, 20) for name in names], size=7)


def _bounds(periods: int) -> Vector:
    """Of the periods, each centred on its number."""
    return np.linspace(-0.5, periods - 0.5, periods + 1)


def _steps(axes: Any, values: Vector, **style: Any) -> None:
    axes.plot(_bounds(values.size), [*values, values[-1]], drawstyle="steps-post", **style)


def _label_periods(axes: Any, periods: int) -> None:
    axes.set(xlabel="period", xlim=(-0.5, periods - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
