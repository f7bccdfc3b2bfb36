"""`auto` on simulated links: against closed forms and central references, and against its own run on perfect links."""

import numpy as np
import pytest
from families import AGENTS, CLOSED_FORMS

from dffp_mpi import Agent, solve
from dffp_mpi.operators import box

KINDS = {
    "game": ("matrix-game", {"size": 4}),
    "quadratic": ("affine", {"family": "gradient", "constraint": "box", "lower": -0.1, "upper": 0.1}),
    "plant": ("vpp", {"periods": 6, "headroom": -0.3}),
}
SPLIT = [{"link": link, "from": 30, "to": 229} for link in ([1, 2], [4, 5])]
TROUBLES = {
    "late": {"latency": 1},
    "stale": {"loss": 0.3, "on_loss": "stale"},
    "bursts, coded": {"loss": 0.1, "burst": 4, "on_loss": "skip", "bits": 8},
}


def run(name, links, **settings):
    kind, keys = KINDS[name]
    return solve(kind, "cycle", 6, keys=keys, links=links, **settings)


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("family", CLOSED_FORMS)
def test_it_reaches_the_closed_form(family, trouble):
    make_agent, _, solution = CLOSED_FORMS[family]
    result = solve(make_agent, agents=AGENTS, links=TROUBLES[trouble], rounds=5000)
    assert result.status == "converged", result.message
    np.testing.assert_allclose(result.local, [solution] * AGENTS, atol=1e-6)


@pytest.mark.parametrize("name", KINDS)
def test_no_collective_call_follows_the_set_up(name):
    late, at_start = run(name, {"latency": 1}), run(name, {"latency": 1}, rounds=1)
    assert late.status == "converged" and late.summary["reductions"] == at_start.summary["reductions"]
    assert late.summary["seconds"]["simulated"] == late.rounds <= 1.4 * run(name, None).rounds


def test_a_look_at_the_metric_costs_a_trip_to_the_centre_and_back():
    def make_agent(index, count):
        return Agent(2, lambda x: x + x**3 - index, gradient=True)

    runs = [solve(make_agent, "path", 5, links={"latency": 1}, tol=0, rounds=rounds) for rounds in (200, 201)]
    assert np.diff([result.summary["seconds"]["simulated"] for result in runs]) == 1 + 2 * 2


@pytest.mark.long
@pytest.mark.parametrize("name", KINDS)
def test_it_stays_exact_through_loss_and_a_split(name):
    perfect = run(name, None).rounds
    for links, most in (
        ({"loss": 0.1}, 4 * perfect),
        ({"loss": 0.3}, 6 * perfect),
        ({"outages": SPLIT}, 4 * perfect + 200),
    ):
        result = run(name, links | {"on_loss": "stale"}, reference=True, rounds=most)
        assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6, links


@pytest.mark.parametrize("trouble", ["late", "stale"])
def test_a_constant_operator_and_a_single_agent(trouble):
    def make_agent(index, count):
        return Agent(2, lambda x: np.array([index - 2.5, 1.0]), 0.0, box(-1 - index, 2))

    for agents in (1, 5):
        result = solve(make_agent, agents=agents, links=TROUBLES[trouble], rounds=5000)
        np.testing.assert_allclose(result.local, [[2, -1]] * agents, atol=1e-6)


def test_half_the_entries_are_enough():
    assert run("game", {"keep": 0.5}, rounds=5000).status == "converged"


def test_a_table_of_bits_runs_as_the_number_does():
    table = [[agent, (agent + 1) % 6, 3] for agent in range(6)]
    np.testing.assert_array_equal(*(run("game", {"bits": bits}, rounds=50).local for bits in (3, table)))


def test_a_link_that_never_returns_is_given_up():
    make_agent, _, solution = CLOSED_FORMS["rotating"]
    links = {"outages": [{"link": [0, 1], "from": 20, "to": 10**6}], "on_loss": "stale"}
    np.testing.assert_allclose(solve(make_agent, agents=AGENTS, links=links, rounds=5000).x, solution, atol=1e-6)


def test_an_agent_uses_only_what_has_reached_it():
    """Reviews included: what agent 0 holds cannot reach those behind a dead link."""

    def far_points(offset):
        def make_agent(index, count):
            return Agent(1, lambda x: x - (index or offset), 1.0, gradient=True)

        links = {"outages": [{"link": [0, 1], "from": 1, "to": 10**6}], "on_loss": "stale"}
        return solve(make_agent, "path", 5, links=links, tol=0, rounds=500).local[1:]

    np.testing.assert_array_equal(far_points(-3.0), far_points(1e3))
    np.testing.assert_allclose(far_points(-3.0), 2.5, atol=1e-2)


@pytest.mark.long
def test_eight_bits_cost_a_sixth_of_the_bytes():
    whole, coded = (solve("matrix-game", "grid", 6, keys={"size": 100}, links={"bits": bits}) for bits in (64, 8))
    assert coded.status == "converged" and coded.rounds <= 1.1 * whole.rounds
    assert 6 * coded.summary["bytes"] <= whole.summary["bytes"]


@pytest.mark.long
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("name", KINDS)
def test_a_resumed_run_has_the_same_iterates(tmp_path, name, trouble):
    links = TROUBLES[trouble]
    for rounds in (11, 23, 43, 90):  # some while a review is on its way
        resumed = run(name, links, tol=0, rounds=rounds, out=tmp_path, checkpoint_every=1000, resume=rounds > 11)
    np.testing.assert_array_equal(resumed.local, run(name, links, tol=0, rounds=90).local)
