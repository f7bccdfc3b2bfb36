"""Which area each bus belongs to, and the tie lines between the areas."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.opf.area import Area, Places
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.infeasibility import reach_of
from dffp_mpi.models.opf.units import Units
from dffp_mpi.network.placement import in_order, partition

_USUAL_AREAS, _MOST_BUSES_AN_AREA = 4, 200


def choose_areas(
    grid: Grid, stated: Vector, wanted: int | str | None, folder: Path, read: ReadOptions
) -> tuple[Indices, list[str], list[str]]:
    """Each bus's area, the areas' names, and notes."""
    buses, notes = len(grid.buses), []
    if wanted is None and np.unique(stated).size == 1:
        wanted = min(max(_USUAL_AREAS, buses // _MOST_BUSES_AN_AREA), buses)
        notes = [f"The case has one area, so it was cut into {wanted}. The key 'areas' chooses otherwise."]
    if wanted == "bus":
        return np.arange(buses), [str(number) for number in grid.buses.number], notes
    if isinstance(wanted, int):
        labels = _cut(grid, wanted) + 1.0
    elif wanted is None:
        labels = stated
    else:
        labels, notes = _from_table(grid, folder / wanted, read)
    names, owners = np.unique(labels, return_inverse=True)
    return owners, [name if isinstance(name, str) else f"{name:.15g}" for name in names.tolist()], notes


def _cut(grid: Grid, count: int) -> Indices:
    buses = len(grid.buses)
    if not 1 <= count <= buses:
        raise InputError(
            f"areas = {count}, and the case has {buses:,} buses in service. Give 1 to {buses:,}, or 'bus'."
        )
    owners = partition(grid.bus_graph(), count) if 1 < count < buses else in_order(buses, count)
    for empty in np.setdiff1d(np.arange(count), owners):  # METIS may leave some, where areas are small
        owners[np.flatnonzero(owners == np.bincount(owners).argmax())[-1]] = empty
    return np.argsort(np.argsort(np.unique(owners, return_index=True)[1]))[owners]


def _from_table(grid: Grid, path: Path, read: ReadOptions) -> tuple[NDArray[Any], list[str]]:
    from dffp_mpi.files.tables.reading import read_table

    if not path.exists():
        raise InputError(f"areas names '{path}', which is no file. Give a number, 'bus', or a table of bus and area.")
    table, areas = read_table(path, read, raw=True), dict[float, float | str]()
    names = table.words.get(table.index("area"))
    labels = [name.strip() for name in names.cells] if names else table.column("area").tolist()
    if words := table.words.get(table.index("bus")):
        raise InputError(words.refusal)
    for row, (bus, area) in enumerate(zip(table.column("bus").tolist(), labels, strict=True)):
        if np.isnan(bus) or area == "" or area != area:
            raise InputError(f"{table.where(row)}: the bus or its area is missing. Fill it in.")
        if areas.setdefault(bus, area) != area:
            raise InputError(f"{table.where(row)}: bus {bus:.15g} is in two areas. Keep one of its rows.")
    for bus in grid.buses.number.tolist():
        if bus not in areas:
            raise InputError(f"{path} gives bus {bus} no area. Add a row for it.")
    return np.array([areas[bus] for bus in grid.buses.number.tolist()]), table.notes


def tie_lines(grid: Grid, owners: Indices) -> Indices:
    return np.flatnonzero(owners[grid.lines.start] != owners[grid.lines.end])


def cut_into_areas(grid: Grid, owners: Indices, units: Units, is_whole: bool = True) -> list[Area]:
    """A grid that is not whole bounds nothing, and holds only the angles that it states."""
    lines, ties, count = grid.lines, tie_lines(grid, owners), owners.max() + 1
    floating, reach = (grid.floating(ties), reach_of(grid)) if is_whole else (grid, None)
    ends = np.column_stack([owners[lines.start], owners[lines.end]])
    tie_ends = ends[ties].ravel()
    far_ends = tie_ends[np.arange(tie_ends.size) ^ 1]

    def by_area(area: Indices, then: Any = 0) -> list[Indices]:
        order = np.lexsort([np.broadcast_to(then, area.shape), area])
        return np.split(order, np.searchsorted(area[order], np.arange(1, count + 1)))[:count]

    inside = np.where(ends[:, 0] == ends[:, 1], ends[:, 0], count)
    parts = by_area(owners), by_area(tie_ends, far_ends), by_area(inside, ~lines.free), by_area(owners[grid.offers.bus])
    return [
        Area.of(
            floating, Places(buses, np.append(ties[own // 2], inner), offers), own // 2, far_ends[own], reach, units
        )
        for buses, own, inner, offers in zip(*parts, strict=True)
    ]
