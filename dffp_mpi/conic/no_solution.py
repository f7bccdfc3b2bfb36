"""The agents' parts in a proof that their limits cannot be met together, or that their cost has no lower bound."""

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.certificates import ROUND_OFF, is_ray, lower_bound, ray_through, without_noise
from dffp_mpi.conic.residuals import Residuals
from dffp_mpi.conic.units import order_of_magnitude
from dffp_mpi.operators.block import Support

_REACH = 1e6  # times the present sizes: the box in which the agents look for their multipliers
_NOISE, _NEAR = 1e-6, 1e-3


class FeasibleSets(Support):
    """In the natural scales. Collective.

    Attributes:
        points, values: the latest resolvents and forces. On a variable, the forces' sums over many rounds are nearer to
            balance. An agent that relays it has the others' mean.
        nearby: directions that separate the sets up to a million times the present sizes, if any were tried.
    """

    def __init__(self, block: ConicBlock, now: Residuals) -> None:
        self._block, self.is_price, self.is_limit, rows = block, block.is_price, block.is_limit, block.in_rows
        natural, has_port = rows(block.natural, 1.0), block.port_units > 0
        own = np.stack(
            [
                block.x / natural,
                np.where(self.is_price, block.forces, block.force_sums) * natural,
                np.ones_like(natural),
            ],
            axis=1,
        )
        points, values, count = block.holders.sum(own * has_port[:, None])
        self.points, self.values = (
            np.where(has_port | self.is_price, own[:, k], rows(sums / count.clip(1)))
            for k, sums in enumerate([points, values])
        )
        self._per_port = np.where(self.is_price, natural, -1 / natural) * block.port_units
        sizes = np.where(self.is_price, rows(now.force), rows(np.abs(now.mean)))
        self._reach = _REACH * np.maximum(rows(block.units.amount), sizes)
        self.nearby: Rows | None = None

    def support(self, directions: Rows) -> Rows:
        block, weights = self._block, directions * self._per_port
        bounds = np.zeros((block.size, 2))
        for row, own in enumerate(block.layout.own_columns):
            reach = self._reach[row, own] / block.port_units[row, own]
            bounds[row] = lower_bound(block.programs[row], block.ports[row], weights[row, own], reach)
        bounds -= (
            ROUND_OFF * np.abs(directions * np.where(self.is_price, self.values, self.points)).sum(axis=1)[:, None]
        )
        if block.holders.world.sum(bounds.sum(axis=0))[0] > 0:
            self.nearby = directions
        return -bounds[:, 1:]


def falls_without_end(block: ConicBlock, moves: Rows) -> bool:
    """Whether the agents can go on for ever much as they have moved, agree, meet all limits, and gain by it."""
    holders, world, rows = block.holders, block.holders.world, block.in_rows
    own = [moves[row, : program.q.size] for row, program in enumerate(block.programs)]
    largest = max(world.allgather(order_of_magnitude(max(np.abs(move).max(initial=1e-300) for move in own))))
    moves[:] = without_noise(moves, largest) / largest
    amounts, has_port = block.amounts(moves), block.port_units > 0
    total, size, count = map(rows, holders.sum(np.stack([amounts, np.abs(amounts), has_port], axis=1)))
    # What the moves miss of agreement, or of a coupled constraint, is taken out of them.
    excess = np.where(block.is_limit, np.maximum(total, 0.0), total) * np.abs(amounts) / np.maximum(size, 1e-300)
    missed = np.where(block.is_price, excess, amounts - total / np.maximum(count, 1)) * has_port
    is_near = all(is_ray(program, move, _NEAR) for program, move in zip(block.programs, own, strict=True))
    if not all(world.allgather(is_near and (np.abs(missed) <= _NEAR * size).all())):
        return False
    gains = np.zeros((block.size, 2))
    for row, (program, columns) in enumerate(zip(block.programs, block.layout.own_columns, strict=True)):
        wanted = (amounts - missed)[row, columns] / block.port_units[row, columns]
        ray = ray_through(program, block.ports[row], wanted, own[row])
        gains[row] = np.nan if ray is None else (-program.q @ ray, np.abs(program.q) @ np.abs(ray))
    gain, gain_size = world.sum(block.cost_units @ gains)
    return bool(gain > _NOISE * gain_size)
