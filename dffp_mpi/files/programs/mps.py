"""Read an MPS, QPS or LP file through HiGHS. It passes over much in silence, so the text is checked first."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Flags, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.decoding import decode

MOST_BYTES = 500_000_000
_BYTES_A_CHARACTER = 40
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.A)
_WITH_NUMBERS = ("COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "ROWS", *_WITH_NUMBERS, "ENDATA", "MAX", "MIN", "MAXIMIZE", "MINIMIZE")
_WITHOUT_A_NUMBER, _SET = ("FR", "MI", "PL", "BV"), "the_only_set"
_LP_START = re.compile(r"(\s|\\.*)*+(max|min)(imi[sz]e|imum)?\b", re.I)
_LOSS_OF_DATA = re.compile(r"not defined|duplicate|same name|not found|ignor", re.I)


@dataclass
class WrittenProgram:
    """Minimise ½x·Qx + cost·x + offset, with low ≤ Ax ≤ high and lower ≤ x ≤ upper.

    If it `maximises`, that is the written objective negated.
    """

    columns: list[str]
    rows: list[str]
    Q: Any
    cost: Vector
    offset: float
    A: Any
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    is_integer: Flags
    maximises: bool


def read_program(source: Source) -> WrittenProgram:
    if not find_spec("highspy"):
        raise InputError(
            'Reading a program needs HiGHS. Install it with pip install ".[program]" or pip install highspy.'
        )
    if len(source.content) > MOST_BYTES:
        raise source.error(f"the file has more than {MOST_BYTES // 10**6} MB. Write its agents in CVXPY.")
    source.require_memory(_BYTES_A_CHARACTER * len(source.content))
    text = decode(source)
    is_lp = bool(_LP_START.match(text))
    if not is_lp:
        _check_mps(source, text)
    elif not re.search(r"^\s*end\s*(\\.*\s*)*\Z", text[-2000:], re.I | re.M):
        raise source.error("its last word is not End, so it may have been cut short. Restore it, or add that line.")
    program = _by_highs(source, text if is_lp else _tidied(text), "lp" if is_lp else "mps")
    source.read_as(f"{'an LP' if is_lp else 'an MPS'} file; {len(program.columns):,} columns", len(program.rows))
    return program


def records(text: str) -> Iterator[tuple[int, str, list[str], bool]]:
    """Of an MPS or SMPS file: each line's number, its section, its words, and whether it opens that section."""
    section = ""
    for number, line in enumerate(text.splitlines(), 1):
        if (words := line.split()) and not line.startswith("*"):
            opens = not line[0].isspace() and (len(words) < 3 or not _NUMBER.fullmatch(words[-1]) or not section)
            opens = opens and not (section == "ROWS" and len(words[0]) == 1)
            opens = opens and not (section == "BOUNDS" and len(words[0]) == 2) and "'MARKER'" not in words
            section = words[0].upper() if opens else section
            yield number, section, words, opens


def number_in(source: Source, word: str, line: int) -> float:
    if not _NUMBER.fullmatch(word):
        raise source.error(f"{quote(word)} stands where a number belongs. Correct it.", line)
    return float(word.lower().replace("d", "e"))


def _check_mps(source: Source, text: str) -> None:
    for line, section, words, opens in records(text):
        if section not in _SECTIONS:
            raise source.error(
                f"{quote(section or words[0])} is no section of a linear or quadratic program. Give an MPS, QPS or LP "
                "file with linear constraints.",
                line,
            )
        if section == "ENDATA":
            return
        if opens or section not in _WITH_NUMBERS or "'MARKER'" in words:
            continue
        if section == "BOUNDS":
            places = [] if words[0] in _WITHOUT_A_NUMBER else [-1]
        else:  # the name of a right side or a range may be left out
            places = [-1, -3] if len(words) > 3 else [-1]
        if len(words) > 5 or len(words) < 2:
            raise source.error(
                f"the line has {len(words)} words. Write names without spaces, and two pairs at most.", line
            )
        for place in places:
            number_in(source, words[place], line)
    raise source.error("there is no ENDATA, so the file may have been cut short. Restore it, or add that line.")


def _tidied(text: str) -> str:
    """As free MPS. HiGHS would take a set of right sides or bounds for the row or the column that has its name."""
    lines = []
    for _, section, words, opens in records(text):
        has_sets = section in ("RHS", "RANGES", "BOUNDS")
        if has_sets and not opens and section != "BOUNDS" and len(words) % 2:
            words[0] = _SET
        elif has_sets and not opens and len(words) >= 4 - (words[0] in _WITHOUT_A_NUMBER) and section == "BOUNDS":
            words[1] = _SET
        lines.append(section if opens and has_sets else " " * (not opens) + " ".join(words))
    return "\n".join([*lines, ""])


def _by_highs(source: Source, text: str, suffix: str) -> WrittenProgram:
    import highspy

    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, f"model.{suffix}"), Path(folder, "log")
        path.write_text(text, encoding="utf-8", errors="replace")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        said = [
            " ".join(line.split()[1:])
            for line in log.read_text(errors="replace").splitlines()
            if re.match("WARN|ERR", line)
        ]
    said = [line.replace(str(path), "the file") for line in said]
    faults = [line for line in said if _LOSS_OF_DATA.search(line) and "less than or equal" not in line]
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    if status == highspy.HighsStatus.kError or faults or not lp.num_col_:
        raise source.error(
            f"HiGHS cannot read it whole. {(faults or said or ['It has no variable'])[0][:200]}. Correct it."
        )
    for line in said[:3]:
        source.note(f"HiGHS says: {line[:200]}")
    kinds, size, sign = [int(kind) for kind in lp.integrality_], lp.num_col_, 1 - 2 * (int(lp.sense_) < 0)
    if max(kinds, default=0) > 1:
        raise source.error("it has semi-continuous variables, which are not convex. Give them plain bounds.")
    A, lower = _by_columns(lp.a_matrix_, lp.num_row_, size), _by_columns(hessian, size, size)
    rows = list(lp.row_names_) or [f"row {k}" for k in range(lp.num_row_)]
    rows = [re.sub(r"^HiGHS_R", "row ", name) or f"row {k}" for k, name in enumerate(rows)]
    Q, cost = sign * (lower + sparse.tril(lower, -1).T), sign * np.array(lp.col_cost_)
    if (
        not all(np.isfinite(numbers).all() for numbers in (Q.data, cost, A.data, lp.offset_))
        or len(lp.col_names_) < size
    ):
        raise source.error("a cost or a coefficient is infinite, or a column's name comes twice. Correct it.")
    limits = [np.array(limit) for limit in (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)]
    return WrittenProgram(
        list(lp.col_names_), rows, sparse.csc_array(Q), cost, sign * lp.offset_, A.tocsr(), limits[0], limits[1],
        limits[2], limits[3], np.array(kinds or [0] * size, dtype=bool), sign < 0,
    )  # fmt: skip


def _by_columns(matrix: Any, rows: int, columns: int) -> Any:
    starts = np.array(matrix.start_ or [0], dtype=np.int64)
    starts = np.pad(starts[: columns + 1], (0, max(columns + 1 - starts.size, 0)), mode="edge")
    values, places = np.array(matrix.value_, dtype=np.float64), np.array(matrix.index_, dtype=np.int64)
    return sparse.csc_array((values[: starts[-1]], places[: starts[-1]], starts), (rows, columns))
