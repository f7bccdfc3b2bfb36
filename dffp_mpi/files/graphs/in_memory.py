"""A graph that is given from Python as an adjacency matrix or as its edges."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.files.graphs.adjacency import from_matrix
from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile, whole_number
from dffp_mpi.files.options import DETECT
from dffp_mpi.files.source import Source


def from_values(given: Any) -> GraphFile:
    """A square of numbers is a matrix. Up to three tuples are edges, and so is a 2 × 2 of whole numbers above 1."""
    source = Source(Path("graph"), DETECT, section=None)
    if hasattr(given, "tocsr"):
        return _from_matrix(source, given.tocsr(), given.tocsr().data)
    rows = np.asarray(given).tolist() if hasattr(given, "shape") else list(given)
    if not isinstance(rows, list) or not all(isinstance(row, Collection) and not isinstance(row, str) for row in rows):
        raise source.error("its entries are neither rows of a matrix nor pairs of nodes. Give one or the other.")
    matrix = _square_matrix(rows)
    if matrix is not None:
        return _from_matrix(source, matrix, matrix)
    builder = GraphBuilder(source, one_way=[True] * len(rows), weighted=any(len(row) == 3 for row in rows))
    for number, row in enumerate(rows):
        if len(row) not in (2, 3):
            raise source.error(
                f"row {number} has {len(row):,} entries, and there are {len(rows):,} rows. "
                "Give a square matrix, or a pair of nodes a row."
            )
        tail, head = (_node(end) for end in list(row)[:2])
        builder.labels |= {tail: "", head: ""}
        builder.links.append((tail, head, None))
    return builder.graph("a list of edges")


def _square_matrix(rows: list[Any]) -> Any:
    size = len(rows)
    if not size or any(len(row) != size or (size <= 3 and isinstance(row, tuple)) for row in rows):
        return None
    try:
        matrix = np.array(rows, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return None if size == 2 and matrix.max() > 1 and not (matrix % 1).any() else matrix


def _from_matrix(source: Source, matrix: Any, entries: Any) -> GraphFile:
    if matrix.shape[0] != matrix.shape[-1] or matrix.ndim != 2:
        raise source.error(f"an adjacency matrix must be square, and its shape is {matrix.shape}. Correct it.")
    if not np.isfinite(entries).all():
        raise source.error("the matrix holds NaN or infinity. Put 0 where there is no edge.")
    return from_matrix(source, matrix)


def _node(end: Any) -> str:
    number = whole_number(str(end)) if isinstance(end, float) else None
    return str(end if number is None else number)
