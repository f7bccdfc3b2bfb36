"""Agents that hold only some entries, on several ranks."""

from functools import partial

import numpy as np
import pytest
from sharing_problems import GraphGame, Poisson
from test_privacy import watched

from dffp_mpi import Agent, solve

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize(
    ("problem", "graph", "links"),
    [
        (Poisson(3), "sharing", None),
        (Poisson(3), "sharing", {"loss": 0.2, "on_loss": "stale", "bits": 8}),
        (GraphGame(9), "cycle", None),
        (GraphGame(9), "cycle", {"latency": 1, "bits": 8}),
        (GraphGame(9), "sharing", {"loss": 0.2, "on_loss": "skip"}),
    ],
)
def test_the_ranks_change_nothing_and_a_run_resumes_on_others(comm, shared_path, problem, graph, links):
    from mpi4py import MPI

    run = partial(solve, problem, graph, problem.agents, links=links)
    alone = run(comm=MPI.COMM_SELF)
    if comm.rank == 0:
        run(comm=MPI.COMM_SELF, rounds=30, checkpoint_every=30, out=shared_path)
    comm.barrier()
    run(resume=True, rounds=60, out=shared_path)
    spread = run(resume=True, out=shared_path)
    assert (spread.status, spread.rounds) == ("converged", alone.rounds) and problem.error(spread) < 1e-6
    np.testing.assert_allclose(spread.local, alone.local[spread.local_agents], rtol=0, atol=1e-15)


def test_no_message_or_sum_of_a_running_solve_has_the_size_of_x(comm):
    def make_agent(index, count):
        shares = {f"link {k}": 20 for k in (index, index - 1) if 0 <= k < count - 1}
        return Agent(20 * len(shares), lambda x: x - index, 1.0, shares=shares)

    logs = {}
    for rounds in (20, 60):
        spy, logs[rounds] = watched(comm)
        result = solve(make_agent, "sharing", 10 * comm.size, rounds=rounds, tol=0, sample_every=10, comm=spy)
    assert {arguments[0].size for name, arguments in logs[60] if name == "Send_init"} == {20}
    assert result.summary["wire_bytes"] == 60 * 2 * (comm.size - 1) * 20 * 8

    def long_ones(calls):
        return sum(any(getattr(part, "size", 0) > 40 for part in arguments) for _, arguments in calls)

    assert len(logs[60]) > len(logs[20]) and long_ones(logs[60]) <= long_ones(logs[20])
