"""The simulated exchange by itself, against sums by hand and the laws of its draws."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from dffp_mpi.files.options import ReadOptions
from dffp_mpi.links.conditions import read_conditions
from dffp_mpi.links.simulated import Simulated, SimulatedByLink
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import split
from dffp_mpi.transport.exchange import GlobalGraph, MessageForm, Plan
from dffp_mpi.transport.world import World


def opened(network, table, width=3, by_link=False, riders=0):
    """With all weights 1."""
    size, edges = len(network), sorted({tuple(sorted(edge)) for edge in network.edges})
    ways = np.array([(network.has_edge(i, j), network.has_edge(j, i)) for i, j in edges])
    graph = Graph(list(map(str, range(size))), np.array(edges), np.arange(size), None, None if ways.all() else ways)
    (part,), edges_by_rank = split(graph, np.zeros(size, dtype=np.int64), 1)
    global_graph, world = (
        GlobalGraph(graph, None, np.zeros(size, dtype=np.int64), [part.agents], edges_by_rank),
        World(),
    )
    conditions = read_conditions(table, world, global_graph, Path(), ReadOptions(), [])
    form = MessageForm((width,), by_link, riders=riders)
    exchange = (SimulatedByLink if by_link else Simulated)(world, part, size, form, global_graph, conditions)
    exchange.plan(lambda graph, weights: Plan(np.ones(len(edges))))
    return exchange


def facts_after(rounds, *arguments, **options):
    exchange = opened(*arguments, **options)
    for _ in range(rounds):
        exchange.exchange()
    return exchange.facts()


def seconds_after(*arguments, **options):
    return facts_after(*arguments, **options)["seconds"]["simulated"]


def test_a_round_is_computing_sending_and_the_way():
    table = {"latency": 2, "compute": 0.5, "bandwidth": 8 * 24 * 4}
    facts = facts_after(10, nx.cycle_graph(5), table)
    assert facts["seconds"]["simulated"] == pytest.approx(10 * (0.5 + 0.25 + 2))
    assert (facts["messages"], facts["bytes"], facts["lost_messages"]) == (100, 2400, 0)


def test_resends_delay_a_neighbourhood_as_a_plain_simulation_says():
    ring, rng, clocks = nx.cycle_graph(50), np.random.default_rng(0), np.zeros(50)
    for _ in range(2000):
        clocks = np.max([np.roll(clocks, side) + rng.geometric(0.9, 50) for side in (1, -1)] + [clocks], axis=0)
    facts = facts_after(2000, ring, {"latency": 1, "timeout": 1, "loss": 0.1})
    assert facts["seconds"]["simulated"] == pytest.approx(clocks.max(), rel=0.02)
    assert facts["seconds"]["simulated"] / 2000 == pytest.approx(1.56, rel=0.03)
    assert facts["messages"] - facts["resent_messages"] == 100 * 2000
    assert facts["lost_messages"] / facts["messages"] == pytest.approx(0.1, rel=0.03)


def test_jitter_is_exponential():
    # Two agents: the later of two chains that cross in each round, and never wait for themselves for long.
    rng, clocks = np.random.default_rng(0), np.zeros(2)
    for delays in 1 + rng.exponential(3, (10_000, 2)):
        clocks = np.maximum(clocks, clocks[::-1] + delays)
    assert seconds_after(10_000, nx.path_graph(2), {"latency": 1, "jitter": 3}) == pytest.approx(clocks.max(), rel=0.03)


@pytest.mark.parametrize(("burst", "length"), [(None, 1.25), (1, 1), (6, 6)])
def test_losses_have_their_share_and_come_in_runs(burst, length):
    table = {"loss": 0.2, "burst": burst}
    exchange, lost = opened(nx.complete_graph(20), table | {"on_loss": "stale"}), []
    for _ in range(1000):
        exchange.exchange()
        lost.append(~exchange.arrived)
    lost = np.array(lost)
    assert lost.mean() == pytest.approx(0.2, rel=0.03)
    assert lost[1:].sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(length, rel=0.03)
    assert np.abs(np.corrcoef(lost.T) - np.eye(380)).mean() < 0.1
    resent = facts_after(1000, nx.complete_graph(20), table)
    assert resent["lost_messages"] / resent["messages"] == pytest.approx(0.2, rel=0.03)


@pytest.mark.parametrize("on_loss", ["stale", "skip"])
@pytest.mark.parametrize("by_link", [False, True])
def test_what_is_heard_in_place_of_a_lost_message(on_loss, by_link):
    exchange = opened(nx.wheel_graph(6), {"loss": 0.4, "on_loss": on_loss}, by_link=by_link)
    links, rng, last = exchange.links, np.random.default_rng(1), {}
    pairs = list(zip(links.agent.tolist(), links.neighbour.tolist(), strict=True))
    for round in range(30):
        if round == 10:
            exchange.mix(rng.normal(size=(6, 3)))
        exchange.message[:] = rng.normal(size=exchange.message.shape)
        sent = dict(zip(pairs, exchange.message.copy() if by_link else exchange.message[links.agent], strict=True))
        exchange.exchange()
        last = {} if on_loss == "skip" and not by_link else last
        last |= {(i, j): sent[j, i] for (i, j), came in zip(pairs, exchange.arrived, strict=True) if came}
        if by_link:
            expected = [last.get(pair, np.zeros(3)) for pair in pairs]
        else:
            expected = links.sum(np.array([sent[pair] - last.get(pair, sent[pair]) for pair in pairs]))
        np.testing.assert_allclose(exchange.mixed, expected, atol=1e-14)


def test_outages_cut_their_links_in_their_rounds():
    outages = [{"link": [1, 0], "from": 3, "to": 5}, {"agent": 3, "from": 5, "to": 6}]
    exchange, cut = opened(nx.path_graph(5), {"outages": outages, "on_loss": "stale"}), []
    for _ in range(7):
        exchange.exchange()
        cut.append(exchange.links.agent[~exchange.arrived].tolist())
    assert cut == [[], [], [0, 1], [0, 1], [0, 1, 2, 3, 3, 4], [2, 3, 3, 4], []]
    waited = facts_after(20, nx.path_graph(5), {"outages": outages[:1], "latency": 1, "timeout": 10})
    assert (waited["seconds"]["simulated"], waited["resent_messages"]) == (20 + 3 * 10, 6)


def test_the_slow_link_and_the_slow_agent_are_the_ones_waited_for():
    latency = [[i, i + 1, 9 if i == 4 else 1] for i in range(7)]
    edges = facts_after(200, nx.path_graph(8), {"latency": latency})["links"]["waited_for_edges"]
    assert edges[4] == pytest.approx(9 * 200, rel=0.02) and np.delete(edges, 4).max() <= 200
    agents = facts_after(200, nx.path_graph(8), {"compute": [1, 1, 9, 1, 1, 1, 1, 1]})["links"]["waited_for_agents"]
    assert agents[2] == pytest.approx(8 * 200, rel=0.02) and np.delete(agents, 2).max() <= 200


@pytest.mark.parametrize("network", [nx.cycle_graph(30), nx.path_graph(21), nx.barbell_graph(5, 7)])
def test_shared_scalars_go_to_the_centre_and_back_but_not_in_the_set_up(network):
    exchange = opened(network, {"latency": 1})
    exchange.sum([1.0])
    exchange.mix(np.zeros((len(network), 3)))
    assert exchange.measures()["simulated_seconds"] == 0
    exchange.exchange()
    before = exchange.measures()["bytes"]
    assert exchange.sum([1.0, 2.0]).tolist() == [1, 2]
    after = exchange.measures()
    assert after == {"simulated_seconds": 1 + 2 * nx.radius(network), "bytes": before + 2 * (len(network) - 1) * 16}


@pytest.mark.parametrize(
    ("coding", "size"),
    [({"bits": 8}, 200 + 8), ({"bits": 1}, 25 + 8), ({"keep": 0.05}, 80 + 10 + 1), ({"bits": 4, "keep": 0.5}, 83)],
)
@pytest.mark.parametrize("on_loss", ["resend", "stale"])
def test_coding_is_exact_in_the_limit_under_loss_too(coding, size, on_loss):
    exchange = opened(nx.cycle_graph(4), coding | {"loss": 0.3, "on_loss": on_loss}, width=200)
    message = exchange.message[:] = np.random.default_rng(2).normal(size=(4, 200))
    errors = []
    for _ in range(100):
        exchange.exchange()
        errors.append(np.abs(exchange.mixed - nx.laplacian_matrix(nx.cycle_graph(4)) @ message).max())
    assert errors[0] > 1e-3 and errors[-1] < (
        0.5 if coding.get("bits") == 1 else 1e-13
    )  # a sign is slow to mend one entry
    facts = exchange.facts()
    assert facts["bytes"] == size * facts["messages"]


def test_coding_recovers_at_once_from_a_blow_up_that_was_undone():
    exchange = opened(nx.path_graph(2), {"bits": 8}, by_link=True)
    for wild in (1e200, np.inf, np.nan):
        for message in (wild, [[1, 2, 3], [-4, 5, 6]]):
            exchange.message[:] = message
            exchange.exchange()
        assert np.abs(exchange.mixed[::-1] - exchange.message).max() <= 6 / 254
        np.testing.assert_array_equal(exchange.mixed[::-1], exchange.sent)


def test_riders_arrive_exactly_and_cost_only_when_they_change():
    exchange = opened(nx.path_graph(2), {"bits": 2, "noise": 0.5}, width=20_002, by_link=True, riders=2)
    exchange.message[:, -2:] = [[np.pi, 0], [1e-300, 0]]
    for _ in range(3):
        exchange.exchange()
    np.testing.assert_array_equal(exchange.mixed[::-1, -2:], exchange.message[:, -2:])
    assert exchange.facts()["bytes"] == 2 * (3 * (5000 + 8 + 1) + 8)
    noise = exchange.mixed[:, :-2]
    assert noise.std() == pytest.approx(0.5, rel=0.02) and np.mean(noise**4) == pytest.approx(3 / 16, rel=0.06)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.03


def test_nothing_goes_against_a_one_way_link():
    ring = nx.cycle_graph(4, nx.DiGraph)
    exchange = opened(ring, {"latency": [[i, (i + 1) % 4, 1] for i in range(4)] + [[1, 0, 100]], "loss": 0}, width=1)
    exchange.message[:, 0] = [1, 2, 4, 8]
    exchange.exchange()
    assert exchange.mixed[:, 0].tolist() == exchange.mix(exchange.message.copy())[:, 0].tolist() == [-7, 1, 2, 4]
    facts = exchange.facts()
    assert (facts["messages"], facts["bytes"], facts["seconds"]["simulated"]) == (8, 64, 2)
