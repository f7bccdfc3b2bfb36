"""The levels of a category are names, even where they look like numbers: 1.1 is not 1.10, nor 01234 1234."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from typing import TypeAlias

import numpy as np

from dffp_mpi.files.hints import listing, quote
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.numerals import parse
from dffp_mpi.models.context import RankContext

Cells: TypeAlias = list[str | None]
"""Row by row, with None for a gap."""

_WHOLE = re.compile(r"-?\d+(\.0)?")


def cells_as_written(table: Table, columns: set[int], options: ReadOptions) -> dict[int, Cells]:
    """A file is read again for those that it gave as numbers. That spares every other table the cost of its text."""
    if (numeric := columns - table.words.keys()) and isinstance(table.values, np.ndarray):
        table = read_table(table.path, options, raw=True, verbatim=numeric)
    found = {}
    for j in columns:
        values = table.column(j).tolist()
        cells = table.words[j].cells if j in table.words else (repr(v + 0.0).removesuffix(".0") for v in values)
        found[j] = [None if np.isnan(value) else cell for value, cell in zip(values, cells, strict=True)]
    return found


def agreed_levels(context: RankContext, name: str, columns: dict[Table, Cells]) -> dict[Table, Cells]:
    """The cells as all agents spell them, with notes on levels that look alike. Collective.

    pandas writes 2 as 2.0 in a column that has a gap. So the two are one level, unless some file has both.
    """
    own = {frozenset(filter(None, cells)) for cells in columns.values()}
    files: set[frozenset[str]] = set().union(*context.world.allgather(own))
    levels: set[str] = set().union(*files)
    short = {}
    if not any(f"{level}.0" in seen for seen in files for level in seen):
        all_whole = all(map(_WHOLE.fullmatch, levels))
        pointed = (level for level in levels if level.endswith(".0") and _WHOLE.fullmatch(level))
        short = {level: level[:-2] for level in pointed if all_whole or level[:-2] in levels}
    levels = {short.get(level, level) for level in levels}
    note_cases(context, f"levels of {quote(name)}", levels, "kept apart")
    if equal := _alike(levels, lambda level: level if (number := _number(level)) is None else number):
        context.notes.append(f"These levels of {quote(name)} are equal as numbers, and are kept apart: {equal}.")
    return {table: [cell and short.get(cell, cell) for cell in cells] for table, cells in columns.items()}


def note_cases(context: RankContext, what: str, names: Collection[str], outcome: str) -> None:
    if alike := _alike(names, str.casefold):
        context.notes.append(f"These {what} differ only in case, and are {outcome}: {alike}.")


def in_sorted_order(levels: Collection[str]) -> list[str]:
    """By value, if all are numbers."""
    numbers = {level: number for level in levels if (number := _number(level)) is not None}
    return sorted(sorted(levels), key=numbers.__getitem__ if len(numbers) == len(levels) else None)


def _number(level: str) -> float | None:
    return int(level) if re.fullmatch(r"-?[0-9]{1,30}", level) else parse(level, ".")


def _alike(names: Collection[str], key: Callable[[str], Hashable]) -> str:
    uses = Counter(map(key, names))
    return listing(sorted((name for name in names if uses[key(name)] > 1), key=lambda n: (n.casefold(), n)), most=6)
