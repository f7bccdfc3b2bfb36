"""The variables of a MATLAB .mat file, of versions 5 to 7."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from dffp_mpi.files import limits
from dffp_mpi.files.source import Source

SIGNATURE = re.compile(rb"MATLAB 5|.{124}(\x00\x01IM|\x01\x00MI)", re.S)
_HEADER_BYTES = 128
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINER_CLASSES = {1, 2, 3, 16, 17}
_SPARSE, _OPAQUE = 5, 17
_COMPLEX = 0x800


def read_variables(source: Source) -> dict[str, Any]:
    """Dense and sparse arrays of numbers, and lists of text. A struct's fields are named like 'mpc.bus'."""
    from scipy.io import loadmat

    with source.unpacking("MATLAB", Exception):  # SciPy has no common class for a damaged file.
        order = "<" if source.content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        _check_file(source, order)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(source.content))
        return dict(pair for name in variables if name[:2] != "__" for pair in _flattened(name, variables[name]))


def choose_matrix(source: Source, variables: dict[str, Any], *, vectors: bool) -> tuple[str, Any]:
    """The variable that the `sheet` option names, or else the only matrix. With `vectors`, those count too."""
    arrays = {name: value for name, value in variables.items() if getattr(value, "ndim", 0) == 2}
    if not arrays:
        raise source.error("there is no matrix in it. Save one, as table2array gives it, or use writetable.")
    likely = [name for name, array in arrays.items() if (max if vectors else min)(array.shape) > 1]
    name = source.choose_part("variable", list(arrays), likely)
    return name, arrays[name]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    from scipy.sparse import issparse

    if issparse(value):
        value.tocsc().check_format(full_check=True)
        yield name, value
    elif type(value) is not np.ndarray:  # objects, such as a table or a function
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield name, value
    elif all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        yield name, ["".join(np.ravel(cell)) for cell in value.flat]


def _check_file(source: Source, order: str) -> None:
    """SciPy trusts a file's types and sizes, so damage could end the process or fill the memory."""
    unpacked = 0
    for kind, body in _elements(memoryview(source.content)[_HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            content = zlib.decompressobj().decompress(body, limits.unpacked_limit(len(source.content)) + 1)
            unpacked += len(content)
            source.check_unpacked(unpacked)
            ((kind, body),) = _elements(memoryview(content), order)
        _check_matrix(kind, body, order, 0)


def _check_matrix(kind: int, body: memoryview, order: str, depth: int) -> None:
    if kind != _MATRIX or depth > limits.MAX_NESTING:
        raise ValueError("a variable is broken")
    if not body:
        return
    (_, flags), (_, shape), *parts = _elements(body, order)
    word, _ = struct.unpack(f"{order}II", flags)
    array_class = word & 0xFF
    sizes = np.frombuffer(shape, f"{order}i4").tolist() if array_class != _OPAQUE else [1, 1]
    if len(sizes) < 2 or min(sizes) < 0 or (array_class != _SPARSE and math.prod(sizes) > len(body)):
        raise ValueError("a variable's size is wrong")
    if array_class not in _CONTAINER_CLASSES:
        expected = (4 if array_class == _SPARSE else 2) + bool(word & _COMPLEX)
        if len(parts) != expected or any(kind not in _PLAIN_TYPES for kind, _ in parts):
            raise ValueError("a variable's numbers are broken")
    if array_class == _SPARSE and parts[2][0] == _INT32:
        starts = np.frombuffer(parts[2][1], f"{order}i4").astype(np.int64)
        if np.diff(starts, prepend=0).min() < 0:
            raise ValueError("a sparse matrix's columns are out of order")
    for kind, part in parts:
        if kind not in _PLAIN_TYPES:
            _check_matrix(kind, part, order, depth + 1)


def _elements(content: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    while content:
        kind, size = struct.unpack_from(f"{order}II", content)
        if kind >> 16:  # up to four bytes lie in the tag itself
            yield kind & 0xFFFF, content[4:8][: kind >> 16]
            size = 0
        elif 8 + size > len(content):
            raise ValueError("it ends too soon")
        else:
            yield kind, content[8 : 8 + size]
        content = content[8 + size + padded * (-size % 8) :]
