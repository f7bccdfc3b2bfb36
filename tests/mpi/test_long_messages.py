"""MPI before version 4 counts in 31 bits. Here the limit is made small."""

import numpy as np
import pytest

pytestmark = pytest.mark.mpi(min_size=4)


def piece(rank):
    return np.random.default_rng(rank).bytes([700, 0, 5000, 31][rank % 4])


@pytest.mark.parametrize("limit", [17, 1000, 5000])
def test_objects_of_any_length_go_in_short_messages(comm, monkeypatch, limit):
    from mpi4py import MPI

    from dffp_mpi.transport import mpi

    def limited(name):
        def call(self, *buffers):
            arrays = [buffer[0] if isinstance(buffer, list) else buffer for buffer in buffers if buffer is not None]
            assert max(array.nbytes for array in arrays) <= limit
            return getattr(MPI.Intracomm, name)(self, *buffers)

        return call

    monkeypatch.setattr(mpi, "LONGEST_MESSAGE", limit, raising=False)
    monkeypatch.setattr(mpi, "MOST_RANKS_FOR_STAR", 0)  # as for messages that are really long
    calls = {name: limited(name) for name in ("Ibcast", "Igatherv", "Iscatterv")}
    world = mpi.MpiWorld(type("Limited", (MPI.Intracomm,), calls)(comm))
    pieces = [piece(rank) for rank in range(comm.size)]
    assert world.gather(pieces[comm.rank]) == (pieces if world.is_root else [])
    assert world.scatter(pieces if world.is_root else None) == pieces[comm.rank]
    assert world.broadcast(pieces if world.is_root else None) == pieces
    world.close()


@pytest.mark.parametrize("as_star", [False, True])
def test_sums_maxima_and_broadcasts_through_the_root_or_a_tree(comm, as_star):
    from dffp_mpi.transport.mpi import MpiWorld

    world, ranks = MpiWorld(comm), np.arange(comm.size)
    world._as_star = as_star
    for size in (1, 7, 200_000):  # the last is too long to go through the root
        own = comm.rank * np.arange(size, dtype=float) - 3
        np.testing.assert_array_equal(world.sum(own), ranks.sum() * np.arange(size) - 3 * comm.size)
        np.testing.assert_array_equal(world.max(own), ranks.max() * np.arange(size) - 3)
        np.testing.assert_array_equal(world.broadcast(own), np.full(size, -3.0))
    world.close()
