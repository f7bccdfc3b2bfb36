"""A solution that has no terms but x."""

import numpy as np

from dffp_mpi.report.parts import Plot, Section
from dffp_mpi.report.solutions.entries import draw_entries, entries_table
from dffp_mpi.report.style import TEXT_WIDTH, new_figure
from dffp_mpi.report.wording import number
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.table_file import StoredTable

_FEW_ENTRIES = 8


def vector_section(run: Run, solution: StoredTable) -> Section:
    x = solution.values.mean(axis=0)
    with new_figure(width=TEXT_WIDTH / (2 if x.size <= _FEW_ENTRIES else 1), height=2.3) as (figure, (axes,)):
        draw_entries(axes, x)
        axes.set(xlabel="entry $j$", ylabel="$x_j$")
    facts = {
        "Entries": f"{x.size:,}",
        "Smallest": number(x.min()),
        "Largest": number(x.max()),
        "Norm": number(float(np.linalg.norm(x))),
    }
    return Section(
        "Solution",
        facts=facts,
        plots=[Plot("solution", figure, "The entries of x, the mean of the agents' copies.")],
        tables=[entries_table("x", ("Entry", "Value"), solution.columns, solution.values)],
    )
