"""What CVXPY agents and the reference of `opf` cost, as ratios of CPU times in one process, beside their limits.

python benchmarks/convex_costs.py [round] [set-up] [reference]
"""

import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from data_files import write_table
from timing import HERE  # before NumPy, whose threads it limits

# isort: split
import cvxpy as cp
import numpy as np
from scaling import power_grid

from dffp_mpi import operators, solve
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.models.opf.reading import read_grid
from dffp_mpi.models.opf.reference import solve_grid
from dffp_mpi.models.opf.units import units_of

make_vehicle = runpy.run_path(str(HERE.parent / "problems/charging/charging.py"))["make_agent"]


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def loop(agents: int) -> tuple[float, float]:
    """A default solve from its first round to its last, with samples and tuning, and the local solves in that."""
    marks, spent, plain = [], [0.0], LocalSolver.solve

    def timed(*arguments: Any) -> Any:
        began = time.process_time()
        failed = plain(*arguments)
        spent[0] += time.process_time() - began
        return failed

    with patch.object(LocalSolver, "solve", timed):
        result = solve(make_vehicle, "grid", agents, callback=lambda *_: marks.append((time.process_time(), spent[0])))
    assert result.status == "converged", result.message
    return tuple(np.subtract(marks[-1], marks[0]))


def vehicle(index: int, efficiency: float) -> tuple[Any, dict[str, Any]]:
    """As in problems/charging."""
    random, charge = np.random.default_rng(index), cp.Variable(24, name="charge")
    stored = cp.sum(charge) if efficiency == 1 else 0.25 * (efficiency * cp.sum(charge) + 0.1)
    limits = [charge >= 0, charge <= random.uniform(3, 7), stored == random.uniform(3, 7)]
    return cp.Problem(cp.Minimize(random.uniform(0.15, 0.35, 24) @ charge), limits), {"feeder": charge <= 1.5}


def set_up(agents: int, alike: bool) -> tuple[float, float]:
    """All that comes before the first sample, and CVXPY's compiling of twins. Writing the models counts for neither.

    The two take turns, so a busy machine slows both. The numbers of agents that are not `alike` share no compilation.
    """
    apart, compiling, marks = [0.0], [0.0], []

    def make_agent(index: int, count: int) -> Any:
        began, efficiency = time.process_time(), 1.0 if alike else 0.8 + 0.1 * index / count
        (own, coupled), (twin, its_coupled) = vehicle(index, efficiency), vehicle(index, efficiency)
        whole = cp.Problem(twin.objective, [*twin.constraints, *its_coupled.values()])
        compiling[0] += seconds(whole.get_problem_data, cp.CLARABEL)
        apart[0] += time.process_time() - began
        return operators.from_cvxpy(own, coupled=coupled)

    began = time.process_time()
    solve(make_agent, "grid", agents, callback=lambda *_: marks.append(time.process_time()) or True)
    return marks[0] - began - apart[0], compiling[0]


def reference(areas: int) -> tuple[float, float]:
    """At ten times these areas, and at these. The best of three."""
    with TemporaryDirectory() as folder:
        cases = (power_grid(count, 12, Path(folder))["keys"]["case"] for count in (10 * areas, areas))
        grids = [read_grid(read_case(Path(case))) for case in cases]
    return tuple(np.min([[seconds(solve_grid, grid, units_of(grid)) for grid in grids] for _ in range(3)], axis=0))


# The ratio, its limit if it has one, and its two times.
ROWS: dict[str, list[tuple[str, float | None, Callable[[], tuple[float, float]]]]] = {
    "round": [
        ("100 small CVXPY agents: the rounds, over their solvers' own time", 1.5, lambda: loop(100)),
        ("the same, 10 agents", 1.5, lambda: loop(10)),
    ],
    "set-up": [
        ("set-up of 1,000 CVXPY agents, over CVXPY's compiling of each", 1.3, lambda: set_up(1000, True)),
        ("the same, 200 agents that can share no compilation", None, lambda: set_up(200, False)),
    ],
    "reference": [("the central reference of `opf`, at ten times the areas", 15, lambda: reference(30))],
}


def main(words: list[str]) -> None:
    if set(words) - set(ROWS):
        raise SystemExit(__doc__)
    solve(make_vehicle, "cycle", 5)  # imports, and compiles the kernels
    chosen = (row for word in words or ROWS for row in ROWS[word])
    measured = ((title, *measure(), limit) for title, limit, measure in chosen)
    rows = ([title, f"{a / b:.2f}", limit or "", f"{a:.3g} / {b:.3g}"] for title, a, b, limit in measured)
    write_table("convex-costs", ["ratio", "measured", "limit", "seconds"], rows, keys=1)


if __name__ == "__main__":
    main(sys.argv[1:])
