"""Which area each bus belongs to, and the tie lines between the areas."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.opf.grid import Grid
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


@dataclass
class Ties:
    """The lines between areas, which all areas know of.

    Attributes:
        lines: places in the grid's `Lines`.
        areas: a row a tie: the area at its start, and that at its end.
    """

    lines: Indices
    areas: NDArray[np.int64]

    @classmethod
    def between(cls, grid: Grid, owners: Indices) -> "Ties":
        areas = np.column_stack([owners[grid.lines.start], owners[grid.lines.end]])
        crossing = np.flatnonzero(areas[:, 0] != areas[:, 1])
        return cls(crossing, areas[crossing])

    def ends_in(self, area: int) -> Indices:
        """As places in the flattened `areas`, by the neighbour that each leads to."""
        ends = np.flatnonzero(self.areas.ravel() == area)
        return ends[np.argsort(self.areas.ravel()[ends ^ 1], kind="stable")]

    def link_columns(self, areas: Indices) -> NDArray[np.int64]:
        """A `Layout`'s `link_columns` for these areas, where x has each one's ties in the order of `ends_in`."""
        most = np.unique(np.sort(self.areas, axis=1), axis=0, return_counts=True)[1].max(initial=1)
        rows, places = [], np.arange(2 * most)
        for area in areas:
            neighbours = self.areas.ravel()[self.ends_in(area) ^ 1]
            _, firsts, counts = np.unique(neighbours, return_index=True, return_counts=True)
            rows.append(np.where(places < 2 * counts[:, None], 2 * firsts[:, None] + places, -1))
        return np.concatenate(rows)
