"""The entries of a vector that every agent has a copy of, drawn and listed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.report.parts import MOST_ROWS, Table
from dffp_mpi.report.style import COLOURS, GREY
from dffp_mpi.report.wording import number, scientific

_MOST_BARS = 150
_MOST_STROKES = 1500
MOST_UNFOLDED = 15


def draw_entries(axes: Any, values: Vector, colour: str = COLOURS[0]) -> None:
    """Against their numbers from 0."""
    if values.size <= _MOST_BARS:
        axes.bar(np.arange(values.size), values, width=0.75, color=colour, linewidth=0)
    else:
        # Where there are more entries than pixels, a stroke spans the extremes of several.
        starts = np.arange(0, values.size, -(-values.size // _MOST_STROKES))
        lows, highs = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        axes.vlines(starts, np.minimum(lows, 0), np.maximum(highs, 0), color=colour, linewidth=0.6)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.xaxis.grid(False)
    margin = 0.7 + values.size / 100
    axes.set_xlim(-margin, values.size - 1 + margin)


def largest(values: Vector, count: int) -> Indices:
    """The places of the entries that are largest in size, in their own order."""
    return np.sort(np.argsort(-np.abs(values), kind="stable")[:count])


def entries_table(title: str, header: tuple[str, str], names: Sequence[str], copies: Rows) -> Table:
    """`copies` has a row an agent."""
    mean = copies.mean(axis=0)
    spread, shown = np.abs(copies - mean).max(axis=0), largest(mean, MOST_ROWS)
    rows = [[names[j], number(mean[j], 8), scientific(spread[j])] for j in shown]
    title += ": the largest entries" * (len(rows) < mean.size)
    header_cells = (*header, "Disagreement")
    return Table(title, header_cells, rows, left_out=mean.size - len(rows), folded=len(rows) > MOST_UNFOLDED)
