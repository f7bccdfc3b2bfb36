"""A run over simulated links is the same on any number of ranks, and across a resume."""

import networkx as nx
import numpy as np
import pytest
from test_wider_methods import documented_method, make_agent

from dffp_mpi import Agent, Method, solve

pytestmark = pytest.mark.mpi(min_size=4)

DELAYS = {"latency": 1, "jitter": 0.5, "bandwidth": 500, "compute": list(range(9)), "loss": 0.3, "burst": 2}
DELAYS["outages"] = [{"agent": 4, "from": 8, "to": 22}]


class Talkative(Method):
    """Shares a scalar and mixes a second time, now and then."""

    def start(self):
        self.round = 0

    def send(self, message):
        message[:] = self.x

    def receive(self, mixed):
        self.round += 1
        if self.round % 5 == 0:
            mixed = mixed + self.network.mix(self.x) / (1 + self.network.max(np.abs(self.x).max()))
        self.argument[:] = self.x - 0.1 * (mixed + self.operator(self.x))
        self.resolve()


@pytest.mark.parametrize(
    "links",
    [
        {"bits": 6},
        {"on_loss": "stale"},
        {"on_loss": "stale", "bits": 4, "keep": 0.5},
        {"on_loss": "skip", "noise": 0.01},
    ],
)
@pytest.mark.parametrize("by_link", [False, True])
def test_ranks_and_resumes_change_nothing(comm, shared_path, links, by_link):
    method = documented_method() if by_link else Talkative
    assert_same_on_ranks(comm, shared_path, graph="grid", method=method, links=DELAYS | links)


def fresh(round):
    return nx.gnp_random_graph(9, 0.3, seed=round)


ABSENCES = {"compute": 1, "latency": 0.1, "jitter": 0.3, "stall": 0.1, "stall_seconds": 6, "deadline": 1, "awake": 0.8}


@pytest.mark.parametrize("method", ["auto", "gradient-tracking"])
@pytest.mark.parametrize(
    ("graph", "links"),
    [
        ([fresh(round) for round in range(4)], None),
        (fresh, ABSENCES | {"loss": 0.1, "bits": 8}),
        ("grid", ABSENCES | {"loss": 0.1, "on_loss": "stale"}),
    ],
)
def test_nor_do_they_where_edges_and_agents_come_and_go(comm, shared_path, method, graph, links):
    def make_agent(index, count):
        return Agent(2, lambda x: (index + 1) * x - index % 3, index + 1, gradient=True)

    assert_same_on_ranks(comm, shared_path, make_agent, graph=graph, method=method, links=links)


def assert_same_on_ranks(comm, shared_path, make_agent=make_agent, **settings):
    settings |= {"agents": 9, "tol": 0}
    alone = comm.Split(comm.rank)
    unbroken = solve(make_agent, rounds=30, comm=alone, **settings)
    solve(make_agent, rounds=10, out=shared_path, checkpoint_every=10, **settings)
    if comm.rank == 0:
        solve(make_agent, rounds=21, out=shared_path, resume=True, comm=alone, **settings)
    comm.barrier()
    resumed = solve(make_agent, rounds=30, out=shared_path, resume=True, **settings)
    alone.Free()
    np.testing.assert_array_equal(resumed.local, unbroken.local[resumed.local_agents])
    for key in ("messages", "bytes", "lost_messages", "resent_messages", "links"):
        assert resumed.summary[key] == unbroken.summary[key]
    assert resumed.summary["seconds"]["simulated"] == unbroken.summary["seconds"]["simulated"]


@pytest.mark.parametrize("links", [None, {"latency": 1, "loss": 0.2, "on_loss": "stale", "bits": 8}])
def test_no_row_crosses_ranks_against_a_one_way_link(comm, links):
    ring = nx.cycle_graph(8, nx.DiGraph)
    ring.add_edge(0, 4)
    keys = {"network.directed": True, "network.placement": "blocks"}
    settings = {"graph": ring, "method": "push-pull", "keys": keys, "links": links, "tol": 0, "rounds": 20}
    alone = comm.Split(comm.rank)
    here, spread = solve(make_agent, comm=alone, **settings), solve(make_agent, **settings)
    alone.Free()
    np.testing.assert_array_equal(spread.local, here.local[spread.local_agents])
    exchanges = 20 + spread.summary["setup_exchanges"]
    assert spread.summary["messages"] == 9 * exchanges
    if comm.size == 4:  # four links of the ring cross, and the chord. A row has two vectors and the clock's stamp
        assert spread.summary["wire_bytes"] == 5 * (2 * 2 + 2) * 8 * exchanges
