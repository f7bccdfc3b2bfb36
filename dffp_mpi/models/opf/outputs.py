"""What an operator sees at the end of a run: the areas' dispatches as one, in MW, degrees and the case's money."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.models.base import Details
from dffp_mpi.models.opf.area import Dispatch, Places
from dffp_mpi.models.opf.grid import Grid

_AT_LIMIT = 1e-6  # of the flow


def assemble(grid: Grid, pieces: list[tuple[Places, Dispatch]]) -> tuple[Dispatch, float]:
    """With the most by which a tie's two ends differ. Its flow is their mean. Angles count from the reference."""
    (angles, prices), (flows, ends) = np.zeros((2, len(grid.buses))), np.zeros((2, len(grid.lines)))
    outputs = np.zeros(len(grid.offers))
    for (buses, lines, offers), found in pieces:
        angles[buses], prices[buses], outputs[offers] = found.angles, found.prices, found.outputs
        flows[lines] += found.flows
        ends[lines] += 1
    angles += (np.nan_to_num(grid.buses.angle) - angles)[grid.references()]
    flows /= ends
    mismatch = max(2 * np.abs(found.flows - flows[places.lines]).max(initial=0.0) for places, found in pieces)
    return Dispatch(angles, prices, flows, outputs.clip(grid.offers.low, grid.offers.high)), float(mismatch)


def describe_grid(grid: Grid, owners: Indices, names: list[str], found: Dispatch, mismatch: float) -> Details:
    buses, lines, offers = grid.buses, grid.lines, grid.offers
    areas, cost = np.array(names)[owners], float(offers.costs(found.outputs).sum() + lines.costs(found.flows).sum())
    tie = owners[lines.start] != owners[lines.end]
    congested = np.minimum(lines.high - found.flows, found.flows - lines.low) <= _AT_LIMIT * np.abs(found.flows)
    generators, first, of_offer = np.unique(offers.generator, return_index=True, return_inverse=True)
    at = offers.bus[first]

    def by_generator(values: Vector) -> Vector:
        return np.bincount(of_offer, values).astype(np.float64)

    facts = {"cost": cost, "load": buses.load.sum(), "buses": len(buses), "lines": len(lines), "tie_lines": tie.sum()}
    facts |= {"congested": lines.row[congested & ~lines.dc] + 1, "largest_mismatch": mismatch}
    tables = {
        "generators.csv": _table(
            generator=generators + 1, bus=buses.number[at], area=areas[at], output=by_generator(found.outputs),
            min=by_generator(offers.low), max=by_generator(offers.high), cost=by_generator(offers.costs(found.outputs)),
        ),
        "lines.csv": _table(
            line=lines.row + 1, from_bus=buses.number[lines.start], to_bus=buses.number[lines.end], flow=found.flows,
            rating=np.where(np.isinf(lines.rating), np.nan, lines.rating), tie=tie * 1, congested=congested * 1,
            dc=lines.dc * 1, loss=lines.loss * found.flows + 0.0,
        ),
        "buses.csv": _table(
            bus=buses.number, area=areas, load=buses.load, generation=grid.at_buses(offers.bus, found.outputs),
            angle=np.degrees(found.angles), price=found.prices,
        ),
    }  # fmt: skip
    said = [
        f"cost {cost:,.10g} an hour for {buses.load.sum():,.7g} MW; prices {found.prices.min():.7g} to "
        f"{found.prices.max():.7g} a MWh",
        f"{congested.sum():,} of {counted(len(lines), 'line')} at a limit; "
        f"{counted(int(tie.sum()), 'tie line')}, whose ends differ by {mismatch:.1e} MW at most",
    ]
    if lines.dc.any():
        carried = np.bincount(np.unique(lines.row[lines.dc], return_inverse=True)[1], found.flows[lines.dc])
        said.append(f"{np.abs(carried).sum():,.7g} MW on {counted(carried.size, 'DC line')}")
    return Details({"opf": facts}, said, dict(tables))


def _table(**columns: np.ndarray) -> list[Any]:
    return [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
