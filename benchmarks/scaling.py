"""What ten times the agents, entries or rows cost, for every kind and each stage of a run. 10 is in proportion.

python benchmarks/scaling.py [--times 1] [WORD ...]

Each case runs `auto` for 100 rounds, with the reference and result files, in a process of its own. Times are CPU times.
Memory is the peak above that of a tiny run. The verdict is that on the last round.
Each ratio has the larger run's cost beside it, and a dash stands for under 0.02 s.
"""

import argparse
import math
import multiprocessing
import runpy
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from data_files import write_table
from peak_memory import peak_and_own
from timing import HERE  # before NumPy, whose threads it limits

# isort: split
import numpy as np

from dffp_mpi import Agent, solve
from dffp_mpi.run.driver import Driver

ROUNDS = 100
STAGES = "set-up", "rounds", "reference", "verdict", "writing"

Arguments = dict[str, Any]  # of `solve`


def generated(kind: str, agents: int, **keys: Any) -> Arguments:
    return {"problem": kind, "graph": "grid", "agents": agents, "keys": keys}


def on_edge_list(agents: int, folder: Path) -> Arguments:
    """A random tree, and as many edges again."""
    random, later = np.random.default_rng(0), np.tile(np.arange(1, agents), 2)
    np.savetxt(folder / "edges.csv", np.column_stack([random.integers(later), later]), "%d", ",")
    return generated("matrix-game", agents, size=4) | {"graph": folder / "edges.csv"}


def banded(entries: int, folder: Path) -> Arguments:
    from scipy import io, sparse

    io.mmwrite(folder / "matrix.mtx", sparse.diags_array([-1.5, 3.0, -0.5], offsets=[-1, 0, 1], shape=(entries,) * 2))
    np.save(folder / "offset.npy", np.random.default_rng(0).normal(size=entries))
    files = {"matrix": str(folder / "matrix.mtx"), "offset": str(folder / "offset.npy")}
    return generated("affine", 10, constraint="nonnegative", **files)


def fit(kind: str, agents: int, rows: int, folder: Path) -> Arguments:
    random = np.random.default_rng(0)
    with open(folder / "rows.csv", "w") as file:
        for first in range(0, rows, 1000):  # so that the peak is the run's
            features = random.normal(size=(min(1000, rows - first), 10))
            labels = features[:, 0] + random.normal(size=len(features)) > 0
            np.savetxt(file, np.column_stack([features, labels]), "%.5g", ",")
    return generated(kind, agents, data=str(folder / "rows.csv"), l1=0.01, intercept=True)


def sparse_fit(kind: str, features: int, folder: Path) -> Arguments:
    """Two rows a feature, each with five entries."""
    random = np.random.default_rng(0)
    with open(folder / "rows.svm", "w") as file:
        for _ in range(2 * features):
            cells = (f"{j}:{random.normal():.4f}" for j in np.unique(random.integers(1, features + 1, 5)))
            print(random.integers(2), *cells, file=file)
    return generated(kind, 10, data=str(folder / "rows.svm"), l2=1 / features)


def power_grid(areas: int, buses: int, folder: Path) -> Arguments:
    """A ring of areas, each a ladder of `buses` with a generator at every fourth."""
    random, count = np.random.default_rng(0), areas * buses
    lines = [(k, (k + 1) % count) for k in range(count)] + [(k, k + 2) for k in range(0, count - 2, 2)]
    matrices = {
        "bus": [
            f"{k + 1} {1 if k else 3} {random.uniform(5, 15):.2f} 0 0 0 {k // buses + 1} 1 0 230 1 1.1 0.9"
            for k in range(count)
        ],
        "gen": [f"{k + 1} 0 0 0 0 1 100 1 80 0" for k in range(0, count, 4)],
        "branch": [f"{i + 1} {j + 1} 0 {random.uniform(0.05, 0.2):.3f} 0 60 0 0 0 0 1 -360 360" for i, j in lines],
        "gencost": [f"2 0 0 3 0.1 {random.uniform(10, 20):.2f} 0" for _ in range(0, count, 4)],
    }
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in matrices.items())
    (folder / "case.m").write_text(f"function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    return {"problem": "opf", "keys": {"case": str(folder / "case.m")}}


def python_agents(agents: int, entries: int) -> Arguments:
    def make_agent(index: int, count: int) -> Agent:
        slopes, aims = np.random.default_rng(index).uniform(1, 2, (2, entries))
        return Agent(dim=entries, operator=lambda x: slopes * x - aims, resolvent=lambda x, step: x.clip(0, 1))

    return {"problem": make_agent, "graph": "grid", "agents": agents, "reference": False}


def vehicles(agents: int) -> Arguments:
    make_agent = runpy.run_path(str(HERE.parent / "problems/charging/charging.py"))["make_agent"]
    return {"problem": make_agent, "graph": "grid", "agents": agents}


def cvxpy_agents(entries: int) -> Arguments:
    import cvxpy as cp

    from dffp_mpi import operators

    def make_agent(index: int, count: int) -> Agent:
        u, wish = cp.Variable(entries, name="u"), np.random.default_rng(index).random(entries)
        own = cp.Problem(cp.Minimize(cp.sum_squares(u - wish)), [u >= 0, cp.sum(u) >= 0.3 * entries])
        return operators.from_cvxpy(own, coupled={"limit": u <= 0.5})

    return {"problem": make_agent, "graph": "grid", "agents": 4}


# The smaller size, and the problem of a size.
CASES: dict[str, tuple[int, Callable[[int, Path], Arguments]]] = {
    "matrix-game, agents": (4000, lambda n, folder: generated("matrix-game", n, size=4)),
    "matrix-game, agents of an edge list": (4000, on_edge_list),
    "matrix-game, payoffs": (25_000, lambda n, folder: generated("matrix-game", 10, size=math.isqrt(n))),
    "affine, agents": (1000, lambda n, folder: generated("affine", n, size=5, constraint="simplex")),
    "affine, entries of a dense matrix": (25_000, lambda n, folder: generated("affine", 10, size=math.isqrt(n))),
    "affine, rows of a sparse matrix": (2500, banded),
    "least-squares, agents": (500, lambda n, folder: fit("least-squares", n, 20 * n, folder)),
    "least-squares, rows": (20_000, partial(fit, "least-squares", 10)),
    "least-squares, sparse features": (1000, partial(sparse_fit, "least-squares")),
    "logistic, agents": (500, lambda n, folder: fit("logistic", n, 20 * n, folder)),
    "logistic, rows": (20_000, partial(fit, "logistic", 10)),
    "logistic, sparse features": (1000, partial(sparse_fit, "logistic")),
    "vpp, batteries": (50, lambda n, folder: generated("vpp", n)),
    "vpp, periods": (48, lambda n, folder: generated("vpp", 10, periods=n)),
    "opf, areas": (30, lambda n, folder: power_grid(n, 12, folder)),
    "opf, buses an area": (32, partial(power_grid, 4)),
    "Python agents, agents": (100, lambda n, folder: python_agents(n, 5)),
    "Python agents, entries": (4000, lambda n, folder: python_agents(10, n)),
    "CVXPY agents, agents": (12, lambda n, folder: vehicles(n)),
    "CVXPY agents, entries": (50, lambda n, folder: cvxpy_agents(n)),
}


def costs(case: str, size: int) -> list[float]:
    """The seconds of each of `STAGES`, and the process's peak in bytes."""
    marks, conclude = [], Driver.conclude

    def timed(*arguments: Any) -> Any:
        marks.append(time.process_time())
        found = conclude(*arguments)
        marks.append(time.process_time())
        return found

    with TemporaryDirectory() as name:
        arguments = {"reference": True} | CASES[case][1](size, Path(name))
        Driver.conclude = timed
        with redirect_stderr(StringIO()):  # how each file was read
            seconds = solve(**arguments, rounds=ROUNDS, tol=0, out=Path(name, "out")).summary["seconds"]
        Driver.conclude, ended = conclude, time.process_time()
    stages = seconds["setup"], seconds["iterate"], seconds["reference"], marks[1] - marks[0], ended - marks[1]
    return [*stages, peak_and_own()[0]]


def table_row(case: str, times: float) -> list[str]:
    time.monotonic = time.process_time  # the summary's clock
    size = round(times * CASES[case][0])
    idle = costs(case, max(4, size // 20))[-1]
    first, again, large = costs(case, size), costs(case, size), costs(case, 10 * size)  # the first may still import
    small = [*map(min, first[:-1], again[:-1]), max(first[-1] - idle, 1e6)]
    shown = [f"{b / a:.1f} ({b:.2f} s)" if b >= 0.02 else "–" for a, b in zip(small[:-1], large[:-1], strict=True)]
    return [case, f"{10 * size:,}", *shown, f"{(large[-1] - idle) / small[-1]:.1f} ({(large[-1] - idle) / 1e6:.0f} MB)"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD", help="of the cases' names (default: all)")
    parser.add_argument("--times", type=float, default=1.0, help="multiplies all sizes")
    arguments = parser.parse_args()
    cases = [case for case in CASES if any(word in case for word in arguments.words or [""])]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = pool.map(partial(table_row, times=arguments.times), cases)
        write_table("growth", ["ten times the", "up to", *STAGES, "memory"], rows, keys=1, save=arguments.times == 1)


if __name__ == "__main__":
    main()
