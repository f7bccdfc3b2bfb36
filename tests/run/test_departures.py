"""An agent that a simulated outage cuts off for good no longer counts."""

import numpy as np
import pytest

from dffp_mpi import Agent, load, operators, solve


def gone(*agents, first=50):
    return {"on_loss": "skip", "outages": [{"agent": agent, "from": first} for agent in agents]}


def own_number(index, count):
    return Agent(1, lambda x: x - index, 1.0, gradient=True)


@pytest.mark.parametrize("agent", [0, 3, 9])
def test_the_run_ends_with_the_answer_of_the_others(agent, tmp_path):
    result = solve(own_number, "cycle", 10, links=gone(agent), out=tmp_path)
    assert result.status == "converged" and result.summary["left"] == [agent]
    assert f"agent {agent} left for good" in result.message
    np.testing.assert_allclose([result.x, load(tmp_path).x], (45 - agent) / 9, rtol=1e-7)


def test_the_limits_of_one_that_has_left_no_longer_bind():
    def make_agent(index, count):
        return Agent(1, lambda x: x - index, 1.0, operators.box(*([7, 8] if index == 2 else [0, 5])), gradient=True)

    result = solve(make_agent, "complete", 4, links=gone(2, first=5))
    assert result.status == "converged" and result.x == pytest.approx(4 / 3)


def test_a_run_that_ends_before_the_outage_has_all_agents():
    result = solve(own_number, "cycle", 10, links=gone(3, first=5000))
    assert result.x == pytest.approx(4.5) and "left" not in result.summary


def test_others_that_fall_apart_do_not_converge():
    assert solve(own_number, "path", 5, links=gone(2), rounds=2000).status == "round_limit"


def test_it_resumes(tmp_path):
    settings = {"graph": "cycle", "agents": 6, "links": gone(1), "out": tmp_path}
    solve(own_number, rounds=200, checkpoint_every=200, **settings)
    assert solve(own_number, resume=True, **settings).x == pytest.approx(14 / 5)


@pytest.mark.parametrize("agent", range(4))
def test_the_others_share_out_a_limit_without_it(agent):
    cp = pytest.importorskip("cvxpy")

    def make_agent(index, count):
        u = cp.Variable(name="u")
        return operators.from_cvxpy(cp.Problem(cp.Minimize(cp.square(u - index - 2))), coupled={"cap": u <= 1})

    result = solve(make_agent, "cycle", 4, links=gone(agent, first=10), rounds=20_000)
    excess = (14 - agent - 2 - 3) / 3
    assert result.status == "converged" and result.prices["cap"] == pytest.approx(2 * excess)
    assert result.objective == pytest.approx(3 * excess**2)
