"""The relay's sums against plain ones, and its timing against the graph's radius."""

import networkx as nx
import numpy as np
import pytest

from dffp_mpi import Agent, LinkMethod, Method, solve
from dffp_mpi.methods.auto.relay import Relay


def relayed(graph, rounds, together, base=LinkMethod, **links):
    """Each agent reports its number and how many orders it has had. Returns (round, agent, order) for each order."""
    log = []

    class Reporter(base):
        riders = 3

        @classmethod
        def message_shape(cls, agents):
            return (cls.riders,)

        def start(self):
            self.relay, self.round = Relay(self.network, 2, together), 0
            self.shares = np.column_stack([np.arange(len(graph)), np.zeros(len(graph))])

        def send(self, message):
            self.relay.send()

        def receive(self, heard):
            relay, self.round = self.relay, self.round + 1
            relay.usable()
            relay.report(self.shares, ~relay.reported)
            if relay.receive():
                log.extend((self.round, agent, *relay.orders[agent]) for agent in np.flatnonzero(relay.fresh))
                self.shares[relay.fresh, 1] += 1

    solve(lambda index, count: Agent(1, lambda x: x, 1.0), graph, method=Reporter, links=links, tol=0, rounds=rounds)
    return np.array(log)


@pytest.mark.parametrize(
    "graph", [nx.path_graph(1), nx.path_graph(9), nx.cycle_graph(8), nx.barbell_graph(4, 3), nx.grid_graph((4, 5))]
)
@pytest.mark.parametrize("base", [LinkMethod, Method])
def test_all_agents_get_the_sums_together_after_two_radii(graph, base):
    graph, size = nx.convert_node_labels_to_integers(graph), len(graph)
    period = 2 * nx.radius(graph) + 1
    expected = [((k + 1) * period, i, sum(range(size)), k * size) for k in range(3) for i in range(size)]
    np.testing.assert_array_equal(relayed(graph, 3 * period, True, base), expected)


def test_loss_only_delays_the_sums():
    log = relayed(nx.cycle_graph(8), 200, False, loss=0.3, on_loss="stale")
    for agent in range(8):
        own = log[log[:, 1] == agent]
        assert len(own) > 5 and own[:, 2:].tolist() == [[28, 8 * k] for k in range(len(own))]


def test_sums_wait_for_a_silent_link_and_then_go_on_without_it():
    log = relayed(nx.path_graph(5), 330, False, outages=[{"link": [3, 4]}], on_loss="stale")
    assert log[:, 0].min() > 300 and set(log[:, 1]) == {0, 1, 2, 3} and set(log[:, 2]) == {6}
