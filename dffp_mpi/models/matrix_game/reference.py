"""A matrix game's equilibrium by linprog, and whether it is the only one."""

import numpy as np
from scipy.optimize import linprog

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Reference

_TIGHT = 1e-9
_NOT_UNIQUE = (
    "The game's equilibrium is not unique, so optimality_gap, the distance to one reference point, "
    "is no measure of error. Read duality_gap instead."
)


def solve_game(payoff: Rows) -> Reference:
    height, width = payoff.shape
    scaled = payoff / (np.abs(payoff).max() or 1.0)  # linprog's tolerances are absolute
    found = linprog(
        np.append(np.zeros(width), 1.0),
        A_ub=np.column_stack([scaled, -np.ones(height)]),
        b_ub=np.zeros(height),
        A_eq=[np.append(np.ones(width), 0.0)],
        b_eq=[1.0],
        bounds=[(0, None)] * width + [(None, None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if found.status != 0:
        raise ArithmeticError(f"linprog: {found.message}")
    u, v = found.x[:width], -found.ineqlin.marginals
    exact = _only_equilibrium(scaled, u, v, found.fun)
    u, v = exact or (u, v)
    facts = {"solver": "linprog", "value": float(v @ payoff @ u), "unique": exact is not None}
    return Reference(np.concatenate([u, v]), facts, "" if exact else _NOT_UNIQUE)


def _only_equilibrium(payoff: Rows, u: Vector, v: Vector, value: float) -> tuple[Vector, Vector] | None:
    """The equilibrium to round-off, if it is unique.

    It is when every best reply is played, and the equations that make the replies tie have one solution.
    """
    columns, rows = u > _TIGHT, v > _TIGHT
    best_rows, best_columns = payoff @ u > value - _TIGHT, v @ payoff < value + _TIGHT
    size = int(columns.sum())
    if (rows != best_rows).any() or (columns != best_columns).any() or rows.sum() != size:
        return None
    ties = np.ones((size + 1, size + 1))
    ties[:size, :size], ties[size, size] = payoff[np.ix_(rows, columns)], 0.0
    if np.linalg.cond(ties) > 1e12:
        return None
    total = np.append(np.zeros(size), 1.0)
    u, v = np.zeros_like(u), np.zeros_like(v)
    u[columns], v[rows] = np.linalg.solve(ties, total)[:size], np.linalg.solve(ties.T, total)[:size]
    return u, v
