"""What an operator sees at the end of a run. The load and the violation are those of the schedules as written."""

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.models.base import Details
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.vpp.plant import Grid, levels, net_draws, own_violation

_AT_CAPACITY = 1e-6  # of the batteries' largest total draw


def describe_plant(
    context: RankContext, batteries: Stack, grid: Grid, schedules: Rows, price: Vector, form: str
) -> Details:
    """Collective."""
    own = np.stack([*np.hsplit(schedules, 2), levels(batteries, schedules)], axis=2)
    agents, names, records = zip(*context.collected((context.agents, context.part.names, own)), strict=True)
    order, flat_names = np.argsort(np.concatenate(agents)), [name for theirs in names for name in theirs]
    whole, draw = np.concatenate(records)[order], context.sum_over_agents(net_draws(schedules))
    of_batteries = context.world.max(np.array([own_violation(batteries, schedules)]))[0]
    load, violation = grid.demand + draw, float(np.max([grid.violation(draw), of_batteries]))
    limited = np.isfinite(grid.capacity)
    full = np.flatnonzero(load >= grid.capacity - _AT_CAPACITY * np.abs(draw).max())

    facts = {"form": form, "price": price, "demand": grid.demand, "load": load}
    facts |= {"capacity": grid.capacity if limited.any() else None, "at_capacity": full, "largest_violation": violation}
    peak = f"peak load {load.max():.7g} with the batteries and {grid.demand.max():.7g} without"
    lines = [
        peak + f"; at the capacity in {full.size:,} of {grid.periods:,} periods" * bool(limited.any()),
        f"price {price.min():.7g} to {price.max():.7g}; largest violation of a limit {violation:.2e}",
    ]
    by_period = np.column_stack([grid.demand, load, np.where(limited, grid.capacity, np.nan), price]).tolist()
    by_battery = (
        [flat_names[place], period, *values]
        for place, record in zip(order, whole, strict=True)
        for period, values in enumerate(record.tolist())
    )
    periods = ([period, *values] for period, values in enumerate(by_period))
    details = Details(
        {"vpp": facts}, lines, {"periods.csv": [["period", "demand", "load", "capacity", "price"], *periods]}
    )
    tables = details.tables if context.collects else details.own_tables
    tables["batteries.csv"] = [["agent", "period", "charge", "discharge", "level"], *by_battery]
    return details
