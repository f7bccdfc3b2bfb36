"""Delimited text whose named columns hold words as well as numbers, and may have gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.options import DETECT
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import matching, position_of
from dffp_mpi.files.text import numerals
from dffp_mpi.files.text.cells import split_lines
from dffp_mpi.files.text.decoding import decode


@dataclass
class Record:
    source: Source
    line: int
    cells: dict[str, str]
    decimal: str

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    def number(self, name: str) -> float | None:
        """None for an empty cell."""
        value = numerals.parse(self[name], self.decimal)
        if value is None and self[name]:
            raise self.error(f"{quote(self[name])} is not a finite number. Correct it, or leave it empty.")
        return value

    def error(self, message: str) -> InputError:
        return self.source.error(message, self.line)


def read_records(path: Path, required: Sequence[str], optional: Sequence[str]) -> list[Record]:
    """The rows below the first one that names all the required columns."""
    source = Source(path, DETECT, section=None)
    grid = split_lines(source, decode(source).split("\n"))
    rows = iter(grid.rows)
    header = next((cells for _, cells in rows if all(matching(name, cells) for name in required)), None)
    if header is None:
        raise source.error(f"it must have the columns {', '.join(required)}. Add a row of names.")
    names = [name for name in (*required, *optional) if matching(name, header)]
    places = {name: position_of(path, name, header, len(header)) for name in names}
    body = list(rows)
    for line, cells in body:
        if len(cells) > len(header):
            raise source.error(f"there are {len(cells)} cells under {len(header)} names. Align them.", line)
    picked = [(line, {name: cells[j] for name, j in places.items() if j < len(cells)}) for line, cells in body]
    every_cell = ((line, cell) for line, cells in picked for cell in cells.values())
    decimal = numerals.decimal_mark(source, every_cell, grid.delimiter)
    return [Record(source, line, cells, decimal) for line, cells in picked]
