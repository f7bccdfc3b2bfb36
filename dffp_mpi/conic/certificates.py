"""One agent's part in a proof that there is no solution.

Each sum that must vanish is judged against the sizes of its own terms. So a proof is exact for data within `ROUND_OFF`
of the given ones, entry by entry, and no change of units can make or break it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.conic.interior import Answer, solve_cold
from dffp_mpi.conic.program import Cone, Program, columns_of

ROUND_OFF, _EPSILON = 1e-10, 1e-14
_NOISE = 1e-7  # of a direction's largest entry


def lower_bound(program: Program, ports: Indices, weights: Vector, reach: Vector) -> tuple[float, float]:
    """On weights·w[ports] within the constraints: an estimate for |w[ports]| ≤ `reach`, and a proven one for all w."""
    if not (size := np.abs(weights).max(initial=0.0)):
        return 0.0, 0.0
    n = program.q.size
    q = np.zeros(n)
    q[ports] = weights / size
    linear = replace(program, P=sparse.csc_array((n, n)), q=q)
    if program.reach is None and (proven := _proven_bound(program, q, solve_cold(linear, tol=1e-13).y)) > -math.inf:
        return size * proven, size * proven
    # Weights that are a little off leave an unbounded set with no least value.
    reach = reach if program.reach is None else np.minimum(reach, program.reach[ports])
    box = sparse.csr_array((1 / reach, (np.arange(ports.size), ports)), (ports.size, n))
    boxed = linear.with_rows("nonnegative", sparse.vstack([box, -box]), np.ones(2 * ports.size))
    answer = solve_cold(boxed, tol=1e-13)
    nearby = -float(boxed.b @ answer.y) if answer.error < _NOISE else -math.inf
    return size * nearby, size * _proven_bound(program, q, answer.y[: program.b.size])


def _proven_bound(program: Program, q: Vector, y: Vector) -> float:
    """q·w ≥ −b·y for all feasible w, if y is in the dual cones and q + Aᵀy = 0.

    An interior-point answer has small multipliers where 0 belongs. Those that leave a column unbalanced are dropped.
    """
    within_reach = -math.inf
    if program.reach is not None:  # what is unbalanced is charged in full
        unbalanced = np.abs(q + y @ program.A) + _EPSILON * (np.abs(y) @ abs(program.A))
        within_reach = -float(program.b @ y + _EPSILON * np.abs(program.b) @ np.abs(y) + unbalanced @ program.reach)
    cone = program.cone_of_rows()
    # A cone's rows are one term, since rows that cancel within a cone are how it encodes a square or a product.
    keys, places = np.unique(cone[program.A.indices] * q.size + columns_of(program.A), return_inverse=True)
    (of_cone, column), terms = np.divmod(keys, q.size), np.bincount(places, y[program.A.indices] * program.A.data)
    kept = np.ones(cone.size)
    while True:
        counted = kept[of_cone] * terms
        total, size = (np.bincount(column, each, q.size) for each in (counted, np.abs(counted)))
        if not (unbalanced := ~(np.abs(q + total) <= ROUND_OFF * (np.abs(q) + size))).any():
            break
        if not (noise := of_cone[(np.abs(counted) > 0) & (unbalanced & (q == 0))[column]]).size:
            return within_reach
        kept[noise] = 0.0
    y = y * kept[cone]
    return max(-float(program.b @ y + ROUND_OFF * np.abs(program.b) @ np.abs(y)), within_reach)


def without_noise(direction: Vector, largest: float) -> Vector:
    return np.where(np.abs(direction) > _NOISE * largest, direction, 0.0)


def is_ray(program: Program, direction: Vector, tol: float = ROUND_OFF) -> bool:
    """Whether a feasible w stays so along all of `direction`, with a cost that is linear there."""
    s, slack = -(program.A @ direction), tol * (abs(program.A) @ np.abs(direction))
    if (np.abs(program.P @ direction) > tol * (abs(program.P) @ np.abs(direction))).any():
        return False
    pieces = np.split(np.where(np.abs(s) > slack, s, 0.0), np.cumsum([cone.size for cone in program.cones]))
    return all(not piece.any() or _contains(cone, piece) for cone, piece in zip(program.cones, pieces, strict=False))


def ray_through(program: Program, ports: Indices, values: Vector, guess: Vector) -> Vector | None:
    """One with these `values` at the ports: the `guess`, or else the ray nearest to it."""
    n, ray = program.q.size, guess.copy()
    ray[ports] = values
    if not is_ray(program, ray):
        cone = replace(program, P=sparse.eye_array(n, format="csc"), q=-guess, b=0 * program.b)
        fixed = sparse.vstack([sparse.eye_array(n, format="csr")[ports], program.P])
        ray = solve_cold(cone.with_rows("zero", fixed, np.append(values, np.zeros(n))), tol=1e-13).w
        ray = without_noise(ray, np.abs(guess).max())
        ray[ports] = values
    return ray if is_ray(program, ray) else None


def _contains(cone: Cone, s: Vector) -> bool:
    """For a point that is not 0."""
    match cone.kind:
        case "zero":
            return False
        case "nonnegative":
            return bool(s.min() >= 0)
        case "second order":
            head, first, rest = s[0], abs(s[1:2].sum()), s[2:] @ s[2:]
            if not rest:
                return bool(head >= (1 - ROUND_OFF) * first)
            # As a product, this is exact for a cone that encodes a square.
            return bool(head > 0 and (head - first) * (head + first) >= (1 - ROUND_OFF) * rest)
        case "semidefinite":
            i, j = np.tril_indices(side := math.isqrt(2 * s.size))
            lower = np.zeros((side, side))
            lower[i, j] = s / np.where(i == j, 1.0, math.sqrt(2))
            diagonal = np.sqrt(np.maximum(lower.diagonal(), 0.0))
            scale = np.outer(diagonal, diagonal)
            return not lower[scale == 0].any() and np.linalg.eigvalsh(lower / (scale + (scale == 0)))[0] >= -ROUND_OFF
        case "exponential":
            a, b, c = s
            return bool(a <= b * math.log(c / b) if b > 0 and c > 0 else b == 0 and a <= 0 <= c)
    return bool(s[:-1].min() >= 0 and np.prod(s[:-1] ** np.array(cone.exponents)) >= abs(s[-1]))


def is_infeasible(program: Program) -> bool:
    """With a proof."""
    n = program.q.size
    y = solve_cold(replace(program, P=sparse.csc_array((n, n)), q=np.zeros(n)), infeasibility_tol=1e-14).y
    return _proven_bound(program, np.zeros(n), y) > 0


def why_unsolvable_alone(program: Program, ports: Indices, answer: Answer) -> str:
    """What follows the agent's name, if Clarabel calls its problem infeasible or unbounded."""
    if answer.infeasible:
        if is_infeasible(program):
            return "is infeasible alone: no point meets its own constraints. Relax them."
        return (
            "seems infeasible alone: the solver finds no point that meets its own constraints, but no proof either. "
            "Relax them, or write its problem in units that bring the solution near 1."
        )
    # The solver's ray has a bounded point added to it. Whatever is left of it is checked anew.
    rays = (without_noise(answer.w, coarser * np.abs(answer.w).max()) for coarser in (1.0, 1e2, 1e4, 1e6))
    if any(not ray[ports].any() and is_ray(program, ray) and program.q @ ray < 0 for ray in rays):
        return (
            "is unbounded, whatever the prices and the shared variables: its private variables can improve its "
            "objective without end. Bound them."
        )
    return (
        "seems unbounded: its private variables improve its objective for as far as the solver follows them. Bound "
        "them, or write its problem in units that bring the solution near 1."
    )
