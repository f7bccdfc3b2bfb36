"""How far the agents' latest answers are from a solution of the whole problem.

Each answer is optimal for the agent's own x and force. So together they are a solution if the agents agree on x and
their forces add up to 0. For a price the second says that the constraint holds, with no slack where it has a price.
"""

from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.models.cvxpy.accuracy import extent_of
from dffp_mpi.models.cvxpy.block import CvxpyBlock
from dffp_mpi.models.site import Site
from dffp_mpi.transport.world import sum_by_name

_LEAST_SIZE = 1e-4  # of the data's unit, for a name that is 0 at the solution
_LEAST_COST = 1e-7


@dataclass
class Standing:
    """The same on all ranks. Vectors are by entry of x, in the user's units.

    Attributes:
        apart: the root mean square of the agents' distances from their `mean`.
        imbalance, force: the sum of the forces, and of their sizes.
        length_scale, force_scale: what `apart` and `imbalance` are judged against.
        cost, cost_scale: the sum of the agents' costs, and of their sizes.
        gap: a bound on the Lagrangian's distance from the cost, to first order.
        error: the sum of the relative errors of the agents' own solves.
        extent: 1, or less if the solution is far smaller than the data's units.
    """

    mean: Vector
    apart: Vector
    imbalance: Vector
    force: Vector
    length_scale: Vector
    force_scale: Vector
    cost: float
    cost_scale: float
    gap: float
    error: float
    extent: float

    @property
    def disagreement(self) -> Vector:
        return self.apart / self.length_scale

    @property
    def unbalanced(self) -> Vector:
        return np.abs(self.imbalance) / self.force_scale

    @property
    def residual(self) -> float:
        return float(np.max([self.disagreement.max(), self.unbalanced.max()]))


def measure(site: Site, block: CvxpyBlock) -> Standing:
    """Collective."""
    layout, (amount, worth), forces = block.layout, block.units, block.forces
    costs = [
        units.cost * block.solvers[row].program.cost(block.answer(row)[0]) for row, units in enumerate(block.own_units)
    ]
    mean = site.world.sum(block.x.sum(axis=0)) / site.count
    sums = sum_by_name(
        site.world,
        squares=np.square(block.x - mean).sum(axis=0),
        imbalance=forces.sum(axis=0),
        force=np.abs(forces).sum(axis=0),
        cost=sum(costs),
        cost_size=sum(map(abs, costs)),
        gap=np.abs(forces * (block.x - mean)).sum(),
        error=block.errors.sum(),
    )
    extent = extent_of(site, [(solver, block.answer(row)[0]) for row, solver in enumerate(block.solvers)])

    def scale(sizes: Vector, unit: Vector) -> Vector:
        """An entry's own size, but no less than the mean of its name."""
        usual = np.bincount(layout.group, sizes / unit) / np.bincount(layout.group)
        return np.maximum(sizes, unit * np.maximum(usual[layout.group], _LEAST_SIZE * extent))

    return Standing(
        mean=mean,
        apart=np.sqrt(sums.squares / site.count),
        imbalance=sums.imbalance,
        force=sums.force,
        length_scale=scale(np.abs(mean), np.where(layout.is_price, worth, amount)),
        force_scale=scale(sums.force, site.count * np.where(layout.is_price, amount, worth)),
        cost=sums.cost,
        cost_scale=max(sums.cost_size, _LEAST_COST * extent**2 * site.count * float((amount * worth).min())),
        gap=sums.gap + float(np.abs(mean * sums.imbalance).sum()),
        error=sums.error,
        extent=extent,
    )


def evidence(standing: Standing, block: CvxpyBlock, count: int) -> list[Evidence]:
    """For each name its worst entry, and then the whole."""
    found = []
    for name in block.layout.names:
        subject, balance = (
            (name.name, "forces on") if name.role == "shared" else (f"the price of {name.name}", "sum of")
        )
        for title, values, scales in (
            (f"agreement on {subject}", standing.apart, standing.length_scale),
            (f"{balance} {name.name}", np.abs(standing.imbalance), standing.force_scale),
        ):
            worst = name.entries.start + int((values / scales)[name.entries].argmax())
            found.append(Evidence(title, float(values[worst]), float(scales[worst]), 0.0))
    gap = Evidence("duality gap", standing.gap, standing.cost_scale, 0.0)
    return [*found, gap, Evidence("the agents' own solves", standing.error / count, 1.0, 0.0)]
