"""Prove that the agents' limits cannot be met together, or that their cost has no lower bound.

The iterates only suggest a proof. Each agent checks its own part, and only sums are shared.
"""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.cvxpy.block import CvxpyBlock
from dffp_mpi.models.cvxpy.certificates import ROUND_OFF, is_ray, lower_bound, without_noise
from dffp_mpi.models.cvxpy.layout import Layout
from dffp_mpi.models.cvxpy.standing import Standing
from dffp_mpi.models.site import Site

_REACH = 1e6  # times the present sizes: the box in which the agents look for their multipliers
_NOISE = 1e-6  # of the largest weight
_PART_OF_IT = 1e-2  # of the largest weight, for an entry that the message names
_MOST_NAMED = 8


class Search:
    """`seen` is what the latest search found short of a proof."""

    def __init__(self) -> None:
        self.seen = ""
        self._earlier: list[Vector] = []

    def why_no_solution(self, site: Site, block: CvxpyBlock, standing: Standing) -> str | None:
        """Collective."""
        layout, per_step = block.layout, 1 / block.natural**2
        # The multipliers grow along a proof, and what the agents miss points along one.
        growing = np.where(layout.is_price, standing.mean, standing.imbalance / site.count - block.forces)
        missed = np.where(
            layout.is_price, -standing.imbalance / per_step, (block.x - standing.mean) * per_step * site.count
        )
        for weights in (missed, growing):
            weights = np.where(layout.is_limit, np.maximum(weights, 0.0), weights)
            sizes = site.world.max(np.abs(weights).max(axis=0)) * block.units.amount
            nearby, anywhere = _separates(site, block, standing, weights * (sizes > _NOISE * sizes.max()))
            if anywhere:
                return f"The problem is infeasible: {_conflict(layout, sizes)} Relax the limits there."
            if nearby:
                self.seen = (
                    f"Up to a million times the present sizes, and {_conflict(layout, sizes)} The problem is "
                    "infeasible, or its solution lies further out: if so, write it in units that bring it near 1."
                )
        now = [block.answer(row)[0].copy() for row in range(block.size)]
        moves, self._earlier = [w - earlier for w, earlier in zip(now, self._earlier, strict=False)] or now, now
        if _falls_without_end(site, block, moves):
            return (
                "The problem is unbounded: the agents can improve the sum of their objectives without end, within all "
                "constraints. Bound the variables that have grown."
            )
        return None


def _separates(site: Site, block: CvxpyBlock, standing: Standing, weights: Rows) -> tuple[bool, bool]:
    """Whether Σ weightsᵢ·amountsᵢ > 0 within the reach, and wherever the agents go. At a solution it is 0 (Farkas).

    For that, all agents weigh a term alike, and their weights on a shared entry add up to 0.
    """
    is_shared, amounts = ~block.layout.is_price, block.amounts()
    largest = site.world.max(np.abs(weights).max(axis=0))
    held = (block.port_units > 0) & (np.abs(weights) > _NOISE * largest * is_shared)
    total, holders = site.world.sum(np.append((weights * held).sum(axis=0), held.sum(axis=0))).reshape(2, -1)
    weights = (weights - is_shared * total / np.maximum(holders, 1)) * held
    now, size = site.world.sum(np.array([(weights * amounts).sum(), np.abs(weights * amounts).sum()]))
    if not now > ROUND_OFF * size:
        return False, False
    reach = _REACH * np.maximum(block.units.amount, np.where(is_shared, np.abs(standing.mean), standing.force))
    bounds = np.zeros(2)
    for row, (solver, entries) in enumerate(zip(block.solvers, block.entries, strict=True)):
        units = block.port_units[row, entries]
        bounds += lower_bound(solver.program, solver.ports, weights[row, entries] * units, reach[entries] / units)
    nearby, anywhere = site.world.sum(bounds) > ROUND_OFF * size
    return bool(nearby), bool(anywhere)


def _falls_without_end(site: Site, block: CvxpyBlock, moves: list[Vector]) -> bool:
    """Whether the agents can go on making these `moves` for ever, still agree and meet all limits, and gain by it."""
    layout, largest = block.layout, max(site.world.allgather(max(np.abs(move).max(initial=0.0) for move in moves)))
    moves = [without_noise(move, largest) for move in moves]
    rays = all(is_ray(solver.program, move) for solver, move in zip(block.solvers, moves, strict=True))
    if not all(site.world.allgather(rays)):
        return False
    sums, gains = np.zeros((3, layout.dim)), np.zeros(2)
    for row, (solver, entries, move) in enumerate(zip(block.solvers, block.entries, moves, strict=True)):
        amounts = move[solver.ports] * block.port_units[row, entries]
        sums[:, entries] += amounts, np.abs(amounts), np.ones(entries.size)
        gains -= block.own_units[row].cost * np.array(
            [solver.program.q @ move, -np.abs(solver.program.q) @ np.abs(move)]
        )
    (total, size, holders), (gain, gain_size) = site.world.sum(sums.ravel()).reshape(3, -1), site.world.sum(gains)
    apart = np.zeros(layout.dim)
    for row, (solver, entries, move) in enumerate(zip(block.solvers, block.entries, moves, strict=True)):
        apart[entries] += np.abs(move[solver.ports] * block.port_units[row, entries] - (total / holders)[entries])
    missed = np.where(layout.is_limit, total, np.where(layout.is_price, np.abs(total), site.world.sum(apart)))
    return bool((missed <= ROUND_OFF * size).all() and gain > _NOISE * gain_size)


def _conflict(layout: Layout, weights: Vector) -> str:
    columns = [column.removeprefix("price of ") for column in layout.columns()]
    named = np.flatnonzero(weights >= _PART_OF_IT * weights.max())
    more = f" and {named.size - _MOST_NAMED:,} more" * (named.size > _MOST_NAMED)
    tasks = {
        "meet the coupled constraints": layout.is_price[named],
        "agree on the shared variables": ~layout.is_price[named],
    }
    return (
        f"within their own constraints, the agents cannot "
        f"{' and '.join(task for task, part in tasks.items() if part.any())}. "
        f"The conflict involves {', '.join(columns[j] for j in named[:_MOST_NAMED])}{more}."
    )
