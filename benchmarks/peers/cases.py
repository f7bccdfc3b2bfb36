"""The problems, their central solutions, and the one measure of error. Every side's environment imports this."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

AGENTS = 10
ACCURACY = 1e-6
GRAPHS = {
    "cycle": [(i, (i + 1) % 10) for i in range(10)],
    "Petersen": [edge for i in range(5) for edge in [(i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5)]],
}
STEPS, DT, SPRING, DRAG = 10, 0.2, 3.0, 0.5  # of the ring of masses
WEIGHTS = 10.0, 1.0, 0.1  # of the squares of the positions, the speeds and the forces


@dataclass
class Case:
    """Row j of `table` belongs to agent j mod 10.

    For "least-squares" and "logistic" a row has features and then the target, and the cost is the mean loss plus
    ½·l2·‖x‖². For "coupled" a row has a period's weight w, wish v and limit. An agent minimises ½Σw(u − v)² with
    Σu = Σv, and in each period the agents' u add up to no more than their limits do.
    For "masses" a row has a first position and speed. Springs join a mass to its neighbours, its force is within ±1,
    and its answer is its positions.
    """

    kind: str
    graph: str
    table: np.ndarray
    l2: float = 0.0

    def rows(self, agent: int) -> np.ndarray:
        return self.table[agent::AGENTS]

    def neighbours(self, agent: int) -> list[int]:
        return sorted(a + b - agent for a, b in GRAPHS[self.graph] if agent in (a, b))

    def edges(self) -> np.ndarray:
        return np.array([np.isin(range(AGENTS), self.neighbours(i)) for i in range(AGENTS)], float)

    def weights(self, mixing: float) -> np.ndarray:
        """`mixing` times Metropolis' weight on each edge. The graphs are regular, so all edges are alike."""
        edges = self.edges()
        shares = mixing * edges / (1 + edges.sum(axis=0))
        return shares + np.diag(1 - shares.sum(axis=0))

    def curvature(self) -> float:
        """The largest that an agent's mean loss has. The search for a step starts from it."""
        if self.kind == "coupled":
            return float(self.table[:, 0].max())
        largest = max(np.linalg.norm(self.rows(i)[:, :-1], 2) ** 2 for i in range(AGENTS)) * AGENTS / len(self.table)
        return float(largest / 4 if self.kind == "logistic" else largest)

    def solution(self) -> np.ndarray:
        """A row an agent, by NumPy and SciPy alone."""
        if self.kind == "masses":
            return self._positions()
        if self.kind == "coupled":
            w, v, limit = self.table.reshape(-1, AGENTS, 3).T
            price = np.zeros(v.shape[1])
            for _ in range(2000):  # projected ascent on the dual, which contracts quickly with these weights
                u = v - (price - (price / w).sum(axis=1, keepdims=True) / (1 / w).sum(axis=1, keepdims=True)) / w
                price = np.maximum(price + (u - limit).sum(axis=0) / (1 / w).sum(axis=0).max(), 0)
            assert np.abs(np.minimum(price, (limit - u).sum(axis=0))).max() < 1e-12
            return u
        A, b = self.table[:, :-1], self.table[:, -1]
        x = np.zeros(A.shape[1])
        for _ in range(30):  # Newton's method
            fitted = 1 / (1 + np.exp(-A @ x)) if self.kind == "logistic" else A @ x
            slopes = fitted * (1 - fitted) if self.kind == "logistic" else 1.0
            gradient = A.T @ (fitted - b) / len(b) + self.l2 * x
            x -= np.linalg.solve(A.T * slopes @ A / len(b) + self.l2 * np.eye(len(x)), gradient)
        assert np.abs(gradient).max() < 1e-12
        return np.tile(x, (AGENTS, 1))

    def _positions(self) -> np.ndarray:
        """The motion is affine in the forces, which leaves least squares within bounds."""
        from scipy.optimize import lsq_linear

        basis = np.eye(STEPS * AGENTS + 1)  # the forces, and then a constant
        forces, springs = basis[:-1].reshape(STEPS, AGENTS, -1), SPRING * (self.edges() - 2 * np.eye(AGENTS))
        states = [self.table.T[:, :, None] * basis[-1]]
        for force in forces:
            p, v = states[-1]
            states.append((p + DT * v, v + DT * (springs @ p - DRAG * v + force)))
        positions, speeds = np.swapaxes(states[1:], 0, 1)
        terms = np.vstack([w**0.5 * np.vstack(x) for w, x in zip(WEIGHTS, (positions, speeds, forces), strict=True)])
        best = lsq_linear(terms[:, :-1], -terms[:, -1], (-1, 1), "bvls", tol=1e-14)
        return (positions @ np.append(best.x, 1)).T


def error(answers: np.ndarray, solution: np.ndarray) -> np.ndarray:
    """The worst agent's relative distance from the solution."""
    return (np.linalg.norm(answers - solution, axis=-1) / np.linalg.norm(solution, axis=-1)).max(axis=-1)


def hand_in(folder: str, agent: int, x: np.ndarray, rounds: int, seconds: float) -> None:
    Path(folder, f"{agent}.json").write_text(json.dumps({"x": x.tolist(), "rounds": rounds, "seconds": seconds}))


def public(name: str, delimiter: str) -> np.ndarray:
    """Standardised features and a column of ones, which spares the peers bad units, in equal shares."""
    table = np.loadtxt(Path(os.environ.get("DFFP_DATA", ""), name), delimiter=delimiter, skiprows=1)
    table = table[: len(table) // AGENTS * AGENTS]
    features = table[:, :-1]
    return np.column_stack([(features - features.mean(axis=0)) / features.std(axis=0), table[:, -1] ** 0, table[:, -1]])


def gauss() -> Case:
    random = np.random.default_rng(0)
    A = random.normal(size=(1000, 20))
    return Case(
        "least-squares", "Petersen", np.column_stack([A, A @ random.normal(size=20) + random.normal(size=1000)])
    )


def wine() -> Case:
    return Case("least-squares", "cycle", public("winequality-red.csv", ";"))


def cancer() -> Case:
    return Case("logistic", "Petersen", public("breast_cancer.csv", ","), l2=0.01)


def feeder() -> Case:
    random = np.random.default_rng(0)
    period = np.arange(24 * AGENTS) // AGENTS
    wishes = (2 + np.sin(period * np.pi / 12)) * random.uniform(0.5, 1.5, len(period))
    return Case("coupled", "cycle", np.column_stack([random.uniform(1, 4, len(period)), wishes, 0 * wishes + 2.5]))


def masses() -> Case:
    return Case("masses", "cycle", np.random.default_rng(0).uniform(-1, 1, (AGENTS, 2)))


CASES = {case.__name__: case for case in (gauss, wine, cancer, feeder, masses)}
