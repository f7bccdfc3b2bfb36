"""A lower bound on the least cost of the whole problem, by weak duality. It holds however far the run is from its end.

With prices that are not negative on inequalities, and multipliers that add up to 0 on each shared entry, the sum of the
agents' Lagrangians is at most the cost at every feasible point. Each agent minimises its own.
"""

import math
from dataclasses import replace

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.interior import solve_cold
from dffp_mpi.conic.program import Program
from dffp_mpi.conic.residuals import Residuals

_WORST_ERROR = 1e-7  # of a solve whose multipliers still give a bound


def dual_bound(block: ConicBlock, now: Residuals) -> float:
    """It takes a cold solve of each agent, and is −∞ if one's Lagrangian is unbounded. Collective."""
    rows = block.in_rows
    forces = block.forces * (block.port_units > 0)
    total, size = map(rows, block.holders.sum(np.stack([forces, np.abs(forces)], axis=1)))
    # In proportion, so that an agent whose cost ignores an entry keeps its multiplier of 0, and stays bounded.
    multipliers = forces - total * (np.abs(forces) / np.where(size > 0, size, 1.0))
    prices = np.maximum(rows(now.mean), np.where(block.is_limit, 0.0, -np.inf))
    weights = np.where(block.is_price, prices, -multipliers) * block.port_units / block.cost_units[:, None]
    bound = 0.0
    for row, (program, own) in enumerate(zip(block.programs, block.layout.own_columns, strict=True)):
        if bound > -math.inf:
            q, sizes = program.q.copy(), np.maximum(np.abs(block.solver.answer(row)[0]), now.size)
            q[block.ports[row]] += weights[row, own]
            bound += block.cost_units[row] * _dual_objective(replace(program, q=q), sizes)
    return float(block.holders.world.sum(np.array([bound]))[0])


def _dual_objective(program: Program, sizes: Vector) -> float:
    """What the multipliers leave unbalanced is charged, for variables as large as the minimiser or as `sizes`."""
    answer = solve_cold(program)
    if answer.infeasible or answer.unbounded or not answer.error < _WORST_ERROR:
        return -math.inf
    curved = program.P @ answer.w
    charge = np.abs(curved + program.q + answer.y @ program.A) @ np.maximum(np.abs(answer.w), sizes)
    return float(program.offset - answer.w @ curved / 2 - program.b @ answer.y - charge)
