"""Graphs among the agents that hold a name. A group is the sorted tuple of such agents. These run on the root."""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import estimated_gap

Group = tuple[int, ...]

_MOST_IN_A_TREE = 6  # a larger group gets an expander, since a tree of it could be a long path
_GROUPS_MEASURED = 3


def expander(agents: Sequence[int], seed: int = 0) -> Indices:
    """The edges of a cycle in the given order and of one in a random order. Its diameter grows like a logarithm."""
    orders = np.asarray(agents), np.random.default_rng(seed).permutation(agents)
    return np.concatenate([np.column_stack([order, np.roll(order, 1)]) for order in orders])


def sharing_edges(count: int, entries: Mapping[Group, int], seed: int) -> Indices:
    """Few edges under which each group is connected. `entries` says how many the group holds."""
    small = [group for group in entries if len(group) <= _MOST_IN_A_TREE]
    in_common = Counter[tuple[int, int]]()
    for group in small:
        in_common.update(dict.fromkeys(combinations(group, 2), entries[group]))
    edges: set[tuple[int, int]] = set()
    for group in sorted(small, key=lambda group: (len(group), group)):
        # Kruskal's rule: edges that are there already come first, and then the pairs with most in common.
        part = {agent: agent for agent in group}
        for i, j in sorted(combinations(group, 2), key=lambda pair: (pair not in edges, -in_common[pair])):
            if part[i] != part[j]:
                edges.add((i, j))
                part = {agent: part[i] if label == part[j] else label for agent, label in part.items()}
    large = (expander(group, seed) for group in entries if len(group) > _MOST_IN_A_TREE)
    found = np.concatenate([np.array(sorted(edges), dtype=np.int64).reshape(-1, 2), *large])
    # Parts that share nothing are joined too, since the sums that steer a run may have to travel over links.
    leaders = np.unique(Graph([""] * count, np.sort(found, axis=1), np.arange(count)).parts()).tolist()
    return np.concatenate([found, np.array(list(pairwise(leaders)), dtype=np.int64).reshape(-1, 2)])


def with_relays(group: Group, neighbours: Sequence[Sequence[int]]) -> Group:
    """The group, and agents on short paths that connect it. Each path leads to the nearest member that is left."""
    if len(group) == 2 and group[1] in neighbours[group[0]]:  # which spares a hub's search
        return group
    left, joined = set(group[1:]), {group[0]}
    distance, before, queue = {group[0]: 0}, dict[int, int](), deque(group[:1])
    while left and queue:
        agent = queue.popleft()
        for other in neighbours[agent]:
            if distance.get(other, len(neighbours)) <= distance[agent] + 1:
                continue
            distance[other], before[other] = distance[agent] + 1, agent
            if other not in left:
                queue.append(other)
                continue
            left.remove(other)
            while other not in joined:
                joined.add(other)
                distance[other] = 0
                queue.appendleft(other)
                other = before[other]
    return tuple(sorted(joined | left))


def most_links(groups: Iterable[Group], neighbours: Sequence[Collection[int]]) -> Indices:
    """For each agent, the most neighbours that it has within one group, and at least 1."""
    degrees = [1] * len(neighbours)
    for group in groups:
        members = set(group)
        for agent in group:
            fewer, more = sorted((members, neighbours[agent]), key=len)
            degrees[agent] = max(degrees[agent], sum(other in more for other in fewer))
    return np.array(degrees, dtype=np.int64)


def least_gap(graph: Graph, groups: Iterable[Group], degrees: Indices) -> float:
    """The least spectral gap of the largest groups' subgraphs, where an agent's weights add up to at most ½."""
    gaps = [1.0]
    for group in sorted(groups, key=len, reverse=True)[:_GROUPS_MEASURED]:
        if len(group) > 1:
            inside, own = graph.keep(np.isin(np.arange(graph.size), group)), degrees[list(group)]
            mass = np.maximum(1.0, own / own.mean() / 2)
            gaps.append(estimated_gap(inside, (mass / own)[inside.edges].min(axis=1) / 2, mass**-0.5))
    return max(min(gaps), float(np.finfo(float).eps))
