"""The methods that sample, against their published recurrences on stacked dense matrices, and what they reach."""

import networkx as nx
import numpy as np
import pytest

from dffp_mpi import Agent, solve
from dffp_mpi.methods.draws import Draws

AGENTS, DIM, ROUNDS, SEED = 5, 3, 40, 4
GRAPH = nx.lollipop_graph(3, 2)
LAPLACIAN = nx.laplacian_matrix(GRAPH).toarray() / 3.7
W = np.eye(AGENTS) - LAPLACIAN
TERMS = np.array([6, 9, 1, 2, 12])
RANDOM = np.random.default_rng(3)
ROOTS = [RANDOM.normal(size=(terms, DIM, DIM)) for terms in TERMS]
HESSIANS = [roots @ roots.mT for roots in ROOTS]
SKEW = [roots - roots.mT for roots in ROOTS]
OFFSETS = [3 * RANDOM.normal(size=(terms, DIM)) for terms in TERMS]
START = np.tile([0.35, -0.25, 0.2], (AGENTS, 1))
EVERY = [np.arange(terms) for terms in TERMS]


def mean(matrices, i, x, picks):
    return (matrices[i][picks] @ x - OFFSETS[i][picks]).mean(axis=0)


def G(x, picks=EVERY, matrices=HESSIANS):
    return np.array([mean(matrices, i, x[i], own[own >= 0]) for i, own in enumerate(picks)])


def shrink(x, step):
    return np.sign(x) * np.maximum(np.abs(x) - 0.1 * step, 0)


def run(method, parameters, matrices=HESSIANS, resolvent=None, **settings):
    def make_agent(i, count):
        def sampled(x, picks):
            return mean(matrices, i, x, picks)

        return Agent(DIM, resolvent=resolvent, gradient=matrices is HESSIANS, terms=int(TERMS[i]), sampled=sampled)

    settings = {"rounds": ROUNDS, "tol": 0, "start": START[0], "mixing": W, "keys": {"seed": SEED}} | settings
    result = solve(make_agent, GRAPH, method=method, parameters=parameters, **settings)
    return result, result.summary["parameters"]


def rounds_of_draws():
    draws = Draws(SEED, np.arange(AGENTS), TERMS)
    for round in range(1, ROUNDS + 1):
        draws.clock = lambda round=round: round
        yield draws


def test_dsgd_is_that_of_lian_et_al():
    (result, chosen), x = run("dsgd", {"batch": 3, "decay": 1.0, "delay": 7.0}), START
    for k, draws in enumerate(rounds_of_draws()):
        x = W @ x - chosen["alpha"] * 7 / (7 + k) * G(x, draws.picks(3))
    assert result.local == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize(("batch", "mix_first"), [(1, True), (3, True), (3, False)])
def test_gt_saga_is_that_of_xin_khan_and_kar(batch, mix_first):
    (result, chosen), x = run("gt-saga", {"batch": batch, "mix_first": mix_first}), START
    points = [np.tile(x[i], (terms, 1)) for i, terms in enumerate(TERMS)]  # where each term was last evaluated
    y = g = np.zeros_like(x)
    for draws in rounds_of_draws():
        picks, before, g = draws.picks(batch), g, np.empty_like(x)
        for i, own in enumerate(picks):
            own, table = own[own >= 0], np.einsum("jkl,jl->jk", HESSIANS[i], points[i]) - OFFSETS[i]
            g[i] = mean(HESSIANS, i, x[i], own) - table[own].mean(axis=0) + table.mean(axis=0)
            points[i][own] = x[i]
        y = W @ y + g - before
        x = W @ x - chosen["alpha"] * (y if mix_first else W @ y)
    assert result.local == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("batch", [None, 2])
def test_proxskip_is_decentralized_scaffnew(batch):
    p = 0.3
    (result, chosen), x, h = run("proxskip", {"probability": p, "batch": batch}), START, np.zeros_like(START)
    gamma, tau = chosen["alpha"], p / chosen["alpha"] / np.linalg.norm(LAPLACIAN, 2)
    for draws in rounds_of_draws():
        talks = False
        while not talks:
            x = x_hat = x - gamma * (G(x, draws.picks(batch) if batch else EVERY) - h)
            if talks := draws.shared() < p:
                x = (1 - gamma * tau / p) * x_hat + gamma * tau / p * W @ x_hat
                h = h + p / gamma * (x - x_hat)
    assert result.local == pytest.approx(x, abs=1e-8)


def test_vr_forward_is_that_of_alacaoglu_and_malitsky_on_the_primal_dual_inclusion():
    """With z = (x, u), the step solves 0 ∈ M(z⁺ − z̄) + Sz⁺ + (the estimate of Gx, 0), where S is the skew coupling."""
    result, chosen = run("vr-forward", {"batch": 2, "probability": 0.3}, SKEW)
    values, vectors = np.linalg.eigh(LAPLACIAN)
    B, eye = vectors * np.sqrt(values.clip(0)) @ vectors.T, np.eye(AGENTS)
    M, S = np.block([[eye / chosen["alpha"], -B], [-B, eye / chosen["beta"]]]), np.block([[0 * B, B], [-B, 0 * B]])
    assert np.linalg.eigvalsh(M)[0] > 0
    z = w = w_before = np.vstack([START, 0 * START])
    for draws in rounds_of_draws():
        picks = draws.picks(2)
        estimate = G(w, EVERY, SKEW) + G(z, picks, SKEW) - G(w_before, picks, SKEW)
        z = np.linalg.solve(M + S, M @ (0.7 * z + 0.3 * w) - np.vstack([estimate, 0 * estimate]))
        w_before, w = w, z if draws.shared() < 0.3 else w
    assert result.local == pytest.approx(z[:AGENTS], abs=1e-10)


def solution(matrices, ridge=0.0):
    total = sum(own.mean(axis=0) for own in matrices) + AGENTS * ridge * np.eye(DIM)
    return np.linalg.solve(total, sum(own.mean(axis=0) for own in OFFSETS))


def test_vr_forward_solves_an_affine_problem_that_is_no_gradient():
    matrices = [skew + 0.05 * hessians for skew, hessians in zip(SKEW, HESSIANS, strict=True)]
    result, _ = run("vr-forward", {"batch": 2}, matrices, tol=1e-8, rounds=20_000)
    assert result.status == "converged" and result.x == pytest.approx(solution(matrices), rel=1e-6)


@pytest.mark.parametrize("method", ["gt-saga", "proxskip", "vr-forward"])
def test_a_penalty_and_a_warm_start(method):
    settings = {"resolvent": shrink, "tol": 1e-9, "rounds": 20_000}
    right, near = run("auto", None, **settings | {"mixing": None})[0], run(method, {}, **settings | {"tol": 1e-3})[0]
    result, _ = run(method, {}, **settings, start=near)
    assert result.status == "converged" and result.x == pytest.approx(right.x, abs=1e-7)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("fit") / "rows.npy"
    rows = random.normal(size=(2003, 8))
    np.save(path, np.column_stack([rows, rows @ random.normal(size=8) + 2 * random.normal(size=len(rows)) > 0]))
    return {"agents": 5, "keys": {"data": str(path), "l2": 0.01}, "reference": True}


def test_gt_saga_needs_fewer_terms_than_gradient_tracking_at_any_step(fit):
    saga = solve("logistic", method="gt-saga", parameters={"batch": 8}, tol=1e-8, **fit)
    assert saga.status == "converged" and saga.metrics["optimality_gap"] < 1e-7
    passes = saga.summary["calls"]["terms"] // 2003 + 1
    for step in (0.5, 0.7, 1.0, 1.4, 2.0, 2.8):
        whole = solve("logistic", method="gradient-tracking", parameters={"step": step}, tol=0, rounds=passes, **fit)
        assert whole.metrics["optimality_gap"] > 1e-6


@pytest.mark.parametrize("decay", [0.5, 0.75])
def test_the_squared_error_of_dsgd_falls_like_its_step(fit, decay):
    parameters = {"batch": 8, "decay": decay}
    history = solve(
        "logistic", method="dsgd", parameters=parameters, tol=0, rounds=16_000, sample_every=50, **fit
    ).history
    rounds, squares = history["round"], history["optimality_gap"] ** 2
    early, late = (squares[(first <= rounds) & (rounds < 2 * first)].mean() for first in (500, 8000))
    # The mean's squared error falls like the step, and the agents' disagreement like its square.
    assert 0.8 * decay < np.log(early / late) / np.log(8100 / 600) < 1.5 * decay


def test_gt_saga_fits_three_classes(tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "rows.npy", np.column_stack([random.normal(size=(61, 3)), np.arange(61) % 3]))
    keys = {"data": str(tmp_path / "rows.npy"), "l2": 0.1, "split": "sorted"}
    result = solve("logistic", agents=3, keys=keys, method="gt-saga", parameters={"batch": 4}, reference=True)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6
