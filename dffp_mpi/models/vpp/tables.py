"""Read an operator's own tables: one for the grid, and one a battery. Each has a row a period.

- The grid has the column `demand`, which is the load without batteries and is negative for a surplus. Its column
  `capacity` is the most load, and may be left out.
- `charge_max` and `discharge_max` bound a battery's u⁺ and u⁻. A bound of 0 forbids it in that period.
- `charge_quadratic`, `charge_linear`, `discharge_quadratic` and `discharge_linear` give its own cost, quadratic·u² +
  linear·u. A quadratic coefficient is 0 or more.
- `charge_efficiency` and `discharge_efficiency` lie above 0 and up to 1. The level is the running sum of e⁺u⁺ − u⁻/e⁻.
- `level_min` and `level_max` bound the level at the period's end. For no limit, write a number up to 1e30.
"""

import zlib
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Stack
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted, listing, nearest
from dffp_mpi.files.tables.reading import Table
from dffp_mpi.files.tables.table import COUNTER_NAMES, matching
from dffp_mpi.models.context import RankContext, is_per_agent
from dffp_mpi.models.vpp.plant import Grid
from dffp_mpi.models.vpp.scheduling import COLUMNS

_LARGEST = 1e30  # the scheduling multiplies several numbers, and halves its way down from the largest
_ROUND_OFF = 1e-13


def read_grid(context: RankContext, template: str) -> Grid:
    checksums: dict[str, str] = {}
    for table in context.tables(template):
        grid = _grid(table, context.notes)
        checksums.setdefault(f"{zlib.crc32(np.array([grid.demand, grid.capacity]).data):08x}", str(table.path))
    context.common(checksums, "a demand and capacity with the checksum")
    return grid


def read_batteries(context: RankContext, template: str, periods: int) -> Stack:
    batteries = [_battery(table, periods, context.notes) for table in context.tables(template)]
    if is_per_agent(template):
        return np.array(batteries)
    context.notes.append(f"'{template}' has neither {{agent}} nor {{name}}, so all agents have the same battery.")
    return np.array(batteries * context.agents.size)


def _grid(table: Table, notes: list[str]) -> Grid:
    if table.has("capacity"):
        grid = Grid(*_columns(table, ("demand", "capacity"), notes))
        _refuse(table, grid.capacity < 0, "a negative capacity is infeasible, since the load is at least 0. Raise it.")
        return grid
    (demand,) = _columns(table, ("demand",), notes)
    for name in [*(table.names or []), *(column.name for column in table.left_out)]:
        if nearest(name, ["capacity"]):  # a mistyped heading must not drop a limit in silence
            raise InputError(f"{table.path}: the column {name!r} is unknown. Name it 'capacity', or remove it.")
    notes.append(f"{table.path} has no column 'capacity', so the load has no upper limit.")
    return Grid(demand, np.full(demand.size, np.inf))


def _battery(table: Table, periods: int, notes: list[str]) -> Rows:
    battery = _columns(table, COLUMNS, notes)
    if battery.shape[1] != periods:
        raise InputError(
            f"{table.path} has {counted(battery.shape[1], 'row')}, but the grid has {counted(periods, 'period')}. "
            "Give each table one row a period."
        )
    column = dict(zip(COLUMNS, battery, strict=True))
    for way in ("charge", "discharge"):
        most, efficiency = column[f"{way}_max"], column[f"{way}_efficiency"]
        _refuse(table, most < 0, f"a negative {way}_max is infeasible. Give the amount without a sign, or 0.")
        concave = column[f"{way}_quadratic"] < 0
        _refuse(table, concave, f"{way}_quadratic is negative, so the cost is not convex. Give 0 or more.")
        efficiency[most == 0] = 1.0  # unused, and often left at 0
        cause = f"{way}_efficiency must be above 0 and at most 1. Write 90% as 0.9, and {way}_max = 0 to forbid it."
        _refuse(table, (efficiency < 1 / _LARGEST) | (efficiency > 1), cause)
    _require_reachable(table, column)
    return battery


def _columns(table: Table, names: tuple[str, ...], notes: list[str]) -> Rows:
    values = np.array([table.column(name) for name in names])
    for name, numbers in zip(names, values, strict=True):
        _refuse(table, np.abs(numbers) > _LARGEST, f"{name} is too large. Keep it within ±{_LARGEST:g}.")
    header = table.names or []
    known = {place for name in (*names, *COUNTER_NAMES) for place in matching(name, header)}
    if unused := [name for place, name in enumerate(header) if place not in known]:
        notes.append(f"{table.path}: not used: {listing(unused)}.")
    return values


def _require_reachable(table: Table, column: dict[str, Any]) -> None:
    """Follow the lowest and the highest level that the battery can have."""
    rises = column["charge_efficiency"] * column["charge_max"]
    falls = column["discharge_max"] / column["discharge_efficiency"]
    lowest = highest = size = 0.0
    for period, (rise, fall, low, high) in enumerate(np.c_[rises, falls, column["level_min"], column["level_max"]]):
        lowest, highest = lowest - fall, highest + rise
        size = max(size, abs(np.clip(0.0, low, high)), abs(np.clip(0.0, lowest, highest)))
        fault = ""
        if low > high:
            fault = f"level_min = {low:.10g} is above level_max = {high:.10g}. Correct one of them."
        elif low - highest > _ROUND_OFF * max(size, abs(low)):
            fault = (
                f"level_min is {low:.10g}, but the level can rise to {highest:.10g} at most. Lower level_min or raise "
                "charge_max. The level counts from 0 at the start, so level_min is usually negative."
            )
        elif lowest - high > _ROUND_OFF * max(size, abs(high)):
            fault = (
                f"level_max is {high:.10g}, but the level can fall to {lowest:.10g} at most. "
                "Raise level_max or discharge_max."
            )
        if fault:
            raise InputError(f"{_where(table, period)}: this battery's limits are infeasible: {fault}")
        lowest, highest = max(lowest, low), min(highest, high)


def _refuse(table: Table, wrong: Any, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{_where(table, int(wrong.argmax()))}: {cause}")


def _where(table: Table, period: int) -> str:
    return f"{table.where(period)} (period {period}, counting from 0)"
