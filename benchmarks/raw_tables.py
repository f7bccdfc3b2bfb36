"""Rounds that raw tables with an intercept take on Abilene, under each metric, as a Markdown table.

    DFFP_DATA=folder python benchmarks/raw_tables.py [--metrics diagonal full none]

A cell has the first round within 1e-6 of the central fit, and in brackets the round at which the run stops by itself.
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from sklearn import datasets  # noqa: E402

from dffp_mpi import solve  # noqa: E402

TARGET, CAP = 1e-6, 30_000


def fits(data: Path, folder: Path) -> dict[str, tuple[str, dict[str, Any]]]:
    def saved(name: str, features: Any, targets: Any) -> Path:
        np.save(folder / f"{name}.npy", np.column_stack([features, targets]))
        return folder / f"{name}.npy"

    diabetes = saved("diabetes", *datasets.load_diabetes(return_X_y=True, scaled=False))
    wine, cultivars = datasets.load_wine(return_X_y=True)
    iris, species = datasets.load_iris(return_X_y=True)
    digits = saved("digits", *datasets.load_digits(return_X_y=True))
    cancer = data / "breast_cancer.csv"
    return {
        "`winequality-red.csv`, least squares": ("least-squares", {"data": data / "winequality-red.csv"}),
        "diabetes, least squares": ("least-squares", {"data": diabetes}),
        "`breast_cancer.csv`, logistic, l2 = 1e-3": ("logistic", {"data": cancer, "l2": 1e-3}),
        "`breast_cancer.csv`, least squares": ("least-squares", {"data": cancer}),
        "diabetes, lasso, l1 = 1": ("least-squares", {"data": diabetes, "l1": 1.0}),
        "wine, logistic, l2 = 1e-2": ("logistic", {"data": saved("wine", wine, cultivars == 1), "l2": 1e-2}),
        "iris, logistic": ("logistic", {"data": saved("iris", iris, species == 2)}),
        "digits, ridge, l2 = 1e-2": ("least-squares", {"data": digits, "l2": 1e-2}),
    }


def cell(kind: str, keys: dict[str, Any], graph: Path, metric: str) -> str:
    options: dict[str, Any] = {"keys": keys | {"intercept": True}, "parameters": {"metric": metric}, "reference": True}
    result = solve(kind, graph, rounds=CAP, **options)
    if result.status != "converged" or result.metrics["optimality_gap"] > TARGET:
        return f"{result.status}, error {result.metrics['optimality_gap']:.0e}"
    history = solve(kind, graph, rounds=result.rounds, tol=0, sample_every=5, **options).history
    return f"{history['round'][history['optimality_gap'] <= TARGET][0]:,.0f} ({result.rounds:,})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--metrics", nargs="+", default=["diagonal", "full", "none"])
    metrics, data = parser.parse_args().metrics, Path(os.environ["DFFP_DATA"])
    print("| table | " + " | ".join(f"`{metric}`" for metric in metrics) + " |\n|---|" + "--:|" * len(metrics))
    with tempfile.TemporaryDirectory() as folder:
        for name, (kind, keys) in fits(data, Path(folder)).items():
            cells = [cell(kind, keys, data / "Abilene.gml", metric) for metric in metrics]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
