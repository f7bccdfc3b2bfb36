"""Re-solve a plant every hour of a day, as the forecast of its demand moves. The data are made up.

Each hour the forecast changes by about 1%. One solver takes each new forecast, and each
is also solved cold, to count the rounds that this saves.
"""

import tempfile
from pathlib import Path

import numpy as np

from dffp_mpi import Solver, solve

HOURS = np.arange(24)
USUAL = 7 - 1.5 * np.cos(2 * np.pi * (HOURS - 3) / 24) + 0.8 * np.exp(-(((HOURS - 18) / 2) ** 2))
CAPACITY = 8.0
BATTERIES = 30


def write_table(path, **columns):
    table = np.column_stack(np.broadcast_arrays(HOURS, *columns.values()))
    np.savetxt(path, table, delimiter=",", header=",".join(["period", *columns]), comments="")


def write_batteries(folder):
    random = np.random.default_rng(1)
    for agent in range(BATTERIES):
        power, wear, size = random.uniform([0.02, 0.1, 0.05], [0.1, 1.0, 0.4])
        both_ways = {"max": power, "quadratic": wear, "linear": 0.2, "efficiency": 0.93}
        columns = {f"{way}_{name}": value for way in ("charge", "discharge") for name, value in both_ways.items()}
        write_table(folder / f"battery{agent}.csv", **columns, level_min=-size, level_max=size)


def forecasts():
    random, error = np.random.default_rng(0), np.zeros(24)
    for _ in HOURS:
        error = 0.9 * error + 0.01 * random.standard_normal(24)
        yield USUAL * (1 + error)


def main():
    warm, cold = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_batteries(folder)
        write_table(folder / "grid.csv", demand=USUAL, capacity=CAPACITY)
        keys = {"batteries": folder / "battery{agent}.csv", "grid": folder / "grid.csv"}
        with Solver("vpp", "cycle", BATTERIES, keys=keys, tol=1e-4) as solver:
            for hour, demand in enumerate(forecasts()):
                keys["grid"] = folder / f"grid{hour}.csv"
                write_table(keys["grid"], demand=demand, capacity=CAPACITY)
                result = solver.solve(keys={"grid": keys["grid"]})
                if result.status != "converged":
                    raise SystemExit(result.message)
                warm.append(result.rounds)
                cold.append(solve("vpp", "cycle", BATTERIES, keys=keys, tol=1e-4).rounds)
    print(f"{sum(warm)} rounds warm and {sum(cold)} cold: {sum(cold) - sum(warm)} saved over {len(warm)} solves")


if __name__ == "__main__":
    main()
