"""How long shared scalars take: up a spanning tree to a central agent, and down again."""

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Vector
from dffp_mpi.links.conditions import Channels
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.link_layout import link_ends

_CANDIDATES = 8


def tree_times(graph: Graph, links: Channels, size: int) -> tuple[Vector, Vector]:
    """For each agent, the seconds to the centre and back from it, for `size` bytes that are resent if lost.

    The trees are those of the quickest paths, with each link at its mean delay.
    """
    resends, on_air = links.first_loss / (1 - links.next_loss), size * links.seconds_a_byte
    seconds = links.latency + links.jitter + on_air + resends * (links.timeout + on_air)
    return ways_to_centre(graph, seconds, links.carries)


def ways_to_centre(graph: Graph, lengths: Vector, used: Flags | slice = slice(None)) -> tuple[Vector, Vector]:
    """For each agent, the way to the centre of its island and back from it, over the `used` links of these lengths."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    ends, islands = link_ends(graph)[:, used].astype(np.int32), graph.parts()
    outward = csr_array((lengths[used], tuple(ends)), shape=(graph.size, graph.size))

    def ways_to_least(score: Vector) -> tuple[Vector, Vector]:
        ranked: Indices = np.argsort(score, kind="stable")
        centres = ranked[np.unique(islands[ranked], return_index=True)[1]]
        return dijkstra(outward.T, indices=centres, min_only=True), dijkstra(outward, indices=centres, min_only=True)

    # A centre is near to all that lie furthest from the earlier candidates. That spares a search from every agent.
    furthest, tried = np.zeros(graph.size), []
    for _ in range(_CANDIDATES):
        tried.append(ways_to_least(furthest))
        furthest = np.maximum(furthest, np.add(*ways_to_least(-np.add(*tried[-1]))))
    return min(tried, key=lambda trip: trip[0].max() + trip[1].max())
