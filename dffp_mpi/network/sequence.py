"""A network that changes from round to round. Its graph is the union of all rounds' graphs."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.errors import InputError, WrongType, describe_failure
from dffp_mpi.files.hints import listing
from dffp_mpi.files.limits import require_memory
from dffp_mpi.network.choice import NetworkKeys, is_networkx, is_topology, read_source
from dffp_mpi.network.graph import Graph, Turns
from dffp_mpi.network.topologies import make_topology, simple_edges

SEQUENCE = "a sequence of graphs"
_LOOK_AHEAD = 200  # the rounds of a function on which steps and weights rest
_BYTES_AN_EDGE = 4000  # for both its links, with short messages


class Listed(list[Any]):
    """Graphs that are taken in turn, where a plain list could be one graph's edges."""

    def __str__(self) -> str:
        return SEQUENCE


def is_sequence(source: Any) -> bool:
    def is_graph(entry: Any) -> bool:
        return is_networkx(entry) or isinstance(entry, PathLike) or is_topology(entry) or getattr(entry, "ndim", 0) == 2

    listed = isinstance(source, list | tuple) and any(map(is_graph, source))
    return listed or isinstance(source, Listed) or (callable(source) and not np.iterable(source))  # as G.edges is


def choose_sequence(source: Any, agents: int | None, fallback: int, keys: NetworkKeys) -> Graph:
    """From a list of graphs, or a function of the round. A function may come to use any edge."""
    for key in (key for key in ("directed", "largest_component") if getattr(keys, key)):
        raise InputError(f"network.{key} is for one graph, and not for {SEQUENCE}. Drop it.")
    if callable(source):
        graph = _read(_called(source, 0), "graph(0)", keys)
        require_memory(graph.size**2 // 2 * _BYTES_AN_EDGE, f"all edges that may join {graph.size:,} agents")
        graph = replace(graph, edges=np.column_stack(np.triu_indices(graph.size, 1)))
        later = _edges_by_round(source, graph, keys)
        turns = Turns([later(round) for round in range(_LOOK_AHEAD)], later)
    else:
        graph, turns = _of_list(source, agents, fallback, keys)
    if agents not in (None, graph.size):
        raise InputError(f"The graphs have {graph.size} nodes, but {agents} agents were asked for. Drop --agents.")
    graph = replace(graph, turns=turns)
    if (parts := replace(graph, edges=graph.edges[graph.presence > 0]).parts()).any():
        which = f"first {_LOOK_AHEAD} graphs" if turns.later else "graphs of the sequence"
        cut_off = [graph.names[agent] for agent in np.flatnonzero(parts)]
        raise InputError(
            f"Even together, the {which} give {listing(cut_off, 6)} no path to {listing(graph.names[:1], 1)}. "
            "Add edges that connect them."
        )
    return graph if turns.later or (graph.presence < 1).any() else replace(graph, turns=None)


def _of_list(entries: Any, agents: int | None, fallback: int, keys: NetworkKeys) -> tuple[Graph, Turns]:
    if not entries:
        raise InputError("network.sequence is empty. List at least one graph.")
    titles = [f"Graph {number} of the sequence" for number in range(len(entries))]
    given = {k: _read(entry, titles[k], keys) for k, entry in enumerate(entries) if not is_topology(entry)}
    size = agents or len({name for graph in given.values() for name in graph.names}) or fallback
    graphs = [given.get(k) or make_topology(entry, size, keys.degree, keys.seed + k) for k, entry in enumerate(entries)]
    union, names = max(graphs, key=lambda graph: graph.size), {name for graph in graphs for name in graph.names}
    if union.size < len(names) and not any(map(is_networkx, entries)):  # a list of edges has no lone nodes
        union = _read([(name, name) for name in sorted(names)], "The sequence", keys)
    pairs = [_pairs(*each, union) for each in zip(entries, graphs, titles, strict=True)]
    union = replace(union, edges=simple_edges(np.concatenate(pairs), union.size))
    return union, Turns([_among(union, own) for own in pairs])


def _edges_by_round(function: Callable[[int], Any], union: Graph, keys: NetworkKeys) -> Callable[[int], Indices]:
    def edges(round: int) -> Indices:
        entry, title = _called(function, round), f"graph({round})"
        return _among(union, _pairs(entry, _read(entry, title, keys), title, union))

    return edges


def _called(function: Callable[[int], Any], round: int) -> Any:
    try:
        return function(round)
    except Exception as error:
        raise InputError(
            f"graph({round}) failed: {describe_failure(error)}\nIt must give a graph for every round from 0 on."
        ) from error


def _read(entry: Any, title: str, keys: NetworkKeys) -> Graph:
    if entry is None or is_topology(entry) or np.isscalar(entry) != isinstance(entry, str):
        raise WrongType(f"{title} is {entry!r:.60}. Give a NetworkX graph, a file, a matrix or a list of edges.")
    if isinstance(entry, list) and not entry:
        return Graph([], np.empty((0, 2), np.int64), np.arange(0))
    found = read_source(entry, keys.read)
    return Graph(found.names, found.edges, np.arange(len(found.names)), found.places)


def _pairs(entry: Any, graph: Graph, title: str, union: Graph) -> Indices:
    """The graph's edges, by the union's numbers."""
    if graph.names == union.names:
        return graph.edges
    numbers = {name: agent for agent, name in enumerate(union.names)}
    extra, lacking = set(graph.names) - set(numbers), set(numbers) - set(graph.names)
    if extra or (lacking and is_networkx(entry)):
        raise InputError(
            f"{title} {'has' if extra else 'lacks'} the nodes {listing(sorted(extra or lacking), 6)}, unlike another. "
            "Give all graphs the same nodes, with or without edges."
        )
    return simple_edges(np.array([numbers[name] for name in graph.names], np.int64)[graph.edges], union.size)


def _among(union: Graph, pairs: Indices) -> Indices:
    return np.searchsorted(union.edges @ [union.size, 1], pairs @ [union.size, 1])
