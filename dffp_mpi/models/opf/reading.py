"""From a MATPOWER case to its grid, by the rules of MATPOWER's own DC optimal power flow.

- A line carries (θ_from − θ_to − `SHIFT`)/(`BR_X`·`TAP`), within `RATE_A` and its angle limits. A tap of 0 means 1. A
  rating of 0, two angle limits of 0, and a limit of ±360° or beyond mean no limit. `GS` is load.
- Version 1 of the format has no angle limits. A struct with no `version` is of version 1 if `gen` has under 21 columns,
  unless `branch` has exactly 13.
- A line with no reactance holds θ_from − θ_to at `SHIFT`, and carries any flow within its rating. Around a loop of such
  lines the flows are one valid set.
- A DC line ties no angles. It takes a flow from `PMIN` to `PMAX`, loses `LOSS0` + `LOSS1`·flow, and costs what
  `mpc.dclinecost` says. A negative limit holds at its far end, where `LOSS0` counts as load.
- Lines and generators out of service, buses of type 4 and lines from a bus to itself are left out. So are data for an
  extension that is off, and PowerModels' DC grids and storage. Each island balances by itself.
- Costs are convex polynomials up to degree 2, or piecewise linear. The latter is the highest of its pieces' lines,
  which may pass above a rounded point by 0.1% of the range of its costs.

A case is refused if it has other costs or none, or if it adds constraints or costs through `mpc.A`, `mpc.N` or an
extension such as reserves. So is one whose tables make no grid, or whose limits contradict each other.
"""

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.files.graphs.matpower import ISOLATED
from dffp_mpi.files.graphs.matpower_case import Case, Matrix
from dffp_mpi.files.graphs.matpower_code.expressions import NotUnderstood
from dffp_mpi.files.hints import counted, listing
from dffp_mpi.models.opf.costs import Offer, offers_of
from dffp_mpi.models.opf.grid import OF_THE_GRID, Buses, Grid, Lines, Offers

_REFERENCE = 3
_FULL_TURN = 360
_LARGEST = 1e30
_BRANCH_WIDTH, _GEN_WIDTH = 13, 21  # of the input in version 2 of the format
# Data for extensions of MATPOWER or PowerModels. They do nothing by being there.
_IGNORED = "if", "reserves", "softlims", "busdc", "dcbus", "storage", "switch", "bus3p"

Mask = NDArray[np.bool_]


def read_grid(case: Case, dc_lines: bool = False) -> Grid:
    """`dc_lines` switches them on, as the case itself may."""
    source, bus = case.source, case.matrix("bus")
    dc_lines |= "dcline" in case.switched_on()
    _refuse_extensions(case)
    base = case.matrix("baseMVA").whole().ravel()
    if base.size != 1 or not 0 < base[0] < _LARGEST:
        raise source.error("baseMVA must be one positive number. Correct it.")
    numbers, kinds = _finite(bus, "BUS_I"), bus.column("BUS_TYPE")
    _refuse(bus, (numbers % 1 != 0) | (np.abs(numbers) > 2**53), "has no bus number", "Write a whole number")
    first_rows = np.unique(numbers, return_index=True)[1]
    _refuse(bus, ~np.isin(np.arange(len(bus)), first_rows), "repeats a bus number", "Give each bus its own")
    _refuse(bus, ~np.isin(kinds, (1, 2, _REFERENCE, ISOLATED)), "has an unknown BUS_TYPE", "Give 1, 2, 3 or 4")
    kept = kinds != ISOLATED
    if not kept.any():
        raise source.error("no bus is in service. Give some a BUS_TYPE other than 4.")
    if not kept.all():
        isolated = [f"{number:.0f}" for number in numbers[~kept]]
        source.note(f"left out the isolated buses (type 4), with all that is on them: {listing(isolated, most=6)}.")
    angles = np.where(kinds == _REFERENCE, np.radians(_finite(bus, "VA", kinds == _REFERENCE)), np.nan)
    demand = _finite(bus, "PD", kept)
    buses = Buses(numbers.astype(np.int64), demand + _finite(bus, "GS", kept), angles, demand, kept & False)[kept]
    places = dict(zip(numbers.tolist(), np.where(kept, np.cumsum(kept) - 1, -1).tolist(), strict=True))
    lines = _lines(case, places, base[0])
    if dc_lines:
        lines += _dc_lines(case, places, buses)
    elif case.has("dcline") and case.matrix("dcline").column("BR_STATUS").any():
        source.note(
            "left out mpc.dcline, as MATPOWER does without toggle_dcline. The key dc_lines = true takes the lines in."
        )
    return Grid(buses, lines, _offers(case, places))


def stated_areas(case: Case) -> Vector:
    """Of the buses in service."""
    bus = case.matrix("bus")
    kept = bus.column("BUS_TYPE") != ISOLATED
    return _finite(bus, "BUS_AREA", kept)[kept]


def _refuse_extensions(case: Case) -> None:
    added = {f"the extension '{name}'": line for name, line in case.switched_on().items() if name != "dcline"}
    for name in ("A", "N"):
        value = case.struct.fields.get(name)
        if isinstance(value, NotUnderstood) or case.has(name):
            added[f"mpc.{name}"] = value.line if isinstance(value, NotUnderstood) else None
    for name, line in added.items():
        raise case.source.error(
            f"{name} adds constraints or costs, which are not modelled. Remove it to solve without them.", line
        )
    if ignored := [f"mpc.{name}" for name in _IGNORED if name in case.struct.fields]:
        case.source.note(f"left out {listing(ignored)}, as MATPOWER does without an extension.")


def _lines(case: Case, places: dict[float, int], base: float) -> Lines:
    branch = case.matrix("branch")
    start, end = _places(branch, "F_BUS", places), _places(branch, "T_BUS", places)
    used = _in_service(branch, branch.column("BR_STATUS") != 0, "line") & (start >= 0) & (end >= 0)
    tap, shift = _finite(branch, "TAP", used), np.radians(_finite(branch, "SHIFT", used))
    reactance, rating = (
        _finite(branch, "BR_X", used) * np.where(tap == 0, 1.0, tap) / base,
        branch.column("RATE_A", used),
    )
    short = np.abs(reactance) < 1 / _LARGEST
    reactance[short] = 0.0
    _refuse(branch, rating < 0, "has a negative RATE_A", "Give a positive one, or 0 for no limit")
    least, most = angle_limits(case, used)
    _refuse(branch, least > most, "has ANGMIN above ANGMAX", "Correct them")
    rating, divisor = np.where(rating == 0, np.inf, rating), np.where(short, 1.0, reactance)
    low, high = np.where(short, [[-np.inf], [np.inf]], np.sort((np.array([least, most]) - shift) / divisor, axis=0))
    low, high = np.maximum(low, -rating), np.minimum(high, rating)
    _refuse(branch, (low > high) | (short & ((shift < least) | (shift > most))), (
        "has no flow within both RATE_A and its angle limits"
    ), "Widen one of them")  # fmt: skip
    loop, circling = used & (start == end), -shift / divisor
    _refuse(branch, loop & np.where(short, shift != 0, (circling < low) | (circling > high)), (
        "joins a bus to itself, and cannot keep its limits"
    ), "Correct it, or set its status to 0")  # fmt: skip
    if loop.any():
        case.source.note(f"left out {counted(int(loop.sum()), 'line')} from a bus to itself.")
    dc, nothing = np.zeros(len(branch), dtype=bool), [*np.zeros((4, len(branch))), np.full(len(branch), OF_THE_GRID)]
    lines = Lines(np.arange(len(branch)), start, end, reactance, shift, rating, low, high, dc, *nothing)
    return lines[used & ~loop]


def angle_limits(case: Case, used: Mask) -> tuple[Vector, Vector]:
    """Two zeros mean no limit, and so does a full turn. Version 1 of the format has its results in these columns."""
    branch, version = case.matrix("branch"), case.field("version")
    # MATPOWER tells an unstated version by the generators. But no branch of version 1 has the width of version 2.
    short_gen = version is None and case.matrix("gen").width < _GEN_WIDTH
    old = version == "1" or (version is None and not case.is_struct) or (short_gen and branch.width != _BRANCH_WIDTH)
    if old and branch.width >= _BRANCH_WIDTH:
        case.source.note("this is version 1 of the format, so columns 12 and 13 of the branches are no angle limits.")
    used = used & (not old and branch.width >= _BRANCH_WIDTH)
    least, most = branch.column("ANGMIN", used), branch.column("ANGMAX", used)
    free = (least == 0) & (most == 0)
    least = np.where(free | (least <= -_FULL_TURN), -np.inf, np.radians(least))
    most = np.where(free | (most >= _FULL_TURN), np.inf, np.radians(most))
    if short_gen and np.isfinite([least, most]).any():
        case.source.note("kept the angle limits, which MATPOWER drops unless the case says mpc.version = '2'.")
    return least, most


def _dc_lines(case: Case, places: dict[float, int], buses: Buses) -> Lines:
    """Their fixed losses are added to the loads of `buses`."""
    dcline = case.matrix("dcline")
    start, end = _places(dcline, "F_BUS", places), _places(dcline, "T_BUS", places)
    used = _in_service(dcline, dcline.column("BR_STATUS") > 0, "DC line") & (start >= 0) & (end >= 0)
    fixed, loss = _finite(dcline, "LOSS0", used), _finite(dcline, "LOSS1", used)
    _refuse(dcline, used & (start == end), "joins a bus to itself", "Correct it, or set its status to 0")
    _refuse(dcline, loss >= 1, "loses all that it carries", "Give LOSS1 as a share below 1")
    np.add.at(buses.load, end[used], fixed[used])
    # A negative limit holds for what reaches the line's end.
    limits = np.array([dcline.column("PMIN", used), dcline.column("PMAX", used)])
    low, high = np.where(limits < 0, (limits + fixed) / (1 - loss), limits)
    rows, terms = _priced(dcline, case.matrix("dclinecost") if case.has("dclinecost") else None, used, low, high)
    (low, high, *costs), zeros = terms, np.zeros(rows.size)
    costs.append(np.full(rows.size, OF_THE_GRID))
    rating = np.abs(limits).max(axis=0)[rows]
    return Lines(rows, start[rows], end[rows], zeros, zeros, rating, low, high, zeros == 0, loss[rows], *costs)


def _offers(case: Case, places: dict[float, int]) -> Offers:
    gen = case.matrix("gen")
    if case.field("gencost") is None:
        raise case.source.error("there is no 'mpc.gencost', so there is no cost to minimise. Add a row a generator.")
    bus = _places(gen, "GEN_BUS", places)
    used = _in_service(gen, gen.column("GEN_STATUS") > 0, "generator") & (bus >= 0)
    rows, terms = _priced(gen, case.matrix("gencost"), used, gen.column("PMIN", used), gen.column("PMAX", used))
    return Offers(rows, bus[rows], *terms)


def _priced(matrix: Matrix, costs: Matrix | None, used: Mask, low: Vector, high: Vector) -> tuple[Indices, Rows]:
    """The offers of generators or DC lines: for each its row, and then an array for each field of `Offer`."""
    noun = "generator" if matrix.name == "gen" else "DC line"
    if costs is not None and len(costs) not in (len(matrix), 2 * len(matrix)):  # a second half is for reactive power
        raise matrix.source.error(
            f"mpc.{costs.name} has {counted(len(costs), 'row')} for {counted(len(matrix), noun)}. Give each one row."
        )
    empty = (low > high) | (low > _LARGEST) | (high < -_LARGEST)
    _refuse(matrix, empty, "has no output from PMIN to PMAX", "Correct them")
    numbers, found = costs.whole() if costs else None, []
    for row in np.flatnonzero(used).tolist():
        try:
            offers = (
                [Offer(low[row], high[row], 0, 0)] if numbers is None else offers_of(numbers[row], low[row], high[row])
            )
        except ValueError as fault:
            raise matrix.source.error(f"the cost of {noun} {row + 1} {fault}", (costs or matrix).line(row)) from None
        found += [(row, *offer) for offer in offers]
    columns = np.array(found, dtype=np.float64).reshape(-1, 6).T
    return columns[0].astype(np.int64), columns[1:]


def _places(matrix: Matrix, column: str, places: dict[float, int]) -> Indices:
    """−1 stands for an isolated bus."""
    numbers = matrix.column(column)
    _refuse(matrix, ~np.isin(numbers, list(places)), f"has a {column} that mpc.bus lacks", "Correct it, or add the bus")
    return np.array([places[number] for number in numbers.tolist()], dtype=np.int64)


def _in_service(matrix: Matrix, on: Mask, noun: str) -> Mask:
    if not on.all():
        matrix.source.note(f"left out {counted(int((~on).sum()), noun)} out of service.")
    return on


def _finite(matrix: Matrix, column: str, used: Mask | bool = True) -> Vector:
    values = matrix.column(column, used)
    _refuse(matrix, np.abs(values) > _LARGEST, f"has a {column} that is too large", "Write a finite number")
    return values


def _refuse(matrix: Matrix, wrong: Mask, fault: str, cure: str) -> None:
    for row in np.flatnonzero(wrong)[:1].tolist():
        raise matrix.source.error(f"row {row + 1} of mpc.{matrix.name} {fault}. {cure}.", matrix.line(row))
