"""Places for a graph's agents, in time and memory that grow with the agents and edges alone.

Distances in the plane are fitted to those in the graph, but only those to a few landmarks and along edges: classical
scaling gives the start, and stress majorisation refines it. A place is a complex number, and an edge is about 1 long.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, dijkstra

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.network.graph import Graph

Places: TypeAlias = NDArray[np.complex128]

_ALL_ARE_LANDMARKS = 200
_LANDMARKS = 64
_LONGEST_ROW = 12
_MOST_SWEEPS, _FEWEST_SWEEPS = 400, 5
_TERMS = 25_000_000  # over all sweeps, which is about a second
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def lay_out(graph: Graph) -> Places:
    """The same graph always gets the same places."""
    size, degrees = graph.size, graph.degrees
    if size <= 2:
        return np.arange(size).astype(complex)
    if (parts := graph.parts()).any():
        return _side_by_side(graph, parts)
    if (degrees == size - 1).all():
        return _ring(np.arange(size))
    if (degrees == 2).all():
        return _ring(depth_first_order(_adjacency(graph), 0, return_predecessors=False))
    if degrees.max() == 2:
        return _snake(depth_first_order(_adjacency(graph), int(degrees.argmin()), return_predecessors=False))
    lattice = _row_by_row(size, columns=graph.adjacency[1][degrees[0] - 1])
    if (np.abs(np.diff(lattice[graph.edges])) == 1).all():
        return lattice
    if size > _ALL_ARE_LANDMARKS and (degrees == 1).any():
        return _with_leaves_around_their_hubs(graph)
    return _by_stress(graph)


def as_xy(places: Places) -> Any:
    """With a last axis of x and y, as Matplotlib takes them."""
    return np.stack([places.real, places.imag], axis=-1)


def _side_by_side(graph: Graph, parts: Indices) -> Places:
    """For a graph that is not connected, such as a power grid with islands."""
    places, left = np.empty(graph.size, complex), 0.0
    for part in np.unique(parts):
        own = lay_out(graph.keep(parts == part))
        places[parts == part] = own - own.real.min() - 1j * own.imag.mean() + left
        left += np.ptp(own.real) + 1.5
    return places


def _adjacency(graph: Graph) -> Any:
    offsets, neighbours, _ = graph.adjacency
    return csr_array((_lengths(graph), neighbours.astype(np.int32), offsets.astype(np.int32)))


def _lengths(graph: Graph) -> Vector:
    """The target length of each agent's edges in turn. Edges between agents of high degree are longer, to make room."""
    degrees, neighbours = graph.degrees, graph.adjacency[1]
    return np.maximum(1.0, np.minimum(np.repeat(degrees, degrees), degrees[neighbours]) / 4)


def _row_by_row(size: int, columns: int) -> Places:
    rows, across = np.divmod(np.arange(size), columns)
    return across - 1j * rows


def _snake(order: Indices) -> Places:
    columns = max(_LONGEST_ROW, int(2 * np.sqrt(order.size)))
    rows = _row_by_row(order.size, columns)
    across = np.where(rows.imag % 2, columns - 1 - rows.real, rows.real)
    return (across + 2j * rows.imag)[np.argsort(order)]


def _ring(order: Indices) -> Places:
    places = np.empty(order.size, complex)
    places[order] = 1j * np.exp(-2j * np.pi * np.arange(order.size) / order.size) * order.size / (2 * np.pi)
    return places


def _with_leaves_around_their_hubs(graph: Graph) -> Places:
    """The leaves of one hub are equally far from every landmark, so fitting would heap them on one spot."""
    is_leaf = graph.degrees == 1
    places = np.zeros(graph.size, complex)
    places[~is_leaf] = _by_stress(graph.keep(~is_leaf))
    offsets, neighbours, _ = graph.adjacency
    leaves = np.flatnonzero(is_leaf)
    leaves = leaves[np.argsort(neighbours[offsets[leaves]], kind="stable")]
    hubs = neighbours[offsets[leaves]]
    turn, siblings = np.arange(leaves.size) - np.searchsorted(hubs, hubs), np.bincount(hubs)[hubs]
    outward = np.angle(places[hubs] - places[~is_leaf].mean())
    places[leaves] = places[hubs] + 0.6 * np.sqrt((turn + 1) / siblings) * np.exp(1j * (outward + _GOLDEN_ANGLE * turn))
    return places


def _by_stress(graph: Graph) -> Places:
    if graph.degrees.max() <= 2:
        return lay_out(graph)
    landmarks, distances = _landmarks(graph)
    places = _classical_scaling(distances)
    places *= distances.sum() / np.abs(places - places[landmarks, None]).sum()
    # Agents with the same neighbours start at one point, and would never part.
    places += np.random.default_rng(0).normal(0, 0.1, (graph.size, 2)) @ [1, 1j]
    return _rotated(_majorised(graph, places, landmarks, distances))


def _landmarks(graph: Graph) -> tuple[Indices, Rows]:
    """Each is the agent farthest from those before it. The rows are their distances to all agents."""
    count = graph.size if graph.size <= _ALL_ARE_LANDMARKS else _LANDMARKS
    adjacency, nearest = _adjacency(graph), np.full(graph.size, np.inf)
    landmarks, distances = np.empty(count, np.int64), np.empty((count, graph.size))
    for row in range(count):
        landmarks[row] = nearest.argmax()
        distances[row] = dijkstra(adjacency, indices=landmarks[row])
        nearest = np.minimum(nearest, distances[row])
    return landmarks, distances


def _classical_scaling(distances: Rows) -> Places:
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(squares @ squares.T)
    return (directions[:, -1] + 1j * directions[:, -2]) @ squares


def _majorised(graph: Graph, places: Places, landmarks: Indices, distances: Rows) -> Places:
    """Stress majorisation. Each neighbour and landmark proposes a place, and the agent moves to their weighted mean."""
    # A landmark is weighted by the agents that it stands for: an equal share of all, but fewer at a short distance.
    weights, share = np.zeros_like(distances), graph.size / len(landmarks)
    for row, away in enumerate(distances):
        represented = np.minimum(share, np.searchsorted(np.sort(away), away / 2, side="right"))
        np.divide(represented, away**2, out=weights[row], where=away > 1)
    offsets, neighbours, _ = graph.adjacency
    agents = np.repeat(np.arange(graph.size), graph.degrees)
    lengths = _lengths(graph)
    reach, total = weights * distances, weights.sum(axis=0) + np.add.reduceat(lengths**-2, offsets[:-1])
    for _ in range(np.clip(_TERMS // (distances.size + neighbours.size), _FEWEST_SWEEPS, _MOST_SWEEPS)):
        anchors, ends = places[landmarks], places[neighbours]
        wanted = anchors.real @ weights + 1j * (anchors.imag @ weights)
        wanted += _stretched(places - anchors[:, None], reach).sum(axis=0)
        wanted += np.add.reduceat((ends + _stretched(places[agents] - ends, lengths)) / lengths**2, offsets[:-1])
        places = 0.2 * places + 0.8 * wanted / total  # a full step would swing back and forth
    return places


def _stretched(offsets: Places, lengths: Rows | Vector) -> Places:
    return offsets * (lengths / (np.abs(offsets) + 1e-12))


def _rotated(places: Places) -> Places:
    """With the long side across the page, and the first agent on the left."""
    places = places - places.mean()
    places = places * np.exp(-0.5j * np.angle((places**2).sum()))
    return places if places[0].real <= 0 else -places
