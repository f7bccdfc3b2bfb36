"""What an operator sees at the end of a run: the areas' dispatches as one, in MW, degrees and the case's money."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.models.base import Details
from dffp_mpi.models.opf.area import Dispatch, Places
from dffp_mpi.models.opf.grid import CARRY, CHARGE, DISCHARGE, OF_THE_GRID, Grid

_AT_LIMIT = 1e-6  # of the flow

Columns = dict[str, Any]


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


def tables_of(grid: Grid, areas: Any, ends: Any, is_tie: Any, found: Dispatch) -> dict[str, Columns]:
    """Of a whole grid or of one area. `areas` names each bus's, and `ends` has the numbers of each line's buses."""
    buses, lines, offers, count = grid.buses, grid.lines, grid.offers, grid.periods
    congested = np.minimum(lines.high - found.flows, found.flows - lines.low) <= _AT_LIMIT * np.abs(found.flows)
    generators, first, of_offer = np.unique(offers.generator, return_index=True, return_inverse=True)
    at = offers.bus[first]

    def by_generator(values: Vector) -> Vector:
        return np.bincount(of_offer, values).astype(np.float64)

    def table(numbers: Indices, kept: Any, **columns: Any) -> Columns:
        columns |= {"period": numbers % count} if count > 1 else {}
        return {name: column[kept] for name, column in columns.items()}

    tables = {
        "generators.csv": table(
            generators, slice(None), generator=generators // count + 1, bus=buses.number[at], area=areas[at],
            output=by_generator(found.outputs), min=by_generator(offers.low), max=by_generator(offers.high),
            cost=by_generator(offers.costs(found.outputs)),
        ),
        "lines.csv": table(
            lines.row, lines.role == OF_THE_GRID, line=lines.row // count + 1, from_bus=ends[0], to_bus=ends[1],
            flow=found.flows, rating=np.where(np.isinf(lines.rating), np.nan, lines.rating), tie=is_tie * 1,
            congested=congested * 1, dc=lines.dc * 1, loss=lines.loss * found.flows + 0.0,
        ),
        "buses.csv": table(
            np.arange(len(buses)), ~buses.is_store, bus=buses.number, area=areas, load=buses.load,
            generation=grid.at_buses(offers.bus, found.outputs), angle=np.degrees(found.angles), price=found.prices,
        ),
    }  # fmt: skip
    charge, discharge, carry = (lines.role == role for role in (CHARGE, DISCHARGE, CARRY))
    if count > 1:
        tables["storage.csv"] = table(
            lines.row[charge], slice(None), battery=lines.row[charge] // count + 1, bus=ends[0][charge],
            area=areas[lines.start[charge]], charge=found.flows[charge],
            discharge=((1 - lines.loss) * found.flows)[discharge], level=found.flows[carry],
        )  # fmt: skip
    return tables


def joined(pieces: Sequence[dict[str, Columns]]) -> dict[str, Columns]:
    """The tables of several areas as one."""
    return {
        file: {name: np.concatenate([piece[file][name] for piece in pieces]) for name in columns}
        for file, columns in pieces[0].items()
    }


def as_files(tables: dict[str, Columns]) -> dict[str, Any]:
    return {
        file: [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
        for file, columns in tables.items()
    }


def describe_grid(tables: dict[str, Columns], cost: float, periods: int, mismatch: float) -> Details:
    buses, lines = tables["buses.csv"], tables["lines.csv"]
    congested, is_dc, prices = lines["congested"] > 0, lines["dc"] > 0, buses["price"]
    load, count, ties = buses["load"].sum(), is_dc.size // periods, int(lines["tie"].sum()) // periods
    facts = {"cost": cost, "load": load, "buses": prices.size // periods, "lines": count, "tie_lines": ties}
    facts |= {"congested": np.unique(lines["line"][congested & ~is_dc]), "largest_mismatch": mismatch}
    served = f"an hour for {load:,.7g} MW" if periods == 1 else f"for {load:,.7g} MWh in {periods:,} periods"
    said = [
        f"cost {cost:,.10g} {served}; prices {prices.min():.7g} to {prices.max():.7g} a MWh",
        f"{congested.reshape(-1, periods).any(axis=1).sum():,} of {counted(count, 'line')} at a limit; "
        f"{counted(ties, 'tie line')}, whose ends differ by {mismatch:.1e} MW at most",
    ]
    if is_dc.any() and periods == 1:
        carried = np.bincount(np.unique(lines["line"][is_dc], return_inverse=True)[1], lines["flow"][is_dc])
        said.append(f"{np.abs(carried).sum():,.7g} MW on {counted(carried.size, 'DC line')}")
    return Details({"opf": facts | ({"periods": periods} if periods > 1 else {})}, said, as_files(tables))
