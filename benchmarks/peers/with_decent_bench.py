"""decent-bench in one process, on NumPy, with no metrics, snapshots or progress bar.

python with_decent_bench.py CASE FOLDER CHOICE
"""

import json
import logging
import random
import sys
import time

import networkx as nx
import numpy as np
from cases import AGENTS, CASES, GRAPHS, Case, hand_in
from decent_array import interoperability as iop
from decent_array.types import Devices, Frameworks
from decent_bench.agents import Agent
from decent_bench.algorithms import p2p
from decent_bench.benchmark import configure
from decent_bench.costs import Cost, L2RegularizerCost, LogisticRegressionCost, QuadraticCost
from decent_bench.networks import P2PNetwork


def cost(case: Case, rows: np.ndarray) -> Cost:
    A, b = rows[:, :-1], rows[:, -1]
    if case.kind == "least-squares":  # quicker than its LinearRegressionCost
        return QuadraticCost(iop.from_numpy(A.T @ A / len(b)), iop.from_numpy(-A.T @ b / len(b)))
    loss = LogisticRegressionCost([(iop.from_numpy(row[:-1]), iop.from_numpy(row[-1:].astype(int))) for row in rows])
    return loss + case.l2 * L2RegularizerCost(loss.shape)


def main(case: Case, folder: str, choice: dict) -> None:
    graph, settings = nx.empty_graph(AGENTS), choice["settings"]
    graph.add_edges_from(GRAPHS[case.graph])
    network = P2PNetwork(graph, [Agent(cost(case, case.rows(i)), state_snapshot_period=10**9) for i in graph])
    network.weights = iop.from_numpy(case.weights(settings.pop("mixing", 1.0)))
    algorithm = getattr(p2p, choice["method"])(**settings)
    random.seed(0)  # ProxSkip tosses a coin
    began = time.process_time()  # never more than the wall's, and steadier for choosing among methods
    algorithm.run(network, choice["rounds"])
    seconds = time.process_time() - began
    for index, agent in enumerate(network.agents()):
        hand_in(folder, index, iop.to_numpy(agent.x), choice["rounds"], seconds)


if __name__ == "__main__":
    configure(Frameworks.NUMPY, Devices.CPU, log_level=logging.ERROR)
    main(CASES[sys.argv[1]](), sys.argv[2], json.loads(sys.argv[3]))
