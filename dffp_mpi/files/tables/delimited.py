"""Tables in delimited text. A long one is read piece by piece, once its first lines have shown the layout.

Anything irregular raises a ValueError. The file is then read again cell by cell, which also words any error.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.columns import PLAIN, Column, columns_of, decimal_of, table_from_cells, table_from_columns
from dffp_mpi.files.tables.layout import TOTAL, Layout, find_layout
from dffp_mpi.files.tables.numbered_header import in_order
from dffp_mpi.files.tables.pieces import Dialect, Piece, by_numpy, by_pyarrow, require
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.cells import COMMENT, INVISIBLE, SAMPLE_LINES, SPACES, TRAILING_COMMENT, split_lines
from dffp_mpi.files.text.numerals import decimal_mark, is_number

HEAD_LINES = 24
PIECE_BYTES = 2**20
PYARROW_FROM_BYTES = 2**24  # below this, its import costs more than it saves
PYARROW_UP_TO_COLUMNS = 500
GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "?"]
POINT_IN_NUMBER = re.compile(rb"\d\.\d{3}")
MARKED_LINE = re.compile(r'\n\s*(?:[#%/`]|"#)')


def read_delimited(source: Source, text: str, raw: bool = False) -> Table:
    source.require_memory(3 * len(text))
    if text.count("\n") >= 2 * HEAD_LINES:
        table = read_regular(source, io.BytesIO(text.encode(errors="surrogatepass")), raw)
        if table:
            return table
    source.require_memory(3 * len(text) + 64 * text.count("\n"))
    return table_from_cells(source, split_lines(source, text.split("\n")), raw)


def read_regular(source: Source, file: BinaryIO, raw: bool) -> Table | None:
    """None unless the file is UTF-8, and each column is plain numbers or text from the first lines to the last."""
    source = copy(source)
    source.notes = list(source.notes)
    try:
        layout, dialect = _layout_of_first_lines(source, file, raw)
        values, texts, lines = _read_body(source, file, layout, dialect)
        columns = _columns(source, layout, dialect, values, texts, lines)
    except ValueError:
        return None
    return table_from_columns(source, layout, columns, raw, dialect.decimal, values)


def _layout_of_first_lines(source: Source, file: BinaryIO, raw: bool) -> tuple[Layout, Dialect]:
    _seek_line(file, 1)
    lines = _plain(b"".join(islice(file, HEAD_LINES + 2 * SAMPLE_LINES))).decode().split("\n")
    grid = split_lines(source, lines, HEAD_LINES)
    layout = find_layout(source, grid, raw)
    require(len(layout.body) >= HEAD_LINES // 2 and layout.body[-1] == grid.rows[-1])
    head = columns_of(source, layout)
    decimal = decimal_of(source, layout, head, grid.delimiter)
    gaps = GAPS if raw else [""]  # any other gap is an error, whose message needs the cell's text
    filled = ([cell for cell in column.cells if cell not in gaps] for column in head)
    plain = (any(map(is_number, cells)) and PLAIN[decimal].fullmatch("".join(cells)) for cells in filled)
    texts = [j for j, is_plain in enumerate(plain) if not is_plain or j in source.verbatim]
    require(len(texts) < layout.width)
    return layout, Dialect(grid.delimiter or SPACES, decimal, layout.width, texts, gaps)


def _seek_line(file: BinaryIO, line: int) -> None:
    file.seek(0)
    if file.read(3) != codecs.BOM_UTF8:
        file.seek(0)
    for _ in range(line - 1):
        file.readline()


def _extents(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """The bytes and the lines of each piece from here on. A piece ends with a line."""
    while start := file.read(PIECE_BYTES):
        end = file.readline()
        ends = np.count_nonzero(np.frombuffer(start, np.uint8) == ord("\n"))
        yield len(start) + len(end), int(ends) + (bool(end) or not start.endswith(b"\n"))


def _plain(piece: bytes) -> bytes:
    """Normalise the line ends, and reject text that `decode` would change in any other way."""
    piece = piece.replace(b"\r\n", b"\n") if b"\r" in piece else piece
    require(not any(mark in piece for mark in b"\r\0\x1a") and (piece.isascii() or "\ufeff" not in piece.decode()))
    return piece


def _read_body(source: Source, file: BinaryIO, layout: Layout, dialect: Dialect) -> tuple[Any, Any, Any]:
    """The values, the cells of each column of text, and each row's line."""
    first = layout.body[0].line
    _seek_line(file, first)
    sizes, counts = zip(*_extents(file), strict=True)
    source.require_memory((16 * layout.width + 64 * len(dialect.text_columns)) * sum(counts))
    pays = file.tell() >= PYARROW_FROM_BYTES and layout.width <= PYARROW_UP_TO_COLUMNS
    parse = by_pyarrow if pays and dialect.delimiter != SPACES else by_numpy
    # Between semicolons, if the first lines have no decimal mark, a later 1.234 may mean 1234.
    has_mark = any(dialect.decimal in cell and is_number(cell) for row in layout.body for cell in row.cells[1:])
    may_group = dialect.delimiter == ";" and not has_mark
    values, lines = np.empty((sum(counts), layout.width)), np.empty(sum(counts), np.int64)
    texts: dict[int, list[str]] = {j: [] for j in dialect.text_columns}
    rows = 0
    _seek_line(file, first)
    for size, count in zip(sizes, counts, strict=True):
        piece = _plain(file.read(size))
        require(not (may_group and POINT_IN_NUMBER.search(piece)))
        found, kept = _read_piece(parse, dialect, piece, count)
        values[rows : rows + len(kept)], lines[rows : rows + len(kept)] = found.values, first + kept
        for j, cells in found.texts.items():
            texts[j] += cells
        rows, first = rows + len(kept), first + count
    return values[:rows], texts, lines[:rows]


def _read_piece(
    parse: Callable[[Dialect, bytes], Piece], dialect: Dialect, piece: bytes, count: int
) -> tuple[Any, Any]:
    """Its rows, and which of its lines they are."""
    require(b'"' not in piece or piece.count(b'"') % 2 == 0)
    require(b"#" not in piece or not any(map(TRAILING_COMMENT.search, piece.decode().split("\n"))))
    is_marked = any(mark in piece for mark in b"#%/`") and MARKED_LINE.search("\n" + piece.decode())
    if not (is_marked or piece.isspace()):
        with suppress(ValueError):
            return _checked(parse(dialect, piece), count), np.arange(count)
    lines = piece.decode().split("\n")
    require(not any(COMMENT.match(line) and _may_be_a_row(line, dialect) for line in lines))
    kept = [n for n, line in enumerate(lines) if line.strip(INVISIBLE + dialect.delimiter) and not COMMENT.match(line)]
    if not kept:
        return Piece(np.empty((0, dialect.width)), {}), np.arange(0)
    return _checked(parse(dialect, "".join(lines[n] + "\n" for n in kept).encode()), len(kept)), np.array(kept)


def _may_be_a_row(comment: str, dialect: Dialect) -> bool:
    needs_no_number = len(dialect.text_columns) == dialect.width - 1 > 0 and dialect.delimiter in comment
    return needs_no_number or bool(re.search(r"\d", comment))


def _checked(piece: Piece, count: int) -> Piece:
    """Reject a piece that lost a line, or has a row with no number, which may be empty or a footnote."""
    require(len(piece.values) == count)
    gaps = np.isnan(piece.values)
    if gaps.any():
        numberless = np.flatnonzero(gaps.sum(axis=1) == gaps.shape[1] - len(piece.texts))
        require(all(any(cells[row] for j, cells in piece.texts.items() if j) for row in numberless))
    return piece


def _columns(
    source: Source, layout: Layout, dialect: Dialect, values: Any, texts: dict[int, list[str]], lines: Any
) -> list[Column]:
    """Raises a ValueError if the whole file might give another layout or decimal mark than its first lines did."""
    rows, width = values.shape
    is_unbroken = lines[-1] - lines[0] < rows
    require(width > 1 or is_unbroken)
    require(0 not in texts or not TOTAL.fullmatch(texts[0][-1]))
    # Numbers in order above a square may be its header.
    is_square = min(abs(rows - width), abs(len(layout.body) - width)) <= len(texts) + 1
    require(layout.names or not is_square or not (texts or in_order(values[0].tolist())))
    lines = range(lines[0], lines[-1] + 1) if is_unbroken else lines.tolist()
    gappy = np.flatnonzero(np.isnan(np.einsum("ij->j", values))).tolist()  # a sum is also NaN if it overflows both ways
    first_gaps = {j: int(gaps.argmax()) for j in gappy if (gaps := np.isnan(values[:, j])).any()}
    columns = [
        Column(source, j, name, texts.get(j, []), lines, None if j in texts else values[:, j], first_gaps.get(j))
        for j, name in enumerate(layout.names or [""] * width)
    ]
    marked = (column for column in columns if column.has_marks() and not column.labels_rows(layout))
    labels = columns[0].labels_rows(layout)
    head = ((line, cell) for line, cells in layout.body for cell in cells[labels:])
    further = ((0, cell) for column in marked for cell in dict.fromkeys(column.cells))
    require(decimal_mark(source, chain(head, further), dialect.delimiter) == dialect.decimal)
    return columns
