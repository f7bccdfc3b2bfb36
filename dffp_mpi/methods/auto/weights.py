"""Edge weights that follow the agents' constants and degrees, so that no agent holds the network back."""

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import estimated_gap, largest_eigenvalue, weighted_degrees
from dffp_mpi.transport.exchange import Plan

_LEAST_SHARE = 0.5  # of the mean constant, for an agent of at most the mean degree
_UNSEEN = 0.1  # the weight of all edges that a changing network has not shown yet, over that of the others
_MOST_ROTATION = 2.5  # Σ1/cᵢ over ΣLᵢ. A G that rotates more gets longer steps as one that is only monotone


def plan_weights(
    graph: Graph,
    _: Vector,
    lipschitz: Vector,
    inverse_cocoercivity: Vector,
    degrees: Vector,
    gap: float | None,
    by_link: bool,
) -> Plan:
    """A weighted Laplacian D and a `mass` an agent, such that diag(1/mass)·D has top eigenvalue 1.

    `unit`·massᵢ is at least agent i's constant, and `gap` estimates the second smallest eigenvalue. Only `unit`
    depends on the problem's scale, and it is 0 if every Gᵢ is constant. With `by_link` each agent's weights add up to
    half its mass at most, which may leave the top eigenvalue lower. So they do on each entry's own links, given the
    `degrees` and the `gap` of a `Layout` that is not rectangular.
    """
    cocoercive = inverse_cocoercivity.sum() <= _MOST_ROTATION * lipschitz.sum()
    constants = np.maximum(inverse_cocoercivity, lipschitz) if cocoercive else lipschitz
    unit = float(constants.mean())
    shared = {"unit": unit, "cocoercive": cocoercive}
    if not len(graph.edges):
        return Plan(np.empty(0), {"mass": np.ones(graph.size)}, shared | {"gap": 1.0})
    seen, share = graph.presence > 0, np.ones(len(graph.edges))
    if not seen.all():
        share[~seen] = min(1.0, _UNSEEN * seen.sum() / (~seen).sum())
        degrees = weighted_degrees(graph, share)
    # An edge can weigh no more than its lighter end bears, so a light hub or relay would choke the network.
    degrees = np.maximum(degrees, 1)
    mass = np.maximum(constants / (unit or 1.0), _LEAST_SHARE * np.maximum(1.0, degrees / degrees.mean()))
    weights = share * (mass / degrees)[graph.edges].min(axis=1)
    weights /= 2.0 if by_link or gap else largest_eigenvalue(graph, weights, mass**-0.5)
    gap = gap or max(estimated_gap(graph, weights, mass**-0.5), np.finfo(float).eps)
    return Plan(weights, {"mass": mass}, shared | {"gap": gap})
