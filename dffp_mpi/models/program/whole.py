"""A whole model as one conic program, from a file or from CVXPY."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.programs.mps import WrittenProgram, read_program
from dffp_mpi.files.programs.smps import extensive_form
from dffp_mpi.files.source import Source

_STAGE_FILES = {"time": ("tim", "time"), "stoch": ("sto", "stoch")}
_PACKINGS = ("", ".gz", ".bz2", ".xz", ".zip")


@dataclass
class Whole:
    """Attributes:
    constraint: for each row of the program, the model's constraint that it is part of. A bound has one past its `rows`.
    signs: for each row, how the model's objective changes with its constraint's right side, for a multiplier of 1.
    scenarios: by constraint, where the model has such.
    """

    program: Program
    maximises: bool
    columns: list[str]
    rows: list[str]
    constraint: Indices
    signs: Any
    scenarios: Indices | None = None


def read_whole(keys: Any, folder: Path, options: ReadOptions, notes: list[str]) -> Whole:
    source, scenarios = Source(folder / keys.model, options, notes=notes), None
    written = read_program(source)
    if keys.scenarios or source.suffix.lstrip(".") in ("cor", "core"):
        stoch = folder / keys.scenarios if keys.scenarios else _beside(source.path, "stoch")
        files = (Source(path, options, notes=notes) for path in (_beside(source.path, "time"), stoch))
        written, scenarios = extensive_form(written, source, *files)
    if written.is_integer.any():
        count, first = int(written.is_integer.sum()), quote(written.columns[written.is_integer.argmax()])
        if not keys.relax:
            raise source.error(
                f"{count:,} variables are integer, such as {first}. Set relax = true to solve without that."
            )
        source.note(f"{count:,} integer variables were relaxed, so the answer is a bound, and may be fractional.")
    if not _is_semidefinite(written.Q):
        raise source.error(
            f"its quadratic objective is not {'concave' if written.maximises else 'convex'}. Correct it."
        )
    return _as_conic(written, scenarios)


def _beside(core: Path, which: str) -> Path:
    stem = core.name[: core.name.lower().rfind(".cor")] if ".cor" in core.name.lower() else core.stem
    endings = [ending for own in _STAGE_FILES[which] for ending in (own, own.upper())]
    for path in (core.with_name(f"{stem}.{ending}{packing}") for ending in endings for packing in _PACKINGS):
        if path.exists():
            return path
    cure = "Name it with the key 'scenarios'" if which == "stoch" else "Put it there"
    raise InputError(f"{core} is the core of an SMPS problem, but {stem}.{endings[0]} is not beside it. {cure}.")


def _is_semidefinite(Q: Any) -> bool:
    """By the pivots of its factorisation, after scaling to a unit diagonal."""
    from scipy.sparse.linalg import splu

    diagonal = Q.diagonal()
    if (diagonal < 0).any() or abs(Q[:, np.flatnonzero(diagonal == 0)]).sum():
        return False
    scales = sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
    shifted = (scales @ Q @ scales + 1e-9 * sparse.eye_array(diagonal.size)).tocsc()
    return bool((splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).U.diagonal() > 0).all())


def _as_conic(written: WrittenProgram, scenarios: Indices | None) -> Whole:
    A = sparse.vstack([written.A, sparse.eye_array(len(written.columns))], format="csr")
    low, high = np.append(written.low, written.lower), np.append(written.high, written.upper)
    for k in np.flatnonzero((low == np.inf) | (high == -np.inf))[:1].tolist():
        raise InputError(
            f"{quote([*written.rows, *written.columns][k])} has an infinite limit on the wrong side. Correct it."
        )
    fixed, upper, lower = map(
        np.flatnonzero, (low == high, (low != high) & (high < np.inf), (low != high) & (low > -np.inf))
    )
    rows, signs = np.concatenate([fixed, upper, lower]), np.repeat([1.0, -1.0], [fixed.size + upper.size, lower.size])
    b, cones = (
        np.concatenate([high[fixed], high[upper], -low[lower]]),
        (Cone("zero", fixed.size), Cone("nonnegative", upper.size + lower.size)),
    )
    program = Program(written.Q, written.cost, written.offset, (sparse.diags_array(signs) @ A[rows]).tocsc(), b, cones)
    return Whole(
        program,
        written.maximises,
        written.columns,
        written.rows,
        rows,
        signs * (1 if written.maximises else -1),
        scenarios,
    )
