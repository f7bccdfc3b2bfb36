"""Start a reduction or a broadcast, in the way that is quickest for the ranks at hand.

Where ranks share cores, each stage of MPI's trees waits for the scheduler to go round all ranks. Straight to the root
and back is two stages. On 10 ranks and two cores, a sample then takes a third less time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from dffp_mpi.arrays import Vector

MOST_RANKS_FOR_STAR = 64
_MOST_BYTES_FOR_STAR = 2**20  # of all ranks together
_STAR_TAG = 2  # a round's messages have 0, and a swap's 1


class Started(NamedTuple):
    """Once the `requests` are done, `then` starts the last ones, which no rank keeps waiting."""

    requests: list[Any]
    then: Callable[[], list[Any]] = list


def start_reduction(comm: MPI.Intracomm, as_star: bool, values: Vector, result: Vector, maximum: bool) -> Started:
    if not as_star or values.nbytes * (size := comm.size) > _MOST_BYTES_FOR_STAR:
        return Started([comm.Iallreduce(values, result, MPI.MAX if maximum else MPI.SUM)])
    if comm.rank:
        return Started([comm.Irecv(result, 0, _STAR_TAG), comm.Isend(values, 0, _STAR_TAG)])
    terms = np.empty((size, values.size))
    terms[0] = values.ravel()

    def answer() -> list[Any]:
        with np.errstate(all="ignore"):
            (np.maximum if maximum else np.add).reduce(terms, axis=0, out=result.reshape(-1))
        return start_broadcast(comm, True, result)

    return Started([comm.Irecv(terms[rank], rank, _STAR_TAG) for rank in range(1, size)], answer)


def start_broadcast(comm: MPI.Intracomm, as_star: bool, buffer: Any) -> list[Any]:
    if not as_star or buffer.nbytes * comm.size > _MOST_BYTES_FOR_STAR:
        return [comm.Ibcast(buffer)]
    if comm.rank:
        return [comm.Irecv(buffer, 0, _STAR_TAG)]
    return [comm.Isend(buffer, rank, _STAR_TAG) for rank in range(1, comm.size)]
