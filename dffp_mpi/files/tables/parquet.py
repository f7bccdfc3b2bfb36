"""Parquet files, through pyarrow."""

from typing import Any

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.columns import Column, table_from_columns
from dffp_mpi.files.tables.layout import Layout
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.cells import BYTES_A_CELL
from dffp_mpi.files.text.numerals import Stored

MARK = b"PAR1\x15"


def read_parquet(source: Source, raw: bool) -> Table:
    if source.section != "read":
        raise source.error(
            "this is a Parquet file, which is read only as a table. Convert it with "
            "pandas.read_parquet(path).to_csv('edges.csv', index=False)."
        )
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise source.error(
            'this is a Parquet file, which needs pyarrow. Install it with pip install ".[parquet]" in the folder '
            "of dffp-mpi, or with pip install pyarrow."
        ) from None
    source.unit = "row"
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(source.content))
        _check_size(source, file)
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        columns = _columns(source, stored)
    except InputError:
        raise
    except Exception as error:  # Damage to pandas' own record of the index has no class of its own.
        raise source.damaged("Parquet", error) from None
    layout = Layout([column.name for column in columns], [], len(columns), "Parquet")
    return table_from_columns(source, layout, columns, raw, ".")


def _check_size(source: Source, file: Any) -> None:
    groups = [file.metadata.row_group(k) for k in range(file.metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    source.check_shape(rows, len(file.schema_arrow))
    a_row = sum(24 if _holds_numbers(field.type) else BYTES_A_CELL for field in file.schema_arrow)
    require_memory(rows * a_row + sum(group.total_byte_size for group in groups), f"Reading {source.path}")


def _columns(source: Source, stored: Any) -> list[Column]:
    """pandas stores the index last. It comes first here, as in the CSV file that pandas would write."""
    names, lines = stored.column_names, list(range(1, stored.num_rows + 1))
    index = [name for name in (stored.schema.pandas_metadata or {}).get("index_columns", []) if name in names]
    order = sorted(range(len(names)), key=lambda j: names[j] not in index)
    return [
        _column(source, position, "" if names[j] == "__index_level_0__" else names[j], stored.column(j), lines)
        for position, j in enumerate(order)
    ]


def _column(source: Source, position: int, name: str, stored: Any, lines: list[int]) -> Column:
    is_numeric = _holds_numbers(stored.type)
    if is_numeric and name:
        values = np.asarray(stored.to_numpy(), dtype=np.float64)
        if np.isfinite(values).all():
            return Column(source, position, name, [], lines, values)
    if is_numeric:
        cells = [Stored(repr(float(v))) if v is not None and np.isfinite(float(v)) else v for v in stored.to_pylist()]
    else:
        cells = stored.to_pylist()
    texts = [cell if isinstance(cell, Stored) else "" if cell is None else str(cell).strip() for cell in cells]
    return Column(source, position, name, texts, lines)


def _holds_numbers(kind: Any) -> bool:
    from pyarrow import types

    return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean))
