"""Replace a curved cone by the face of it in which the linear constraints hold its entries.

At such a point, as for x·log x or √x with x = 0, the slope is infinite and there is no multiplier for a solver to find.
The face is flat, so it has one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.program import Cone, Program

_MOST_PASSES = 20


def on_faces(program: Program) -> Program:
    """The same problem, with as many rows."""
    for _ in range(_MOST_PASSES):
        if (reduced := _reduced(program)) is None:
            break
        program = reduced
    return program


def _reduced(program: Program) -> Program | None:
    (equations, limits, *curved), A, b = program.cones, program.A.tocsr(), program.b
    flat, starts = equations.size + limits.size, np.cumsum([cone.size for cone in program.cones])[1:-1].tolist()
    forms = [
        (k, (start + first, start + second, sign))
        for k, (cone, start) in enumerate(zip(curved, starts, strict=True))
        for first, second, sign in _nonnegative_forms(cone)
    ]
    if not forms:
        return None
    first, second, signs = np.array([form for _, form in forms]).T
    form_A, form_b = A[first] + sparse.diags_array(1.0 * signs) @ A[second], b[first] + signs * b[second]
    rows = sparse.vstack([form_A, A[:flat], -A[: equations.size]], format="csr")
    rows.eliminate_zeros()
    lower, upper = _bounds(rows, np.concatenate([form_b, b[:flat], -b[: equations.size]]))
    vanishing = np.flatnonzero(form_b <= _least(rows[: len(forms)], lower, upper))
    faces = dict(forms[k] for k in vanishing)
    if not faces:
        return None
    zero, nonnegative, kept = list[int](), list[int](), list[int]()
    mix = sparse.eye_array(b.size, format="lil")
    for k, (cone, start) in enumerate(zip(curved, starts, strict=True)):
        own = range(start, start + cone.size)
        if k not in faces:
            kept += own
        elif cone.kind == "second order":  # s₀ ± s₁ = 0 leaves the ray on which all else is 0
            mix[start + 1, start] = faces[k][2]
            nonnegative.append(start)
            zero += own[1:]
        elif cone.kind == "power":
            nonnegative += own[:-1]
            zero.append(own[-1])
        else:  # b·exp(a/b) ≤ c leaves a ≤ 0, b = 0 and c ≥ 0
            mix[start, start] = -1.0
            nonnegative += [start, start + 2]
            zero.append(start + 1)
    order = np.array([*range(equations.size), *zero, *range(equations.size, flat), *nonnegative, *kept])
    cones = Cone("zero", equations.size + len(zero)), Cone("nonnegative", limits.size + len(nonnegative))
    mix, others = mix.tocsr()[order], (cone for k, cone in enumerate(curved) if k not in faces)
    return replace(program, A=(mix @ A).tocsc(), b=mix @ b, cones=(*cones, *others))


def _nonnegative_forms(cone: Cone) -> list[tuple[int, int, int]]:
    """Each (i, j, sign) is a sum sᵢ + sign·sⱼ of the cone's entries that is 0 only on a face."""
    if cone.kind == "second order":
        return [(0, 1, 1), (0, 1, -1)] if cone.size > 1 else []
    entries = {"exponential": range(1, 3), "power": range(cone.size - 1)}.get(cone.kind, ())
    return [(entry, entry, 0) for entry in entries]


def _least(A: Any, lower: Vector, upper: Vector) -> Vector:
    """Of each row of Aw, between these bounds on w."""
    return A.maximum(0) @ lower + A.minimum(0) @ upper


def _bounds(A: Any, b: Vector) -> tuple[Vector, Vector]:
    """On w, from those rows of Aw ≤ b that have one variable left, or that only its bounds can meet."""
    entries, lower, upper = A.tocoo(), np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    row, column, slope = entries.row, entries.col, entries.data
    for _ in range(_MOST_PASSES):
        is_fixed, before = lower == upper, np.append(lower, upper)
        alone = ~is_fixed[column] & (np.bincount(row, ~is_fixed[column], b.size) == 1)[row]
        forced = (_least(A, lower, upper) == b)[row]
        rest = (b - A @ np.where(is_fixed, lower, 0.0))[row] / slope
        bound = np.where(forced, np.where(slope > 0, lower[column], upper[column]), rest)
        above, below = (alone | forced) & (slope > 0), (alone | forced) & (slope < 0)
        np.minimum.at(upper, column[above], bound[above])
        np.maximum.at(lower, column[below], bound[below])
        if (before == np.append(lower, upper)).all():
            break
    return lower, upper
