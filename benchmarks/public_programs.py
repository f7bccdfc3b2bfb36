"""Public linear, quadratic and stochastic programs, cut into agents, beside HiGHS. It needs the extra `program`.

DFFP_DATA=folder python benchmarks/public_programs.py [WORD ...]

The models are Netlib's, quadratic ones, and stochastic ones. Each is cut into four agents, but
`lands` has an agent a scenario. Seconds are CPU time, set-up included.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import highspy  # noqa: E402
import numpy as np  # noqa: E402
from data_files import write_table  # noqa: E402
from scipy import sparse  # noqa: E402

from dffp_mpi import solve  # noqa: E402
from dffp_mpi.files.options import DETECT  # noqa: E402
from dffp_mpi.models.program.whole import read_whole  # noqa: E402


def problems(folder: Path) -> dict[str, dict]:
    found = {
        path.name.partition(".")[0]: {"model": str(path)}
        for kind in ("netlib", "qp")
        for path in sorted(folder.glob(f"{kind}/*"))
    }
    for path in sorted(folder.glob("smps/*.sto")):
        core = next(core for core in folder.glob("smps/*.cor") if path.stem.startswith(core.stem))
        found[path.stem] = {"model": str(core), "scenarios": str(path)}
    return found


def by_highs(program) -> tuple[float, float]:
    """The optimal cost, and the CPU seconds."""
    highs, (rows, size), A = highspy.Highs(), program.A.shape, program.A.tocsr()
    highs.silent()
    highs.addCols(size, program.q, np.full(size, -np.inf), np.full(size, np.inf), 0, [], [], [])
    low = np.where(program.rows_of("zero"), program.b, -np.inf)
    highs.addRows(rows, low, program.b, A.nnz, A.indptr, A.indices, A.data)
    if (Q := sparse.tril(program.P, format="csc")).nnz:
        highs.presolve()
        highs.passHessian(size, Q.nnz, 1, Q.indptr, Q.indices, Q.data)
    highs.setOptionValue("time_limit", 20.0)
    began = time.process_time()
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() + program.offset if solved else np.nan, time.process_time() - began


def violation(program, x) -> float:
    """The largest of any row or bound, over the sizes of its terms, or over 1 if those are smaller."""
    excess = program.A @ x - program.b
    excess = np.where(program.rows_of("zero"), np.abs(excess), excess)
    return float((excess / np.maximum(abs(program.A) @ np.abs(x) + np.abs(program.b), 1.0)).max(initial=0.0))


def table_rows(words: list[str]) -> Iterator[list[object]]:
    for name, keys in problems(Path(os.environ["DFFP_DATA"])).items():
        if words and not any(word in keys["model"] for word in words):
            continue
        program = read_whole(SimpleNamespace(**{"scenarios": None, "relax": False} | keys), Path(), DETECT, []).program
        solve("program", keys=keys, agents=2, rounds=1)  # so that loading the kernels is not timed
        (best, central), began = by_highs(program), time.process_time()
        result = solve("program", keys=keys, agents=None if name == "lands" else 4, tol=1e-6, rounds=5000)
        seconds, facts = time.process_time() - began, result.summary["program"]
        cut = f"{facts['variables']:,}", facts["shared"], facts["coupled"]
        errors = f"{abs(result.objective / best - 1):.0e}".replace("nan", "–"), f"{violation(program, result.x):.0e}"
        theirs = "no answer" if np.isnan(best) else f"{central:.2g}"
        yield [name, *cut, result.status, f"{result.rounds:,}", *errors, f"{seconds:.2g}", theirs]


if __name__ == "__main__":
    header = ["model", "variables", "shared", "coupled", "status", "rounds", "error of the cost", "violation"]
    write_table("programs", [*header, "seconds", "HiGHS's seconds"], table_rows(sys.argv[1:]), keys=1)
