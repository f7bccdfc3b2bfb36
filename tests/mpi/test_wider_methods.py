"""Several vectors a round, and messages by link, on every way to share the agents among ranks."""

import re

import networkx as nx
import numpy as np
import pytest
from launching import ROOT

from dffp_mpi import Agent, LinkMethod, Method, solve

pytestmark = pytest.mark.mpi(min_size=4)


def make_agent(index, count):
    return Agent(2, lambda x: x - [index, -1], 1.0, gradient=True)


def documented_method():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/own-method.md").read_text(), re.DOTALL)
    (source,) = (block for block in blocks if "LinkMethod" in block)
    assert source.count("\n") < 40
    names = {}
    exec(source[: source.index("result =")], names)
    return names["TrackingOnLinks"]


@pytest.mark.parametrize(("graph", "agents"), [("star", 4), ("complete", 9), ("erdos-renyi", 23)])
def test_each_link_hears_its_own_opposite(comm, graph, agents):
    class Labels(LinkMethod):
        def start(self):
            numbers = self.links.sum(self.links.agent) / self.network.degrees
            expected = self.links.sum(self.links.weight * (self.links.agent - self.links.neighbour))
            np.testing.assert_allclose(self.network.mix(np.c_[numbers, numbers])[:, 0], expected, atol=1e-12)

        def send(self, message):
            message[:] = np.c_[self.links.agent, self.links.neighbour]

        def receive(self, heard):
            np.testing.assert_array_equal(heard, np.c_[self.links.neighbour, self.links.agent])

    assert solve(make_agent, graph, agents, method=Labels, rounds=2, tol=0).status == "completed"


def test_several_vectors_are_mixed_apart_and_counted(comm):
    graph = nx.lollipop_graph(4, 3)
    laplacian = nx.laplacian_matrix(graph).toarray() / 10

    class Two(Method):
        vectors_a_round = 2

        def start(self):
            self.argument[:] = -self.operator(self.x)
            self.resolve()
            assert self.network.mix(self.x).shape == self.x.shape

        def send(self, message):
            message[:, 0], message[:, 1] = self.x, self.x**2

        def receive(self, mixed):
            self.argument[:] = mixed[:, 0] + 3 * mixed[:, 1]
            self.resolve()

    result = solve(make_agent, graph, method=Two, mixing=np.eye(7) - laplacian, rounds=1, tol=0)
    x = np.c_[np.arange(7), -np.ones(7)]
    np.testing.assert_allclose(result.local, (laplacian @ (x + 3 * x**2))[result.local_agents], atol=1e-13)
    assert result.summary["bytes"] == 2 * 2 * len(graph.edges) * (2 * 2 * 8)


@pytest.mark.parametrize(("graph", "agents"), [("star", 4), ("erdos-renyi", 13)])
def test_the_state_of_links_resumes_on_other_ranks(comm, shared_path, graph, agents):
    settings = {"graph": graph, "agents": agents, "method": documented_method(), "tol": 0}
    alone = comm.Split(comm.rank)
    unbroken = solve(make_agent, rounds=30, comm=alone, **settings)
    solve(make_agent, rounds=10, out=shared_path, checkpoint_every=10, **settings)
    if comm.rank == 0:
        solve(make_agent, rounds=20, out=shared_path, resume=True, comm=alone, **settings)
    comm.barrier()
    resumed = solve(make_agent, rounds=30, out=shared_path, resume=True, **settings)
    assert resumed.summary["resumed_from"] == 20
    np.testing.assert_array_equal(resumed.local, unbroken.local[resumed.local_agents])
    alone.Free()
