"""ADMM, DGD, gradient tracking and push-pull against their published recurrences, on stacked dense matrices."""

import networkx as nx
import numpy as np
import pytest

from dffp_mpi import Agent, InputError, solve
from dffp_mpi import operators as op

AGENTS, DIM, ROUNDS = 5, 3, 30
GRAPH = nx.lollipop_graph(3, 2)
ADJACENCY = nx.to_numpy_array(GRAPH)
DEGREES = ADJACENCY.sum(axis=1)
W = np.eye(AGENTS) - (np.diag(DEGREES) - ADJACENCY) / 3.7
ONE_WAY = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (2, 1)])
RANDOM = np.random.default_rng(11)
ROOTS = RANDOM.normal(size=(AGENTS, DIM, DIM))
HESSIANS = ROOTS @ ROOTS.transpose(0, 2, 1) + 0.3 * np.eye(DIM)
OFFSETS = 3 * RANDOM.normal(size=(AGENTS, DIM))
START = np.tile([0.35, -0.25, 0.2], (AGENTS, 1))


def G(x):
    return np.einsum("ijk,ik->ij", HESSIANS, x) - OFFSETS


def shrink(x, by):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


def run(method, graph=GRAPH, resolvent=None, matrices=HESSIANS, **settings):
    def make_agent(i, count):
        steepest, gradient = np.linalg.norm(matrices[i], 2), matrices is HESSIANS
        return Agent(DIM, lambda x: matrices[i] @ x - OFFSETS[i], steepest, resolvent, gradient=gradient)

    return solve(make_agent, graph, method=method, start=START[0], **{"rounds": ROUNDS, "tol": 0} | settings)


@pytest.mark.parametrize("matrices", [HESSIANS, 0.1 * HESSIANS + ROOTS - ROOTS.transpose(0, 2, 1)])
@pytest.mark.parametrize(("accuracy", "agreement"), [(1e-13, 1e-10), (1e-3, 2e-3)])
def test_admm_is_that_of_shi_ling_yuan_wu_and_yin(matrices, accuracy, agreement):
    c, ridge, x, a = 0.8, 0.4, START, np.zeros_like(START)
    local = matrices + (ridge + 2 * c * DEGREES)[:, None, None] * np.eye(DIM)
    for _ in range(8):
        x = np.linalg.solve(local, (OFFSETS + c * (np.diag(DEGREES) + ADJACENCY) @ x - a)[..., None])[..., 0]
        a = a + c * (np.diag(DEGREES) - ADJACENCY) @ x
    parameters = {"penalty": c, "accuracy": accuracy}
    result = run("admm", GRAPH, lambda x, step: x / (1 + ridge * step), matrices, parameters=parameters, rounds=8)
    assert np.abs(result.local - x).max() < agreement


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_admm_takes_one_resolvent_call_without_an_operator(scale, ceiling):
    points = scale * np.array([1.0, 2.0, 4.0, 8.0, 16.0])
    result = solve(
        lambda i, n: Agent(1, resolvent=lambda x, step: points[i] + shrink(x - points[i], step)), GRAPH, method="admm"
    )
    assert result.status == "converged" and result.rounds < ceiling and result.summary["parameters"]["local_steps"] == 1
    assert result.x == pytest.approx(4 * scale, rel=1e-6)


def test_dgd_is_that_of_nedic_and_ozdaglar():
    alpha, x = 0.6 * (1 + np.linalg.eigvalsh(W)[0]) / np.linalg.norm(HESSIANS, 2, axis=(1, 2)).max(), START
    for _ in range(ROUNDS):
        x = (W @ x - alpha * G(x)).clip(-0.4, 0.5)
    result = run("dgd", resolvent=op.box(-0.4, 0.5), mixing=W, parameters={"step": 0.6})
    assert np.abs(result.local - x).max() < 1e-12


@pytest.mark.parametrize("tol", [1e-8, 1e-3])
def test_dgd_settles_beside_the_solution_and_says_so(tol):
    result = solve("affine", agents=6, keys={"family": "gradient", "size": 4}, method="dgd", tol=tol, reference=True)
    assert result.status == "stalled" and "beside the solution" in result.message
    assert 1e-3 < result.metrics["optimality_gap"] < 0.2


def tracked(R, C, l1, alpha, gamma, theta=1.0):
    def F(z):
        x = shrink(z, l1 * gamma)
        return G(x) + (z - x) / gamma

    z, y, d = START, F(START), 0
    for _ in range(ROUNDS):
        d = (1 - theta) * d + theta * y
        z, before = R @ (z - alpha * d), z
        y = C @ y + F(z) - F(before)
    return shrink(z, l1 * gamma)


@pytest.mark.parametrize("l1", [0.0, 0.7])
def test_gradient_tracking_is_that_of_pu_and_nedic(l1):
    result = run("gradient-tracking", resolvent=op.elastic_net(l1, 0), mixing=W)
    chosen = result.summary["parameters"]
    assert np.abs(result.local - tracked(W, W, l1, chosen["alpha"], chosen["gamma"])).max() < 1e-12
    assert result.summary["bytes"] == ROUNDS * 10 * 2 * 8 * DIM


@pytest.mark.parametrize(("l1", "smooth"), [(0.0, False), (0.7, True)])
def test_push_pull_is_that_of_pu_shi_xu_and_nedic(l1, smooth):
    hears = nx.to_numpy_array(ONE_WAY, range(AGENTS)).T + np.eye(AGENTS)
    settings = {"keys": {"network.directed": True}, "parameters": {"smooth": smooth}}
    result = run("push-pull", ONE_WAY, op.elastic_net(l1, 0), **settings)
    steps = [result.summary["parameters"][name] for name in ("alpha", "gamma", "theta")]
    assert (steps[2] < 1) == smooth
    expected = tracked(hears / hears.sum(axis=1, keepdims=True), hears / hears.sum(axis=0), l1, *steps)
    assert np.abs(result.local - expected).max() < 1e-12
    assert (result.summary["messages"], result.summary["bytes"]) == (ROUNDS * 6, ROUNDS * 6 * 2 * 8 * DIM)


@pytest.mark.parametrize("method", ["gradient-tracking", "push-pull"])
def test_tracking_refuses_agents_whose_constraints_differ(method):
    with pytest.raises(InputError, match=f"{method} needs each agent to have the same constraint"):
        solve(lambda i, n: Agent(1, lambda x: x, 1, op.box(-i, i), gradient=True), agents=3, method=method)
