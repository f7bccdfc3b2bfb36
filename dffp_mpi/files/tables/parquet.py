"""Parquet files, through pyarrow."""

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from dffp_mpi.files.options import column_rules
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.columns import Column, table_from_columns
from dffp_mpi.files.tables.layout import Layout
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.cells import BYTES_PER_CELL, Grid, Row, trimmed
from dffp_mpi.files.text.numerals import StoredNumber

SIGNATURE = b"PAR1\x15"
UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read_parquet(source: Source, raw: bool) -> Table:
    columns, index = _read_columns(source, as_cells=False)
    if column_rules(source.options) < 3 and columns[0].name:
        index = 0
    layout = Layout([column.name for column in columns], [], len(columns), "Parquet", index)
    return table_from_columns(source, layout, columns, raw, ".")


def read_parquet_cells(source: Source, names_ends: Callable[[list[str]], object]) -> Grid:
    """The names, in row 0, and every cell as text. The index is one unnamed column, unless the edges need it."""
    columns, index = _read_columns(source, as_cells=True)
    names = [column.name for column in columns]
    if index and len(columns) - index > 1 and (names_ends(names[index:]) or not names_ends(names)):
        columns = [replace(columns[0], name=""), *columns[index:]]
    rows = zip(*([column.name, *column.cells] for column in columns), strict=True)
    return Grid([Row(number, cells) for number, row in enumerate(rows) if (cells := trimmed(list(row)))])


def _read_columns(source: Source, as_cells: bool) -> tuple[list[Column], int]:
    """The columns, and how many of the first are the index."""
    import pyarrow
    from pyarrow import parquet

    source.unit = "row"
    with source.unpacking("Parquet", Exception):  # Damage to pandas' own record of the index has no class of its own.
        file = parquet.ParquetFile(pyarrow.BufferReader(source.content))
        _check_size(source, file, as_cells)
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        return _columns(source, stored, as_cells)


def _check_size(source: Source, file: Any, as_cells: bool) -> None:
    groups = [file.metadata.row_group(k) for k in range(file.metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    source.check_shape(rows, len(file.schema_arrow))
    a_row = sum(24 if _holds_numbers(field.type) and not as_cells else BYTES_PER_CELL for field in file.schema_arrow)
    source.require_memory(rows * a_row + sum(group.total_byte_size for group in groups))


def _columns(source: Source, stored: Any, as_cells: bool) -> tuple[list[Column], int]:
    """pandas stores the index last. It comes first here, as in the CSV file that pandas would write."""
    names, lines = stored.column_names, list(range(1, stored.num_rows + 1))
    declared = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    index = [j for j, name in enumerate(names) if name in declared or UNNAMED_INDEX.fullmatch(name)]
    order = sorted(range(len(names)), key=lambda j: j not in index)
    column = _column_of_text if as_cells else _column
    return [
        column(source, position, "" if UNNAMED_INDEX.fullmatch(names[j]) else names[j], stored.column(j), lines)
        for position, j in enumerate(order)
    ], len(index)


def _column(source: Source, position: int, name: str, stored: Any, lines: list[int]) -> Column:
    from pyarrow import types

    is_exact = types.is_integer(stored.type) or types.is_decimal(stored.type)
    if not _holds_numbers(stored.type) or (is_exact and position in source.verbatim):
        return _column_of_text(source, position, name, stored, lines)
    if name:
        values = np.asarray(stored.to_numpy(), dtype=np.float64)
        if np.isfinite(values).all():
            return Column(source, position, name, [], lines, values)
    cells = [
        StoredNumber(repr(float(v))) if v is not None and np.isfinite(float(v)) else _text(v)
        for v in stored.to_pylist()
    ]
    return Column(source, position, name, cells, lines)


def _column_of_text(source: Source, position: int, name: str, stored: Any, lines: list[int]) -> Column:
    # Python has no times in nanoseconds, unless pandas is installed.
    values = _fine_times(stored) if getattr(stored.type, "unit", None) == "ns" else stored.to_pylist()
    return Column(source, position, name, list(map(_text, values)), lines)


def _fine_times(stored: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_duration(stored.type):
        counts = stored.cast("int64").to_pylist()
        return [None if count is None else f"PT{Decimal(count).scaleb(-9):f}S" for count in counts]  # ISO 8601
    return [text and text.replace(".000000000", "") for text in stored.cast("string").to_pylist()]


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _holds_numbers(kind: Any) -> bool:
    from pyarrow import types

    return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean))
