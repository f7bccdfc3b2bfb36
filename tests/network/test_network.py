"""Topologies, mixing matrices, spectra and placement, against NetworkX and dense linear algebra."""

import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy.sparse import csr_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

from dffp_mpi import InputError, solve
from dffp_mpi.network.choice import NetworkKeys, choose_graph, choose_owners
from dffp_mpi.network.mixing import MIXINGS, own_weights
from dffp_mpi.network.placement import cut_edges, in_order, place, split
from dffp_mpi.network.spectrum import estimated_gap, largest_eigenvalue, smallest_eigenvalues
from dffp_mpi.network.topologies import TOPOLOGIES, make_topology


def dense_mixing(graph, weights):
    matrix = np.zeros((graph.size, graph.size))
    matrix[tuple(graph.edges.T)] = weights
    matrix += matrix.T
    return matrix + np.diag(1 - matrix.sum(axis=1))


@pytest.mark.parametrize("size", [1, 2, 3, 5, 7, 30])
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_topologies_are_connected_repeatable_and_mix(name, size):
    graph = make_topology(name, size, seed=4)
    drawn = nx.empty_graph(size)
    drawn.add_edges_from(graph.edges.tolist())
    assert len(drawn) == size and nx.is_connected(drawn) and drawn.number_of_edges() == len(graph.edges)
    assert graph.digest() == make_topology(name, size, seed=4).digest()
    for mixing in MIXINGS.values():
        matrix = dense_mixing(graph, mixing(graph))
        values = np.linalg.eigvalsh(matrix)
        assert values[0] > -1 and values[-1] == pytest.approx(1) and (values[:-1] < 1 - 1e-9).all()
        np.testing.assert_allclose(own_weights(graph, matrix, "W"), mixing(graph))


def test_the_papers_shapes():
    assert make_topology("grid", 6).edges.tolist() == [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]
    assert make_topology("barbell", 10).degrees.tolist() == [2, 2, 3, 2, 2, 2, 2, 3, 2, 2]
    assert make_topology("regular", 20, seed=1).digest() != make_topology("regular", 20, seed=2).digest()


@pytest.mark.parametrize("name", ["cycle", "grid", "barbell", "star", "complete", "barabasi-albert", "regular"])
def test_sparse_eigenvalues_match_dense_ones(name):
    graph, random = make_topology(name, 150), np.random.default_rng(0)
    for weights, scale in [(np.ones(len(graph.edges)), np.ones(150)), map(random.random, (len(graph.edges), 150))]:
        values = np.linalg.eigvalsh((np.eye(150) - dense_mixing(graph, weights)) * np.outer(scale, scale))
        assert largest_eigenvalue(graph, weights, scale) == pytest.approx(values[-1], rel=1e-11)
        assert smallest_eigenvalues(graph, weights, scale)[1] == pytest.approx(values[1], rel=1e-2)


@pytest.mark.parametrize("size", [1000, 6000])
def test_eigenvalues_of_a_long_cycle(size):
    graph, ones = make_topology("cycle", size), np.ones(size)
    assert 4 - 1e-12 <= largest_eigenvalue(graph, ones) <= (4.01 if size > 2000 else 4 + 1e-11)
    assert smallest_eigenvalues(graph, ones)[1] == pytest.approx(2 - 2 * np.cos(2 * np.pi / size), rel=1e-2)


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        (np.full((3, 3), 1 / 3), "agents 0 and 2 have a weight but share no edge"),
        ([[0.5, 0.5, 0], [0.4, 0.2, 0.4], [0, 0.5, 0.5]], "not symmetric"),
        ([[0.5, 0.3, 0], [0.3, 0.4, 0.3], [0, 0.3, 0.7]], "row 0 sums to 0.8"),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]], "do not connect"),
        ([[0.1, 0.9, 0], [0.9, -0.8, 0.9], [0, 0.9, 0.1]], "eigenvalue of −1 or less"),
        ([[1.1, -0.1, 0], [-0.1, 0.6, 0.5], [0, 0.5, 0.5]], "eigenvalue above 1"),
        (np.eye(2), "shape"),
    ],
)
def test_a_mixing_matrix_is_held_to_the_four_conditions(matrix, fault):
    with pytest.raises(InputError, match=fault):
        own_weights(make_topology("path", 3), matrix, "W")


@pytest.mark.parametrize("metis", [True, False])
def test_placement_is_even_and_cuts_few_edges(metis, monkeypatch):
    if not metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    graph = make_topology("geometric", 400)
    owners = place(graph, 4)
    assert owners[0] == 0 and np.bincount(owners).max() <= 105
    assert cut_edges(graph, owners) < cut_edges(graph, in_order(400, 4)) / 4
    assert place(graph, 400).tolist() == list(range(400))


@pytest.mark.parametrize(
    ("system", "machine", "wanted"), [("linux", "aarch64", False), ("linux", "x86_64", True), ("darwin", "arm64", True)]
)
def test_pymetis_is_required_only_where_it_has_a_wheel(system, machine, wanted):
    (line,) = (line for line in (Path(__file__).parents[2] / "setup.cfg").read_text().splitlines() if "pymetis" in line)
    assert Requirement(line).marker.evaluate({"sys_platform": system, "platform_machine": machine}) == wanted


def test_each_halo_row_is_what_its_owner_sends():
    graph = make_topology("erdos-renyi", 40)
    parts, _ = split(graph, np.random.default_rng(0).permutation(40) % 5, 5)
    neighbours = nx.Graph(graph.edges.tolist())
    for rank, part in enumerate(parts):
        held = np.concatenate([part.agents, part.halo])
        for peer, rows in part.receives.items():
            assert held[rows].tolist() == parts[peer].agents[parts[peer].sends[rank]].tolist()
        for agent, own in zip(part.agents, np.split(held[part.neighbours], part.offsets[1:-1]), strict=True):
            assert own.tolist() == sorted(neighbours[agent])


def test_a_placement_must_use_every_rank():
    graph = make_topology("cycle", 4)
    assert choose_owners([1, 0, 0, 1], graph, 2, Path()).tolist() == [1, 0, 0, 1]
    with pytest.raises(InputError, match="each rank an agent"):
        choose_owners([0, 0, 0, 2], graph, 3, Path())


def test_a_disconnected_network_is_refused_or_cut_to_its_largest_part(data):
    path = data / "DeutscheTelekom.gml"
    with pytest.raises(InputError, match=r"4 parts, of sizes 30, 7, 1, 1.*--largest-component"):
        choose_graph(path, None, NetworkKeys())
    assert choose_graph(path, None, NetworkKeys(largest_component=True))[0].size == 30


def test_the_summary_names_the_weights_that_were_used():
    def used(method, mixing):
        found = solve("matrix-game", keys={"size": 2}, method=method, mixing=mixing, rounds=1).summary
        return found["network"]["mixing"], any("is not used" in note for note in found["notes"])

    assert used("ni-dffp", None) == ("laplacian", False)
    assert used("ni-dffp", "metropolis") == ("metropolis", False)
    assert used("auto", None) == ("the method's own", False)
    assert used("auto", "metropolis") == ("the method's own", True)


@pytest.mark.parametrize("name", ["path", "star", "grid", "regular"])
def test_a_large_graph_keeps_arpacks_eigenvalue(name):
    """The named methods' steps, and so their iterates, rest on it."""
    graph = make_topology(name, 2500)
    ones, start = np.ones(len(graph.edges)), np.random.default_rng(0).standard_normal(graph.size)
    links = csr_array((ones, graph.edges.T.astype(np.int32)), shape=(graph.size, graph.size))
    (top,) = eigsh(
        laplacian(links + links.T).tocsr().sorted_indices() / graph.degrees.max(),
        1,
        which="LA",
        v0=start,
        ncv=48,
        tol=1e-3,
    )[0]
    assert largest_eigenvalue(graph, ones) == pytest.approx(1.002 * top * graph.degrees.max(), rel=1e-13)


@pytest.mark.parametrize(("name", "length"), [("path", 4900), ("cycle", 2450), ("grid", 70), ("star", 3)])
def test_the_gap_of_a_large_graph_is_a_little_above_the_true_one(name, length):
    graph = make_topology(name, 4900)
    gap = estimated_gap(graph, np.ones(len(graph.edges)), np.ones(graph.size))
    assert 1 - 1e-9 < gap / (2 - 2 * np.cos(np.pi / length)) < 1.3
