"""A fitted linear model's coefficients, by the names of their columns."""

from itertools import islice

import msgspec
import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.report.parts import MOST_ROWS, Plot, Section, Table
from dffp_mpi.report.solutions.entries import entries_table, largest
from dffp_mpi.report.style import COLOURS, GREY, new_figure, plain
from dffp_mpi.report.wording import number
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.table_file import StoredTable

_MOST_DRAWN = 30
_NEGLIGIBLE = 1e-6  # of the largest coefficient, where all are in one unit


class _Fit(msgspec.Struct):
    rows: int
    objective: float | None
    loss: float | None
    accuracy: float | None = None
    r_squared: float | None = None
    coefficients: dict[str, float | None] = {}
    classes: list[str | float] = []
    not_unique_because: str | None = None


class _Facts(msgspec.Struct):
    learning: _Fit


def learning_section(run: Run, solution: StoredTable) -> Section:
    fit, problem, x = run.facts(_Facts).learning, run.summary.problem, solution.values.mean(axis=0)
    # The intercept is in other units, and would often dwarf the coefficients.
    models = len(fit.classes) if len(fit.classes) > 2 else 1
    places = np.arange(x.size).reshape(models, -1)[:, : -1 if problem.get("intercept") else None].ravel()
    coefficients = x[places]
    section = Section("Solution", facts={"Objective": number(fit.objective, 10), "Mean loss": number(fit.loss)})
    if fit.accuracy is not None:
        section.facts["Classified right"] = f"{fit.accuracy:.1%}"
    if models > 1:
        section.facts["Classes"] = f"{models:,}"
    elif fit.classes:
        section.facts["Positive class"] = str(fit.classes[-1]).removesuffix(".0")
    if fit.r_squared is not None:
        section.facts["R²"] = f"{fit.r_squared:.4f}"
    used = np.abs(coefficients) > _NEGLIGIBLE * np.abs(coefficients).max(initial=0) * bool(problem.get("standardize"))
    used = used.reshape(models, -1).any(axis=0)
    section.facts |= {"Rows": f"{fit.rows:,}", "Columns used": f"{used.sum():,} of {used.size:,}"}
    if problem.get("intercept") and models == 1:
        section.facts["Intercept"] = number(x[-1])
    section.text = "These figures are for the rows that the model was fitted to."
    if problem.get("standardize"):
        section.text += (
            " The coefficients are for the standardized columns, unless they are said to be in the file's units."
        )
        if fit.coefficients:
            section.tables.append(_in_own_units(fit.coefficients))
    if fit.not_unique_because:
        section.text += f" The coefficients are not unique, since {fit.not_unique_because}."
    if coefficients.size:
        section.plots.append(_plot([solution.columns[j] for j in places], coefficients))
    section.tables.append(entries_table("Coefficients", ("Column", "Coefficient"), solution.columns, solution.values))
    return section


def _in_own_units(coefficients: dict[str, float | None]) -> Table:
    rows = [[name, number(value, 8)] for name, value in islice(coefficients.items(), MOST_ROWS)]
    header = ("Column", "Coefficient")
    return Table("Coefficients in the file's units", header, rows, left_out=len(coefficients) - len(rows))


def _plot(names: list[str], coefficients: Vector) -> Plot:
    shown = sorted(largest(coefficients, _MOST_DRAWN), key=lambda j: -abs(coefficients[j]))
    values, places = coefficients[shown], np.arange(len(shown))
    with new_figure(width=5.5, height=0.7 + 0.17 * len(shown)) as (figure, (axes,)):
        axes.barh(places, values, height=0.7, color=[COLOURS[int(value < 0)] for value in values])
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_yticks(places, [plain(names[j], 32) for j in shown])
        axes.set(xlabel="coefficient", ylim=(len(shown) - 0.4, -0.6))
        axes.yaxis.grid(False)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)
    which = "The" if len(shown) == coefficients.size else f"The {len(shown)} largest of the {coefficients.size:,}"
    return Plot("coefficients", figure, f"{which} coefficients, in order of size.")
