"""The terms that the sampling methods evaluate for an error of 1e-8, beside a method with whole operators.

python benchmarks/sampling.py

Batches have 8 terms. The best step is from a grid with the ratio √2. There are 8 agents on a cycle, and l2 = 0.01.
"""

import io
import math
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

import timing  # noqa: F401  (it limits the threads)

# isort: split
import numpy as np
from data_files import write_table
from sklearn.datasets import load_breast_cancer, load_digits, make_classification

from dffp_mpi import Agent, solve

AGENTS, TERMS, DIM = 8, 200, 10


def terms(problem: dict[str, Any], method: str, most: float = math.inf, **parameters: Any) -> float:
    """Infinite if the run ends first, or passes the `most`."""

    def is_over(round: int, x: Any, metrics: dict[str, Any]) -> bool:
        return not 1e-8 < (metrics["optimality_gap"] or math.inf) < 1e3

    rounds = int(min(100_000, most / problem["a round"][method != "gradient-tracking"]))
    settings = {name: value for name, value in problem.items() if name != "a round"}
    with redirect_stderr(io.StringIO()):
        result = solve(
            **settings, method=method, parameters=parameters, tol=0, rounds=rounds, sample_every=20, callback=is_over
        )
    return result.summary["calls"]["terms"] if (result.metrics["optimality_gap"] or 1) <= 1e-8 else math.inf


def with_best_step(problem: dict[str, Any], method: str, **parameters: Any) -> list[Any]:
    """The terms with the default step, and the fewest with any."""
    default = best = terms(problem, method, **parameters)
    for power in range(12, -5, -1):
        best = min(best, terms(problem, method, best, step=2 ** (power / 2), **parameters))
    return [f"{default:.0f}", f"{best:.0f}"]


def fits(folder: Path) -> Iterator[list[Any]]:
    digits, labels = load_digits(return_X_y=True)
    tables = {
        "synthetic, 4,000 × 20": make_classification(4000, 20, n_informative=10, flip_y=0.1, random_state=0),
        "digits above 4, 1,797 × 64": (digits / 16, labels > 4),
        "breast cancer, 569 × 30": load_breast_cancer(return_X_y=True),
    }
    for name, table in tables.items():
        np.save(folder / "rows.npy", np.column_stack(table))
        keys = {"data": str(folder / "rows.npy"), "l2": 0.01, "standardize": "digits" not in name}
        problem = {"problem": "logistic", "agents": AGENTS, "keys": keys, "reference": True}
        problem["a round"] = len(table[1]), 8 * AGENTS
        yield [name, "gt-saga", *with_best_step(problem, "gt-saga", batch=8)]
        yield [name, "gradient-tracking", *with_best_step(problem, "gradient-tracking")]


def rotations() -> Iterator[list[Any]]:
    """Each term is a rotation that all have, one of its own that is as large, and a small multiple of x."""
    random = np.random.default_rng(0)
    roots = (random.normal(size=(DIM, DIM)) + random.normal(size=(AGENTS, TERMS, DIM, DIM))) / DIM**0.5
    A, b = roots - roots.mT + 0.1 * np.eye(DIM), random.normal(size=(AGENTS, TERMS, DIM))

    def mean(i: int, x: Any, picks: Any) -> Any:
        return (A[i, picks] @ x - b[i, picks]).mean(axis=0)

    problem = {"problem": lambda i, count: Agent(DIM, terms=TERMS, sampled=partial(mean, i)), "agents": AGENTS}
    problem |= {"reference": np.linalg.solve(A.sum(axis=(0, 1)), b.sum(axis=(0, 1))), "a round": (1, 1)}
    for method, parameters in (("vr-forward", {"batch": 8}), ("auto", {})):
        yield ["rotations, 1,600 × 10", method, f"{terms(problem, method, **parameters):.0f}", ""]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for group in (fits(Path(folder)), rotations()) for row in group)
        write_table("sampling", ["problem", "method", "terms, default step", "terms, best step"], rows, keys=2)
