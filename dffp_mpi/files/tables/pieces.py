"""Parsing a piece of a long CSV file by pyarrow or NumPy. An irregular line raises a ValueError."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.files.tables.columns import PLAIN
from dffp_mpi.files.text.cells import INVISIBLE, SPACES

# Swapped rather than replaced, so that a point among decimal commas stays an error.
SWAP_MARKS = str.maketrans(".,", ",.")
SPLITS_OTHERWISE = re.compile(r";|[^\S \t\n]")


class Piece(NamedTuple):
    values: Rows
    """With NaN for a gap, and 0 in the columns of `texts`."""
    texts: dict[int, list[str]]


@dataclass
class Dialect:
    delimiter: str
    decimal: str
    width: int
    text_columns: list[int]
    gaps: list[str]
    """The spellings of a missing value."""


def require(regular: object) -> None:
    if not regular:
        raise ValueError("the table is irregular")


def by_pyarrow(dialect: Dialect, lines: bytes) -> Piece:
    import pyarrow
    from pyarrow import csv

    names = list(map(str, range(dialect.width)))
    kinds = dict.fromkeys(names, pyarrow.float64()) | {str(j): pyarrow.string() for j in dialect.text_columns}
    table = csv.read_csv(
        pyarrow.BufferReader(lines),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(lines) + 1),
        csv.ParseOptions(delimiter=dialect.delimiter),
        csv.ConvertOptions(column_types=kinds, null_values=dialect.gaps, decimal_point=dialect.decimal),
        pyarrow.system_memory_pool(),
    )
    columns, texts, gaps = np.empty((dialect.width, table.num_rows)), {}, 0
    for j, (column,) in enumerate(column.chunks for column in table.columns):
        if j in dialect.text_columns:
            columns[j], texts[j] = 0.0, _trimmed(column.to_pylist())
            continue
        # From the buffers, because to_numpy imports pandas.
        filled, numbers = column.buffers()
        columns[j] = np.frombuffer(numbers, np.float64, len(column))
        if column.null_count:
            bits = np.unpackbits(np.frombuffer(filled, np.uint8), count=len(column), bitorder="little")
            columns[j, bits == 0] = np.nan
            gaps += column.null_count
    require(columns.size - np.count_nonzero(np.isfinite(columns)) == gaps)
    return Piece(columns.T, texts)


def by_numpy(dialect: Dialect, lines: bytes) -> Piece:
    text = lines.decode()
    require(dialect.delimiter != SPACES or (text.isascii() and ";" not in text) or not SPLITS_OTHERWISE.search(text))
    try:
        piece = _load(dialect, text, {})
        require(np.isfinite(piece.values).all())
    except ValueError:

        def number(cell: str) -> float:
            if cell in dialect.gaps:
                return np.nan
            require(PLAIN["."].fullmatch(cell.strip(" ")))
            return float(cell)

        piece = _load(dialect, text, dict.fromkeys(range(dialect.width), number))
        require(not np.isinf(piece.values).any())
    return piece


def _load(dialect: Dialect, text: str, converters: dict[Any, Any]) -> Piece:
    def swapped(text: str) -> str:
        return text.translate(SWAP_MARKS) if dialect.decimal == "," else text

    def collector(cells: list[str]) -> Callable[[str], float]:
        def collect(cell: str) -> float:
            cells.append(swapped(cell))
            return 0.0

        return collect

    texts: dict[int, list[str]] = {j: [] for j in dialect.text_columns}
    values = np.loadtxt(
        swapped(text).split("\n"),
        delimiter=None if dialect.delimiter == SPACES else swapped(dialect.delimiter),
        comments=None,
        quotechar='"',
        converters=converters | {j: collector(cells) for j, cells in texts.items()},
        ndmin=2,
    )
    require(values.shape[1] == dialect.width)
    return Piece(values, {j: _trimmed(cells) for j, cells in texts.items()})


def _trimmed(cells: list[str]) -> list[str]:
    """Equal cells share one string. A quote after a space is irregular, since neither library takes it as a quote."""
    trimmed = {cell: cell.strip(INVISIBLE) for cell in set(cells)}
    require(not any(cell.startswith('"') for cell in trimmed.values()))
    return list(map(trimmed.__getitem__, cells))
