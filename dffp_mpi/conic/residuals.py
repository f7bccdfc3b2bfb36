"""How far the agents' latest answers are from a solution of the whole problem.

Each answer is optimal for the agent's own x and force. So together they are a solution if the holders of each entry
agree on it and their forces add up to 0. For a price the second says that the constraint holds, with no slack where it
has a price.
"""

from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.units import order_of_magnitude

_LEAST_SIZE = 1e-4  # of the data's unit, for a name that is 0 at the solution
_IN_SCALE = 1e-2  # of its unit: a solution of this size confirms the units
_LEAST_COST = 1e-7


@dataclass
class Residuals:
    """Vectors are by entry, in the user's units. The numbers are the same on all ranks.

    Attributes:
        apart: the root mean square of the holders' distances from their `mean`.
        imbalance, force: the sum of the forces, and of their sizes.
        length_scale, force_scale: what `apart` and `imbalance` are judged against.
        cost, cost_scale: the sum of the agents' costs, and of their sizes.
        gap: a bound on the Lagrangian's distance from the cost, to first order.
        size: 1, or less if the solution is far smaller than the data's units. So an inactive bound sets no scale.
        worst: the relative residual.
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
    size: float
    worst: float


def stationarity(block: ConicBlock, row: int) -> tuple[Vector, Vector]:
    """For each variable of an agent's program, what its optimality condition leaves unbalanced, and its largest term.

    A solver's own error is relative to the penalty too. Under a collapsed step that would hide the whole cost.
    """
    program, (w, y), own = block.programs[row], block.solver.answer(row), block.layout.own_columns[row]
    outside = np.zeros(w.size)
    per_unit = np.where(block.is_price[row, own], block.x[row, own], -block.forces[row, own])
    outside[block.ports[row]] = per_unit * block.port_units[row, own] / block.cost_units[row]
    curved, (of_rows, sizes) = program.P @ w, program.products(y)
    unbalanced = np.abs(curved + program.q + of_rows + outside) + np.finfo(float).eps * sizes
    return unbalanced, np.maximum.reduce([np.abs(curved), np.abs(program.q), sizes])


def own_solve_error(block: ConicBlock, row: int, size: float) -> float:
    unbalanced, terms = stationarity(block, row)
    return float(max(block.solver.errors[row], unbalanced.max(initial=0.0) / terms.max(initial=_IN_SCALE * size)))


def measure(block: ConicBlock, common_scale: bool, adds_costs: bool) -> Residuals:
    """With a `common_scale`, `worst` is relative to the largest entry, and not to each entry's own size. Collective."""
    holders, layout, (amount, worth), solver = block.holders, block.layout, block.units, block.solver
    world, count, is_price = holders.world, block.counts, layout.roles != "shared"
    present = block.present[:, None]
    forces = block.forces * present
    length_unit, force_unit = np.where(is_price, worth, amount), count * np.where(is_price, amount, worth)
    costs = block.cost_units * solver.costs() * adds_costs * block.present
    first = holders.sums(
        {"x": block.x * present, "imbalance": forces, "force": np.abs(forces)},
        cost=costs.sum(),
        cost_size=np.abs(costs).sum(),
    )
    mean = first.x / count
    offsets = (block.x - layout.in_rows(mean)) * present
    gap = np.abs(forces * offsets).sum() + holders.own_share(np.abs(mean * first.imbalance))
    second = holders.sums({"squares": np.square(offsets)}, gap=gap)
    apart, imbalance = np.sqrt(second.squares / count), np.abs(first.imbalance)

    own = np.abs(mean) / length_unit, first.force / force_unit, 1 / (amount * worth)
    private = map(order_of_magnitude, (block.least_size, solver.largest_variable()))
    own_largest = [*private, *(vector.max(initial=0.0) for vector in own)]
    by_data, largest, length, force, per_cost = world.max(np.array(own_largest)).tolist()
    size = float(min(np.fmax(by_data, largest) / _IN_SCALE, 1.0)) if by_data else 1.0

    def scale(sizes: Vector) -> Vector:
        """An entry's own size, but no less than the mean of its name."""
        usual = np.bincount(layout.name_of_entry, sizes) / np.bincount(layout.name_of_entry)
        return np.maximum(sizes, np.maximum(usual[layout.name_of_entry], _LEAST_SIZE * size))

    length_scale, force_scale = scale(own[0]) * length_unit, scale(own[1]) * force_unit
    against = length_scale, force_scale
    if common_scale:
        against = max(length, 1.0) * length_unit, max(force, _LEAST_SIZE) * force_unit / count
    worst = np.nan_to_num(np.append(apart / against[0], imbalance / against[1]), nan=np.inf, posinf=np.inf)
    cost_scale = max(first.cost_size, _LEAST_COST * size**2 * holders.agents / per_cost)
    return Residuals(
        mean, apart, first.imbalance, first.force, length_scale, force_scale, first.cost, cost_scale, second.gap,
        size, float(world.max(worst.max(initial=0.0, keepdims=True))[0]),
    )  # fmt: skip
