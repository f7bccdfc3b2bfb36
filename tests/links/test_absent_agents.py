"""Agents that sleep, stall and miss deadlines."""

import cvxpy_models
import numpy as np
import pytest
from test_changing_networks import AGENTS, SOLUTION, quadratic

from dffp_mpi import InputError, Method, solve
from dffp_mpi.transport.exchange import Plan

STALLS = {"compute": 1, "latency": 0.1, "stall": 0.02, "stall_seconds": 49}


class Counting(Method):
    """Each agent counts the rounds in which it sends, those in which it receives, and the messages that it hears."""

    def prepare(self):
        self.network.plan(lambda graph, _: Plan(np.ones(len(graph.edges))))

    def send(self, message):
        self.x[:, 0] += 1
        message[:] = self.network.links.agent[self.network.links.offsets[:-1], None]

    def receive(self, mixed):
        self.x[:, 1:] += np.column_stack([np.ones(len(mixed)), np.abs(mixed[:, 0])])


def test_a_sleeper_keeps_its_state_and_sends_nothing():
    awake = [1, 0.25]
    result = solve(quadratic, "path", 2, method=Counting, links={"awake": awake}, tol=0, rounds=2000)
    sent, received, heard = result.local.T
    assert sent.tolist() == received.tolist() == (2000 - np.array(result.summary["links"]["missed_rounds"])).tolist()
    assert sent / 2000 == pytest.approx(awake, abs=0.03)
    assert heard.tolist() == [sent[1]] * 2 and result.summary["messages"] == sent.sum()


def test_a_sleepers_calls_are_not_counted():
    result = solve(quadratic, agents=AGENTS, method="dgd", links={"awake": 0.5}, tol=0, rounds=100)
    assert result.summary["calls"]["operator"] == AGENTS * 100 - sum(result.summary["links"]["missed_rounds"])


def test_stalls_without_a_deadline_cost_only_time():
    perfect, slow = (solve(quadratic, "path", 2, method="nids", links=links, tol=0, rounds=4000)
                     for links in (None, STALLS | {"latency": 0, "stall": 0.1}))  # fmt: skip
    np.testing.assert_array_equal(slow.local, perfect.local)
    assert slow.summary["seconds"]["simulated"] / 4000 == pytest.approx(1 + 49 * (1 - 0.9**2), rel=0.08)


def test_an_agent_that_is_always_slow_is_heard_whenever_it_is_ready():
    """The quick one takes 1 + 1 seconds a round, until the slow one's 21 are over. Then they meet for a round."""
    links = {"compute": [1, 21], "deadline": 1}
    result = solve(quadratic, "path", 2, method=Counting, links=links, tol=0, rounds=1200)
    assert result.local[:, 1:].tolist() == [[1200, 100], [100, 100]]
    assert result.summary["seconds"]["simulated"] == 100 * (21 + 1)


def test_a_deadline_that_all_meet_costs_nothing():
    links = {"compute": 1, "latency": 0.1, "loss": 0.2}
    free, bound = (solve(quadratic, agents=AGENTS, method="nids", links=links | more, tol=0, rounds=50)
                   for more in ({}, {"deadline": 100}))  # fmt: skip
    np.testing.assert_array_equal(bound.local, free.local)
    for key in ("messages", "lost_messages", "resent_messages"):
        assert bound.summary[key] == free.summary[key] > 0
    assert bound.summary["seconds"]["simulated"] == free.summary["seconds"]["simulated"]


@pytest.mark.parametrize("links", [{"awake": 0.5}, STALLS | {"deadline": 3}, {"awake": 0.7, "loss": 0.1, "bits": 8}])
@pytest.mark.parametrize("problem", ["matrix-game", "vpp", "problems/learning/lasso.toml"])
def test_auto_stays_exact(problem, links):
    keys = {"size": 4} if problem == "matrix-game" else {}
    perfect, result = (solve(problem, agents=6, keys=keys, links=table, reference=False) for table in (None, links))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, perfect.x, atol=1e-5 * np.abs(perfect.x).max())


def test_auto_stays_exact_for_cvxpy_agents():
    model = cvxpy_models.maker(cvxpy_models.random_model("qp", "both"))
    perfect, result = (solve(model, agents=3, links=links) for links in (None, {"awake": 0.5}))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, perfect.x, atol=1e-5)


def test_gradient_tracking_bears_sleep_but_no_deadline():
    settings = {"agents": AGENTS, "method": "gradient-tracking", "rounds": 20_000}
    np.testing.assert_allclose(solve(quadratic, links={"awake": 0.5}, **settings).x, SOLUTION, atol=1e-7)
    late = solve(quadratic, links={"latency": 0.1, "jitter": 1, "deadline": 2}, **settings)
    assert late.status == "stalled" and "Use the method auto" in late.message


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"awake": 0}, "links.awake = 0 is not valid"),
        ({"stall": 2, "stall_seconds": 1}, "links.stall = 2 is not valid"),
        ({"stall": 0.1}, "Give both"),
        ({"deadline": 0}, "links.deadline = 0 is not valid"),
        ({"deadline": 1, "latency": 2}, "every message would come too late"),
        ({"deadline": 1, "outages": [{"agent": 0, "to": 5}]}, 'Add on_loss = "stale"'),
    ],
)
def test_refusals(links, message):
    with pytest.raises(InputError, match=message):
        solve(quadratic, agents=4, links=links)
