"""Links that learn their penalties, on models whose shared entries are strongly correlated."""

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import cvxpy as cp

from benchmarks.convex.networks import chain, fleet
from benchmarks.convex.split import Split

LOSSY = {"loss": 0.2, "on_loss": "stale"}


def deviations(shift=0.0):
    """Least absolute deviations, on columns whose singular values span three powers of ten."""
    random = np.random.default_rng(0)
    mix = np.linalg.qr(random.normal(size=(6, 6)))[0] * np.geomspace(1, 1e-3, 6) @ random.normal(size=(6, 6))
    rows, targets = random.normal(size=(5, 15, 6)) @ mix, random.laplace(size=(5, 15))
    targets += shift * random.normal(size=targets.shape)

    def local(i):
        w = cp.Variable(6, name="w")
        return cp.Problem(cp.Minimize(cp.norm1(rows[i] @ w - targets[i]))), [w], {}

    return Split.of(local, 5)


MODELS = {"deviations": deviations(), "chain": chain(12), "fleet": fleet(12, 2)}
LINKS = {"perfect": None, "late": {"latency": 1}, "coded": {"bits": 8}, "lossy": LOSSY, "both": LOSSY | {"bits": 8}}


def agrees(result, model):
    return result.status == "converged" and result.objective == pytest.approx(model.central()[0], rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_few_rounds_reach_the_central_cost(name, ceiling):
    assert agrees(MODELS[name].solve(rounds=ceiling), MODELS[name])


@pytest.mark.parametrize("links", list(LINKS)[1:])
def test_they_learn_over_imperfect_links(links, ceiling):
    assert agrees(deviations().solve(rounds=ceiling, links=LINKS[links]), deviations())


def test_they_send_nothing_more():
    summary = chain(12).solve(rounds=100).summary
    assert summary["messages"] == 100 * 22 and summary["bytes"] == 8 * 20 * summary["messages"]


@pytest.mark.parametrize("links", ["perfect", "both"])
def test_a_resumed_run_is_the_unbroken_one(links, tmp_path):
    model, settings = deviations(), {"links": LINKS[links], "tol": 0}
    model.solve(rounds=93, checkpoint_every=93, out=tmp_path, **settings)
    resumed = model.solve(rounds=200, resume=True, out=tmp_path, **settings)
    np.testing.assert_array_equal(resumed.local, model.solve(rounds=200, **settings).local)


def test_a_warm_start_keeps_them(tmp_path):
    cold, changed = deviations().solve(out=tmp_path), deviations(shift=0.01)
    warm = changed.solve(start=tmp_path)
    assert agrees(warm, changed) and warm.rounds < 0.7 * cold.rounds


@pytest.mark.long
@pytest.mark.parametrize("links", ["perfect", "lossy"])
def test_the_ranks_change_nothing(links):
    model, settings = fleet(12, 2), {"links": LINKS[links], "rounds": 150, "tol": 0}
    np.testing.assert_allclose(model.solve(ranks=3, **settings).x, model.solve(**settings).x, rtol=1e-14, atol=1e-15)
    np.testing.assert_array_equal(deviations().solve(ranks=2, **settings).local, deviations().solve(**settings).local)


def test_a_step_that_works_is_kept(ceiling):
    """The price's error is gone long before that of the amounts, so their balance would send the step up and down."""

    def local(i):
        x = cp.Variable(3)
        return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(x, [[1, 2, 1.5], [2, 1, 1.2]][i])))), [], {"all": cp.sum(x) - 1}

    result = Split.of(local, 2, "path").solve(rounds=ceiling)
    assert result.status == "converged" and result.objective == pytest.approx(6.7 + 2 * np.log(2 / 8.7))
