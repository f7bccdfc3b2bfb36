"""Fit the cost of a round of NI-DFFP on this machine, and predict it for a cluster.

A round costs what it costs on the busiest rank:

    fixed + agents·(agent + size²·payoff + dim·entry) + neighbours·dim·edge + messages·latency + bytes/bandwidth

x has dim = 2·size entries. Cut edges enter through the messages, one for each neighbouring rank, and the bytes, 8·dim
for each agent on the border. The costs are fitted by non-negative least squares, to 30 cases on one and two ranks.

python benchmarks/cost_model.py
"""

import itertools
import math
import statistics

import numpy as np
from data_files import write_table
from scipy.optimize import nnls
from timing import game

TERMS = ["a round", "an agent", "a payoff entry", "an entry of x", "an entry from a neighbour", "a message", "a byte"]
MESSAGE = TERMS.index("a message")
# Assumed, not measured: seconds a message, and bytes a second for one rank.
LINKS = {"2 µs, 1 GB/s": (2e-6, 1e9), "50 µs, 0.05 GB/s": (50e-6, 5e7)}


def loads(agents: float, size: int, neighbours: float, messages: float, sent_rows: float) -> list[float]:
    return [1, agents, agents * size**2, agents * 2 * size, neighbours * 2 * size, messages, sent_rows * 16 * size]


def observe(ranks: int, graph: str, agents: int, size: int) -> tuple[list[float], float]:
    rounds = int(np.clip(3e8 * ranks / (agents * (size + 20) ** 2), 200, 20_000))
    flags = "--graph", graph, "--set", f"size={size}", "--no-reference"
    runs = [game(ranks, agents, rounds, *flags) for _ in range(3)]
    network = runs[0].summary["network"]
    owners, edges = np.array(network["rank_of_agent"]), np.array(network["edges"])
    tails, heads = np.concatenate([edges, edges[:, ::-1]]).T
    crossing = owners[tails] != owners[heads]
    sent_rows = np.bincount(owners[np.unique(tails[crossing])], minlength=ranks).max()
    busiest = loads(np.bincount(owners).max(), size, np.bincount(owners[tails]).max(), ranks - 1, sent_rows)
    return busiest, statistics.median(run.round for run in runs)


def fit(work: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The non-negative costs with the least relative error."""
    relative = work / seconds[:, None]
    scale = np.linalg.norm(relative, axis=0)
    return nnls(relative / scale, np.ones(len(seconds)))[0] / scale


def predictions(costs: np.ndarray) -> list[list[str]]:
    """The paper's game on a square grid, cut into square tiles."""
    rows = []
    for agents, ranks in (1_000, 16), (1_000, 1_000), (100_000, 1_000), (100_000, 100_000):
        own = math.ceil(agents / ranks)
        work = np.array(loads(own, 100, 4 * own, 4, 4 * math.sqrt(own)))
        linked = (np.r_[costs[:MESSAGE], latency, 1 / bandwidth] for latency, bandwidth in LINKS.values())
        rows.append([f"{agents:,}", f"{ranks:,}", *(f"{1e6 * work @ link:,.0f} µs" for link in linked)])
    return rows


def main() -> None:
    shapes = [("cycle", 2), ("cycle", 20), ("grid", 400), ("complete", 40), ("regular", 200)]
    cases = [(ranks, *shape, size) for ranks, shape, size in itertools.product((1, 2), shapes, (10, 40, 100))]
    work, seconds = map(np.array, zip(*(observe(*case) for case in cases), strict=True))
    costs = fit(work, seconds)
    errors = [
        abs(work[left_out] @ fit(np.delete(work, left_out, 0), np.delete(seconds, left_out)) / seconds[left_out] - 1)
        for left_out in range(len(cases))
    ]
    fitted = [[term, f"{1e9 * cost:,.4g} ns"] for term, cost in zip(TERMS, costs, strict=True)]
    error = f"{statistics.median(errors):.0%} at the median, {max(errors):.0%} at worst"
    write_table("cost-model", ["for", "cost"], [*fitted, ["the error on a case left out of the fit", error]])
    write_table("cost-predictions", ["agents", "ranks", *(f"at {link}" for link in LINKS)], predictions(costs))


if __name__ == "__main__":
    main()
