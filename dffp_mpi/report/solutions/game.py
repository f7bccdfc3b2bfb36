"""A matrix game's two strategies and its value."""

import msgspec
import numpy as np

from dffp_mpi.report.parts import Plot, Section
from dffp_mpi.report.solutions.entries import draw_entries, entries_table
from dffp_mpi.report.style import COLOURS, new_figure
from dffp_mpi.report.wording import number, scientific
from dffp_mpi.results.layout import SOLUTION
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.summary_file import Positive
from dffp_mpi.results.table_file import StoredTable

_PLAYED = 1e-6


class _Shape(msgspec.Struct):
    rows: Positive
    columns: Positive


class _Facts(msgspec.Struct):
    game: _Shape
    value: float | None
    duality_gap: float | None


def game_section(run: Run, solution: StoredTable) -> Section:
    found = run.facts(_Facts)
    if found.game.rows + found.game.columns != len(solution.columns):
        raise run.damaged(f"{SOLUTION} does not have a number for each row and column of the game")
    of_columns, of_rows = np.split(solution.values, [found.game.columns], axis=1)
    players = (("row", "maximises", of_rows), ("column", "minimises", of_columns))
    section = Section(
        "Solution", facts={"Value": number(found.value, 10), "Duality gap": scientific(found.duality_gap)}
    )
    section.text = "The value is what the row player wins on average. The exact one lies within the duality gap of it."
    with new_figure(1, 2, height=2.3, sharey=True) as (figure, panels):
        for axes, colour, (line, aim, copies) in zip(panels, COLOURS, players, strict=False):
            strategy, player = copies.mean(axis=0), f"{line.capitalize()} player"
            draw_entries(axes, strategy, colour)
            axes.set(title=f"{player} ({aim})", xlabel=line)
            section.facts[f"{line.capitalize()}s played"] = f"{(strategy > _PLAYED).sum():,} of {strategy.size:,}"
            names = [str(place) for place in range(strategy.size)]
            section.tables.append(
                entries_table(f"{player}'s strategy", (line.capitalize(), "Probability"), names, copies)
            )
        panels[0].set_ylabel("probability")
    section.plots.append(Plot("strategies", figure, "Both mixed strategies, as the mean of the agents' copies."))
    return section
