"""LIBSVM's sparse rows: a label, then index:value pairs."""

import re

import numpy as np

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import Table, from_array
from dffp_mpi.files.text.number_lines import read_number

# A label and pairs to the end of the line, which a date followed by a time of day is not.
SIGNATURE = re.compile(r"^[ \t]*[-+−]?[\d.]+(?:e[-+]?\d+)?(?:[ \t]+(?:[1-9]\d*|0|qid):[^\s:]+)+[ \t]*(?:#.*)?$", re.M)
PAIRS = re.compile(r"(?:[0-9]{1,15}:[^\s:]+(?:\s+|$))*+")
QUERY = re.compile(r"^qid:\S+\s*")
BYTES_PER_PAIR = 48
ROWS_AT_ONCE = 4096


def read_libsvm(source: Source, text: str) -> Table:
    from scipy.sparse import coo_array

    source.require_memory(2 * len(text) + BYTES_PER_PAIR * text.count(":"))
    lines, labels, rests = [], [], []
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split(None, 1):
            lines.append(number)
            labels.append(read_number(source, words[0], number))
            rests.append(_checked_pairs(source, QUERY.sub("", "".join(words[1:])), number))
    source.check_shape(len(lines), 1)
    blocks = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(lines), ROWS_AT_ONCE)]
    indices, values = np.concatenate([_numbers(source, rests[b], lines[b]) for b in blocks]).reshape(-1, 2).T
    rows = np.repeat(np.arange(len(lines)), [rest.count(":") for rest in rests])
    columns = indices.astype(np.int64)
    _refuse_repeats(source, rows, columns, lines)
    first = _first_index(source, rows, columns, lines)
    columns -= first
    width = int(columns.max(initial=-1)) + 1
    source.check_shape(len(lines), width + 1)
    places = np.r_[rows, np.arange(len(lines))], np.r_[columns, np.full(len(lines), width)]
    table = from_array(source, coo_array((np.r_[values, labels], places), shape=(len(lines), width + 1)), lines)
    table.ragged, table.form = True, f"LIBSVM, with indices from {first}"
    return table


def _first_index(source: Source, rows: np.ndarray, indices: np.ndarray, lines: list[int]) -> int:
    stated, zeros = source.options.first_index, np.flatnonzero(indices == 0)
    if not len(zeros):
        return 1 if stated is None else stated
    if stated == 1:
        raise source.error(
            f"there is an index 0. Correct it, or use {source.flag('first_index', '0')}.", lines[rows[zeros[0]]]
        )
    if stated is None:
        source.note(
            "features are counted from 0, since that index occurs. With a file an agent, use "
            f"{source.flag('first_index', '0')} so that a file without it is counted the same way."
        )
    return 0


def _checked_pairs(source: Source, pairs: str, line: int) -> str:
    if not PAIRS.fullmatch(pairs):
        word = next(word for word in pairs.split() if not PAIRS.fullmatch(word))
        raise source.error(f"{quote(word)} is not a pair like 3:0.5. Correct it.", line)
    return pairs


def _numbers(source: Source, rests: list[str], lines: list[int]) -> np.ndarray:
    joined = " ".join(rests).replace(":", " ")
    if not joined.strip():
        return np.empty(0)
    try:
        return np.loadtxt([joined], comments=None, ndmin=1)
    except ValueError:
        words = ((word, n) for rest, n in zip(rests, lines, strict=True) for word in rest.replace(":", " ").split())
        return np.array([read_number(source, word, line) for word, line in words])


def _refuse_repeats(source: Source, rows: np.ndarray, columns: np.ndarray, lines: list[int]) -> None:
    same_row = np.diff(rows) == 0
    if (np.diff(columns)[same_row] > 0).all():
        return
    ordered = columns[np.lexsort((columns, rows))]
    repeats = np.flatnonzero(same_row & (np.diff(ordered) == 0))
    if len(repeats):
        raise source.error(f"index {ordered[repeats[0]]} occurs twice. Keep one.", lines[rows[repeats[0]]])
