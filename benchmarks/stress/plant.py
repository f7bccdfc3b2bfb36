"""The kind `vpp`, judged by pivoting on its optimality conditions. Batteries are of two types, to keep that small."""

from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .instance import Instance, Unjudged
from .precise import NEGLIGIBLE, complementary, precise, rounded

Columns = dict[str, Vector]
_WAYS = ("charge", "discharge")


def _battery(draw: Draw, periods: int, size: float) -> Columns:
    costs, idle, linear = draw.scale("values"), draw.chance(0.1), draw.chance(0.2)
    battery = {"level_min": -size * draw.grid(0, 3) * np.ones(periods), "level_max": size * draw.grid(0, 3, periods)}
    battery["level_min"][-1] *= draw.chance(0.3)
    for way in _WAYS:
        battery[f"{way}_max"] = size * draw.grid(0, 2, periods) * (not idle)
        battery[f"{way}_quadratic"] = costs * draw.grid(1 / 16, 0.5, periods, 1 / 16) * (not linear)
        battery[f"{way}_linear"] = costs * draw.grid(0, 1, periods)
        battery[f"{way}_efficiency"] = draw.grid(0.75, 1, step=1 / 16) * np.ones(periods)
    spoiled = str(draw.random.choice(["charge_linear", "discharge_linear", "charge_max", "level_max"]))
    return battery | {spoiled: draw.with_outlier(battery[spoiled])}


def _plant(draw: Draw) -> tuple[list[Columns], Any, Vector, Vector]:
    """The types, the size of each, each agent's type, and the demand."""
    periods, kinds = draw.count(2, 5), min(2, draw.agents)
    sizes = draw.entry_scales(kinds)
    demand = draw.grid(2, 10, periods) + draw.offsets([True])
    return [_battery(draw, periods, size) for size in sizes], sizes, np.arange(draw.agents) % kinds, demand


def _write(path: Path, columns: Columns, unit: float) -> None:
    scaled = [values * (1 if name.endswith(("quadratic", "efficiency")) else unit) for name, values in columns.items()]
    np.savetxt(path, np.column_stack(scaled), "%.17g", ",", header=",".join(columns), comments="")


def _keys(draw: Draw, types: list[Columns], owners: Any, demand: Vector, capacity: Vector) -> dict[str, Any]:
    unit = draw.scale("unit")
    _write(draw.folder / "grid.csv", {"demand": demand, "capacity": capacity}, unit)
    for agent, kind in enumerate(owners):
        _write(draw.folder / f"battery{agent}.csv", types[kind], unit)
    return {"grid": str(draw.folder / "grid.csv"), "batteries": str(draw.folder / "battery{agent}.csv")}


def _equilibrium(types: list[Columns], counts: Any, demand: Vector, capacity: Vector) -> tuple[Rows, Any] | None:
    """A schedule a type, and the load. They minimise Σ(gᵢ(uᵢ) + ½‖Nuᵢ‖²) + ½‖s‖² + m·s within all limits."""
    periods = demand.size
    picks = np.split(precise(np.eye(2 * periods * len(types))), len(types))
    running = precise(np.tri(periods))
    curvature, linear, total, rows, bounds = 0, 0, 0, [], []
    for battery, count, pick in zip(types, counts.tolist(), picks, strict=True):
        own = {name: precise(values) for name, values in battery.items()}
        quadratic, cost, most = (
            np.concatenate([own[f"{way}_{name}"] for way in _WAYS]) for name in ("quadratic", "linear", "max")
        )
        charge, discharge = np.split(pick, 2)
        net = charge - discharge
        level = (running * own["charge_efficiency"]) @ charge - (running / own["discharge_efficiency"]) @ discharge
        curvature += count * (2 * (pick.T * quadratic) @ pick + net.T @ net)
        linear += count * cost @ pick
        total += count * net
        rows += [pick, level, -level]
        bounds += [most, own["level_max"], -own["level_min"]]
    base, limits = precise(demand), np.vstack([*rows, total, -total])
    matrix = np.block([[curvature + total.T @ total, limits.T], [-limits, precise(np.zeros((len(limits),) * 2))]])
    found = complementary(matrix, np.concatenate([linear + base @ total, *bounds, precise(capacity) - base, base]))
    if found is None:
        return None
    schedules = found[0][: total.shape[1]]
    return rounded(schedules).reshape(len(types), -1), base + total @ schedules


def power_plant(draw: Draw) -> Instance:
    types, sizes, owners, demand = _plant(draw)
    for headroom in np.arange(draw.grid(-2, 1), 2.25, 0.5):
        capacity = np.full(demand.size, demand.max() + headroom)
        if found := _equilibrium(types, np.bincount(owners), demand, capacity):
            break
    else:
        raise Unjudged("Lemke's method found no equilibrium")
    schedules, load = found[0][owners], found[1]
    unit = draw.scale("unit")
    unique = all(battery["charge_quadratic"].all() for battery in types)
    # Only where no limit binds is the price certainly unique.
    unpressed = np.minimum(load, precise(capacity) - load) > NEGLIGIBLE
    own_units = np.maximum(np.minimum(sizes, 1)[owners], np.abs(schedules).max(axis=1))[:, None]

    def error(rows: Rows, mean: Vector) -> float:
        miss = rows / unit - schedules
        net = np.subtract(*np.hsplit(miss, 2))
        price = rounded(precise(mean / unit) - load)[unpressed] / max(1.0, own_units.max())
        return max(np.abs((miss if unique else net) / own_units).max(), np.abs(price).max(initial=0))

    return Instance("vpp", error, _keys(draw, types, owners, demand, capacity), unit * schedules, unique)


def overloaded(draw: Draw) -> Instance:
    """The capacity is half a unit below one that cannot be met."""
    types, _, owners, demand = _plant(draw)
    for shortage in 2.0 ** np.arange(-1, 30):
        capacity = np.full(demand.size, max(0.5, demand.max() - shortage))
        if _equilibrium(types, np.bincount(owners), demand, capacity) is None:
            return Instance("vpp", None, _keys(draw, types, owners, demand, capacity - 0.5))
        if capacity[0] == 0.5:
            break
    for battery in types:  # they could carry the whole demand, until they must end as full as they began
        battery["level_min"][-1] = 0.0
    return Instance("vpp", None, _keys(draw, types, owners, demand, np.full(demand.size, demand.min() - 0.5)))
