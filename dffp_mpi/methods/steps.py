"""Step sizes: one for all agents in a network-dependent method, and one each in NI-DFFP and NI-DFFP2."""

import math

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.methods.base import Method, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.mixing import mixing_by_round
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.exchange import Plan


def plan_common_step(method: Method, constants: Vector) -> tuple[float, float]:
    """The largest constant, and ‖I − W‖ = 1 − λmin(W)."""

    def planner(graph: Graph, weights: Vector, constants: Vector) -> Plan:
        rounds = mixing_by_round(graph, weights, method.mixing)
        spread = max((largest_eigenvalue(*own) for own in rounds if own[1].size), default=0.0)
        return Plan(shared={"largest": np.max(without_zeros(constants)), "spread": spread})

    shared = method.network.plan(planner, constants, mixing=method.mixing).shared
    return shared["largest"], shared["spread"]


def batch_constants(agents: Block, batch: int, cocoercive: bool = True) -> Vector:
    """For the mean of `batch` different terms: between a term's constant and G's, by the share of the variance left.

    It is the expected smoothness of Gower et al. (2019), or for other operators a root mean square Lipschitz constant.
    """
    require(1 <= batch < 2**62, "batch", batch, "1 or more")
    terms, power = agents.terms, 1 if cocoercive else 2
    share = (terms - batch).clip(0) / (float(batch) * (terms - 1).clip(1))
    return (share * agents.term_lipschitz() ** power + (1 - share) * agents.lipschitz**power) ** (1 / power)


def plan_local_steps(method: Method, constants: Vector, scale: float) -> tuple[Vector, Vector, float]:
    """ταᵢ, σαᵢ/(2κ) and κ, for αᵢ = scale·(1 − τσ)/(τLᵢ)."""
    p = method.parameters
    require(0 < p.tau < math.inf, "tau", p.tau, "above 0")
    require(0 < p.sigma < 1 / p.tau, "sigma", p.sigma, f"between 0 and 1/tau = {1 / p.tau:g}")
    if isinstance(p.kappa, str) and p.kappa not in ("norm", "max"):
        raise InputError(f"method.kappa = '{p.kappa}' is unknown. Give 'norm', 'max' or a number.")

    def planner(graph: Graph, weights: Vector, constants: Vector) -> Plan:
        alpha = scale * (1 - p.tau * p.sigma) / (p.tau * without_zeros(constants))
        kappa = alpha.max()  # valid on every graph
        if p.kappa != "max" and graph.size > 1:
            least = largest_eigenvalue(graph, weights, np.sqrt(alpha)) / 2
            kappa = (1 + 1e-10) * least if p.kappa == "norm" else p.kappa
            require(least < kappa < math.inf, "kappa", kappa, f"above ‖Λ^½(I − W)Λ^½‖/2 = {least:g}")
        return Plan(agents={"alpha": alpha}, shared={"kappa": kappa})

    plan = method.network.plan(planner, constants)
    alpha, kappa = plan.agents["alpha"], plan.shared["kappa"]
    return p.tau * alpha, p.sigma / (2 * kappa) * alpha, kappa
