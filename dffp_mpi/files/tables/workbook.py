"""The cells of one sheet of an xlsx workbook."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.cells import BYTES_PER_CELL, INVISIBLE, Grid, Row, sheet_grid, trimmed
from dffp_mpi.files.text.numerals import StoredNumber

FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
SAMPLE_ROWS = 50


def read_sheet(source: Source) -> Grid:
    source.archive_members()
    source.unit = "row"
    # openpyxl has no common class for a damaged file. It warns of styles, which do not affect the values.
    with source.unpacking("xlsx", Exception), warnings.catch_warnings(action="ignore"):
        with closing(_open(source, values=True)) as book:
            name = _choose_sheet(source, book)
            rows = list(_rows(source, book[name]))
        if _holds(source, "sheet", FORMULA):
            _refuse_uncomputed(source, name)
    return sheet_grid(name, rows)


def _open(source: Source, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=values, keep_links=False)


def _choose_sheet(source: Source, book: Any) -> str:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    starts = {sheet.title: list(islice(_rows(source, sheet), SAMPLE_ROWS)) for sheet in visible}
    filled = [name for name, rows in starts.items() if rows]
    # A sheet of remarks has a single column of words.
    tabular = [name for name in filled if any(_is_data(row) for row in starts[name])]
    name = source.choose_part("sheet", [sheet.title for sheet in book.worksheets], tabular or filled)
    if len(filled) > 1 and source.options.sheet is None:
        source.note(f"read the sheet {quote(name)}. Choose another with {source.flag('sheet', 'NAME')}.")
    return name


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) > 1 or isinstance(filled[0], StoredNumber)


def _rows(source: Source, sheet: Any) -> Iterator[Row]:
    # Some programs record a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if cells := trimmed([_as_text(value) for value in values]):
            count += len(cells)
            source.require_memory(2 * BYTES_PER_CELL * count)
            yield Row(number, cells)


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return StoredNumber(repr(value))
    return str(value).strip(INVISIBLE)


def _holds(source: Source, part: str, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(source.archive_member(name)) for name in source.archive_members() if part in name)


def _refuse_uncomputed(source: Source, name: str) -> None:
    """A script that writes formulas stores no results, or else zeros and a request to recalculate."""
    with closing(_open(source, values=False)) as written, closing(_open(source, values=True)) as stored:
        written[name].reset_dimensions()
        stored[name].reset_dimensions()
        rows = zip(written[name].iter_rows(), stored[name].iter_rows(), strict=True)
        results = [cell for pair in rows for formula, cell in zip(*pair, strict=True) if formula.data_type == "f"]
    # A formula that gave an empty text has the type of a text.
    lacking = [cell for cell in results if cell.value is None and cell.data_type == "n"]
    if not any(cell.value for cell in results) and _holds(source, "workbook", RECALCULATE):
        lacking = results
    if lacking:
        raise source.error(
            f"the formula in {lacking[0].coordinate} has no stored value. Open the workbook in a spreadsheet "
            "program, have it recalculate and save it, or replace the formulas by their values.",
            lacking[0].row,
        )
