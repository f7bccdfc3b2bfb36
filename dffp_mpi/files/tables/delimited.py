"""Tables in delimited text. NumPy reads a long clean file, once its first lines have shown the layout."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.columns import PLAIN, Column, columns_of, table_from_cells, table_from_columns
from dffp_mpi.files.tables.layout import TOTAL, find_layout
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.cells import COMMENT, INVISIBLE, SPACES, split_lines
from dffp_mpi.files.text.numerals import decimal_mark

HEAD_LINES = 24
# Swapped rather than replaced, so that a point among decimal commas stays an error.
SWAP_MARKS = str.maketrans(".,", ",.")
POINT_IN_NUMBER = re.compile(r"\d\.\d{3}")


def read_delimited(source: Source, text: str, raw: bool = False) -> Table:
    require_memory(3 * len(text) + 64 * text.count("\n"), f"Reading {source.path}")
    lines = text.split("\n")
    if len(lines) > 2 * HEAD_LINES:
        # Whatever is irregular gets a closer look below, and there the right message.
        with suppress(ValueError):
            return _read_regular(replace(source, notes=list(source.notes)), lines, raw)
    return table_from_cells(source, split_lines(source, lines), raw)


def _read_regular(source: Source, lines: list[str], raw: bool) -> Table:
    """Raises ValueError unless each column is plain numbers or text, from the first lines to the last."""
    grid = split_lines(source, lines[:HEAD_LINES])
    layout = find_layout(source, grid, raw)
    head = columns_of(source, layout)
    numeric = [column for column in head if not (column.is_text() or column.labels_rows(layout))]
    cells = [(line, cell) for column in numeric for line, cell in zip(column.lines, column.cells, strict=True)]
    decimal = decimal_mark(source, cells, grid.delimiter)
    start = "".join(cell for _, cell in cells)
    first = layout.body[0].line
    numbers = [n for n, line in enumerate(lines[first - 1 :], first) if line.strip() and not COMMENT.match(line)]
    body = [lines[n - 1] for n in numbers]
    _require(len(layout.body) >= HEAD_LINES // 2 and bool(PLAIN[decimal].fullmatch(start)))
    _require(layout.width > 1 or numbers[-1] - first < len(numbers))
    _require(not any(COMMENT.match(line) and re.search(r"\d", line) for line in lines[first - 1 :]))  # may be a row
    _require(bool(numeric))
    _require(decimal != grid.delimiter)
    # Between semicolons, a first point further down may group thousands.
    _require(grid.delimiter != ";" or decimal in start or not any(map(POINT_IN_NUMBER.search, body)))

    require_memory(16 * len(body) * layout.width, f"Reading {source.path}")
    texts: dict[int, list[str]] = {j: [] for j in set(range(layout.width)) - {c.position for c in numeric}}
    values = _load(body, grid.delimiter, decimal, texts)
    _require(values.shape == (len(body), layout.width) and bool(np.isfinite(values).all()))
    _require(0 not in texts or not TOTAL.fullmatch(texts[0][-1]))
    columns = [
        Column(source, j, column.name, texts.get(j, []), numbers, None if j in texts else values[:, j])
        for j, column in enumerate(head)
    ]
    return table_from_columns(source, layout, columns, raw, decimal)


def _require(regular: bool) -> None:
    if not regular:
        raise ValueError("the table is irregular")


def _load(body: list[str], delimiter: str | None, decimal: str, texts: dict[int, list[str]]) -> Rows:
    """The numbers, with zeros in the columns of `texts`, whose lists receive the cells."""

    def swapped(text: str) -> str:
        return text.translate(SWAP_MARKS) if decimal == "," else text

    def collector(cells: list[str]) -> Callable[[str], float]:
        def collect(cell: str) -> float:
            cells.append(swapped(cell).strip(INVISIBLE))
            return 0.0

        return collect

    return np.loadtxt(
        map(swapped, body),
        delimiter=None if delimiter == SPACES else delimiter,
        comments=None,
        quotechar='"',
        converters={j: collector(cells) for j, cells in texts.items()},
        ndmin=2,
    )
