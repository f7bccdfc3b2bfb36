"""The problems of `rounds.py`, by table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Keys = dict[str, Any]


@dataclass(frozen=True)
class Family:
    """`keys(seed, agents, folder)` gives a problem's keys, and may write its files in the folder."""

    name: str
    kind: str
    keys: Callable[[int, int, Path], Keys]
    graph: str | Path
    agents: int
    seeds: int = 3
    metric: str = "optimality_gap"
    target: float = 1e-8

    @property
    def network(self) -> str:
        return f"{Path(self.graph).stem} {self.agents:,}"


def generated(seed: int, agents: int, folder: Path, **keys: Any) -> Keys:
    return {"seed": seed, **keys}


def gaussian_game(seed: int, agents: int, folder: Path, shape: tuple[int, int], spread: float = 1) -> Keys:
    random = np.random.default_rng(seed)
    for agent, scale in enumerate(random.permutation(np.geomspace(1, spread, agents))):
        np.savetxt(folder / f"payoff{agent}.csv", scale * random.normal(size=shape), delimiter=",")
    return {"seed": seed, "payoff": str(folder / "payoff{agent}.csv")}


def dealt_game(seed: int, agents: int, folder: Path) -> Keys:
    np.savetxt(folder / "payoff.csv", np.random.default_rng(seed).random((12, 8)), delimiter=",")
    return {"seed": seed, "payoff": str(folder / "payoff.csv")}


def rotations(seed: int, agents: int, folder: Path, damping: float, spread: float = 1, **keys: Any) -> Keys:
    """Skew matrices of size 10 with norms near 1, plus damping·I."""
    random = np.random.default_rng(seed)
    for agent, scale in enumerate(random.permutation(np.geomspace(1, spread, agents))):
        turn = random.normal(size=(10, 10))
        matrix = (turn - turn.T) / 8 + damping * np.eye(10)
        np.savetxt(folder / f"matrix{agent}.csv", scale * matrix, delimiter=",")
        np.savetxt(folder / f"offset{agent}.csv", scale * random.normal(size=10))
    return {"matrix": str(folder / "matrix{agent}.csv"), "offset": str(folder / "offset{agent}.csv"), **keys}


def bundled(seed: int, agents: int, folder: Path, name: str, by_target: bool = False, **keys: Any) -> Keys:
    """One of scikit-learn's sets. `by_target` gives each agent a run of the rows sorted by their target."""
    from sklearn import datasets

    features, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    table = np.column_stack([features, targets if name == "diabetes" else targets % 2])
    if not by_target:
        np.save(folder / "rows.npy", table)
        return {"data": str(folder / "rows.npy"), **keys}
    for agent, rows in enumerate(np.array_split(table[np.argsort(table[:, -1], kind="stable")], agents)):
        np.save(folder / f"rows{agent}.npy", rows)
    return {"data": str(folder / "rows{agent}.npy"), **keys}


def synthetic(
    seed: int,
    agents: int,
    folder: Path,
    shape: tuple[int, int],
    correlation: float = 0,
    classes: bool = False,
    **keys: Any,
) -> Keys:
    """Gaussian features, each correlated with the one before, and a noisy target that five of them explain."""
    random = np.random.default_rng(seed)
    features = random.normal(size=shape)
    for j in range(1, shape[1]):
        features[:, j] = correlation * features[:, j - 1] + (1 - correlation**2) ** 0.5 * features[:, j]
    targets = features[:, random.permutation(shape[1])[:5]] @ random.normal(size=5) + 0.5 * random.normal(size=shape[0])
    np.save(folder / "rows.npy", np.column_stack([features, targets > 0 if classes else targets]))
    return {"data": str(folder / "rows.npy"), **keys}


def from_file(seed: int, agents: int, folder: Path, path: Path, **keys: Any) -> Keys:
    return {"data": str(path), **keys}


def game(name: str, keys: Any, graph: str | Path, agents: int, seeds: int = 3, **rest: Any) -> Family:
    return Family(name, "matrix-game", keys, graph, agents, seeds, **rest)


def paper_games(data: Path | None) -> Iterator[Family]:
    for graph in ("cycle", "grid", "barbell"):
        for agents in (10, 20, 50, 100, 500):
            yield game("paper's game", generated, graph, agents, 1 if agents == 500 else 3)
    yield game("size 30", partial(generated, size=30), "star", 50)
    yield game("size 30", partial(generated, size=30), "barabasi-albert", 200)
    if data:
        yield game("size 10, to 1e-6", partial(generated, size=10), data / "as20graph.txt", 6474, 1, target=1e-6)


def other_games(data: Path | None) -> Iterator[Family]:
    yield game("Gaussian 10×10", partial(gaussian_game, shape=(10, 10)), "cycle", 10, 20)
    yield game("Gaussian 10×10", partial(gaussian_game, shape=(10, 10)), "path", 2)
    yield game("Gaussian 10×10", partial(gaussian_game, shape=(10, 10)), "star", 30)
    yield game("Gaussian 5×20", partial(gaussian_game, shape=(5, 20)), "barbell", 20)
    yield game("Gaussian 6×6, spread 1e6", partial(gaussian_game, shape=(6, 6), spread=1e6), "grid", 12)
    yield game("uniform 12×8, rows dealt", dealt_game, "grid", 30)
    if data:
        kuhn, oneill = (partial(generated, payoff=str(data / name)) for name in ("kuhn.csv", "oneill.nfg"))
        yield game("Kuhn poker", kuhn, data / "Abilene.gml", 11, metric="duality_gap")
        yield game("Kuhn poker", kuhn, data / "germany50.gml", 50, metric="duality_gap")
        yield game("O'Neill's game", oneill, "cycle", 10)


def affine_problems(data: Path | None) -> Iterator[Family]:
    box: Keys = {"constraint": "box", "lower": -0.5, "upper": 0.5}
    for name, keys, graph, agents in (
        ("monotone", generated, "cycle", 20),
        ("monotone, simplex", partial(generated, constraint="simplex"), "barbell", 20),
        ("co-coercive", partial(generated, family="cocoercive"), "cycle", 20),
        ("co-coercive", partial(generated, family="cocoercive"), "star", 50),
        ("skew", partial(rotations, damping=0), "cycle", 10),
        ("skew, box", partial(rotations, damping=0, **box), "grid", 20),
        ("skew, ball", partial(rotations, damping=0, constraint="ball"), "path", 20),
        ("skew + 0.1·I", partial(rotations, damping=0.1), "path", 50),
        ("skew + 0.1·I, spread 1e6", partial(rotations, damping=0.1, spread=1e6), "cycle", 20),
    ):
        yield Family(name, "affine", keys, graph, agents)


def networks(data: Path | None) -> list[tuple[str | Path, int]]:
    public = [(data / "Abilene.gml", 11), (data / "germany50.gml", 50)] if data else []
    return [*public, ("cycle", 50), ("barbell", 20), ("barbell", 50), ("star", 50), ("barabasi-albert", 100)]


def public_learning(data: Path | None) -> Iterator[Family]:
    """Nothing is random in these, so there is one run each."""
    if not data:
        return
    problems: tuple[tuple[str, str, Keys], ...] = (
        ("heart_scale", "logistic", {"l1": 1e-2}),
        ("winequality-red.csv", "least-squares", {"l1": 1e-2, "standardize": True}),
        ("breast_cancer.csv", "logistic", {"l1": 1e-3, "l2": 1e-3, "standardize": True}),
    )
    for file, kind, keys in problems:
        for graph, agents in networks(data):
            yield Family(Path(file).stem, kind, partial(from_file, path=data / file, **keys), graph, agents, 1)


def other_gradients(data: Path | None) -> Iterator[Family]:
    scaled = partial(bundled, standardize=True, intercept=True)
    box: Keys = {"constraint": "box", "lower": -0.1, "upper": 0.1}
    for name, kind, keys, seeds in (
        ("diabetes, lasso", "least-squares", partial(scaled, name="diabetes", l1=0.5), 1),
        ("diabetes, sorted", "least-squares", partial(scaled, name="diabetes", by_target=True, l2=0.1), 1),
        ("iris", "logistic", partial(scaled, name="iris", l2=1e-2), 1),
        ("wine, sorted", "logistic", partial(scaled, name="wine", by_target=True, l1=1e-2), 1),
        ("digits", "logistic", partial(scaled, name="digits", l1=1e-2, l2=1e-2), 1),
        ("tall 2000×10", "least-squares", partial(synthetic, shape=(2000, 10)), 3),
        ("wide 60×100, lasso", "least-squares", partial(synthetic, shape=(60, 100), l1=0.1), 3),
        (
            "correlated 500×20",
            "logistic",
            partial(synthetic, shape=(500, 20), correlation=0.9, classes=True, l1=3e-3),
            3,
        ),
        ("quadratic, box", "affine", partial(generated, family="gradient", **box), 3),
    ):
        for graph, agents in (("complete", 5), ("cycle", 30), ("barbell", 30), ("star", 30)):
            yield Family(name, kind, keys, graph, agents, seeds)


TABLES = {
    "paper": paper_games,
    "games": other_games,
    "affine": affine_problems,
    "gradients": lambda data: [*public_learning(data), *other_gradients(data)],
}
