"""A case for each area, so that no rank reads another's data.

Agent k's file has its buses in the area k + 1, with their generators and lines. It also has the far end of each tie,
as a bus of the neighbour's area.
"""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows
from dffp_mpi.conic.units import order_of_magnitude
from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs.matpower_case import Case, read_case
from dffp_mpi.files.graphs.matpower_code.columns import COLUMNS
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.opf.area import Area
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.partition import cut_into_areas
from dffp_mpi.models.opf.periods import noting_reader, over_periods, owners_over_periods
from dffp_mpi.models.opf.reading import angle_limits, read_grid, stated_areas
from dffp_mpi.models.opf.units import Units, asking_prices, typical, units_of


def own_areas(context: RankContext, keys: Any) -> tuple[list[Area], Units, float]:
    """With the units that all ranks agree on, and the spread of the offers. Collective."""
    if keys.areas is not None:
        raise InputError("With a case for each area, the files say which buses an area has. Drop the key 'areas'.")
    grids = [_read(context, keys, row) for row in range(context.agents.size)]
    context.common({grid.periods: context.label(row) for row, (grid, _) in enumerate(grids)}, "a number of periods of")
    sizes = [_sizes(grid) for grid, _ in grids]
    power, price, angle = map(typical, np.concatenate(context.world.allgather(sizes)).T)
    units = Units(power, price, power * angle, 0.0)
    areas = [
        cut_into_areas(*own, units, False)[agent] for own, agent in zip(grids, context.agents.tolist(), strict=True)
    ]
    _require_same_ties(context, areas)
    return areas, units, 1.0


def _read(context: RankContext, keys: Any, row: int) -> tuple[Grid, Indices]:
    """Its lines are sorted by their ends, so that two files have their ties in one order."""
    case, agent, tables = read_case(context.path(keys.case, row), context.read), context.agents[row], list[Any]()
    grid, owners = read_grid(case, keys.dc_lines), stated_areas(case) - 1
    if agent not in owners or not np.isin(owners, np.arange(context.count)).all():
        raise case.source.error(
            f"{context.label(row)} needs its own buses in BUS_AREA {agent + 1}, and the far ends of its ties in their "
            f"areas, from 1 to {context.count}. 'dffp split' writes such files."
        )
    lines, numbers = grid.lines, grid.buses.number
    order = np.lexsort([lines.shift, lines.reactance, numbers[lines.end], numbers[lines.start], lines.dc])
    read = noting_reader(partial(context.path, row=row), context.read, tables)
    grid = over_periods(replace(grid, lines=lines[order]), keys, read, False)
    context.notes += case.source.notes + [note for table in tables for note in table.notes]
    return grid, owners_over_periods(grid, owners.astype(np.int64))


def _sizes(grid: Grid) -> list[float]:
    """Powers of 2 for its power, its prices and its angle a unit of power, or 0 where it has none."""
    units = units_of(grid)
    price = typical(asking_prices(grid, units.power), 0.0)
    return list(map(order_of_magnitude, [units.power * grid.buses.load.any(), price, units.angle / units.power]))


def _require_same_ties(context: RankContext, areas: list[Area]) -> None:
    own = {}
    for agent, area in zip(context.agents.tolist(), areas, strict=True):
        laws = np.vstack([area.end_numbers, area.lines.reactance, area.lines.shift, area.lines.loss]).astype(np.float32)
        for other in np.unique(area.neighbours).tolist():
            ties = np.flatnonzero(area.neighbours == other)
            own[agent, other] = hashlib.sha256(laws[:, ties].tobytes() + area.end_numbers[:, ties].tobytes()).digest()
    digests = {pair: digest for theirs in context.world.gather(own) for pair, digest in theirs.items()}
    for (agent, other), digest in sorted(digests.items()):
        if digests.get((other, agent)) != digest:
            raise InputError(
                f"The cases of the areas {agent + 1} and {other + 1} differ in the ties between them. Give both the "
                "same lines in service, with the same ends, reactances, taps and shifts."
            )
    context.world.barrier()


def write_area_files(case: Case, grid: Grid, owners: Indices, folder: Path) -> None:
    """Each has only the columns that the DC model reads. `grid` is that of the `case`."""
    buses, lines, held = grid.buses, grid.lines, np.degrees(grid.held_angles())
    bus = _columns(case, "bus", "BUS_I PD GS", case.matrix("bus").column("BUS_TYPE") != 4)
    bus[:, COLUMNS["bus"].index("BUS_AREA")], bus[:, 1] = owners + 1, np.where(np.isnan(held), 1, 3)
    bus[:, COLUMNS["bus"].index("VA")] = np.nan_to_num(held)
    generators, first = np.unique(grid.offers.generator, return_index=True)
    gen = _columns(case, "gen", "GEN_BUS GEN_STATUS PMAX PMIN", generators)
    costs, branches = case.matrix("gencost").whole()[generators], lines[~lines.dc]
    branch = _columns(case, "branch", "F_BUS T_BUS BR_X RATE_A TAP SHIFT BR_STATUS", branches.row)
    in_use = np.isin(np.arange(len(case.matrix("branch"))), branches.row)
    branch[:, -2:] = np.degrees(np.transpose(angle_limits(case, in_use))[branches.row]).clip(-360, 360)
    for area in range(owners.max() + 1):
        own, has_generator = owners == area, owners[grid.offers.bus[first]] == area
        touching = own[lines.start] | own[lines.end]
        far = ~own & np.isin(np.arange(len(buses)), [lines.start[touching], lines.end[touching]])
        far_ends = bus[far] * np.isin(COLUMNS["bus"][: bus.shape[1]], ["BUS_I", "BUS_AREA"]) + np.eye(bus.shape[1])[1]
        matrices = {"bus": np.vstack([bus[own], far_ends]), "gen": gen[has_generator], "gencost": costs[has_generator]}
        matrices["branch"] = branch[touching[~lines.dc]]
        if (dc_rows := np.unique(lines.row[touching & lines.dc])).size:
            matrices["dcline"] = _columns(case, "dcline", "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1", dc_rows)
            matrices |= {"dclinecost": case.matrix("dclinecost").whole()[dc_rows]} if case.has("dclinecost") else {}
        base = float(case.matrix("baseMVA").whole()[0, 0])
        text = [f"function mpc = area{area}", "mpc.version = '2';", f"mpc.baseMVA = {base!r};"]
        for name, rows in matrices.items():
            text += [f"mpc.{name} = [", *("\t" + "\t".join(map(_as_text, row)) + ";" for row in rows.tolist()), "];"]
        text += ["mpc = toggle_dcline(mpc, 'on');"] * bool(dc_rows.size)
        (folder / f"area{area}.m").write_text("\n".join([*text, ""]))


_WIDTHS = {"bus": 13, "gen": 21, "branch": 13, "dcline": 17}


def _columns(case: Case, name: str, columns: str, rows: Any) -> Rows:
    matrix = case.matrix(name)
    values, used = np.zeros((len(matrix), _WIDTHS[name])), np.zeros(len(matrix), dtype=bool)
    used[rows] = True
    for column in columns.split():
        values[:, COLUMNS[name].index(column)] = matrix.column(column, used)
    return values[rows]


def _as_text(number: float) -> str:
    return repr(number).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
