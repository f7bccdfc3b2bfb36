import networkx as nx
import numpy as np
import pytest
from transcription import Game

from dffp_mpi import solve
from dffp_mpi.models.matrix_game.reference import solve_game
from dffp_mpi.operators.lipschitz import spectral_norms


@pytest.mark.parametrize(("graph", "agents", "printed"), [("cycle", 50, 3.10e-3), ("grid", 100, 2.66e-4)])
def test_ni_dffp_ends_where_the_paper_says(graph, agents, printed):
    result = solve("matrix-game", graph, agents, method="ni-dffp", rounds=10_000, tol=0)
    assert printed / 1.5 < result.metrics["optimality_gap"] < 1.5 * printed


def test_oneills_game(data):
    result = solve("matrix-game", keys={"payoff": data / "oneill.nfg"})
    assert result.summary["value"] == pytest.approx(-1 / 5, abs=1e-7)
    np.testing.assert_allclose(result.x, [0.4, 0.2, 0.2, 0.2] * 2, atol=1e-6)


def test_rows_maximise_and_agents_without_rows_relay(tmp_path):
    (tmp_path / "game.csv").write_text("3,0,9\n1,2,9\n")
    result = solve("matrix-game", "path", 5, keys={"payoff": tmp_path / "game.csv"})
    np.testing.assert_allclose(result.local, [[0.5, 0.5, 0, 0.25, 0.75]] * 5, atol=1e-6)
    assert result.summary["value"] == pytest.approx(1.5) and "optimality_gap" not in result.metrics


@pytest.mark.parametrize(
    ("payoff", "unique"),
    [([[3, 0], [1, 2]], True), ([[1, 2], [0, 5]], True), ([[3, 0, 0], [1, 2, 2]], False), ([[0, 0], [0, 0]], False)],
)
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_reference_knows_whether_it_is_unique(payoff, unique, scale):
    reference = solve_game(scale * np.array(payoff, dtype=float))
    assert reference.facts["unique"] is unique and ("no measure of error" in reference.note) is not unique


@pytest.mark.parametrize("placeholder", ["agent", "name"])
def test_dropping_nodes_keeps_each_agent_with_its_file(tmp_path, placeholder):
    graph = nx.Graph([("a", "b"), ("c", "d"), ("d", "e")])
    for number, name in enumerate(graph):
        (tmp_path / f"{number if placeholder == 'agent' else name}.csv").write_text(f"{10**number}\n")
    keys = {"payoff": f"{tmp_path}/{{{placeholder}}}.csv", "network.largest_component": True}
    assert solve("matrix-game", graph, keys=keys).summary["value"] == pytest.approx(11_100)


@pytest.mark.parametrize("method", ["auto", "ni-dffp", "nd-dffp", "ni-dfb"])
def test_the_fbs_residual_has_one_step_for_all_methods(tmp_path, method):
    graph = nx.cycle_graph(4)
    game = Game(graph)

    def size(x):
        mean_operator = np.mean([game.own_operator(agent, x) for agent in graph], axis=0)
        return np.linalg.norm(x - game.project(x - 0.1 * mean_operator, 0.1)) / 0.1

    result = solve("matrix-game", graph, keys=game.write(tmp_path), method=method, start=game.start, rounds=9)
    assert result.metrics["fbs_residual"] == pytest.approx(size(result.x) / max(size(game.start), 1))


@pytest.mark.parametrize("shape", [(900, 10, 10), (5, 1, 7), (5, 7, 2), (2, 120, 90)])
def test_the_norms_of_a_stack(shape):
    stack = np.random.default_rng(0).normal(size=shape) * np.geomspace(1e-200, 1e200, shape[0])[:, None, None]
    stack[1] = 0
    np.testing.assert_allclose(spectral_norms(stack), np.linalg.norm(stack, 2, axis=(1, 2)), rtol=1e-12)
