"""Matrix Market files, dense or sparse."""

import re
from typing import Any

import numpy as np

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import Table, from_array
from dffp_mpi.files.text.number_lines import read_number_lines

SIGNATURE = re.compile(r"\s*%{1,2}MatrixMarket", re.I)
BANNER = re.compile(
    r"\s*%{1,2}MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern)\s+"
    r"(general|symmetric|hermitian|skew-symmetric)\s",
    re.I,
)
MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(source: Source, text: str) -> Table:
    # SciPy's reader stops at the first character that is no part of a number, so it takes 1,5 for 1.
    banner = BANNER.match(text)
    if not banner:
        raise source.error(
            f"{quote(text.lstrip().partition(chr(10))[0])} does not announce a real matrix. The file must "
            "start like '%%MatrixMarket matrix coordinate real general'.",
            1,
        )
    storage, kind, symmetry = (word.lower() for word in banner.groups())
    sparse, sign = storage == "coordinate", MIRROR_SIGN[symmetry]
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in ("", "%", "#")]
    rows, columns, *stated = _sizes(source, lines, 3 if sparse else 2, square=sign != 0)
    count = stated[0] if sparse else rows * columns if sign == 0 else rows * (rows + sign) // 2
    if len(lines) - 1 != count:
        raise source.error(
            f"{count:,} entries are announced, and {len(lines) - 1:,} follow. Copy the whole file again, "
            "or correct this line.",
            lines[0][0],
        )
    source.require_memory(8 * rows * (1 if sparse else columns))
    entries = read_number_lines(source, lines[1:], 1 if not sparse else 2 if kind == "pattern" else 3)
    if sparse:
        matrix = _sparse(source, entries, (rows, columns), sign, lines)
    elif sign == 0:
        matrix = entries.reshape(columns, rows).T
    else:
        upper = np.zeros((rows, rows))
        upper[np.triu_indices(rows, k=int(sign < 0))] = entries[:, 0]
        matrix = upper.T + sign * np.triu(upper, k=1)
    return from_array(source, matrix, form=f"Matrix Market, {storage}, {symmetry}")


def _sizes(source: Source, lines: list[tuple[int, str]], count: int, square: bool) -> list[int]:
    number, line = lines[0] if lines else (1, "")
    words = line.split()
    if len(words) != count or not all(re.fullmatch(r"[0-9]{1,18}", word) for word in words):
        wanted = "rows, columns and entries" if count == 3 else "rows and columns"
        raise source.error(f"the numbers of {wanted} must come before the entries. Add them.", number)
    sizes = [int(word) for word in words]
    source.check_shape(sizes[0], sizes[1])
    if square and sizes[0] != sizes[1]:
        raise source.error("a symmetric matrix must be square. Correct the sizes, or say 'general'.", number)
    return sizes


def _sparse(
    source: Source, entries: np.ndarray, shape: tuple[int, int], sign: int, lines: list[tuple[int, str]]
) -> Any:
    from scipy.sparse import coo_array

    places = entries[:, :2]
    outside = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if outside.any():
        number, line = lines[1 + int(outside.argmax())]
        raise source.error(
            f"{quote(line.strip())} is outside the {shape[0]} × {shape[1]} matrix. Number rows and columns from 1.",
            number,
        )
    i, j = places.T.astype(np.int64) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(i))
    if sign:
        if np.isin(i[i > j] * shape[0] + j[i > j], j[i < j] * shape[0] + i[i < j]).any():
            raise source.error(
                "the matrix is called symmetric, yet lists entries on both sides of the diagonal, which "
                "would count twice. Say 'general' here, or keep one triangle.",
                1,
            )
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, sign * values[off]]
    return coo_array((values, (i, j)), shape=shape)
