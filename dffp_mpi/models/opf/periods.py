"""A grid over several periods of an hour, as one larger grid.

Each bus, line and offer comes once for each period, and its `row` or `generator` becomes that times the periods, plus
the period. A battery is a bus for what it holds, with DC lines that charge it, discharge it and carry its energy to the
next period. So only the ramps are a new kind of constraint.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import fold
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.table import UNIT, Table
from dffp_mpi.models.opf.grid import CARRY, CHARGE, DISCHARGE, Buses, Grid, Lines

_BUS_HEADING = re.compile(r"(?:bus)?[ _]?(\d{1,15})(?:\.0*)?")
_COUNTERS = ("period", "hour", "time", "index", "t")
_BYTES_A_RECORD = 2000
_LARGEST = 1e30


def noting_reader(path_of: Callable[[str], Path], options: ReadOptions, tables: list[Table]) -> Callable[[str], Table]:
    """It keeps the `tables` that it reads, for their notes."""

    def read(name: str) -> Table:
        from dffp_mpi.files.tables.reading import read_table

        tables.append(read_table(path_of(name), options))
        return tables[-1]

    return read


def over_periods(grid: Grid, keys: Any, read: Callable[[str], Table], is_whole: bool) -> Grid:
    """Unless the grid `is_whole`, the tables may name buses that it lacks."""
    if keys.load is None:
        for key in (key for key in ("ramp", "storage") if getattr(keys, key) is not None):
            raise InputError(f"'{key}' links the periods, and there is only one. Give the key 'load' as well.")
        return grid
    demand = _demand(grid.buses, read(keys.load), is_whole)
    count = demand.shape[1]
    require_memory(_BYTES_A_RECORD * count * (len(grid.buses) + len(grid.lines)), f"The grid over {count:,} periods")

    def copies(records: Any, *places: str) -> Any:
        copied, period = records[np.arange(len(records)).repeat(count)], np.tile(np.arange(count), len(records))
        return replace(copied, **{name: getattr(copied, name) * count + period for name in places})

    buses = copies(grid.buses)
    buses = replace(buses, load=buses.load - buses.demand + demand.ravel(), demand=demand.ravel())
    ramps = None if keys.ramp is None else _ramps(grid, keys.ramp, read).repeat(count)
    whole = Grid(
        buses, copies(grid.lines, "row", "start", "end"), copies(grid.offers, "generator", "bus"), count, ramps
    )
    return whole if keys.storage is None else _with_batteries(whole, grid.buses.number, read(keys.storage), is_whole)


def owners_over_periods(grid: Grid, owners: Indices) -> Indices:
    """From the areas of the case's buses. A battery belongs to that of its bus."""
    owners = owners.repeat(grid.periods)
    return np.append(owners, owners[grid.lines.start[grid.lines.role == CHARGE]])


def _demand(buses: Buses, table: Table, is_whole: bool) -> Rows:
    """A row a bus, and a column a period."""
    values, names = table.dense(), table.names
    for absent in (one for one in table.left_out if _BUS_HEADING.fullmatch(fold(one.name)) or one.name == "factor"):
        raise InputError(absent.refusal)
    if names is None and values.shape[1] > 1:  # a header of bus numbers looks like data
        is_header = len(values) > 1 and np.unique(values[0]).size == values.shape[1] and (values[0] % 1 == 0).all()
        if not (is_header and (np.isin(values[0], buses.number).all() or not is_whole)):
            raise InputError(
                f"{table.path} has {values.shape[1]:,} columns and no header. Head each with its bus, such as bus7."
            )
        values, names = values[1:], [f"{number:.0f}" for number in values[0]]
    headings = [fold(UNIT.sub("", name)) for name in names or ["factor"]]
    by_bus = {k: int(found[1]) for k, name in enumerate(headings) if (found := _BUS_HEADING.fullmatch(name))}
    factors = [k for k, name in enumerate(headings) if k not in by_bus and name not in _COUNTERS]
    if len(factors) > 1 or not (factors or by_bus) or len(set(by_bus.values())) < len(by_bus):
        raise InputError(
            f"{table.path} has the columns {', '.join(names or [])[:80]}. Give one column of factors, or one for each "
            "bus with its load in MW, headed such as bus7."
        )
    if (np.abs(values) > _LARGEST).any():
        raise InputError(f"{table.path} has a number that is too large. Give factors, or loads in MW.")
    demand = np.outer(buses.demand, values[:, factors[0]] if factors else np.ones(len(values)))
    for column, number in by_bus.items():
        if is_whole and number not in buses.number:
            raise InputError(f"{table.path} has a column for bus {number}, which is not in service. Remove it.")
        demand[buses.number == number] = values[:, column]
    return demand


def _ramps(grid: Grid, given: float | str, read: Callable[[str], Table]) -> Vector:
    """By offer."""
    generator = grid.offers.generator
    if not isinstance(given, str):
        if not 0 <= given < np.inf:
            raise InputError(f"ramp is {given}. Give a share of each generator's capacity, 0 or more, or a table.")
        low, high = (np.bincount(generator, limit) for limit in (grid.offers.low, grid.offers.high))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(given * np.maximum(high, -low), posinf=np.inf)[generator]
    table = read(given)
    numbers, limits = table.column("generator"), table.column("ramp")
    repeated = ~np.isin(np.arange(numbers.size), np.unique(numbers, return_index=True)[1])
    _refuse(
        table, (numbers % 1 != 0) | (numbers < 1) | repeated, "Give each generator once, by its row of the case from 1"
    )
    _refuse(table, limits < 0, "Give a ramp of 0 or more, in MW a period")
    table.notes += [
        f"{table.where(row)}: generator {numbers[row]:.0f} is not in service, so its ramp is not used."
        for row in np.flatnonzero(~np.isin(numbers - 1, generator))[:3].tolist()
    ]
    by_generator = dict(zip((numbers - 1).tolist(), limits.tolist(), strict=True))
    return np.array([by_generator.get(one, np.inf) for one in generator.tolist()])


def _with_batteries(grid: Grid, numbers: Indices, table: Table, is_whole: bool) -> Grid:
    """A battery ends with what it began with: its `initial` energy, or else whatever is best."""
    bus, power, capacity = map(table.column, ("bus", "power", "capacity"))
    known = {table.index(name) for name in ("bus", "power", "capacity", "efficiency", "initial") if table.has(name)}
    for name in (name for k, name in enumerate(table.names or []) if k not in known):
        table.notes.append(
            f"{table.path}: the column {name!r} is not used. A battery has an efficiency and an initial."
        )
    efficiency = table.column("efficiency") if table.has("efficiency") else np.ones(bus.size)
    initial = table.column("initial") if table.has("initial") else np.full(bus.size, np.nan)
    _refuse(table, ~np.isin(bus, numbers) & is_whole, "Give a bus that is in service")
    _refuse(table, ~((power >= 0) & (capacity >= 0) & (power + capacity < _LARGEST)), "Give MW and MWh, 0 or more")
    _refuse(table, (efficiency < 1e-3) | (efficiency > 1), "Give an efficiency above 0 and at most 1, for each way")
    _refuse(table, (initial < 0) | (initial > capacity), "Give an initial energy from 0 to the capacity")
    count, here = grid.periods, np.flatnonzero(np.isin(bus, numbers))
    row, period = here.repeat(count), np.tile(np.arange(count), here.size)
    at = np.argsort(numbers)[np.sort(numbers).searchsorted(bus[row])] * count + period
    store, zeros = len(grid.buses) + np.arange(row.size), np.zeros(row.size)

    def lines(role: int, start: Indices, end: Indices, low: Vector, high: Vector, loss: Vector) -> Lines:
        dc, roles = zeros == 0, np.full(row.size, role)
        return Lines(
            row * count + period, start, end, zeros, zeros, high, low, high, dc, loss, zeros, zeros, zeros, roles
        )

    is_held = (period == count - 1) & np.isfinite(initial[row])
    least, most = np.where(is_held, initial[row], [zeros, capacity[row]])
    added = lines(CHARGE, at, store, zeros, power[row], 1 - efficiency[row])
    added += lines(DISCHARGE, store, at, zeros, (power / efficiency)[row], 1 - efficiency[row])
    added += lines(CARRY, store, store - period + (period + 1) % count, least, most, zeros)
    stores = Buses(grid.buses.number[at], zeros, zeros + np.nan, zeros, zeros == 0)
    return replace(grid, buses=grid.buses + stores, lines=grid.lines + added)


def _refuse(table: Table, wrong: Any, cure: str) -> None:
    for row in np.flatnonzero(wrong)[:1].tolist():
        raise InputError(f"{table.where(row)} is not valid. {cure}.")
