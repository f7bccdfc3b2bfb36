"""Sequences of graphs, against stacked twins and closed forms."""

import networkx as nx
import numpy as np
import pytest

from dffp_mpi import Agent, InputError, Solver, solve
from dffp_mpi.cli.main import main
from dffp_mpi.results.load_run import load_run

AGENTS = 8
SLOPES, TARGETS = 1.0 + np.arange(AGENTS) % 3, np.random.default_rng(0).normal(size=(AGENTS, 3))
SOLUTION = SLOPES @ TARGETS / SLOPES.sum()
HALVES = [nx.Graph((i, (i + 1) % AGENTS) for i in range(first, AGENTS, 2)) for first in (0, 1)]


def quadratic(index, count):
    return Agent(3, lambda x: SLOPES[index] * (x - TARGETS[index]), SLOPES[index], gradient=True)


def fresh(round):
    return nx.gnp_random_graph(AGENTS, 0.2, seed=round)


def mixing_matrix(graph, name):
    adjacency = nx.to_numpy_array(graph, nodelist=range(AGENTS))
    degrees = adjacency.sum(axis=1)
    if name == "laplacian":
        weights = adjacency / (0.505 * np.linalg.eigvalsh(np.diag(degrees) - adjacency)[-1] or 1)
    else:
        weights = adjacency / (1 + np.maximum.outer(degrees, degrees))
    return weights + np.diag(1 - weights.sum(axis=1))


@pytest.mark.parametrize("method", ["dgd", "gradient-tracking"])
@pytest.mark.parametrize(("listed", "mixing"), [(True, None), (False, None), (True, "laplacian")])
def test_a_baseline_mixes_with_each_rounds_weights_and_pays_for_its_edges(method, listed, mixing):
    rounds, graphs = 230, [fresh(k % 120 if listed else k) for k in range(230)]
    result = solve(quadratic, graphs[:120] if listed else fresh, method=method, mixing=mixing, tol=0, rounds=rounds,
                   parameters={"step": 0.01})  # fmt: skip
    alpha, x = result.summary["parameters"]["alpha"], np.zeros((AGENTS, 3))
    y = SLOPES[:, None] * (x - TARGETS)
    for W in (mixing_matrix(graph, mixing) for graph in graphs):
        if method == "dgd":
            x = W @ x - alpha * SLOPES[:, None] * (x - TARGETS)
        else:
            x, before = W @ (x - alpha * y), x
            y = W @ y + SLOPES[:, None] * (x - before)
    np.testing.assert_allclose(result.local, x, rtol=0, atol=1e-12)
    messages = sum(2 * len(graph.edges) for graph in graphs)
    told = [result.summary[key] for key in ("messages", "bytes", "lost_messages", "resent_messages")]
    assert told == [messages, messages * 24 * (1 if method == "dgd" else 2), 0, 0]


@pytest.mark.parametrize("method", ["auto", "gradient-tracking", "gt-saga"])
@pytest.mark.parametrize("graph", [HALVES, fresh], ids=["turns", "fresh"])
def test_the_solution_is_reached_with_default_steps(method, graph):
    result = solve(quadratic, graph, method=method, rounds=5000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-7)


def test_auto_follows_a_network_that_moves_on_for_good():
    before, after = nx.path_graph(AGENTS), nx.star_graph(AGENTS - 1)
    result = solve(quadratic, lambda round: before if round < 20 else after, rounds=5000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-7)


def test_auto_solves_a_game_although_most_rounds_have_no_edge():
    graphs = [*HALVES, *[nx.empty_graph(AGENTS)] * 3]
    result = solve("matrix-game", graphs, keys={"size": 20}, rounds=5000)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6


def test_a_list_of_one_graph_is_that_graph():
    plain, listed = (solve(quadratic, graph, method="nids") for graph in (nx.path_graph(8), [nx.path_graph(8)] * 2))
    np.testing.assert_array_equal(listed.local, plain.local)


def test_a_file_has_files_edges_and_topologies(tmp_path):
    (tmp_path / "odd.csv").write_text("from,to\n1,2\n")
    text = 'kind = "affine"\n[network]\nsequence = ["odd.csv", [[0, 1], [2, 3]], [], "star"]\n'
    (tmp_path / "problem.toml").write_text(text)
    flags = ["--ranks", "1", "--rounds", "40", "--tol", "0", "--out", str(tmp_path / "out")]
    assert main(["run", str(tmp_path / "problem.toml"), *flags]) == 0
    summary = load_run(tmp_path / "out").summary
    assert summary.network.edges == [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)]
    assert summary.messages == 10 * 2 * (1 + 2 + 0 + 3)


@pytest.mark.parametrize(
    ("graph", "settings", "message"),
    [
        (HALVES, {"method": "nids"}, "nids needs one graph for all rounds.* Use auto or gradient-tracking"),
        (HALVES, {"method": "push-pull"}, "push-pull needs one graph"),
        (HALVES, {"mixing": np.eye(AGENTS)}, "One mixing matrix cannot serve"),
        (HALVES, {"agents": 9}, "have 8 nodes, but 9"),
        (HALVES, {"keys": {"network.directed": True}}, "network.directed is for one graph"),
        (HALVES[:1] * 2, {}, "give '2', .* no path to '0'"),
        ([*HALVES, nx.path_graph(7)], {}, "Graph 2 of the sequence lacks the nodes '7'"),
        ([*HALVES, 3], {}, "Graph 2 of the sequence is 3"),
        (lambda round: HALVES[round], {}, r"graph\(2\) failed: .*IndexError"),
        (
            lambda round: fresh(round) if round < 250 else nx.path_graph(9),
            {"tol": 0},
            r"graph\(250\) has the nodes '8'",
        ),
        (None, {"keys": {"network.sequence": []}}, "network.sequence is empty"),
        (None, {"keys": {"network.sequence": ["star"], "network.graph": "path"}}, "conflict"),
    ],
)
def test_refusals(graph, settings, message):
    with pytest.raises(InputError, match=message):
        solve(quadratic, graph, **settings)


def test_a_solver_goes_on_but_no_agent_leaves():
    with Solver(quadratic, HALVES) as solver:
        first, second = solver.solve(), solver.solve()
        assert second.status == "converged" and second.rounds < first.rounds
        with pytest.raises(InputError, match="cannot join or leave a sequence"):
            solver.leave(0)


def test_a_checkpoint_is_of_its_own_sequence(tmp_path):
    solve(quadratic, HALVES, rounds=5, out=tmp_path, checkpoint_every=5)
    with pytest.raises(InputError, match="another graph"):
        solve(quadratic, HALVES[::-1], out=tmp_path, resume=True)
