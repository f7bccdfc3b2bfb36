"""Whatever goes wrong on one rank raises on all, and leaves the communicator fit for the next run."""

import itertools
import sys

import networkx as nx
import numpy as np
import pytest
from families import boxed_gradient
from scipy.sparse import csr_array

from dffp_mpi import Agent, AgentError, InputError, Method, solve

pytestmark = pytest.mark.mpi(min_size=4)


class Panic(BaseException):
    """As from a solver written in Rust."""


def throw(kind):
    raise kind


FAULTS = {
    "Panic": lambda x: throw(Panic),
    "GeneratorExit": lambda x: throw(GeneratorExit),
    "ZeroDivisionError": lambda x: 1 / 0,
    "non-finite": lambda x: x * np.nan,
    r"shape \(1,\)": lambda x: x[:1],
    "sys.exit": lambda x: sys.exit(0),
}


def failing(culprit, after, fault):
    def make_agent(index, count):
        calls = itertools.count()
        return Agent(2, lambda x: fault(x) if index == culprit and next(calls) >= after else x - index, 1.0)

    return make_agent


@pytest.fixture(autouse=True)
def _next_run_works():
    yield
    assert solve(boxed_gradient, tol=1e-3).status == "converged"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_its_agent_and_round(fault):
    with pytest.raises(AgentError, match=f"agent 3 failed in round [1-9].*{fault}"):
        solve(failing(3, 20, FAULTS[fault]), "path", 8, tol=0, rounds=10**9, sample_every=10**9)


def test_a_fault_at_any_moment_hangs_nothing(comm):
    """Samples every third round put the ranks in all stages of exchanges and reductions."""
    for after in range(24):
        with pytest.raises(AgentError, match=f"agent {after % comm.size} failed"):
            solve(failing(after % comm.size, after, FAULTS["sys.exit"]), "path", tol=0, sample_every=3)


def test_an_error_while_one_rank_sets_up():
    def make_agent(index, count):
        return boxed_gradient(index, count) if index != 2 else open("no such file").read()

    with pytest.raises(AgentError, match=r"agent 2 failed in set-up.*no such file"):
        solve(make_agent)


@pytest.mark.parametrize("kind", [Panic, GeneratorExit, SystemExit, KeyboardInterrupt])
def test_what_is_no_exception_ends_all_ranks_from_any_of_the_users_functions(comm, kind):
    def fail_in(index, value):
        return throw(kind) if index == 2 else value

    class Failing(Method):
        def send(self, message):
            message[:] = fail_in(comm.rank, 0)

        def receive(self, mixed):
            self.resolve()

    ways = {
        "agent 2 failed in set-up": {"problem": lambda index, count: fail_in(index, Agent(2))},
        "agent 2 failed": {"problem": lambda index, count: Agent(2, resolvent=lambda x, step: fail_in(index, x))},
        "The callback failed": {"problem": boxed_gradient, "callback": lambda *sample: throw(kind)},
        "rank 2 on host": {"problem": boxed_gradient, "method": Failing},
    }
    for named, settings in ways.items():
        with pytest.raises(kind) if kind is KeyboardInterrupt else pytest.raises(AgentError, match=named):
            solve(**settings)


def test_bad_input_on_one_rank_is_refused_on_all(comm):
    with pytest.raises(InputError, match="agent 3 has dim 5, but agent 0 has 2"):
        solve(lambda index, count: Agent(5 if index == 3 else 2))
    with pytest.raises(InputError, match=r"agent 1: its operator returned shape \(1,\)"):
        solve(failing(1, 0, lambda x: x[:1]))
    with pytest.raises(InputError, match="more ranks"):
        solve(boxed_gradient, agents=2)
    with pytest.raises(InputError, match="disconnected"):
        solve(boxed_gradient, nx.empty_graph(comm.size))


def lazy_ring(share, size=4):
    neighbours = np.roll(np.eye(size), 1, axis=0)
    return (1 - 2 * share) * np.eye(size) + share * (neighbours + neighbours.T)


# What the message names, the argument, and its values on the other ranks and on rank 2.
DISAGREEMENTS = [
    ("tol", "tol", 1e-4, 1e-3),
    ("rounds", "rounds", 5, 6),
    ("agents", "agents", 4, 5),
    ("reference", "reference", None, False),
    ("sample_every", "sample_every", 2, 3),
    ("the method", "method", "ni-dffp", "nids"),
    ("the start", "start", [0, 1], [1, 0]),
    ("the graph", "graph", nx.cycle_graph(4), nx.path_graph(4)),
    ("mixing", "mixing", "laplacian", "metropolis"),
    ("mixing", "mixing", None, "metropolis"),
    ("mixing", "mixing", lazy_ring(0.25), lazy_ring(0.25 + 1e-12)),
    ("mixing", "mixing", csr_array(lazy_ring(0.25)), csr_array(lazy_ring(0.2))),
    ("the keys", "parameters", {"r": 3.3}, {"r": 3.4}),
    ("the keys", "parameters", {"long": np.zeros(2001)}, {"long": np.eye(1, 2001, 1000)[0]}),  # these print alike
]


def test_ranks_that_disagree_are_refused(comm):
    for named, argument, usual, odd in DISAGREEMENTS:
        with pytest.raises(InputError, match=f"disagree on {named}.*rank 2 on"):
            solve(boxed_gradient, **{"rounds": 5, argument: odd if comm.rank == 2 else usual})


def test_copies_of_a_mixing_file_must_agree_but_not_their_places(comm, tmp_path):
    def solve_with(share):
        np.savetxt(path := tmp_path / f"w{comm.rank}.csv", lazy_ring(share, comm.size), delimiter=",")
        return solve(boxed_gradient, mixing=path, method="ni-dffp", rounds=5, stall_limit=600 + comm.rank)

    assert solve_with(0.25).rounds == 5
    with pytest.raises(InputError, match="disagree on the mixing file"):
        solve_with(0.2 if comm.rank == 2 else 0.25)
