"""Mixing matrices W, each as one weight an edge: ((I − W)m)ᵢ = Σⱼ wᵢⱼ(mᵢ − mⱼ)."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue, smallest_eigenvalues, weighted_degrees

_ROUND_OFF = 1e-9


def laplacian_weights(graph: Graph) -> Vector:
    """W = I − Laplacian/γ with the paper's γ = 0.505·λmax."""
    ones = np.ones(len(graph.edges))
    return ones / (0.505 * largest_eigenvalue(graph, ones) or 1.0)


def metropolis_weights(graph: Graph) -> Vector:
    return 1.0 / (1.0 + graph.degrees[graph.edges].max(axis=1))


MIXINGS = {"laplacian": laplacian_weights, "metropolis": metropolis_weights}


def mixing_of_round(graph: Graph, edges: Indices, mixing: str) -> tuple[Graph, Vector]:
    """The graph of a changing network's round with these edges, and its weights. The user's choice comes first."""
    own = Graph(graph.names, graph.edges[edges], graph.numbers)
    return own, MIXINGS[(graph.turns and graph.turns.mixing) or mixing](own) if edges.size else np.empty(0)


def mixing_by_round(graph: Graph, weights: Vector, mixing: str) -> list[tuple[Graph, Vector]]:
    """For a method's choice of step: each known round's graph and weights, which is one pair if nothing changes."""
    return [mixing_of_round(graph, edges, mixing) for edges in graph.turns.known] if graph.turns else [(graph, weights)]


def own_weights(graph: Graph, matrix: Any, source: str) -> Vector:
    """The weights of a user's W, dense or sparse, once it meets the paper's four conditions."""
    from scipy.sparse import csr_array

    def refuse(fault: str) -> InputError:
        return InputError(f"{source} is no mixing matrix: {fault}. Correct it, or use 'metropolis'.")

    try:
        matrix = csr_array(matrix, dtype=np.float64)
    except (TypeError, ValueError):
        raise refuse("it is not a table of numbers") from None
    if matrix.shape != (graph.size, graph.size):
        raise refuse(f"its shape is {matrix.shape}, but there are {graph.size} agents")
    if not np.isfinite(matrix.data).all():
        raise refuse("it holds NaN or infinity")
    rows, columns = matrix.nonzero()
    pairs = np.minimum(rows, columns).astype(np.int64) * graph.size + np.maximum(rows, columns)
    stray = np.flatnonzero((rows != columns) & ~np.isin(pairs, graph.edges @ [graph.size, 1]))
    if stray.size:
        raise refuse(f"agents {rows[stray[0]]} and {columns[stray[0]]} have a weight but share no edge")
    rows, columns = (abs(matrix - matrix.T) > _ROUND_OFF).nonzero()
    if rows.size:
        raise refuse(f"it is not symmetric at row {rows[0]}, column {columns[0]}")
    sums = matrix.sum(axis=1)
    worst = int(np.abs(sums - 1).argmax())
    if abs(sums[worst] - 1) > _ROUND_OFF:
        raise refuse(f"row {worst} sums to {sums[worst]:.12g}, not 1, so agreement is not a fixed point")
    if graph.size == 1:
        return np.empty(0)
    weights = np.asarray(matrix[graph.edges[:, 0], graph.edges[:, 1]], dtype=np.float64)
    if Graph(graph.names, graph.edges[weights != 0], graph.numbers).parts().any():
        raise refuse("its non-zero weights do not connect all agents, so the eigenvalue 1 is not simple")
    if weights.min() < 0:
        if weighted_degrees(graph, weights).min() <= 0:
            raise refuse("it has an eigenvalue above 1")
        lowest, second = smallest_eigenvalues(graph, weights)
        if lowest < -1e-6 or second < 1e-12:
            raise refuse("it has an eigenvalue above 1, or the eigenvalue 1 twice")
    if largest_eigenvalue(graph, weights) >= 2 - 1e-12:
        raise refuse("it has an eigenvalue of −1 or less")
    return weights
