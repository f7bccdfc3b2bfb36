"""Python agents that hold only some entries of x."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from launching import solution
from sharing_problems import GraphGame, Poisson

from dffp_mpi import Agent, InputError, load, solve

PROBLEMS = {"poisson": Poisson(4), "game": GraphGame(12)}


def mean_message(result):
    return result.summary["bytes"] / result.summary["messages"] / 8


def chain(index, count):
    """The link between two agents carries two numbers, and its value is the mean of their indices."""
    shares = {f"link {k}": 2 for k in (index, index - 1) if 0 <= k < count - 1}
    return Agent(2 * len(shares), lambda x: x - index, 1.0, gradient=True, shares=shares)


@pytest.mark.parametrize("graph", ["sharing", "cycle", "star"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_answer_is_the_central_one_on_any_graph(name, graph):
    result = solve(PROBLEMS[name], graph, PROBLEMS[name].agents)
    assert result.status == "converged" and PROBLEMS[name].error(result) < 1e-6


def test_a_named_method_gets_whole_rows():
    game = PROBLEMS["game"]
    result = solve(game, "sharing", game.agents, method="ni-dfb")
    assert result.status == "converged" and game.error(result) < 1e-6 and mean_message(result) == 2 * game.agents


def test_a_link_carries_what_its_ends_share():
    result = solve(chain, "sharing", 12)
    assert result.summary["network"]["edges"] == [[k, k + 1] for k in range(11)] and mean_message(result) == 2
    assert list(result.shared) == sorted(f"link {k}" for k in range(11))
    np.testing.assert_array_equal(result.x, np.concatenate(list(result.shared.values())))
    np.testing.assert_allclose([result.shared[f"link {k}"][0] for k in range(11)], np.arange(11) + 0.5, atol=1e-6)


def test_only_agents_on_a_short_path_relay():
    def make_agent(index, count):
        shares = {"all": 1} | ({"far": 5} if index in (1, 8) else {})
        return Agent(sum(shares.values()), lambda x: x - index, 1.0, shares=shares)

    result = solve(make_agent, "cycle", 10)
    np.testing.assert_allclose(result.x, 4.5, atol=1e-6)
    assert mean_message(result) == pytest.approx(1 + 5 * 3 / 10)  # by way of agents 0 and 9


def test_a_name_with_many_holders_gets_few_edges_and_short_paths():
    result = solve(lambda i, n: Agent(1, lambda x: x - i, 1.0, shares={"all": 1}), "sharing", 300, rounds=1)
    graph = nx.Graph(result.summary["network"]["edges"])
    assert graph.number_of_edges() <= 600 and nx.diameter(graph) <= 8


def test_agents_that_share_nothing_are_solved_side_by_side():
    result = solve(lambda i, n: Agent(1, lambda x: x - i, 1.0, shares={f"pair {i // 2}": 1}), "sharing", 5)
    np.testing.assert_allclose(result.x, [0.5, 2.5, 4.0], atol=1e-6)
    assert result.status == "converged" and any("'pair 2'" in note for note in result.summary["notes"])


def test_a_stored_run_opens_resumes_and_starts_another(tmp_path):
    poisson = PROBLEMS["poisson"]
    whole = solve(poisson, "sharing", 16)
    solve(poisson, "sharing", 16, rounds=70, checkpoint_every=70, out=tmp_path)
    resumed = solve(poisson, "sharing", 16, resume=True, out=tmp_path)
    np.testing.assert_array_equal(resumed.local, whole.local)
    np.testing.assert_array_equal(solution(tmp_path), whole.local)
    for name, value in load(tmp_path).shared.items():
        np.testing.assert_allclose(value, whole.shared[name], rtol=1e-14)
    assert solve(poisson, "sharing", 16, start=tmp_path, tol=1e-6).rounds < whole.rounds / 4
    assert poisson.error(solve(poisson, "cycle", 16, start=whole)) < 1e-6


def test_the_start_the_callback_and_the_reference_have_the_whole_x():
    seen, answer = [], np.repeat(np.arange(5) + 0.5, 2)
    result = solve(chain, "path", 6, start=np.arange(10.0), reference=answer, callback=lambda k, x, _: seen.append(x))
    np.testing.assert_array_equal(seen[0], np.arange(10.0))
    assert result.metrics["optimality_gap"] < 1e-7
    with pytest.raises(InputError, match="start has 4 numbers, but x has 10"):
        solve(chain, "path", 6, start=np.zeros(4))


def test_sets_that_do_not_meet_in_one_name_are_infeasible():
    def make_agent(index, count):
        limits = {0: (0, 1), 1: (2, 3)}.get(index, (-9, 9))
        agent = chain(index, count)
        return Agent(agent.dim, agent.operator, 1.0, lambda x, step: x.clip(*limits), shares=agent.shares)

    result = solve(make_agent, "sharing", 5)
    assert result.status == "infeasible" and "agent 0 and agent 1" in result.message


@pytest.mark.parametrize(
    ("make_agent", "message"),
    [
        (lambda i, n: Agent(3, shares={"a": 2}), "shares names 2 entries and private is 0, but dim is 3"),
        (lambda i, n: Agent(2, shares=["a", "b"]), "Give names with their sizes"),
        (lambda i, n: Agent(2, shares={"a": 2.0}), r"shares\['a'\] is 2.0"),
        (lambda i, n: Agent(1 + i, shares={"a": 1 + i}), "agent 1 gives the shared variable 'a' the shape"),
        (lambda i, n: Agent(1, shares={"a": 1} if i else None), "agent 1 has shares = a dictionary, but agent 0"),
    ],
)
def test_bad_shares_are_refused(make_agent, message):
    with pytest.raises(InputError, match=message):
        solve(make_agent, "sharing", 3)


LINKS = {
    "late": {"latency": 0.01, "jitter": 0.01, "loss": 0.1},
    "coded": {"bits": 8},
    "stale": {"loss": 0.3, "on_loss": "stale"},
    "bursts, coded": {"loss": 0.1, "burst": 3, "on_loss": "skip", "bits": 6},
}


@pytest.mark.parametrize("trouble", LINKS)
@pytest.mark.parametrize(("name", "graph"), [("poisson", "sharing"), ("game", "sharing"), ("game", "cycle")])
def test_the_answer_is_the_central_one_over_poor_links_and_across_a_resume(tmp_path, name, graph, trouble):
    problem = PROBLEMS[name]
    run = partial(solve, problem, graph, problem.agents, links=LINKS[trouble])
    whole = run()
    assert whole.status == "converged" and problem.error(whole) < 1e-6
    run(rounds=47, checkpoint_every=47, out=tmp_path)
    np.testing.assert_array_equal(run(resume=True, out=tmp_path).local, whole.local)


@pytest.mark.parametrize("on_loss", ["resend", "stale"])
def test_a_simulated_link_is_billed_for_what_its_ends_share(on_loss):
    def bytes_of(size):
        def make_agent(index, count):
            shares = {f"link {k}": size if k == 0 else 1 for k in (index, index - 1) if 0 <= k < count - 1}
            return Agent(sum(shares.values()), lambda x: x - index, 1.0, shares=shares)

        links = {"outages": [{"link": [0, 1], "from": 100, "to": 101}], "on_loss": on_loss}
        return solve(make_agent, "sharing", 6, links=links, rounds=10, tol=0).summary["bytes"]

    assert bytes_of(51) - bytes_of(1) == 10 * 2 * 50 * 8
