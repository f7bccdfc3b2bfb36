"""`auto` for monotone and for co-coercive operators."""

import numpy as np
import pytest

from dffp_mpi import Agent, solve
from dffp_mpi.operators import ball, box, half_space, l1

DIM = 4


def rotations(count, damping=0.3, spread=1.0):
    random = np.random.default_rng(0)
    turns = random.normal(size=(count, DIM, DIM))
    scales = np.geomspace(1, spread, count)
    matrices = (turns - turns.swapaxes(1, 2)) / 4 + damping * np.eye(DIM)
    return scales[:, None, None] * matrices, scales[:, None] * random.normal(size=(count, DIM))


def affine(matrices, offsets, resolvent=lambda index: None, overstated=1.0):
    def make_agent(index, count):
        matrix, offset = matrices[index], offsets[index]
        lipschitz = overstated * np.linalg.norm(matrix, 2)
        return Agent(DIM, lambda x: matrix @ x + offset, lipschitz, resolvent(index))

    return make_agent


def zero_of(matrices, offsets):
    return np.linalg.solve(matrices.sum(axis=0), -offsets.sum(axis=0))


def assert_solved(result, solution, ceiling):
    assert result.status == "converged", result.message
    assert result.rounds <= ceiling
    assert np.linalg.norm(result.local - solution, axis=1).max() <= 1e-6 * np.linalg.norm(solution)


def rounds_to(result, metric="optimality_gap"):
    return result.history["round"][result.history[metric] <= 1e-8][0]


@pytest.mark.parametrize(
    ("graph", "agents"),
    [("cycle", 10), ("cycle", 50), ("grid", 50), ("barbell", 20), ("star", 50)],
)
def test_rounds_on_the_papers_game(graph, agents, ceiling):
    result = solve("matrix-game", graph, agents, keys={"size": 20}, tol=1e-11, sample_every=10)
    assert result.summary["chosen_method"] == "auto-monotone"
    assert rounds_to(result) <= ceiling


def test_rounds_on_gaussian_games(tmp_path, ceiling):
    rounds = []
    for seed in range(7):
        for agent, payoff in enumerate(np.random.default_rng(seed).normal(size=(10, 10, 10))):
            np.savetxt(tmp_path / f"{agent}.csv", payoff, delimiter=",")
        keys = {"payoff": str(tmp_path / "{agent}.csv")}
        rounds.append(rounds_to(solve("matrix-game", "cycle", 10, keys=keys, tol=1e-12, reference=True)))
    assert np.median(rounds) <= ceiling


def test_rounds_on_kuhn_poker(data, ceiling):
    result = solve("matrix-game", data / "Abilene.gml", keys={"payoff": str(data / "kuhn.csv")}, tol=1e-11)
    assert rounds_to(result, "duality_gap") <= ceiling


@pytest.mark.parametrize(("graph", "count"), [("path", 1), ("path", 2), ("path", 30)])
def test_rounds_on_affine_problems(graph, count, ceiling):
    problem = rotations(count)
    assert_solved(solve(affine(*problem), graph, count), zero_of(*problem), ceiling)


@pytest.mark.parametrize(("operator_scale", "solution_scale"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1e-6, 1e6)])
def test_the_scale_changes_nothing(operator_scale, solution_scale):
    matrices, offsets = rotations(8)
    plain = solve(affine(matrices, offsets), agents=8)
    scaled = solve(affine(operator_scale * matrices, operator_scale * solution_scale * offsets), agents=8)
    assert_solved(scaled, solution_scale * zero_of(matrices, offsets), plain.rounds)
    np.testing.assert_allclose(scaled.local / solution_scale, plain.local, rtol=1e-11)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_converged_game_is_accurate_at_any_scale(tmp_path, scale):
    np.savetxt(tmp_path / "m.csv", scale * (3 * np.eye(5) - np.random.default_rng(1).random((5, 5))))
    result = solve("matrix-game", "cycle", 8, keys={"payoff": str(tmp_path / "m.csv")}, reference=True)
    assert result.status == "converged"
    assert result.metrics["optimality_gap"] <= 1e-6


@pytest.mark.parametrize("graph", ["cycle", "star", "barbell"])
def test_constants_that_differ_by_a_million(graph, ceiling):
    problem = rotations(12, spread=1e6)
    assert_solved(solve(affine(*problem), graph, 12), zero_of(*problem), ceiling)


def test_agents_with_no_operator_relay(ceiling):
    matrices, offsets = rotations(12)
    matrices[1:], offsets[1:] = 0, 0
    assert_solved(solve(affine(matrices, offsets), "path", 12), zero_of(matrices, offsets), ceiling)


def test_a_stiff_t(ceiling):
    matrices, offsets = rotations(6)
    centers = np.random.default_rng(1).normal(size=(6, DIM))

    def pull(index):
        return lambda x, step: (x + 1e6 * step * centers[index]) / (1 + 1e6 * step)

    solution = zero_of(matrices + 1e6 * np.eye(DIM), offsets - 1e6 * centers)
    assert_solved(solve(affine(matrices, offsets, pull), agents=6), solution, ceiling)


def test_each_agent_has_its_own_constraint(ceiling):
    matrices, offsets = rotations(3)
    solution, normal = np.array([1.0, 0, 0, 0]), np.array([1.0, 1, 0, 0])
    sets = [ball(1.0), half_space(normal, 1.0), box([-2, -2, 0, -2], 2)]
    offsets[0] -= matrices.sum(axis=0) @ solution + offsets.sum(axis=0) + solution + normal - [0, 0, 1, 0]
    assert_solved(solve(affine(matrices, offsets, sets.__getitem__), "path", 3), solution, ceiling)


def test_a_solution_at_zero():
    matrices, offsets = rotations(6)
    result = solve(affine(matrices, 0 * offsets), agents=6, start=np.ones(DIM))
    assert result.status == "converged"
    assert np.abs(result.local).max() < 1e-12


@pytest.mark.parametrize("overstated", [0.01, 10])
def test_wrong_constants_cost_few_rounds(overstated, ceiling):
    problem = rotations(6)
    assert_solved(solve(affine(*problem, overstated=overstated), agents=6), zero_of(*problem), ceiling)


def test_a_trial_step_that_blows_up_is_undone(ceiling):
    # The penalty holds the steep coordinate at 0 while the step grows, and lets go just before the end.
    matrix, offset, weight = np.array([[0.01, -0.02], [0.02, 1]]), np.array([-1.0, 0]), 1.998
    agent = Agent(2, lambda x: matrix @ x + offset, 1.01, l1([0, weight]))
    result = solve(lambda index, count: agent, agents=2, sample_every=1, parameters={"metric": "none"})
    assert result.history["fbs_residual"].max() > 1e13
    assert_solved(result, np.linalg.solve(matrix, [1, weight]), ceiling)


@pytest.mark.parametrize(("damping", "scheme"), [(1.0, "co-coercive"), (0.1, "monotone")])
def test_cocoercivity_is_used_where_it_allows_longer_steps(damping, scheme, ceiling):
    matrices, offsets = rotations(8, damping)

    def make_agent(index, count):
        matrix, norm = matrices[index], np.linalg.norm(matrices[index], 2)
        return Agent(DIM, lambda x: matrix @ x + offsets[index], norm, cocoercivity=damping / norm**2)

    result = solve(make_agent, agents=8)
    assert result.summary["chosen_method"] == "auto-cocoercive"
    assert scheme in result.summary["parameters"]["scheme"]
    assert_solved(result, zero_of(matrices, offsets), ceiling)


def test_scalars_are_shared_only_at_reviews():
    summary = solve("matrix-game", agents=4, keys={"size": 5}, tol=0, rounds=400).summary
    assert summary["setup_exchanges"] == 0
    assert summary["reductions"] == 1 + 400 // 40


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    options = {"agents": 6, "keys": {"size": 6}, "tol": 0}
    solve("matrix-game", rounds=79, out=tmp_path, checkpoint_every=79, **options)
    resumed = solve("matrix-game", rounds=170, out=tmp_path, resume=True, **options)
    np.testing.assert_array_equal(resumed.local, solve("matrix-game", rounds=170, **options).local)
