"""Reading the payoff matrix of a game."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dffp_mpi.files.games import gambit
from dffp_mpi.files.hints import quote
from dffp_mpi.files.options import DETECT, ReadOptions, column_rules
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables import reading as tables
from dffp_mpi.files.tables.numbered_header import in_order, names_labels
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.decoding import decode
from dffp_mpi.files.text.numerals import is_word, parse


def read_payoff(path: Path, options: ReadOptions = DETECT) -> Table:
    """The payoff to the row player, from a table or a Gambit file."""
    source = Source(Path(path), options)
    stated = source.stated_format((*tables.FORMATS, "nfg"), {**tables.ALIASES, "gambit": "nfg"})
    long = None if source.path.suffix.lower() == ".nfg" else tables.read_long_csv(source, stated)
    source, table = long or (source, tables.read_binary_table(source, stated))
    if table is None:
        text = decode(source)
        if stated == "nfg" or (stated is None and (gambit.SIGNATURE.match(text) or source.suffix == ".nfg")):
            return gambit.read_nfg(source, text)
        table = tables.read_text_table(source, text, stated)
    # Text past the row labels would be a strategy that silently leaves the game.
    for expected, column in enumerate(table.left_out):
        if column.position != expected:
            table.index(column.position)
    return tables.reported(source, _without_strategy_labels(source, table))


def _without_strategy_labels(source: Source, table: Table) -> Table:
    """A first column of numbers may name the strategies, as prices do. Where it could be either, it holds payoffs."""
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
