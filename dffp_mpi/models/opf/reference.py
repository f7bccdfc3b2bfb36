"""The central dispatch by HiGHS, in outputs, flows and angles. It shares no algebra with the areas.

A quadratic cost is the largest of its tangents, which are added until the cost meets the bound of the duals. The
first lie on both sides of an interior-point guess, so one linear program is enough as a rule. A bad guess costs time.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.interior import guess
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.models.base import Reference
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.units import Units

_WANTED, _TRUSTED = 1e-10, 1e-7
_MOST_PROGRAMS = 60
_BESIDE = 1e-5, 1e-4  # the guess. The nearer tangents miss the cost by the square, and the others allow for its error
_UNDECIDED = 4  # of linprog
_OPTIONS: dict[str, object] = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_OPTIONS |= {"simplex_dual_edge_weight_strategy": "devex"}  # a fifth quicker on large grids


def solve_grid(grid: Grid, units: Units) -> Reference:
    buses, lines, offers, (power, price, angle, level) = grid.buses, grid.lines, grid.offers, units
    squares, count = np.concatenate([offers.quadratic, lines.quadratic]), len(offers)
    curved, at = np.flatnonzero(squares > 0), sparse.eye_array(len(buses), format="csc")
    carried = at[:, lines.end] @ sparse.diags_array(1 - lines.loss) - at[:, lines.start]
    weights = np.where(lines.free, ~lines.dc * power / angle, lines.susceptance)  # of each line's law of angles
    drops = sparse.diags_array(angle / power * weights) @ grid.incidence()
    laws = sparse.block_array([[at[:, offers.bus], carried, None], [None, sparse.diags_array(lines.free - 1.0), drops]])
    laws = sparse.hstack([laws, sparse.csr_array((laws.shape[0], curved.size))]).tocsr()
    given = np.concatenate([buses.load, lines.shift * weights]) / power
    held = grid.held_angles() / angle
    none = np.zeros(curved.size)
    low = np.concatenate([offers.low / power, lines.low / power, np.where(np.isnan(held), -np.inf, held), none])
    high = np.concatenate(
        [offers.high / power, lines.high / power, np.where(np.isnan(held), np.inf, held), none + np.inf]
    )
    linear = np.concatenate([(offers.linear - level) / price, lines.linear / price, np.zeros(len(buses)), none + 1])
    quadratic, pick = squares[curved] * power / price, sparse.eye_array(linear.size, format="csr")
    fixed = offers.constant.sum() + lines.constant.sum() + level * buses.load.sum()
    fixed += squares[squares < 0] @ (power * low[: squares.size][squares < 0]) ** 2

    steps, limits = grid.ramp_rows()
    tangents, heights = sparse.vstack([steps, -steps]) @ pick[:count], np.tile(limits, 2) / power  # and the ramps
    reach = np.abs(given).sum() + 1
    points = [np.clip(side * reach, low[curved], high[curved]) for side in (-1, 1)]
    if curved.size:
        size, eye = linear.size - curved.size, pick[: -curved.size]
        limits = np.concatenate([heights, high[:size], -low[:size]])
        A = sparse.vstack([laws, sparse.vstack([tangents, eye, -eye], format="csr")[limits < np.inf]], format="csc")
        P = sparse.csc_array((2 * quadratic, (curved, curved)), (size, size))
        b, cones = limits[limits < np.inf], (Cone("zero", given.size), Cone("nonnegative", A.shape[0] - given.size))
        if (near := guess(Program(P, linear[:size], 0.0, A[:, :size], np.append(given, b), cones))) is not None:
            points += [near[curved] + side * distance for side in (-1, 1) for distance in _BESIDE]
    for _ in range(_MOST_PROGRAMS):
        for point in points:
            new = sparse.diags_array(2 * quadratic * point) @ pick[curved] - pick[linear.size - curved.size :]
            tangents, heights = sparse.vstack([tangents, new]), np.append(heights, quadratic * point**2)
        program = linear, tangents, heights, laws, given, np.column_stack([low, high])
        found = linprog(*program, options=_OPTIONS)
        if found.status == _UNDECIDED:  # as the simplex method is on some large grids that have no dispatch
            found = linprog(*program, method="highs-ipm", options=_OPTIONS)
        if found.status:
            raise ArithmeticError(f"HiGHS found no dispatch. {found.message}")
        outputs, points = power * found.x[:count], [found.x[curved]]
        flows = power * found.x[count : squares.size]
        cost = float(offers.costs(outputs).sum() + lines.costs(flows).sum())
        bound = fixed + power * price * _dual_value(found, given, heights, low, high)
        scale = max(float(np.abs(offers.costs(outputs) - offers.constant).sum()), power * price)
        if cost - bound <= _WANTED * scale:
            break

    flows = np.where(lines.free, flows, lines.flows(angle * found.x[squares.size :][: len(buses)]))
    beyond = np.abs(grid.surplus(outputs, flows)), lines.low - flows, flows - lines.high
    slopes = laws.T @ found.eqlin.marginals + tangents.T @ found.ineqlin.marginals
    unbalanced = np.abs(linear - slopes - found.lower.marginals - found.upper.marginals).max()
    error = max(
        np.concatenate(beyond).max() / np.abs(outputs).max(initial=power),
        unbalanced / np.abs(linear).max(initial=1.0),
        abs(cost - bound) / scale,
    )
    if not error <= _TRUSTED:
        raise ArithmeticError(f"HiGHS's dispatch misses the optimality conditions by {error:.1e}.")
    prices = level + price * found.eqlin.marginals[: len(buses)]
    return Reference(
        outputs, {"solver": "HiGHS", "cost": cost, "scale": scale, "kkt_residual": error, "prices": prices}
    )


def _dual_value(found: OptimizeResult, given: Vector, heights: Vector, low: Vector, high: Vector) -> float:
    at_limits = [
        side.marginals @ np.where(np.isinf(limit), 0.0, limit)
        for side, limit in ((found.lower, low), (found.upper, high))
    ]
    return found.eqlin.marginals @ given + found.ineqlin.marginals @ heights + sum(at_limits)
