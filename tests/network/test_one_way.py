"""`network.directed`, and graphs that are given as matrices or lists."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from dffp_mpi import Agent, InputError, solve
from dffp_mpi.network.choice import NetworkKeys, choose_graph

DIRECTED = {"network.directed": True}
FIT = {"family": "gradient", "size": 4} | DIRECTED
ARCS = [(0, 1), (0, 2), (1, 2), (2, 1), (2, 3), (3, 0)]
SMALL = nx.DiGraph(ARCS)
MATRIX = nx.to_numpy_array(SMALL, range(4))


def ring_with_chords(size, chords, seed=0):
    ring = nx.cycle_graph(size, nx.DiGraph)
    ring.add_edges_from(np.random.default_rng(seed).integers(size, size=(chords, 2)).tolist())
    return ring


def links(source, **keys):
    graph, notes = choose_graph(source, None, NetworkKeys(**keys))
    return [tuple(link) for link in graph.links.tolist()], notes


WRITERS = {
    "edges": lambda path: nx.write_edgelist(SMALL, path, data=False),
    "adjlist": lambda path: nx.write_adjlist(SMALL, path),
    "gml": lambda path: nx.write_gml(SMALL, path),
    "graphml": lambda path: nx.write_graphml(SMALL, path),
    "gexf": lambda path: nx.write_gexf(SMALL, path),
    "json": lambda path: path.write_text(json.dumps({"directed": True, "nodes": [0, 1, 2, 3], "links": ARCS})),
    "net": lambda path: path.write_text("*Vertices 4\n*Arcs\n1 2\n1 3\n3 4\n4 1\n*Edges\n3 2\n"),
    "txt": lambda path: np.savetxt(path, MATRIX, "%d"),
    "csv": lambda path: path.write_text("target,source\n" + "".join(f"{b},{a}\n" for a, b in ARCS)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_files_keep_their_directions_only_when_asked(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"graph.{suffix}")
    assert links(path, directed=True) == (ARCS, [])
    assert links(path)[0] == sorted(SMALL.to_undirected().to_directed().edges)


@pytest.mark.parametrize(
    "given",
    [SMALL, MATRIX, MATRIX.tolist(), MATRIX > 0, sparse.coo_matrix(MATRIX), sparse.csr_array(MATRIX), ARCS, set(ARCS),
     np.array(ARCS), np.array(ARCS, dtype=float), SMALL.edges],
)  # fmt: skip
def test_a_matrix_or_a_list_of_edges_is_a_graph(given):
    assert links(given, directed=True) == (ARCS, [])
    assert solve("affine", given, rounds=1).summary["messages"] % 10 == 0


def test_short_lists_of_edges_are_not_taken_for_matrices():
    assert links([[0, 1], [1, 2]])[0] == links([("a", "b"), ("b", "c")])[0] == [(0, 1), (1, 0), (1, 2), (2, 1)]
    assert len(links([(0, 1, 5.0), (1, 2, 1.0), (2, 3, 2.0)])[0]) == 6


@pytest.mark.parametrize("given", [7, 2.5, print, b"cycle"])
def test_another_type_of_graph_is_a_type_error(given):
    with pytest.raises(TypeError, match=r"graph(\(0\))? is .* a list of edges"):
        solve("affine", given)


@pytest.mark.parametrize(
    ("given", "message"),
    [([], "no nodes"), ([1, 2], "neither rows"), (np.ones((2, 5)), "row 0 has 5"), (np.full((3, 3), np.nan), "NaN")],
)
def test_values_that_are_no_graph_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        solve("affine", given)


def test_every_agent_must_reach_every_other():
    with pytest.raises(InputError, match=r"not strongly connected: nothing gets from '4' to '0'.* sizes 4, 1"):
        links([*ARCS, (3, 4)], directed=True)
    assert links([*ARCS, (3, 4)], directed=True, largest_component=True)[0] == ARCS


def test_an_undirected_graph_stays_as_it_is():
    result = solve("matrix-game", nx.path_graph(3), keys={"size": 2} | DIRECTED, rounds=5)
    assert "no one-way edge" in result.summary["notes"][0]


@pytest.mark.parametrize("method", ["auto", "push-pull"])
@pytest.mark.parametrize(("size", "chords"), [(8, 0), (20, 3), (60, 12)])
def test_push_pull_finds_its_step_on_a_ring(method, size, chords):
    result = solve("affine", ring_with_chords(size, chords), keys=FIT, method=method, reference=True, rounds=10_000)
    assert (result.status, result.summary["chosen_method"]) == ("converged", "push-pull")
    assert result.metrics["optimality_gap"] < 1e-7


def test_nothing_travels_against_a_link():
    def moved_by(pulled):
        def make_agent(index, count):
            return Agent(1, lambda x: x - (index == pulled), 1, gradient=True)

        return np.flatnonzero(solve(make_agent, ring_with_chords(8, 0), keys=DIRECTED, rounds=2, tol=0).local)

    assert moved_by(3).tolist() == [3, 4, 5]


def test_a_resume_goes_on_bit_for_bit_and_only_on_the_same_directions(tmp_path):
    ring, settings = ring_with_chords(9, 2), {"keys": FIT, "tol": 0}
    solve("affine", ring, rounds=40, out=tmp_path, checkpoint_every=40, **settings)
    with pytest.raises(InputError, match="another graph"):
        solve("affine", ring.reverse(), rounds=90, out=tmp_path, resume=True, **settings)
    resumed = solve("affine", ring, rounds=90, out=tmp_path, resume=True, **settings)
    assert np.array_equal(resumed.local, solve("affine", ring, rounds=90, **settings).local)


@pytest.mark.parametrize(
    ("kind", "keys", "method", "message"),
    [
        ("affine", FIT, "nids", "nids needs each link to run both ways.* Use auto or push-pull"),
        ("matrix-game", DIRECTED, "auto", "auto runs push-pull. That needs .* co-coercive.* drop network.directed"),
        ("matrix-game", DIRECTED, "ni-dffp", "both ways.* No method here"),
    ],
)
def test_what_cannot_work_one_way_is_refused(kind, keys, method, message):
    with pytest.raises(InputError, match=message):
        solve(kind, SMALL, keys=keys, method=method)
