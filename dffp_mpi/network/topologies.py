"""Graphs by name. The random ones are connected, and the same for the same seed.

- `cycle`, `path`, `complete` and `star`. Agent 0 is the star's hub.
- `grid` and `torus` are the most square a×b = n, numbered row by row.
- `barbell` is two cliques of ⌊n/3⌋ joined by a path. Below 6 agents it is a path.
- `erdos-renyi` and `geometric` are random, with a mean degree near max(4, 2 ln n).
- `regular`, `small-world` and `barabasi-albert` are random, with a mean degree near 4.
- `sharing` joins the agents that hold a common name: by a tree where there are at most six, and else by about two edges
  for each, with short paths. Parts that share nothing are joined by an edge that carries no variable. Without names it
  is two cycles, one of them in a random order.
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.sharing import expander

SHARING = "sharing"

_DRAWS = 200
_BYTES_AN_EDGE = 400  # in NetworkX
_DEGREE = 4


def _sides(n: int) -> tuple[int, int]:
    """The most square a×b = n with a ≤ b."""
    a = max(a for a in range(1, math.isqrt(n) + 1) if n % a == 0)
    return a, n // a


def _lattice(rows: int, columns: int, periodic: bool = False) -> Indices:
    """Row by row. As an array, since NetworkX takes many times as long for a large one."""
    agents = np.arange(rows * columns).reshape(rows, columns)
    pairs = [np.stack([lines, np.roll(lines, -1, axis=0)], axis=-1) for lines in (agents, agents.T)]
    return np.concatenate([(pair if periodic else pair[:-1]).reshape(-1, 2) for pair in pairs])


def _nx() -> Any:
    import networkx  # which takes longer than a small run

    return networkx


def _complete(n: int, degree: float | None, seed: int) -> Any:
    require_memory(n * n // 2 * _BYTES_AN_EDGE, f"a complete graph of {n:,} agents")
    return _nx().complete_graph(n)


def _barbell(n: int, degree: float | None, seed: int) -> Any:
    require_memory((n // 3) ** 2 * _BYTES_AN_EDGE, f"a barbell of {n:,} agents")
    return _nx().barbell_graph(n // 3, n - 2 * (n // 3)) if n >= 6 else _nx().path_graph(n)


def _regular(n: int, degree: float | None, seed: int) -> Any:
    if degree is not None and (degree % 1 or degree >= n or n * degree % 2):
        raise InputError(
            f"No regular graph of {n} agents has network.degree = {degree:g}. "
            "Give a whole number below the number of agents, with an even product."
        )
    return _nx().random_regular_graph(int(degree or min(_DEGREE, n - 1)), n, seed=seed)


def _sparse_but_connected(n: int, degree: float | None) -> float:
    return degree or max(_DEGREE, 2 * math.log(n))


# Each takes the number of agents, the mean degree if the user gave one, and a seed. Each gives a
# NetworkX graph, or an array of its edges.
TOPOLOGIES: dict[str, Callable[[int, float | None, int], Any]] = {
    "cycle": lambda n, degree, seed: _lattice(1, n, periodic=True),
    "path": lambda n, degree, seed: _lattice(1, n),
    "star": lambda n, degree, seed: np.outer(np.arange(1, n), [0, 1]),
    "complete": _complete,
    "grid": lambda n, degree, seed: _lattice(*_sides(n)),
    "torus": lambda n, degree, seed: _lattice(*_sides(n), periodic=True),
    "barbell": _barbell,
    "erdos-renyi": lambda n, degree, seed: _nx().fast_gnp_random_graph(
        n, min(1.0, _sparse_but_connected(n, degree) / (n - 1)), seed=seed
    ),
    "geometric": lambda n, degree, seed: _nx().random_geometric_graph(
        n, math.sqrt(_sparse_but_connected(n, degree) / (math.pi * (n - 1))), seed=seed
    ),
    "regular": _regular,
    "small-world": lambda n, degree, seed: _nx().watts_strogatz_graph(
        n, min(max(2, int(degree or _DEGREE)), n), 0.1, seed=seed
    ),
    "barabasi-albert": lambda n, degree, seed: _nx().barabasi_albert_graph(
        n, min(max(1, int(degree or _DEGREE) // 2), n - 1), seed=seed
    ),
    # This is the graph of agents that all hold all of x. Where they use names, `sharing_edges` replaces it.
    SHARING: lambda n, degree, seed: expander(range(n), seed),
}


def simple_edges(pairs: Indices, size: int) -> Indices:
    """As a `Graph` has them: sorted, each once, and without loops."""
    numbers = np.sort(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1) @ [size, 1])
    return np.column_stack(np.divmod(numbers[np.diff(numbers, prepend=-1) > 0], size))


def make_topology(name: str, size: int, degree: float | None = None, seed: int = 0) -> Graph:
    names, numbers = [str(agent) for agent in range(size)], np.arange(size)
    if size == 1:
        return Graph(names, np.empty((0, 2), dtype=np.int64), numbers)
    for draw in range(_DRAWS):
        drawn = TOPOLOGIES[name](size, degree, seed * _DRAWS + draw)
        if not isinstance(drawn, np.ndarray):  # its nodes are the agents' numbers
            drawn = np.fromiter(chain.from_iterable(drawn.edges), np.int64).reshape(-1, 2)
        graph = Graph(names, simple_edges(drawn, size), numbers)
        if not graph.parts().any():
            return graph
    raise InputError(f"{_DRAWS} {name} graphs of {size} agents were all disconnected. Raise network.degree.")
