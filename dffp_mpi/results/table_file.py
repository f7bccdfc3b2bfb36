"""A result's CSV file: writing it, and reading it as it was written or as a spreadsheet saved it again.

Unlike the tables of a problem, these hold empty cells and infinities, and their layout is known.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.text.decoding import read_text
from dffp_mpi.results.summary_file import damaged

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FIRST_DELIMITER = re.compile(r"[,;\t]")
_GUARD = re.compile(r"^'(?=\s*[=+@-]|[\t\n])")  # the apostrophe that keeps a spreadsheet from running a name
_PLAIN_NAMES = re.compile(rb"(?:\w[^,\\\[\]]*+,)*+")  # which need neither quotes nor that apostrophe
_CELLS_AT_ONCE = 20_000

Table = Iterable[Sequence[Any]]


def write_table(file: BinaryIO, table: Table) -> None:
    rows, count = iter(table), 1
    while batch := list(islice(rows, count)):
        file.write(_plain_lines(batch) or _any_lines(batch))
        count = 1 + _CELLS_AT_ONCE // (1 + len(batch[-1]))


def _plain_lines(rows: list[Sequence[Any]]) -> bytes | None:
    """Encoded as JSON first, which is ten times as fast for floats. None unless all cells are finite or plain names."""
    try:
        parts = msgspec.json.encode(rows).split(b'"')
    except (TypeError, ValueError, OverflowError):
        return None
    if not _PLAIN_NAMES.fullmatch(b",".join([*parts[1::2], b""])) or b"," in b"".join(parts[1::2]):
        return None
    numbers = b"".join(parts[::2])
    if any(mark in numbers for mark in b"nrf{"):  # null, true, false or a mapping
        return None
    lines = b"".join(parts)[2:-2].split(b"],[")
    return b"\n".join([*lines, b""])


def _any_lines(rows: list[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    """NaN becomes an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    if isinstance(value, str):
        runs = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
        value = value.replace("\r", "\n")
        return "'" + value if runs or value.startswith(("\t", "\n")) else value
    return "" if value != value else value


@dataclass(frozen=True)
class StoredTable:
    """`values` has NaN for an empty cell. `labels` is the one column of text, which is not among `columns`."""

    path: Path
    columns: list[str]
    values: Rows
    labels: list[str]

    def __getitem__(self, column: str) -> Vector:
        self.require_column(column)
        return self.values[:, self.columns.index(column)]

    def require_column(self, column: str) -> None:
        if column not in self.columns:
            raise damaged(self.path, f"it has no column {quote(column)}")

    def require_rows(self, count: int) -> None:
        if len(self.values) != count:
            raise damaged(self.path, f"it has {counted(len(self.values), 'row')}, where the run wrote {count:,}")


def read_stored_table(path: Path, first_column: str, *only: str, labels: str = "agent") -> StoredTable:
    """The column `labels`, if there is one, is kept as text. The others, or `only` those named, must be numbers."""
    header, lines, decimal_commas = _read_cells(path, first_column)
    for column in set(only) - set(header):
        raise damaged(path, f"it has no column {quote(column)}")
    text = [header.index(labels)] if labels in header else []
    numeric = [header.index(column) for column in only] or [j for j in range(len(header)) if j not in text]
    texts, rows = [], []
    for line, cells in lines:
        texts += [cells[j] for j in text]
        rows.append(_numbers(path, line, [cells[j] for j in numeric], decimal_commas))
    columns = [_GUARD.sub("", header[j]).strip() for j in numeric]
    return StoredTable(path, columns, np.array(rows).reshape(len(rows), len(columns)), texts)


def as_written(name: str) -> str:
    return _cell(name).encode(errors="backslashreplace").decode()


def as_given(cell: str) -> str:
    return _GUARD.sub("", cell)


def _read_cells(path: Path, first_column: str) -> tuple[list[str], Iterator[tuple[int, list[str]]], bool]:
    """The header, the numbered lines below it, and whether numbers may have decimal commas."""
    if not path.exists():
        raise damaged(path.parent, f"{path.name} is missing")
    text = read_text(path).lstrip()
    found = _FIRST_DELIMITER.search(text)
    delimiter = found[0] if found else ","
    lines = _lines(path, text, delimiter)
    _, header = next(lines, (0, [""]))
    if header[0].strip() != first_column:
        raise damaged(path, f"it does not start with a header whose first column is '{first_column}'")
    header[0] = first_column
    if not text.endswith("\n"):  # a number that lost its last digits would still be read
        raise damaged(path, "its last line has no end, so it may have been cut short")
    return header, lines, delimiter != ","


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    width = 0  # the header's
    try:
        for cells in (cells for cells in reader if any(map(str.strip, cells))):
            if len(cells) != (width := width or len(cells)):
                raise damaged(
                    path, f"line {reader.line_num} has {counted(len(cells), 'cell')}, and the header {width:,}"
                )
            yield reader.line_num, cells
    except csv.Error as error:
        raise damaged(path, f"line {reader.line_num} is not CSV ({error})") from None


def _numbers(path: Path, line: int, cells: list[str], decimal_commas: bool) -> Vector:
    numbers = np.empty(len(cells))
    for place, cell in enumerate(cells):
        try:
            numbers[place] = float((cell.replace(",", ".") if decimal_commas else cell).strip() or "nan")
        except ValueError:
            raise damaged(path, f"line {line} has {quote(cell)} in place of a number") from None
    return numbers
