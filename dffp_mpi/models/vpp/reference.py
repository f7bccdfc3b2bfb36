"""The equilibrium as one sparse QP: by CVXOPT, then polished on its active set and checked.

It minimises Σ(gᵢ(uᵢ) + ½‖Nuᵢ‖²) + ½‖s‖² + m·s. The levels and the total draw s are variables, so that every
inequality is a bound.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import cvxopt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dffp_mpi.arrays import Stack, Vector
from dffp_mpi.models.vpp import scheduling as column
from dffp_mpi.models.vpp.plant import Equilibrium, Grid

_WORST_RESIDUAL, _ROUND_OFF = 1e-9, 1e-14
# A limit that stands for "none" would swamp CVXOPT's first iterates, so those beyond this many typical draws are
# left to the polish and the check. The second is tried if one of them binds.
_FAR = (1e4, 1e9)
# Limits that leave no interior, as an idle battery's do, make CVXOPT fail. They are then widened by this much.
_ROOM = (0.0, 1e-7, 1e-4)
_SHIFT = 1e-9  # keeps the KKT matrix regular where limits are redundant; refinement takes it out again
_STEEP = 100.0
_OPTIONS = {"show_progress": False, "abstol": 1e-10, "reltol": 1e-12, "feastol": 1e-10, "maxiters": 60}


class _Program(NamedTuple):
    """Minimise ½x·Px + q·x subject to Ax = b and low ≤ x ≤ high. `ordering` is SuperLU's."""

    P: Any
    q: Vector
    A: Any
    b: Vector
    low: Vector
    high: Vector
    ordering: str

    def restricted(self, free: Any, x: Vector) -> "_Program":
        """With the variables that are not `free` held at `x`."""
        held = np.where(free, 0.0, x)
        q, b = (self.q + self.P @ held)[free], self.b - self.A @ held
        return _Program(self.P[free][:, free], q, self.A[:, free], b, self.low[free], self.high[free], self.ordering)

    def stepped(self, x: Vector, y: Vector) -> Vector:
        return x - (self.P @ x + self.q + self.A.T @ y)

    def kkt_residual(self, x: Vector, y: Vector) -> float:
        stationarity = x - self.stepped(x, y).clip(self.low, self.high)
        return float(np.abs(np.concatenate([stationarity, self.A @ x - self.b])).max())

    def miss(self, x: Vector, y: Vector) -> float:
        """The worst optimality condition, in units of what it is allowed. Each is held to its own terms' round-off."""
        slope = self.P @ x + self.q + self.A.T @ y
        terms = abs(self.P) @ np.abs(x) + np.abs(self.q) + abs(self.A.T) @ np.abs(y)
        stationarity = np.maximum(slope * (x > self.low), -slope * (x < self.high)) / (
            _WORST_RESIDUAL + _ROUND_OFF * terms
        )
        imbalance = np.abs(self.A @ x - self.b) / (_WORST_RESIDUAL * (1 + abs(self.A) @ np.abs(x)))
        return float(np.max(np.concatenate([stationarity, imbalance])))


def solve_plant(batteries: Stack, grid: Grid) -> Equilibrium:
    count, _, periods = batteries.shape
    unit = _typical_draw(batteries, grid)  # CVXOPT's tolerances are absolute
    program = _program(batteries, grid, unit)
    x, y, status = _solved(program)
    schedules = unit * np.hstack(list(x[: 2 * count * periods].reshape(2, count, periods)))
    price, load = unit * y[-periods:], grid.demand + unit * x[-periods:]
    linear = batteries[:, column.CHARGE_QUADRATIC] + batteries[:, column.DISCHARGE_QUADRATIC] == 0
    unique = not (linear & (batteries[:, :2] > 0).all(axis=1)).any()
    facts = {"solver": "cvxopt", "status": status, "kkt_residual": program.kkt_residual(x, y)}
    return Equilibrium(price, facts, schedules=schedules, surcharge=price - load, unique=unique)


def _solved(program: _Program) -> tuple[Vector, Vector, str]:
    """Raises `ArithmeticError` unless some attempt meets every optimality condition."""
    # Costs far above the price's slope of 1 would drown in the shift, so they are also tried in a unit of their own.
    steepness = 2.0 ** round(np.log2(np.median(program.P.diagonal()[program.P.diagonal() > 0])))
    for room, far, unit in product(_ROOM, _FAR, (steepness, 1.0) if steepness > _STEEP else (1.0,)):
        scaled = program._replace(P=program.P / unit, q=program.q / unit)
        try:
            x, y, status = _interior_point(scaled._replace(low=program.low - room, high=program.high + room), far)
        except ArithmeticError as error:
            fault = str(error)
            continue
        x, y = _polish(scaled, x, y)
        if program.miss(x, y := unit * y) <= 1:
            return x, y, status
        fault = f"CVXOPT ended with the status '{status}' and a KKT residual of {program.kkt_residual(x, y):.1e}."
    raise ArithmeticError(fault)


def _typical_draw(batteries: Stack, grid: Grid) -> float:
    room = batteries[:, column.LEVEL_MAX] - batteries[:, column.LEVEL_MIN]
    draws = np.minimum(batteries[:, :2].max(axis=1), room)
    typical = float(np.median(draws[draws > 0])) if draws.any() else 1.0
    return min(typical, float(np.abs(grid.demand).max()) or typical)


def _program(batteries: Stack, grid: Grid, unit: float) -> _Program:
    """The variables are all charging, all discharging, all levels, and s."""
    count, _, periods = batteries.shape
    data = batteries.transpose(1, 0, 2).reshape(len(column.COLUMNS), -1)
    diagonal, one, none = sparse.diags_array, sparse.eye_array(count * periods), np.zeros(count * periods)
    charging, discharging = (diagonal(2 * data[c] + 1) for c in (column.CHARGE_QUADRATIC, column.DISCHARGE_QUADRATIC))
    own = sparse.block_array([[charging, -one], [-one, discharging]])
    each_period = sparse.eye_array(periods)
    rise = sparse.kron(sparse.eye_array(count), each_period - sparse.eye_array(periods, k=-1))
    total = sparse.kron(np.ones((1, count)), each_period)
    stored = [diagonal(data[column.CHARGE_EFFICIENCY]), diagonal(-1 / data[column.DISCHARGE_EFFICIENCY]), -rise, None]
    most = [data[column.CHARGE_MAX], data[column.DISCHARGE_MAX], data[column.LEVEL_MAX], grid.capacity - grid.demand]
    # With many batteries the rows of s are dense, and a search for an ordering takes quadratic time. The variables can
    # then go first, and each battery's periods by halves: the odd ones, every other of the rest, and so on.
    numbers = np.arange(1, periods + 1)
    by_halves = np.argsort(numbers & -numbers, kind="stable") + periods * np.arange(count)[:, None]
    equations = np.append(by_halves, count * periods + np.arange(periods))
    return _Program(
        P=sparse.block_diag([own, 0 * one, each_period], format="csc"),
        q=np.concatenate([data[column.CHARGE_LINEAR], data[column.DISCHARGE_LINEAR], none, grid.demand]) / unit,
        A=sparse.block_array([stored, [total, -total, None, -each_period]], format="csr")[equations].tocsc(),
        b=np.zeros((count + 1) * periods),
        low=np.concatenate([none, none, data[column.LEVEL_MIN], -grid.demand]) / unit,
        high=np.concatenate(most) / unit,
        ordering="NATURAL" if count**2 > 10 * periods else "MMD_AT_PLUS_A",
    )


def _kkt_solver(curvature: Any, equations: Any, ordering: str) -> Callable[[Vector], Vector]:
    exact = sparse.block_array([[curvature, equations.T], [equations, None]], format="csc")
    shift = sparse.diags_array(np.repeat([_SHIFT, -_SHIFT], equations.shape[::-1]))
    factors = splu((exact + shift).tocsc(), permc_spec=ordering, diag_pivot_thresh=0.0)

    def solve(right: Vector) -> Vector:
        found = factors.solve(right)
        for _ in range(3):
            found += factors.solve(right - exact @ found)
        return found

    return solve


def _interior_point(whole: _Program, far: float) -> tuple[Vector, Vector, str]:
    """Bounds of zero width have no interior, so those variables are taken out first."""
    free, x = whole.low < whole.high, whole.low.copy()
    if not free.any():
        return x, np.zeros(whole.b.size), "optimal"
    program = whole.restricted(free, x)
    size, one = program.q.size, sparse.eye_array(program.q.size, format="csr")
    limits = np.concatenate([-program.low, program.high])
    near = limits < far
    bounds = sparse.vstack([-one, one], format="csr")[near]

    def factor(scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        # CVXOPT's own factorisation fills in, since every battery meets every other in s.
        weights = np.ravel(scaling["di"])
        try:
            solve = _kkt_solver(
                program.P + bounds.T @ sparse.diags_array(weights**2) @ bounds, program.A, program.ordering
            )
        except RuntimeError as error:
            raise ArithmeticError(error) from None

        def step(*sides: Any) -> None:
            dx, dy, dz = (np.asarray(side)[:, 0] for side in sides)
            dx[:], dy[:] = np.split(solve(np.concatenate([dx + bounds.T @ (weights**2 * dz), dy])), [size])
            dz[:] = weights * (bounds @ dx - dz)

        return step

    parts = program.P, program.q, bounds, limits[near], program.A, program.b
    try:
        found = cvxopt.solvers.coneqp(
            **dict(zip("PqGhAb", map(_for_cvxopt, parts), strict=True)), kktsolver=factor, options=_OPTIONS
        )
    except ValueError as error:
        raise ArithmeticError(f"CVXOPT broke down ({error}).") from None
    x[free] = np.ravel(found["x"])
    return x, np.ravel(found["y"]), found["status"]


def _for_cvxopt(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return cvxopt.matrix(array)
    entries = array.tocoo()
    return cvxopt.spmatrix(entries.data, entries.row.tolist(), entries.col.tolist(), entries.shape)


def _polish(program: _Program, x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """Newton steps on the active set. An interior point alone is right only to the root of its tolerance."""
    best, free = (x.clip(program.low, program.high), y), None
    for _ in range(8):
        stepped, last_free = program.stepped(x, y), free
        free = (program.low < stepped) & (stepped < program.high)
        if last_free is not None and np.array_equal(free, last_free):
            break
        x = np.where(free, x, stepped.clip(program.low, program.high))
        right = np.concatenate([(program.stepped(x, y) - x)[free], program.b - program.A @ x])
        try:
            solve = _kkt_solver(program.P[free][:, free], program.A[:, free], program.ordering)
            dx, dy = np.split(solve(right), [free.sum()])
        except RuntimeError:
            break
        x[free] += dx
        y = y + dy
        best = min(best, (x.clip(program.low, program.high), y), key=lambda point: program.miss(*point))
    return best
