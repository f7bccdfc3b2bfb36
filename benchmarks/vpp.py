"""The plant in the benchmarks: rounds to CVXOPT's schedules, rounds near infeasibility, what 100 batteries cost.

    DFFP_DATA=folder python benchmarks/vpp.py [rounds] [edge] [speed] [--no-lifted]

Seconds are this process's CPU time in the loop, metrics included. The lifted form takes minutes a method. The
IEEE 118-bus case is left out without DFFP_DATA. It has random batteries on the network of PGLib-OPF's case, and the
first day of J. W. Taylor's demand of England and Wales.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from data_files import write_table  # noqa: E402
from scipy.linalg import block_diag  # noqa: E402
from scipy.optimize import linprog  # noqa: E402

from dffp_mpi import Result, solve  # noqa: E402
from dffp_mpi.arrays import Stack, Vector  # noqa: E402
from dffp_mpi.models.vpp import scheduling  # noqa: E402
from dffp_mpi.models.vpp.generator import daily_grid, random_battery  # noqa: E402
from dffp_mpi.run.driver import Driver  # noqa: E402

TARGET, SEEDS, SAMPLE_EVERY, LIFTED_ROUNDS = 1e-6, 3, 10, 5000
NETWORKS = [("cycle", 20), ("barbell", 20), ("grid", 100), ("cycle", 100), ("barbell", 100)]


def rounds_to_target(result: Result) -> int:
    """The sampled round from which on the gap stays within the target."""
    above = np.flatnonzero(result.history["optimality_gap"] > TARGET)
    if above[-1] + 1 == result.history["round"].size:
        raise SystemExit(f"A run ended as {result.status} with a gap of {result.metrics['optimality_gap']:.1e}.")
    return int(result.history["round"][above[-1] + 1])


def real_plant(data: Path, folder: Path, seed: int) -> dict[str, Any]:
    """The first day of England and Wales's demand, scaled to a peak of 9, under a capacity of 8."""
    demand = np.loadtxt(data / "taylor.csv", delimiter=",", skiprows=1, max_rows=48)[:, 1]
    return saved(folder, fleet(118, 48, seed), 9 * demand / demand.max(), 8.0)


def fleet(count: int, periods: int, seed: int) -> Stack:
    random = np.random.default_rng(seed)
    return np.array([random_battery(random, periods) for _ in range(count)])


def saved(folder: Path, batteries: Stack, demand: Vector, capacity: float) -> dict[str, Any]:
    """The keys of a plant with these tables."""
    tables = {"grid": (["demand", "capacity"], np.array([demand, np.full(demand.size, capacity)]))}
    tables |= {str(agent): (list(scheduling.COLUMNS), battery) for agent, battery in enumerate(batteries)}
    for name, (header, columns) in tables.items():
        np.savetxt(folder / f"{name}.csv", columns.T, delimiter=",", header=",".join(header), comments="")
    return {"batteries": str(folder / "{agent}.csv"), "grid": str(folder / "grid.csv")}


def rounds_rows() -> Iterator[list[object]]:
    def measure(name: str, graph: Any, agents: int | None, keys: Any) -> list[object]:
        runs = [
            solve("vpp", graph, agents, keys=keys(seed), reference=True, sample_every=SAMPLE_EVERY)
            for seed in range(SEEDS)
        ]
        plants = [run.summary["vpp"] for run in runs]
        return [
            name,
            max(len(plant["at_capacity"]) for plant in plants),
            f"{max(map(rounds_to_target, runs)):,}",
            f"{max(run.rounds for run in runs):,}",
            f"{max(run.metrics['optimality_gap'] for run in runs):.0e}",
            f"{max(plant['largest_violation'] for plant in plants):.0e}",
        ]

    for graph, agents in NETWORKS:
        yield measure(f"{graph} of {agents}", graph, agents, lambda seed: {"seed": seed})
    yield measure("cycle of 20, `headroom` −0.6", "cycle", 20, lambda seed: {"seed": seed, "headroom": -0.6})
    if data := os.environ.get("DFFP_DATA"):
        with tempfile.TemporaryDirectory() as folder:
            graph = Path(data, "pglib_opf_case118_ieee.m")
            yield measure("IEEE 118-bus, 48 periods", graph, None, partial(real_plant, Path(data), Path(folder)))


def least_capacity(batteries: Stack, demand: Vector) -> float:
    """By HiGHS. The variables are all schedules, and then the capacity."""
    one, running = np.eye(demand.size), np.tri(demand.size)
    draw = np.tile(np.hstack([one, -one]), len(batteries))
    levels = block_diag(*(np.hstack([running * gain, -running / keep]) for gain, keep in batteries[:, 6:8]))
    rows = np.vstack([draw, -draw, levels, -levels])
    rows = np.column_stack([rows, -1.0 * (np.arange(len(rows)) < demand.size)])
    limits = np.concatenate([-demand, demand, batteries[:, 9].ravel(), -batteries[:, 8].ravel()])
    bounds = [(0, most) for most in (*batteries[:, :2].ravel(), None)]
    return linprog(np.eye(len(bounds))[-1], rows, limits, bounds=bounds).fun


def edge_rows() -> Iterator[list[str]]:
    batteries, demand = fleet(20, 24, 1), daily_grid(24, 0.0).demand
    edge = least_capacity(batteries, demand)
    with tempfile.TemporaryDirectory() as folder:
        for change in (-2, -0.1, -1e-3, -1e-5, 1e-5, 1e-3, 0.1):
            result = solve("vpp", "cycle", 20, keys=saved(Path(folder), batteries, demand, edge + change))
            yield [f"{change:+g}".replace("-", "−", change < 0), f"`{result.status}`", f"{result.rounds:,}"]


def timed(**settings: Any) -> tuple[float, Result]:
    loop, seconds = Driver.run, []

    def run(driver: Driver) -> tuple[str, str]:
        began = time.process_time()
        ending = loop(driver)
        seconds.append(time.process_time() - began)
        return ending

    with patch.object(Driver, "run", run):
        result = solve("vpp", "grid", 100, tol=0, **settings)
    return seconds[0], result


def speed_rows(lifted: bool) -> Iterator[list[str]]:
    def show(name: str, seconds: float, result: Result) -> list[str]:
        metrics = result.metrics
        error = metrics.get("schedule_gap", metrics["optimality_gap"])
        size = f"{result.summary['bytes'] / 1e6:,.0f}"
        return [name, f"{result.rounds:,}", f"{seconds:.3g}", size, f"{error:.1e}"]

    rounds = rounds_to_target(solve("vpp", "grid", 100, sample_every=SAMPLE_EVERY))
    yield show("price", *min((timed(rounds=rounds) for _ in range(3)), key=lambda pair: pair[0]))
    for method in ("ni-dffp", "nd-dffp", "ni-dfb", "nd-dfrb") if lifted else ():
        yield show(f"lifted, `{method}`", *timed(rounds=LIFTED_ROUNDS, method=method, keys={"form": "lifted"}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", help="rounds, edge, speed, or by default all")
    parser.add_argument("--no-lifted", action="store_true")
    arguments = parser.parse_args()
    counts = ["periods at capacity", "rounds to 1e-6", "rounds to `converged`", "gap then", "violation then"]
    tables = {
        "rounds": (["network", *counts], rounds_rows()),
        "edge": (["capacity less the least feasible", "status", "rounds"], edge_rows()),
        "speed": (["form", "rounds", "seconds", "MB sent", "schedules' error"], speed_rows(not arguments.no_lifted)),
    }
    if set(arguments.tables) - set(tables):
        parser.error("the tables are rounds, edge and speed")
    for name in arguments.tables or tables:
        write_table(f"plant-{name}", *tables[name], keys=1)


if __name__ == "__main__":
    main()
