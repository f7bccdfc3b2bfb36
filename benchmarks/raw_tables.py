"""Rounds that raw tables with an intercept take on Abilene, under each metric.

    DFFP_DATA=folder python benchmarks/raw_tables.py

A cell has the first round within 1e-6 of the central fit, and in brackets the round at which the run stops by itself.
A run that ends further away has its status and error. Diabetes (unscaled), wine, iris and digits are scikit-learn's.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from data_files import write_table  # noqa: E402
from sklearn import datasets  # noqa: E402

from dffp_mpi import solve  # noqa: E402

TARGET, CAP = 1e-6, 30_000
METRICS = "diagonal", "full", "none"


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
    data = Path(os.environ["DFFP_DATA"])
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            [name, *(cell(kind, keys, data / "Abilene.gml", metric) for metric in METRICS)]
            for name, (kind, keys) in fits(data, Path(folder)).items()
        )
        write_table("raw-tables", ["table", *(f"`{metric}`" for metric in METRICS)], rows, keys=1)


if __name__ == "__main__":
    main()
