"""A solution by the user's names: the shared variables and, for CVXPY agents, their own variables and the prices."""

import re
from itertools import chain, groupby, zip_longest
from typing import Any, NamedTuple

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.cvxpy.outputs import by_name
from dffp_mpi.report.parts import MOST_ROWS, Plot, Section, Table
from dffp_mpi.report.solutions.entries import MOST_UNFOLDED, draw_entries, entries_table, largest
from dffp_mpi.report.style import COLOURS, TEXT_WIDTH, new_figure, plain
from dffp_mpi.report.wording import number
from dffp_mpi.results.load import cvxpy_values
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.table_file import StoredTable

_MOST_PANELS = 6
_STATISTICS: tuple[Any, ...] = np.min, np.mean, np.max
_SUBSCRIPTS = re.compile(r"(\[\d+\]){1,64}$")


class _Cvxpy(msgspec.Struct):
    maximises: bool = False
    most_violated: str | None = None


class _Facts(msgspec.Struct):
    cvxpy: _Cvxpy


class _Named(NamedTuple):
    """`values` has a row for each agent that has such a private variable, or one row for a part of x."""

    name: str
    values: Rows
    is_private: bool = False


def names_section(run: Run, solution: StoredTable) -> Section:
    x, section, stored = solution.values.mean(axis=0), Section("Solution"), cvxpy_values(run)
    headings = [_SUBSCRIPTS.sub("", column) for column in solution.columns]
    first_price = x.size - sum(price.size for price in stored.get("prices", {}).values())
    if first_price < 0:
        raise run.damaged("its prices have more entries than x")
    shared, prices = (
        [_Named(name, x[None, list(own)]) for name, own in groupby(places, headings.__getitem__)]
        for places in (range(first_price), range(first_price, x.size))
    )
    private = [
        _Named(name, np.array(list(alike)), is_private=True)
        for name, by_agent in by_name(stored.get("variables", {}), set(headings[:first_price])).items()
        for _, alike in groupby(sorted(map(np.ravel, by_agent.values()), key=len), len)
    ]
    if stored:
        _add_objective(run, section, stored["objective"])
    if "limits.csv" in run.summary.files:
        _add_limits(run, section, solution.columns[first_price:], x[first_price:])
    # A few of each sort, so that many of one do not crowd out the others.
    drawn = [one for one in chain(*zip_longest(prices, shared, private)) if one and one.values.size > 1]
    section.plots = [_plot(drawn)] if drawn else []
    sorts = {"Shared variables": shared, "Prices": prices, "The agents' own variables": private}
    section.tables += [_overview(named, title) for title, named in sorts.items() if named]
    section.tables.append(entries_table("x", ("Entry", "Value"), solution.columns, solution.values))
    return section


def _add_objective(run: Run, section: Section, objective: float | None) -> None:
    facts, metrics = run.facts(_Facts).cvxpy, run.summary.metrics
    section.facts["Objective"] = number(objective, 9)
    if (bound := metrics.get("objective_bound")) is not None:
        section.facts[f"The optimum is at {'most' if facts.maximises else 'least'}"] = number(bound, 9)
    if "coupled_violation" in metrics:
        section.facts["Largest violation"] = number(metrics["coupled_violation"], 3)
    if facts.most_violated:
        section.text = f"The coupled constraint that is violated most is {facts.most_violated}."


def _add_limits(run: Run, section: Section, columns: list[str], prices: Vector) -> None:
    limits = run.table("limits.csv", "name", "excess", "binds", labels="relation")
    limits.require_rows(prices.size)
    binding = np.flatnonzero(limits["binds"] > 0)
    if count := limits.labels.count("<="):
        section.facts["Binding limits"] = f"{binding.size:,} of {count:,}"
    shown = binding[largest(prices[binding], MOST_ROWS)]
    if rows := [
        [columns[k].removeprefix("price of "), number(prices[k]), number(limits["excess"][k], 3)] for k in shown
    ]:
        title = "Binding limits" + ": those with the highest prices" * (len(rows) < binding.size)
        header = "Limit", "Price", "Exceeded by"
        section.tables.append(Table(title, header, rows, 1, binding.size - len(rows), len(rows) > MOST_UNFOLDED))


def _overview(named: list[_Named], title: str) -> Table:
    header = ["Name", *["Agents"] * named[0].is_private, "Entries", "Smallest", "Mean", "Largest"]
    rows = [
        [name, *(f"{size:,}" for size in values.shape[not is_private :]), *(number(f(values)) for f in _STATISTICS)]
        for name, values, is_private in named[:MOST_ROWS]
    ]
    return Table(title, header, rows, left_out=len(named) - len(rows), folded=len(rows) > MOST_UNFOLDED)


def _plot(named: list[_Named]) -> Plot:
    shown = named[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows, width = -(-len(shown) // columns), TEXT_WIDTH / (2 if columns == 1 else 1)
    with new_figure(rows, columns, width=width, height=2.2 * rows) as (figure, panels):
        for axes, one in zip(panels, shown, strict=False):
            _draw(axes, one)
        for unused in panels[len(shown) :]:
            unused.remove()
    caption = "The values by name. A matrix is drawn row by row."
    if any(min(one.values.shape) > 1 for one in shown):
        caption += " Where several agents have a variable, bars show their mean, and a band spans their values."
    if left_out := len(named) - len(shown):
        caption += f" {left_out:,} more are not drawn."
    return Plot("solution", figure, caption)


def _draw(axes: Any, named: _Named) -> None:
    values = named.values.T if named.values.shape[1] == 1 else named.values
    draw_entries(axes, values.mean(axis=0), COLOURS[2 * named.is_private])
    if len(values) > 1:
        edges, extremes = np.arange(values.shape[1] + 1) - 0.5, (values.min(axis=0), values.max(axis=0))
        axes.stairs(extremes[1], edges, baseline=extremes[0], fill=True, color=COLOURS[2], alpha=0.2)
    axes.set(title=plain(named.name, 30), xlabel="entry" if values is named.values else "agents that have it, in order")
