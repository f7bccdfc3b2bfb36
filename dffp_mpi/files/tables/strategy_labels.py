"""A payoff's first column of numbers may name the strategies, as prices and counters do."""

from dataclasses import replace

import numpy as np

from dffp_mpi.files.hints import fold, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.numbered_header import in_order
from dffp_mpi.files.tables.table import COUNTER_NAMES, Table
from dffp_mpi.files.text.numerals import is_word, parse

LABEL_NAMES = COUNTER_NAMES | {"strategy", "action", "name", "label"}


def without_strategy_labels(source: Source, table: Table) -> Table:
    """Raises where the column could be either labels or payoffs."""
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
    numbered = is_word(corner) and not any(parse(name.replace(",", "."), ".") is None for name in names)
    if fold(corner) in LABEL_NAMES or "\\" in corner or (numbered and in_order(first)):
        source.note(f"column {quote(corner)} labels the rows, and is left out.")
        return replace(table, values=table.values[:, 1:].copy(), names=names)
    if numbered or (counts and rows > 3) or (is_extra and len(set(np.diff(first))) == 1):
        raise source.error(
            f"column {quote(corner)} may label the rows. If it does, leave its name empty. If it holds payoffs, "
            "remove the row of names."
        )
    return table
