"""DISROPT polls without a pause. With more ranks than cores, that would time the scheduler and not DISROPT."""

import os
from typing import Any

from disropt.communicators.communicators import MPICommunicator
from mpi4py import MPI


class _Yielding(MPI.Intracomm):
    def Iprobe(self, *arguments: Any, **keys: Any) -> bool:
        if not (arrived := super().Iprobe(*arguments, **keys)):
            os.sched_yield()
        return arrived


def yielding_communicator() -> MPICommunicator:
    communicator = MPICommunicator()
    communicator.comm = _Yielding(MPI.COMM_WORLD)
    return communicator
