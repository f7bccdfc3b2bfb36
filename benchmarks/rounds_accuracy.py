"""How far from the solution `auto` is when it reports `converged` at the default tolerance.

    DFFP_DATA=folder python benchmarks/rounds_accuracy.py

A cell is the largest `optimality_gap` over the graphs and seeds, with the data multiplied by the column's factor.
Penalties are scaled with the data, so that the problem stays the same.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from data_files import write_table  # noqa: E402
from rounds_families import Keys, gaussian_game, rotations, synthetic  # noqa: E402

from dffp_mpi import solve  # noqa: E402
from dffp_mpi.files.tables.reading import read_table  # noqa: E402

SCALES = (1e-6, 1.0, 1e6)
NETWORKS = (("cycle", 10), ("barbell", 20), ("star", 20), ("cycle", 50))

Maker = Callable[[int, int, Path], Keys]


def papers_game(seed: int, agents: int, folder: Path) -> Keys:
    for agent, uniform in enumerate(np.random.default_rng(seed).random((agents, 20, 20))):
        payoff = (agent + 1) * (1.1 * np.linalg.norm(uniform, 2) * np.eye(20) - uniform)
        np.savetxt(folder / f"payoff{agent}.csv", payoff, delimiter=",")
    return {"seed": seed, "payoff": str(folder / "payoff{agent}.csv")}


def copied(seed: int, agents: int, folder: Path, path: Path, standardized: bool = False, **keys: float) -> Keys:
    """The copy is standardized here, since the key `standardize` would undo any scaling."""
    rows = read_table(path).dense().copy()
    if standardized:
        rows[:, :-1] = (rows[:, :-1] - rows[:, :-1].mean(axis=0)) / rows[:, :-1].std(axis=0)
    np.save(folder / "rows.npy", rows)
    return {"data": str(folder / "rows.npy"), **keys}


def scale_files(keys: Keys, folder: Path, scale: float, pattern: str = "*") -> None:
    for path in folder.glob(f"{pattern}.csv"):
        np.savetxt(path, scale * np.loadtxt(path, delimiter=","), delimiter=",")


def scale_rows(keys: Keys, folder: Path, scale: float, features: bool = True, targets: bool = False) -> None:
    of_features, of_targets = scale if features else 1.0, scale if targets else 1.0
    rows = np.load(keys["data"])
    np.save(keys["data"], np.column_stack([of_features * rows[:, :-1], of_targets * rows[:, -1]]))
    keys["l1"], keys["l2"] = keys.get("l1", 0) * of_features * of_targets, keys.get("l2", 0) * of_features**2


def cases(data: Path | None) -> Iterator[tuple[str, str, Maker, Callable[[Keys, Path, float], None], int]]:
    """The name, the kind, its keys, how to scale them, and the number of seeds."""
    offsets, whole_rows = partial(scale_files, pattern="offset*"), partial(scale_rows, targets=True)
    yield "paper's game, size 20", "matrix-game", papers_game, scale_files, 2
    yield "Gaussian 5×5 game", "matrix-game", partial(gaussian_game, shape=(5, 5)), scale_files, 2
    yield "skew + 0.1·I", "affine", partial(rotations, damping=0.1), scale_files, 2
    yield "skew + 0.1·I, offsets alone", "affine", partial(rotations, damping=0.1), offsets, 2
    yield "skew + I, ball", "affine", partial(rotations, damping=1, constraint="ball", radius=0.3), scale_files, 2
    yield "skew + I, spread 1e6", "affine", partial(rotations, damping=1, spread=1e6), scale_files, 2
    lasso = partial(synthetic, shape=(500, 10), l1=0.05)
    yield "lasso 500×10", "least-squares", lasso, whole_rows, 2
    yield "lasso 500×10, features alone", "least-squares", lasso, scale_rows, 2
    yield "lasso 500×10, targets alone", "least-squares", lasso, partial(whole_rows, features=False), 2
    if data:
        yield "heart_scale", "logistic", partial(copied, path=data / "heart_scale", l1=1e-2), scale_rows, 1
        wine = partial(copied, path=data / "winequality-red.csv", standardized=True, l1=1e-2)
        yield "winequality-red", "least-squares", wine, whole_rows, 1
        cancer = partial(copied, path=data / "breast_cancer.csv", standardized=True, l1=1e-3, l2=1e-3)
        yield "breast_cancer", "logistic", cancer, scale_rows, 1


def table_rows(data: Path | None) -> Iterator[list[str]]:
    for name, kind, make, rescale, seeds in cases(data):
        errors: dict[float, list[float]] = {scale: [] for scale in SCALES}
        for scale, (graph, agents), seed in product(SCALES, NETWORKS, range(seeds)):
            with tempfile.TemporaryDirectory() as folder:
                keys = make(seed, agents, Path(folder))
                rescale(keys, Path(folder), scale)
                result = solve(kind, graph, agents, keys=keys, reference=True)
            if result.status == "converged":
                errors[scale].append(result.history["optimality_gap"][-1])
        converged = f"{sum(map(len, errors.values()))} of {len(SCALES) * len(NETWORKS) * seeds}"
        cells = [f"{max(found, default=np.nan):.1e}" for found in errors.values()]
        yield [name, converged, *cells]


def main() -> None:
    data = Path(os.environ["DFFP_DATA"]) if os.environ.get("DFFP_DATA") else None
    write_table("accuracy", ["problem", "converged", *(f"× {scale:g}" for scale in SCALES)], table_rows(data), keys=1)


if __name__ == "__main__":
    main()
