"""NumPy's npy and npz files, and SciPy's sparse npz. Nothing is ever unpickled."""

import io
import math
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from dffp_mpi.files.hints import quote
from dffp_mpi.files.packing import DAMAGED_ARCHIVE
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import Table, Words, from_array

NPY_SIGNATURE = b"\x93NUMPY"
SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}


def read_npy(source: Source, gaps: bool = False) -> Table:
    return _as_table(source, _load(source, source.content), gaps, "a NumPy array")


def read_npz(source: Source, gaps: bool = False) -> Table:
    members = source.archive_members()
    if set(members) >= SPARSE_MEMBERS:
        return from_array(source, _load_sparse(source), form="a sparse SciPy matrix")
    names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
    name = source.choose_part("array", names, names)
    content = source.archive_member(f"{name}.npy", kind="npz")
    return _as_table(source, _load(source, content), gaps, f"the NumPy array {quote(name)}")


def _load(source: Source, content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    with source.unpacking("npy", ValueError, TypeError, OverflowError, SyntaxError, TokenError):
        old = npy_format.read_magic(stream) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
        if not dtype.hasobject:
            # Unlike np.load, this checks the stated shape against the bytes before allocating it.
            flat = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
            return flat.reshape(shape, order="F" if fortran_order else "C").copy()
    raise source.error("the array holds pickled objects, which are never opened. Save it as float64.")


def _load_sparse(source: Source) -> Any:
    from scipy import sparse

    with source.unpacking("sparse npz", *DAMAGED_ARCHIVE, KeyError, TypeError, MemoryError):
        matrix = sparse.load_npz(io.BytesIO(source.content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return sparse.coo_array(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix)


def _as_table(source: Source, array: np.ndarray, gaps: bool, form: str) -> Table:
    names = array.dtype.names
    if names and array.ndim == 1 and all(array.dtype[name].kind in "biuf" for name in names):
        table = from_array(source, np.column_stack([array[name] for name in names]), gaps=gaps, form=form)
        table.names = list(names)
        return _with_exact_integers(source, table, [array[name] for name in names])
    if array.ndim > 2:
        raise source.error(f"the array has shape {array.shape}. Save a matrix or a vector.")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return _with_exact_integers(source, from_array(source, array, gaps=gaps, form=form), array.T)


def _with_exact_integers(source: Source, table: Table, columns: Any) -> Table:
    """A float tells whole numbers apart only up to 2⁵³."""
    for j in (j for j in source.verbatim if columns[j].dtype.kind in "iu"):
        table.words[j] = Words(list(map(str, columns[j].tolist())), False, "")
    return table
