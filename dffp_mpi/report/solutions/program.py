"""A whole model's answer by its own names, and how it was cut."""

import msgspec
import numpy as np

from dffp_mpi.report.parts import MOST_ROWS, Section, Table
from dffp_mpi.report.solutions.entries import MOST_UNFOLDED, largest
from dffp_mpi.report.wording import number
from dffp_mpi.results.load_run import Run
from dffp_mpi.results.summary_file import Count
from dffp_mpi.results.table_file import StoredTable


class _Program(msgspec.Struct):
    objective: float | None
    variables: Count
    shared: Count
    coupled: Count


class _Facts(msgspec.Struct):
    program: _Program


def program_section(run: Run, solution: StoredTable) -> Section:
    program = run.facts(_Facts).program
    facts = {"Objective": number(program.objective, 9), "Variables": f"{program.variables:,}"}
    facts |= {"Shared variables": f"{program.shared:,}", "Coupled rows": f"{program.coupled:,}"}
    parts = [[name, *map(number, row)] for name, row in zip(solution.labels, solution.values[:MOST_ROWS], strict=False)]
    header, left_out = ["Agent", *map(str.capitalize, solution.columns)], len(solution.values) - len(parts)
    tables = [Table("Agents", header, parts, 1, left_out, len(parts) > MOST_UNFOLDED)]
    for file, title, noun in (
        ("variables.csv", "The largest variables", "Value"),
        ("prices.csv", "The largest prices", "Price"),
    ):
        stored = run.table(file, "name", "value", labels="name")
        rows = [
            [stored.labels[k], number(stored["value"][k])] for k in largest(np.nan_to_num(stored["value"]), MOST_ROWS)
        ]
        tables += [
            Table(title, ("Name", noun), rows, 1, len(stored.labels) - len(rows), len(rows) > MOST_UNFOLDED)
        ] * bool(rows)
    return Section("Solution", facts=facts, tables=tables)
