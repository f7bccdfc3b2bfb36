"""Checkpoints pass through the root in pieces."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from dffp_mpi import Agent, InputError, solve

pytestmark = pytest.mark.mpi(min_size=3)
AGENTS = 30


def wide(index, count):
    target = np.sin(index + np.arange(10_000.0))
    return Agent(target.size, lambda x: x - target, 1.0, gradient=True)


def test_the_root_holds_a_small_part_of_a_checkpoint_at_a_time(comm, shared_path):
    """The root has one agent, and those of the other ranks are dealt out in turn."""
    links = {"loss": 0.2, "on_loss": "stale"}  # so that there are rows by link too
    placement, peaks = [0, *(1 + agent % (comm.size - 1) for agent in range(1, AGENTS))], []

    def note_peak(*_):
        peaks.append(tracemalloc.get_traced_memory()[1])

    def run(rounds, **settings):
        settings |= {"keys": {"network.placement": placement}, "links": links, "tol": 0, "sample_every": 1}
        if comm.rank == 0:
            tracemalloc.start()
        try:
            return solve(wide, "cycle", AGENTS, rounds=rounds, callback=note_peak, **settings)
        finally:
            tracemalloc.stop()

    solve(wide, "cycle", comm.size, links=links, rounds=1)  # so that no import is counted
    unbroken, usual = run(8), peaks[-1:]
    run(4, checkpoint_every=3, out=shared_path)
    resumed = run(8, resume=True, out=shared_path)
    np.testing.assert_array_equal(resumed.local, unbroken.local)
    if comm.rank == 0:
        assert max(peaks) - usual[0] < max(path.stat().st_size for path in shared_path.glob("checkpoint-*")) / 4


def test_other_data_on_another_rank_are_noticed(comm, shared_path):
    def run(odd_one, **settings):
        make_agent = lambda index, count: Agent(1, lambda x: x - index - (index >= odd_one), 1.0)  # noqa: E731
        solve(make_agent, "path", 2 * comm.size, rounds=5, checkpoint_every=5, out=shared_path, **settings)

    run(99)
    with pytest.raises(InputError, match="the data of agent 3 differ"):
        run(3, resume=True)


@pytest.mark.parametrize("name", ["9c7a35b/matrix-game", "31e0092/matrix-game", "31e0092/late"])
def test_a_checkpoint_of_a_release_is_migrated_on_each_rank(comm, shared_path, name):
    three = comm.Split(comm.rank < 3)
    if comm.rank == 0:
        shutil.copytree(Path(__file__).parents[1] / "release/solved" / name, shared_path / "run")
    if comm.rank < 3:
        links = {"latency": 0.01, "loss": 0.2} if name.endswith("late") else None
        settings = {"keys": {"size": 2}, "links": links, "tol": 0, "rounds": 200, "sample_every": 1}
        history = solve("matrix-game", agents=3, resume=True, out=shared_path / "run", comm=three, **settings).history
        assert history["residual"][-15:].max() < 1e-6
    three.Free()
