"""A payoff's first column of numbers may name the strategies, as prices and counters do."""

from dataclasses import replace

import numpy as np

from dffp_mpi.files.hints import quote
from dffp_mpi.files.options import column_rules
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.numbered_header import in_order, names_labels
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.numerals import is_word, parse


def without_strategy_labels(source: Source, table: Table) -> Table:
    """Where the column could be either, it holds payoffs."""
    rows, width = table.values.shape
    if table.left_out or not isinstance(table.values, np.ndarray) or min(rows, width - 1) < 2:
        return table
    first = table.values[:, 0].tolist()
    if len(set(first)) < rows:
        return table
    counts = first[0] in (0, 1) and bool((np.diff(first) == 1).all())
    is_extra = rows == width - 1 > 2 and in_order(first)  # the rest is a square
    if not table.names:
        if counts and is_extra:
            source.note("the first column is read as payoffs, though it counts the rows. If it is none, remove it.")
        return table
    corner, *names = table.names
    numbers = [parse(name.replace(",", "."), ".") for name in names]
    numbered = is_word(corner) and None not in numbers
    is_plain = names_labels(corner) or (numbered and (in_order(first) or set(first) == set(numbers)))
    if is_plain and column_rules(source.options) > 1:
        source.note(f"column {quote(corner)} labels the rows, and is left out.")
        return replace(table, values=table.values[:, 1:].copy(), names=names)
    if is_plain or numbered or (counts and rows > 3) or (is_extra and len(set(np.diff(first))) == 1):
        source.note(
            f"column {quote(corner)} is read as payoffs, but may label the rows. If it does, leave its name empty."
        )
    return table
