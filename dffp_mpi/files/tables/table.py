"""A table of numbers that remembers where it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted, fold, listing, nearest
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.source import Source

UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
COUNTER_NAMES = {"rownames", "index", "row", "period", "id"}


class LeftOut(NamedTuple):
    """A column of the file that is not among the values."""

    position: int
    name: str
    refusal: str
    """The error to raise if the user asks for this column."""


class Words(NamedTuple):
    """A column that is not all numbers."""

    cells: list[str]
    is_text: bool
    """True for plain text, and False for numbers among which one is mistyped."""
    refusal: str


@dataclass(eq=False)
class Table:
    path: Path
    values: Any
    """Finite float64: a C-ordered 2-D array, or a SciPy CSR array."""
    names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    form: str = ""
    """How the file was read."""
    ragged: bool = False
    """For LIBSVM: the width is only the largest index seen, and the label is the last column."""
    words: dict[int, Words] = field(default_factory=dict)
    """The columns of text, in a table read with `raw`. `values` has 0 for their cells, or NaN for a gap."""
    row_labels: int = 0
    """How many of a raw table's first columns label its rows."""
    lines: Sequence[int] | None = None
    unit: str = "row"
    left_out: list[LeftOut] = field(default_factory=list)

    def dense(self) -> Rows:
        if isinstance(self.values, np.ndarray):
            return self.values
        rows, columns = self.values.shape
        require_memory(8 * rows * columns, f"{self.path} as a dense {rows:,} × {columns:,} table")
        return self.values.toarray(order="C")

    def where(self, row: int) -> str:
        return f"{self.path}, {self.unit} {row + 1 if self.lines is None else self.lines[row]}"

    def has(self, name: str) -> bool:
        return bool(matching(name, self._file_names()))

    def index(self, column: str | int) -> int:
        """The place in `values` of a column of the file, given by its name or its number (-1: the last)."""
        width = self.values.shape[1] + len(self.left_out)
        position = position_of(self.path, column, self._file_names(), width)
        for absent in self.left_out:
            if absent.position == position:
                raise InputError(absent.refusal)
        return position - sum(absent.position < position for absent in self.left_out)

    def column(self, column: str | int) -> Vector:
        picked = self.values[:, [self.index(column)]]
        return (picked if isinstance(picked, np.ndarray) else picked.toarray()).ravel()

    def vector(self) -> Vector:
        """The numbers of a table that is one row or one column."""
        rows, columns = self.values.shape
        if rows == 1 or columns == 1:
            return self.dense().flatten()
        if columns == 2 and self.names and fold(self.names[0]) in COUNTER_NAMES:
            return self.dense()[:, 1].copy()
        commas = " If its commas are decimal, use --set read.decimal=," if columns == 2 else ""
        raise InputError(
            f"{self.path}: there are {rows:,} rows of {columns:,} numbers, where a vector is needed. "
            f"Keep one row or one column.{commas}"
        )

    def _file_names(self) -> list[str]:
        if self.names is None:
            return []
        names = list(self.names)
        for absent in self.left_out:
            names.insert(absent.position, absent.name)
        return names


def matching(name: str, names: Sequence[str]) -> list[int]:
    """The places of a name: as it is spelled, else in any case and spacing, else before a unit or in apostrophes."""
    folded = fold(name)
    return (
        [i for i, other in enumerate(names) if other == name]
        or [i for i, other in enumerate(names) if fold(other) == folded]
        or [i for i, other in enumerate(names) if fold(UNIT.sub("", other.strip("'"))) == folded]
    )


def position_of(path: Path, column: str | int, names: Sequence[str], width: int) -> int:
    if isinstance(column, str):
        found = matching(column, names)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{path}: {len(found)} columns are named {column!r}. Rename all but one.")
        if re.fullmatch(r"-?[0-9]{1,18}", column):
            return position_of(path, int(column), names, width)
        if not names:
            raise InputError(f"{path}: there is no header, so no column {column!r}. Add a row of names.")
        raise InputError(
            f"{path}: there is no column {column!r}.{nearest(column, names)} The columns are {listing(names)}."
        )
    if not -width <= column < width:
        raise InputError(
            f"{path}: there is no column {column}. The file has {counted(width, 'column')}, numbered from 0."
        )
    return column % width


def from_array(
    source: Source, array: Any, lines: Sequence[int] | None = None, gaps: bool = False, form: str = ""
) -> Table:
    """The table of a dense or sparse 2-D array, once it is known to be real and finite."""
    source.check_shape(*array.shape)
    if array.dtype.kind not in "biuf":
        raise source.error(f"the entries are {array.dtype.name}, not real numbers. Save them as float64.")
    dense = isinstance(array, np.ndarray)
    source.require_memory(8 * array.size if dense else 16 * (array.nnz + array.shape[0]))
    values: Any = np.ascontiguousarray(array, np.float64) if dense else array.astype(np.float64).tocsr()
    table = Table(source.path, values, notes=source.notes, form=form, lines=lines, unit="line" if lines else "row")
    finite = ~np.isinf(values) if gaps and dense else np.isfinite(values if dense else values.data)
    if not finite.all():
        first = int(finite.argmin())
        row = first // values.shape[1] if dense else int(np.searchsorted(values.indptr, first, "right")) - 1
        raise InputError(f"{table.where(row)}: an entry is NaN or infinite. Give it a finite value.")
    return table
