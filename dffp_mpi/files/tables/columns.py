"""From a table's cells to its numbers, a column at a time."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import fold, quote
from dffp_mpi.files.options import column_rules
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.layout import Layout, find_layout
from dffp_mpi.files.tables.numbered_header import in_order
from dffp_mpi.files.tables.table import LeftOut, Table, Words
from dffp_mpi.files.text import numerals
from dffp_mpi.files.text.cells import Grid

# The first column of our own solution.csv, and of what pandas and R write with their row labels.
ROW_LABEL_NAMES = {"agent", "", "unnamed:0"}
PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}
TRUTH = {"false": 0.0, "true": 1.0}


@dataclass
class Column:
    source: Source
    position: int
    name: str
    cells: list[str]
    lines: Sequence[int]
    parsed: Vector | None = None
    """The numbers, if NumPy or pyarrow has already parsed the column. `cells` is then empty."""
    first_gap: int | None = None
    """The row of the first missing value in `parsed`."""

    @property
    def title(self) -> str:
        return f"column {quote(self.name)}" if self.name else f"column {self.position} (counting from 0)"

    def is_text(self) -> bool:
        """Whether nothing in it is a number, and something is plainly not meant as one."""
        if self.parsed is not None or any(map(numerals.is_number, dict.fromkeys(self.cells))) or self._is_truth():
            return False
        return not any(self.cells) or any(map(numerals.is_word, self.cells))

    def has_marks(self) -> bool:
        joined = "".join(self.cells)
        return "." in joined or "," in joined

    def labels_rows(self, layout: Layout) -> bool:
        if self.position < layout.index:
            return True
        if self.position > 0 or layout.width == 1 or not layout.names or fold(self.name) not in ROW_LABEL_NAMES:
            return False
        if self.name or self.first_gap is not None:
            return True
        # Under an empty name, fractions in no order are data whose name was forgotten.
        numbers = self.parsed
        if numbers is None:
            values = (numerals.parse(cell.replace(",", "."), ".") for cell in self.cells)
            numbers = np.array(list(takewhile(lambda value: value is not None, values)))
        if len(numbers) < len(self.lines):
            return True
        if column_rules(self.source.options) == 1:
            return all(map(str.isdigit, self.cells)) and not (numbers % 1).any() and numbers.min() >= 0
        return not (numbers % 1).any() or in_order(numbers.tolist())

    def numbers(self, decimal: str) -> Vector:
        if self.first_gap is not None:
            raise self.refusal(self.first_gap)
        if self.parsed is not None:
            return self.parsed
        if PLAIN[decimal].fullmatch("".join(self.cells)):
            with suppress(ValueError):
                plain = self.cells if decimal == "." else [cell.replace(",", ".") for cell in self.cells]
                values = np.array(plain, dtype=np.float64)
                if np.isfinite(values).all():
                    return values
        if self._is_truth():
            return np.array([TRUTH[cell.lower()] for cell in self.cells])
        parsed = list(takewhile(lambda value: value is not None, (numerals.parse(c, decimal) for c in self.cells)))
        if len(parsed) < len(self.cells):
            raise self.refusal(len(parsed), decimal)
        return np.array(parsed)

    def raw(self, decimal: str) -> tuple[Vector, Words | None]:
        """Its numbers with NaN for a gap, or else its words."""
        if self.parsed is not None:
            return self.parsed, None
        is_text = self.is_text() or self._is_mostly_words()
        absent = set(filter((numerals.NO_WORD if is_text else numerals.NO_NUMBER).fullmatch, set(self.cells)))
        gaps = np.array([cell in absent for cell in self.cells])
        values, filled = np.where(gaps, np.nan, 0.0), np.flatnonzero(~gaps).tolist()
        rest = self
        if absent:
            rest = replace(self, cells=[self.cells[k] for k in filled], lines=[self.lines[k] for k in filled])
        try:
            values[filled] = rest.numbers(decimal)
        except InputError as refusal:
            return values, Words(_composed(self.cells), is_text, str(refusal))
        if self.position in self.source.verbatim and not rest._is_truth():
            pointed = self.cells if decimal == "." else [cell.replace(",", ".") for cell in self.cells]
            return values, Words(pointed, False, "")
        return values, None

    def refusal(self, row: int, decimal: str = ".") -> InputError:
        cell, other = self.cells[row] if self.cells else "", "," if decimal == "." else "."
        if not cell:
            cause = f"{self.title} is empty. Fill the cell, or remove the row."
        elif numerals.parse(cell, other) is not None:
            cause = (
                f"{quote(cell)} in {self.title} is no number where the decimal mark is {decimal!r}. "
                f"Use one mark throughout; {self.source.flag('decimal', other)} chooses the other."
            )
        else:
            cause = f"{quote(cell)} in {self.title} is no finite number. Correct it, or remove the row."
        return self.source.error(cause, self.lines[row])

    def _is_mostly_words(self) -> bool:
        """True for a column of categories such as 'front', 'rear' and '4'."""
        counts = Counter(self.cells)
        words = [count for cell, count in counts.items() if numerals.is_word(cell) and cell.lower() not in TRUTH]
        return len(words) > 1 and sum(words) > sum(n for cell, n in counts.items() if numerals.is_number(cell))

    def _is_truth(self) -> bool:
        return all(cell.lower() in TRUTH for cell in self.cells)


def _composed(cells: list[str]) -> list[str]:
    """An accent may be stored with its letter or after it, and looks the same."""
    changed = {cell: unicodedata.normalize("NFC", cell) for cell in set(cells) if not cell.isascii()}
    return [changed.get(cell, cell) for cell in cells] if changed else cells


def table_from_cells(source: Source, grid: Grid, raw: bool = False) -> Table:
    layout = find_layout(source, grid, raw)
    columns = columns_of(source, layout)
    return table_from_columns(source, layout, columns, raw, decimal_of(source, layout, columns, grid.delimiter))


def decimal_of(source: Source, layout: Layout, columns: list[Column], delimiter: str | None) -> str:
    marked = [column for column in columns if not column.labels_rows(layout) and column.has_marks()]
    cells = ((row.line, column.cells[i]) for i, row in enumerate(layout.body) for column in marked)
    return numerals.decimal_mark(source, cells, delimiter)


def columns_of(source: Source, layout: Layout) -> list[Column]:
    lines = [row.line for row in layout.body]
    padded = (cells + [""] * (layout.width - len(cells)) for _, cells in layout.body)
    return [
        Column(source, j, layout.names[j] if layout.names else "", list(cells), lines)
        for j, cells in enumerate(zip(*padded, strict=True))
    ]


def table_from_columns(
    source: Source, layout: Layout, columns: list[Column], raw: bool, decimal: str, parsed: Rows | None = None
) -> Table:
    """`parsed` is an array that already holds the parsed columns. The table takes it over, with no copy."""
    names, lines = layout.names, columns[0].lines
    left_out = [] if raw else _columns_to_leave_out(layout, columns)
    absent = {column.position for column in left_out}
    kept = [column for column in columns if column.position not in absent]
    source.check_shape(len(lines), len(kept))
    if parsed is None:
        values = np.empty((len(lines), len(kept)))
    else:
        values = parsed.take([column.position for column in kept], axis=1) if left_out else parsed
    table = Table(source.path, values, notes=source.notes, left_out=left_out)
    table.names = [column.name for column in kept] if names else None
    table.lines, table.unit = lines, source.unit
    table.form = ", ".join([layout.form, *["decimal commas"] * (decimal == ","), "a header" if names else "no header"])
    table.row_labels = max(layout.index, int(columns[0].labels_rows(layout))) if raw else 0
    for j, column in enumerate(kept):
        numbers, words = column.raw(decimal) if raw else (column.numbers(decimal), None)
        if parsed is None or column.parsed is None:
            values[:, j] = numbers
        if words:
            table.words[j] = words
    return table


def _columns_to_leave_out(layout: Layout, columns: list[Column]) -> list[LeftOut]:
    left_out: list[LeftOut] = []
    for column in columns:
        source, position = column.source, column.position
        if column.labels_rows(layout):
            reason = "labels the rows"
            refusal = source.error(f"{column.title} labels the rows. Rename it to use it as numbers.")
        # Without a header, text between numbers is more likely a mistake than a remark.
        elif (layout.names or position == len(left_out)) and column.is_text():
            reason = "holds text" if any(column.cells) else "is empty"
            refusal = column.refusal(0)
        else:
            continue
        source.note(f"{column.title} {reason}, and is left out.")
        left_out.append(LeftOut(position, column.name, str(refusal)))
    return left_out
