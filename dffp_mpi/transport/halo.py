"""The persistent point-to-point requests that fill a rank's halo."""

import numpy as np
from mpi4py import MPI

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.kernels import copy_rows


class Halo:
    """One message to and from each neighbouring rank. Only rows that lie apart are copied first."""

    def __init__(self, comm: MPI.Intracomm, part: Part, rows: Rows) -> None:
        apart = {rank: own for rank, own in part.sends.items() if own[-1] - own[0] >= own.size}
        to_pack = np.concatenate([*apart.values(), np.empty(0, dtype=np.int64)])
        packed = np.empty((to_pack.size, rows.shape[1]))
        self.pack = bind(copy_rows, rows, to_pack, packed) if apart else None
        self.requests = [comm.Recv_init(rows[where], rank, 0) for rank, where in part.receives.items()]
        filled = 0
        for rank, own in part.sends.items():
            if rank in apart:
                message = packed[filled : filled + own.size]
                filled += own.size
            else:
                message = rows[own[0] : own[-1] + 1]
            self.requests.append(comm.Send_init(message, rank, 0))

    def free(self) -> None:
        for request in self.requests:
            request.Free()
