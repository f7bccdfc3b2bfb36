"""`auto` for gradients, and its baselines."""

import numpy as np
import pytest

from dffp_mpi import Agent, solve
from dffp_mpi.operators import box, l1

DIM = 5


def quadratics(count, condition=1.0, spread=1.0):
    """Each agent's Hessian has rank 3, so none could find the solution alone."""
    random = np.random.default_rng(0)
    rows = random.normal(size=(count, 3 if count > 1 else 20, DIM)) * np.geomspace(1, condition**0.5, DIM)
    scales = np.geomspace(1, spread, count)
    hessians = rows.swapaxes(1, 2) @ rows + (spread > 1) * np.eye(DIM)
    return scales[:, None, None] * hessians, scales[:, None] * random.normal(size=(count, DIM))


def minimising(hessians, offsets, prox=None, overstated=1.0):
    def make_agent(index, count):
        hessian, offset = hessians[index], offsets[index]
        lipschitz = overstated and overstated * np.linalg.norm(hessian, 2)
        return Agent(DIM, lambda x: hessian @ x + offset, lipschitz, prox, gradient=True)

    return make_agent


def minimiser(hessians, offsets):
    return np.linalg.solve(hessians.sum(axis=0), -offsets.sum(axis=0))


def assert_solved(result, solution, ceiling):
    assert result.status == "converged", result.message
    assert result.rounds <= ceiling
    assert np.linalg.norm(result.local - solution, axis=1).max() <= 1e-6 * np.linalg.norm(solution)


def rounds_to(result):
    return result.history["round"][result.history["optimality_gap"] <= 1e-8][0]


@pytest.mark.parametrize(
    ("graph", "count", "condition"),
    [("path", 1, 1), ("path", 1, 1e4), ("complete", 6, 1e3), ("cycle", 20, 1), ("barbell", 12, 100), ("star", 20, 1)],
)
def test_rounds_on_quadratics(graph, count, condition, ceiling):
    problem = quadratics(count, condition)
    result = solve(minimising(*problem), graph, count, tol=1e-9)
    assert result.summary["chosen_method"] == "auto-gradient"
    assert_solved(result, minimiser(*problem), ceiling)


@pytest.mark.parametrize(
    ("kind", "graph", "agents"),
    [
        ("least-squares", "complete", 4),
        ("least-squares", "barbell", 20),
        ("logistic", "cycle", 20),
        ("logistic", "star", 20),
    ],
)
def test_rounds_on_learning_problems_beside_nids(tmp_path, kind, graph, agents, ceiling):
    random = np.random.default_rng(0)
    features = random.normal(size=(100, 8)) + random.normal(size=(100, 1))
    np.save(tmp_path / "rows.npy", np.column_stack([features, features[:, 0] + random.normal(size=100) > 0]))
    options = {"keys": {"data": tmp_path / "rows.npy", "l1": 0.01}, "tol": 1e-10, "reference": True, "sample_every": 10}
    auto, nids = (rounds_to(solve(kind, graph, agents, method=method, **options)) for method in ("auto", "nids"))
    assert auto <= min(ceiling, nids)


@pytest.mark.parametrize(
    ("file", "kind", "keys"),
    [
        ("heart_scale", "logistic", {"l1": 1e-2}),
        ("winequality-red.csv", "least-squares", {"l1": 1e-2, "standardize": True}),
        ("breast_cancer.csv", "logistic", {"l1": 1e-3, "l2": 1e-3, "standardize": True}),
    ],
)
def test_rounds_on_public_data(data, file, kind, keys, ceiling):
    options = {"keys": {"data": data / file} | keys, "tol": 1e-10, "reference": True, "sample_every": 10}
    assert rounds_to(solve(kind, data / "Abilene.gml", **options)) <= ceiling


@pytest.mark.parametrize(("operator_scale", "solution_scale"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1e-6, 1e6)])
def test_the_scale_changes_nothing(operator_scale, solution_scale):
    hessians, offsets = quadratics(6)
    plain = solve(minimising(hessians, offsets), agents=6)
    scaled = solve(minimising(operator_scale * hessians, operator_scale * solution_scale * offsets), agents=6)
    assert_solved(scaled, solution_scale * minimiser(hessians, offsets), plain.rounds)
    np.testing.assert_allclose(scaled.local / solution_scale, plain.local, rtol=1e-9)


@pytest.mark.parametrize("overstated", [1.0, None])
@pytest.mark.parametrize("graph", ["cycle", "star"])
def test_constants_that_differ_by_a_million(graph, ceiling, overstated):
    problem = quadratics(8, spread=1e6)
    assert_solved(solve(minimising(*problem, overstated=overstated), graph, 8), minimiser(*problem), ceiling)


def test_agents_with_no_operator_relay(ceiling):
    problem = quadratics(2)
    ends = {0: minimising(*problem)(0, 2), 7: minimising(*problem)(1, 2)}
    result = solve(lambda index, count: ends.get(index, Agent(DIM)), "path", 8, tol=1e-9)
    assert result.summary["chosen_method"] == "auto-gradient"
    assert_solved(result, minimiser(*problem), ceiling)


@pytest.mark.parametrize("overstated", [0.01, 1000])
def test_wrong_constants_cost_few_rounds(overstated, ceiling):
    problem = quadratics(6)
    assert_solved(solve(minimising(*problem, overstated=overstated), agents=6), minimiser(*problem), ceiling)


@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
def test_without_any_operator_the_step_finds_the_scale_of_t(weight, ceiling):
    centers = np.random.default_rng(0).normal(size=(7, DIM))

    def make_agent(index, count):
        return Agent(DIM, resolvent=lambda x, step: centers[index] + l1(weight)(x - centers[index], step))

    assert_solved(solve(make_agent, agents=7), np.median(centers, axis=0), ceiling)


def test_scalars_are_shared_ever_more_rarely():
    summary = solve("affine", agents=4, keys={"family": "gradient"}, tol=0, rounds=2000).summary
    assert summary["setup_exchanges"] == 0 and 10 < summary["reductions"] < 40


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    make_agent, options = minimising(*quadratics(6, 100), box(-0.02, 1)), {"agents": 6, "tol": 0}
    solve(make_agent, rounds=53, out=tmp_path, checkpoint_every=53, **options)
    resumed = solve(make_agent, rounds=130, out=tmp_path, resume=True, **options)
    np.testing.assert_array_equal(resumed.local, solve(make_agent, rounds=130, **options).local)


def path_mixing(count):
    """Metropolis weights."""
    between = (np.eye(count, k=1) + np.eye(count, k=-1)) / 3
    return between + np.diag(1 - between.sum(axis=1))


@pytest.mark.parametrize("method", ["nids", "pg-extra"])
def test_a_baseline_is_its_published_recurrence(method):
    hessians, offsets = quadratics(4)
    mixing, eye, constants = path_mixing(4), np.eye(4), np.linalg.norm(hessians, 2, axis=(1, 2))

    def gradient(x):
        return np.einsum("iab,ib->ia", hessians, x) + offsets

    if method == "nids":
        alpha = 1.9 / constants[:, None]
        smooth = eye - alpha * (eye - mixing) / np.linalg.norm(alpha**0.5 * (eye - mixing) * alpha.T**0.5, 2)
    else:
        alpha = 0.95 * (5 + 3 * np.linalg.eigvalsh(mixing)[0]) / (4 * constants.max())
    before = np.zeros((4, DIM))
    z = -alpha * gradient(before)
    for _ in range(30 if method == "nids" else 29):  # NIDS's first step is no round
        x = z.clip(-0.05, 0.05)
        change = alpha * (gradient(x) - gradient(before))
        if method == "nids":
            z, before = z - x + smooth @ (2 * x - before - change), x
        else:
            z, before = z + mixing @ x - (before + mixing @ before) / 2 - change, x
    result = solve(minimising(hessians, offsets, box(-0.05, 0.05)), "path", 4, method=method, tol=0, rounds=30)
    np.testing.assert_allclose(result.local, z.clip(-0.05, 0.05), rtol=1e-9)
