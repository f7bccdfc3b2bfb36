"""What the network-dependent methods need for their one step size."""

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.methods.base import Method, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.transport.exchange import Plan


def plan_common_step(method: Method, constants: Vector) -> tuple[float, float]:
    """The largest constant, and ‖I − W‖ = 1 − λmin(W)."""

    def planner(graph: Graph, weights: Vector, constants: Vector) -> Plan:
        return Plan(shared={"largest": np.max(without_zeros(constants)), "spread": largest_eigenvalue(graph, weights)})

    shared = method.network.plan(planner, constants, mixing=method.mixing).shared
    return shared["largest"], shared["spread"]
