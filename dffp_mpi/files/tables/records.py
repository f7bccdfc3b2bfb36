"""Delimited text whose named columns hold words as well as numbers, and may have gaps."""

from collections.abc import Iterator, Sequence
from typing import Any

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import matching, position_of
from dffp_mpi.files.text import numerals
from dffp_mpi.files.text.cells import split_lines
from dffp_mpi.files.text.decoding import decode


def read_records(source: Source, required: Sequence[str], numbers: Sequence[str]) -> Iterator[tuple[int, Any]]:
    """The numbered rows below the first that names all `required` columns. Each has the cells that are not empty."""
    grid = split_lines(source, decode(source).split("\n"))
    rows = iter(grid.rows)
    header = next((cells for _, cells in rows if all(matching(name, cells) for name in required)), None)
    if header is None:
        raise source.error(f"it must have the columns {', '.join(required)}. Add a row of names.")
    names = [name for name in (*required, *numbers) if matching(name, header)]
    places = {name: position_of(source.path, name, header, len(header)) for name in names}
    picked: dict[int, dict[str, Any]] = {}
    for line, cells in rows:
        if len(cells) > len(header):
            raise source.error(f"there are {len(cells)} cells under {len(header)} names. Align them.", line)
        picked[line] = {name: cells[j] for name, j in places.items() if j < len(cells) and cells[j]}
    every_cell = ((line, cell) for line, record in picked.items() for cell in record.values())
    decimal = numerals.decimal_mark(source, every_cell, grid.delimiter)
    for line, record in picked.items():
        parsed = {name: numerals.parse(record[name], decimal) for name in numbers if name in record}
        for name in (name for name in parsed if parsed[name] is None):
            raise source.error(f"{quote(record[name])} is not a finite number. Correct it, or leave it empty.", line)
        yield line, record | parsed
