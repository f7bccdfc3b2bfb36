"""What a rank reads and sends, as seen from outside the package."""

import sys
from pathlib import Path
from unittest.mock import patch

import networkx as nx
import numpy as np
import private_problems
import pytest
from sklearn.datasets import load_iris
from transcription import Game

from dffp_mpi import solve
from dffp_mpi.transport.mpi import MpiWorld

pytestmark = pytest.mark.mpi(min_size=4)


def watched(comm):
    """A communicator that logs every call which moves data, as do its copies."""
    from mpi4py import MPI

    calls = []

    def logging(name):
        def call(self, *arguments):
            calls.append((name, arguments))
            return getattr(MPI.Intracomm, name)(self, *arguments)

        return call

    moves = ("send", "recv", "cast", "gather", "scatter", "reduce", "alltoall", "barrier", "scan")
    names = [name for name in dir(MPI.Intracomm) if any(word in name.lower() for word in moves)]
    return type("Watched", (MPI.Intracomm,), {name: logging(name) for name in names})(comm), calls


def test_vectors_go_to_neighbours_alone_and_collectives_wait_for_samples(comm, monkeypatch):
    monkeypatch.setattr("dffp_mpi.transport.mpi.MOST_RANKS_FOR_STAR", 0)  # so that a reduction is one call
    graph, logs = nx.path_graph(comm.size), {}
    for rounds in (100, 300):
        spy, logs[rounds] = watched(comm)
        solve("matrix-game", graph, keys={"size": 5}, method="ni-dffp", rounds=rounds, tol=0, sample_every=50, comm=spy)
    for kind in ("Send_init", "Recv_init"):
        requests = [arguments for name, arguments in logs[300] if name == kind]
        assert sorted(peer for _, peer, _ in requests) == sorted(graph[comm.rank])
        assert all(buffer.dtype == np.float64 and buffer.size == 10 for buffer, _, _ in requests)
    notices = [arguments[0] for name, arguments in logs[300] if "send" in name.lower() and name != "Send_init"]
    assert all(notice.size <= 1 for notice in notices)

    def collectives(rounds):
        return sum(name not in ("Isend", "Recv", "Iallgather") for name, _ in logs[rounds])

    assert collectives(300) - collectives(100) == 2 * 4  # two reductions for each further sample


def test_a_vector_goes_to_a_rank_once(comm):
    spy, calls = watched(comm)
    result = solve("matrix-game", "complete", 3 * comm.size, keys={"size": 5}, method="nd-dfrb", rounds=7, comm=spy)
    sent = [arguments[0].nbytes for name, arguments in calls if name == "Send_init"]
    assert sent == [3 * 10 * 8] * (comm.size - 1)
    assert result.summary["wire_bytes"] == 7 * comm.allreduce(sum(sent))


@pytest.mark.parametrize("agents_a_rank", [1, 2])
def test_a_rank_opens_only_its_own_files(comm, tmp_path, monkeypatch, agents_a_rank):
    monkeypatch.chdir(tmp_path)  # each rank has its own, and all must be given the same keys
    graph = nx.cycle_graph(agents_a_rank * comm.size)
    keys, opened = Game(graph).write(Path()), set()
    sys.addaudithook(lambda event, arguments: event == "open" and opened.add(str(arguments[0])))
    result = solve("matrix-game", graph, keys=keys, rounds=10, reference=True)
    own = {f"payoff{agent}.csv" for agent in result.local_agents}
    assert {Path(path).name for path in opened if Path(path).name.startswith("payoff")} == own
    assert len(own) == agents_a_rank


def numbers_on_the_wire(comm, **options):
    """Every float64 that this rank sends in a run, at any alignment within its messages, and the run's result."""
    from mpi4py import MPI

    sent = []

    def copying(name):
        def call(self, *arguments):
            buffer = arguments[0][0] if isinstance(arguments[0], list | tuple) else arguments[0]
            receives = comm.rank > 0 and "cast" in name  # into memory that may still hold anything
            if not (receives or buffer is None or buffer is MPI.IN_PLACE):
                sent.append(bytes(memoryview(buffer)))
            return getattr(MPI.Intracomm, name)(self, *arguments)

        return call

    moves = ("send", "cast", "gather", "scatter", "reduce", "alltoall", "scan")
    names = [name for name in dir(MPI.Intracomm) if name[0].isupper() and any(word in name.lower() for word in moves)]
    spy = type("Copying", (MPI.Intracomm,), {name: copying(name) for name in names})(comm)
    exchange = MpiWorld.exchange

    def copying_exchange(world, meanwhile):
        exchange(world, meanwhile)
        sent.extend(bytes(memoryview(buffer)) for buffer in persistent)

    persistent = []
    type(spy).Send_init = lambda self, *given: persistent.append(given[0]) or MPI.Intracomm.Send_init(self, *given)
    with patch.object(MpiWorld, "exchange", copying_exchange):
        result = solve(comm=spy, **options)
    stream = b"".join(sent)
    return np.concatenate([np.frombuffer(stream, count=(len(stream) - k) // 8, offset=k) for k in range(8)]), result


@pytest.mark.parametrize("metric", ["diagonal", "full", "none"])
@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
def test_no_row_leaves_its_agent(comm, tmp_path, monkeypatch, kind, metric):
    monkeypatch.chdir(tmp_path)
    sizes = {}
    for rows in (30, 300):
        random = np.random.default_rng(comm.rank)
        table = np.column_stack([random.normal([5, 2e3, -1], [1, 50, 1e-3], (rows, 3)), random.random(rows)])
        secrets = table[:, :3] if kind == "logistic" else table
        np.save(f"{comm.rank}.npy", np.column_stack([table[:, :3], table[:, 3] > 0.5]) if kind == "logistic" else table)
        keys = {"data": "{agent}.npy", "intercept": True, "missing": "mean"}
        options = {
            "problem": kind,
            "agents": comm.size,
            "keys": keys,
            "parameters": {"metric": metric},
            "rounds": 50,
            "tol": 0,
        }
        wire, _ = numbers_on_the_wire(comm, **options)
        assert not np.isin(secrets, wire).any()
        sizes[rows] = wire.size
    # Nor in another form: ten times the rows would make for more to send.
    assert sizes[300] - sizes[30] < 270 * 8 * 2
    if metric == "none":
        wire, _ = numbers_on_the_wire(comm, **options, reference=True)
        assert comm.rank == 0 or np.isin(secrets, wire).all(), "the watch must see the rows that the reference gathers"


@pytest.mark.parametrize("metric", ["diagonal", "full"])
def test_a_metric_is_the_same_on_any_number_of_ranks(comm, tmp_path, monkeypatch, metric):
    from mpi4py import MPI

    monkeypatch.chdir(tmp_path)
    features, species = load_iris(return_X_y=True)
    np.save("iris.npy", np.column_stack([features * [1e-3, 1, 1e5, 1] + 7, species == 2]))
    options = {
        "keys": {"data": "iris.npy", "intercept": True},
        "parameters": {"metric": metric},
        "rounds": 170,
        "tol": 0,
    }
    spread, alone = (solve("logistic", "cycle", 9, comm=ranks, **options) for ranks in (comm, MPI.COMM_SELF))
    np.testing.assert_array_equal(spread.local, alone.local[spread.local_agents])


@pytest.mark.parametrize("method", ["auto", "nids"])
def test_private_entries_reach_no_neighbour_and_do_not_depend_on_the_ranks(comm, method):
    from mpi4py import MPI

    spy, calls = watched(comm)
    options = {"agents": comm.size, "method": method, "keys": {"arguments": {"boxed": True, "units": 30.0}}}
    spread, alone = (solve(private_problems.make_agent, comm=ranks, **options) for ranks in (spy, MPI.COMM_SELF))
    assert {arguments[0].size for name, arguments in calls if name == "Send_init"} == {private_problems.SHARED}
    assert (spread.status, spread.rounds) == (alone.status, alone.rounds)
    assert list(spread.private) == (spread.local_agents if comm.rank else list(range(comm.size)))
    for agent, own in spread.private.items():
        np.testing.assert_array_equal(own, alone.private[agent])
