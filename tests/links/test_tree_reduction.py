"""Sums over a spanning tree against plain ones, and their timing against the graph's radius."""

import networkx as nx
import numpy as np
import pytest

from dffp_mpi import Agent, LinkMethod, Method, solve
from dffp_mpi.links.tree_reduction import TreeReduction
from dffp_mpi.transport.reduction import riders_for


def answers(graph, rounds, together, base=LinkMethod, **links):
    """Each agent submits its number and how many answers it has had. Returns (round, agent, *answer) for each."""
    log = []

    class Reporter(base):
        riders = riders_for(2, 0)

        @classmethod
        def message_shape(cls, agents):
            return (cls.riders,)

        def start(self):
            self.reduction, self.round = TreeReduction(self.network, 2, 0, together), 0
            self.reduction.clear()
            self.shares, self.ready = np.array([np.arange(len(graph)), np.zeros(len(graph))]), np.ones(len(graph), bool)

        def send(self, message):
            self.reduction.send()

        def receive(self, heard):
            self.round += 1
            self.reduction.listen()
            self.reduction.submit(self.shares, self.ready)
            self.ready[:] = False
            for who, answer in self.reduction.poll(lambda root, totals: totals):
                log.extend((self.round, agent, *answer) for agent in np.flatnonzero(who))
                self.shares[1, who] += 1
                self.ready |= who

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
    np.testing.assert_array_equal(answers(graph, 3 * period, True, base), expected)


def test_loss_only_delays_the_sums():
    log = answers(nx.cycle_graph(8), 200, False, loss=0.3, on_loss="stale")
    for agent in range(8):
        own = log[log[:, 1] == agent]
        assert len(own) > 5 and own[:, 2:].tolist() == [[28, 8 * k] for k in range(len(own))]


def test_sums_wait_for_a_silent_link_and_then_go_on_without_it():
    log = answers(nx.path_graph(5), 330, False, outages=[{"link": [3, 4]}], on_loss="stale")
    assert log[:, 0].min() > 300 and set(log[:, 1]) == {0, 1, 2, 3} and set(log[:, 2]) == {6}
