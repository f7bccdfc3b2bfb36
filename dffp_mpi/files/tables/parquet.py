"""Parquet files, through pyarrow."""

from typing import Any

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.columns import Column, table_from_columns
from dffp_mpi.files.tables.layout import Layout
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.cells import BYTES_A_CELL, Grid, Row, trimmed
from dffp_mpi.files.text.numerals import Stored

MARK = b"PAR1\x15"


def read_parquet(source: Source, raw: bool) -> Table:
    columns = _read_columns(source, as_cells=False)
    layout = Layout([column.name for column in columns], [], len(columns), "Parquet")
    return table_from_columns(source, layout, columns, raw, ".")


def read_parquet_cells(source: Source) -> Grid:
    """The names, in row 0, and every cell as text."""
    columns = _read_columns(source, as_cells=True)
    rows = zip(*([column.name, *column.cells] for column in columns), strict=True)
    return Grid([Row(number, cells) for number, row in enumerate(rows) if (cells := trimmed(list(row)))])


def _read_columns(source: Source, as_cells: bool) -> list[Column]:
    import pyarrow
    from pyarrow import parquet

    source.unit = "row"
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(source.content))
        _check_size(source, file, as_cells)
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        return _columns(source, stored, as_cells)
    except InputError:
        raise
    except Exception as error:  # Damage to pandas' own record of the index has no class of its own.
        raise source.damaged("Parquet", error) from None


def _check_size(source: Source, file: Any, as_cells: bool) -> None:
    groups = [file.metadata.row_group(k) for k in range(file.metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    source.check_shape(rows, len(file.schema_arrow))
    a_row = sum(24 if _holds_numbers(field.type) and not as_cells else BYTES_A_CELL for field in file.schema_arrow)
    require_memory(rows * a_row + sum(group.total_byte_size for group in groups), f"Reading {source.path}")


def _columns(source: Source, stored: Any, as_cells: bool) -> list[Column]:
    """pandas stores the index last. It comes first here, as in the CSV file that pandas would write."""
    names, lines = stored.column_names, list(range(1, stored.num_rows + 1))
    index = [name for name in (stored.schema.pandas_metadata or {}).get("index_columns", []) if name in names]
    order = sorted(range(len(names)), key=lambda j: names[j] not in index)
    column = _column_of_text if as_cells else _column
    return [
        column(source, position, "" if names[j] == "__index_level_0__" else names[j], stored.column(j), lines)
        for position, j in enumerate(order)
    ]


def _column(source: Source, position: int, name: str, stored: Any, lines: list[int]) -> Column:
    if not _holds_numbers(stored.type):
        return _column_of_text(source, position, name, stored, lines)
    if name:
        values = np.asarray(stored.to_numpy(), dtype=np.float64)
        if np.isfinite(values).all():
            return Column(source, position, name, [], lines, values)
    cells = [
        Stored(repr(float(v))) if v is not None and np.isfinite(float(v)) else _text(v) for v in stored.to_pylist()
    ]
    return Column(source, position, name, cells, lines)


def _column_of_text(source: Source, position: int, name: str, stored: Any, lines: list[int]) -> Column:
    return Column(source, position, name, list(map(_text, stored.to_pylist())), lines)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _holds_numbers(kind: Any) -> bool:
    from pyarrow import types

    return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean))
