"""A matrix game's equilibrium, checked strategy by strategy, and whether it is the only one."""

from contextlib import suppress

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Reference
from dffp_mpi.models.matrix_game.pivoting import exact_equilibrium

_TIGHT = 1e-9
# Numbers of payoffs. Exact pivoting is instant up to the first, and takes seconds at the second.
_SMALL, _AFFORDABLE = 400, 2500
_NOT_UNIQUE = (
    "The game's equilibrium is not unique, so optimality_gap, the distance to one reference point, "
    "is no measure of error. Read duality_gap instead."
)


def solve_game(payoff: Rows) -> Reference:
    """Raises `ArithmeticError` if a player could gain by leaving the strategies that were found."""
    level = float(np.quantile(payoff, 0.5, method="lower"))  # a constant in all payoffs must not hide the rest
    centred = payoff - level
    solvers = {"linear equations": _with_all_in_play, "linprog": _by_linprog} if payoff.size > _SMALL else {}
    if payoff.size <= _AFFORDABLE:
        solvers["exact pivoting"] = exact_equilibrium
    for name, solver in solvers.items():
        with suppress(ArithmeticError):
            u, v = solver(centred)
            gains = _gains(centred, u, v)
            if gains.max() <= _TIGHT:
                unique = _is_only_one(centred, u, v, gains)
                facts = {"solver": name, "value": level + float(v @ centred @ u), "unique": unique}
                return Reference(np.concatenate([u, v]), facts, "" if unique else _NOT_UNIQUE)
    raise ArithmeticError("linprog found no strategies that are best replies to each other. Narrow the payoffs' range.")


def _with_all_in_play(payoff: Rows) -> tuple[Vector, Vector]:
    """For a game like the paper's, in which all strategies are played. It spares the wait for SciPy's import."""
    return _tying(_scaled(payoff), np.ones(payoff.shape[1]), np.ones(payoff.shape[0]))


def _by_linprog(payoff: Rows) -> tuple[Vector, Vector]:
    from scipy.optimize import linprog

    (height, width), scaled = payoff.shape, _scaled(payoff)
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
        raise ArithmeticError(found.message)
    u, v = found.x[:width].clip(0), (-found.ineqlin.marginals).clip(0)
    return _tying(scaled, u, v)


def _scaled(payoff: Rows) -> Rows:
    """HiGHS has absolute tolerances and drops entries under 1e-9, so the typical payoff is made 1, not the largest."""
    return payoff / (np.median(np.abs(payoff[payoff != 0])) if payoff.any() else 1.0)


def _tying(payoff: Rows, u: Vector, v: Vector) -> tuple[Vector, Vector]:
    """The strategies that make those in play in `u` and `v` equally good. If there are none, `u` and `v`."""
    if np.count_nonzero(u) == np.count_nonzero(v):
        with suppress(np.linalg.LinAlgError):
            ties, total = _ties(payoff, u, v), np.append(np.zeros(np.count_nonzero(u)), 1.0)
            columns, rows = np.linalg.solve(ties, total)[:-1], np.linalg.solve(ties.T, total)[:-1]
            if min(columns.min(), rows.min()) > 0:
                u[u > 0], v[v > 0] = columns, rows
    return u / u.sum(), v / v.sum()


def _gains(payoff: Rows, u: Vector, v: Vector) -> Vector:
    """What each column and each row would gain its player, as a share of the payoffs that go into that sum."""
    sizes = np.abs(payoff)
    value, at_stake = v @ payoff @ u, v @ sizes @ u
    terms = np.concatenate([v @ sizes, sizes @ u]) + at_stake
    return np.concatenate([value - v @ payoff, payoff @ u - value]) / np.where(terms > 0, terms, 1.0)


def _ties(payoff: Rows, u: Vector, v: Vector) -> Rows:
    """The equations that make the strategies in play equally good."""
    ties = np.pad(payoff[np.ix_(v > 0, u > 0)], (0, 1), constant_values=1.0)
    ties[-1, -1] = 0.0
    return ties


def _is_only_one(payoff: Rows, u: Vector, v: Vector, gains: Vector) -> bool:
    """An equilibrium is unique if every best reply is played, and one mix alone makes those replies tie."""
    if ((gains > -_TIGHT) != (np.concatenate([u, v]) > 0)).any() or np.count_nonzero(u) != np.count_nonzero(v):
        return False
    ties = _ties(payoff / (v @ np.abs(payoff) @ u or 1.0), u, v)
    ties /= np.abs(ties).max(axis=0)
    return bool(np.linalg.cond(ties / np.abs(ties).max(axis=1, keepdims=True)) < 1e12)
