"""The persistent point-to-point requests that fill a rank's halo."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.kernels import copy_rows, put_cells, take_cells


class Halo:
    """One message to and from each neighbouring rank. With `used`, only those cells of the rows travel."""

    def __init__(self, comm: MPI.Intracomm, part: Part, rows: Rows, used: Any = None) -> None:
        self.pack: Callable[[], None] | None = None
        self.unpack: Callable[[], None] | None = None
        if used is None:
            outgoing, incoming = self._whole_rows(part, rows), [rows[where] for where in part.receives.values()]
        else:
            outgoing, self.pack = _packed(rows, used, list(part.sends.values()), take_cells)
            incoming, self.unpack = _packed(rows, used, list(part.receives.values()), put_cells)
        self.requests = [comm.Recv_init(out, rank, 0) for rank, out in zip(part.receives, incoming, strict=True)]
        self.requests += [comm.Send_init(out, rank, 0) for rank, out in zip(part.sends, outgoing, strict=True)]

    def _whole_rows(self, part: Part, rows: Rows) -> list[Rows]:
        """Only rows that lie apart are copied first."""
        apart = {rank: own for rank, own in part.sends.items() if own[-1] - own[0] >= own.size}
        to_pack = np.concatenate([*apart.values(), np.empty(0, dtype=np.int64)])
        packed = np.empty((to_pack.size, rows.shape[1]))
        self.pack = bind(copy_rows, rows, to_pack, packed) if apart else None
        copies = dict(zip(apart, np.split(packed, np.cumsum([own.size for own in apart.values()])), strict=False))
        return [copies[rank] if rank in apart else rows[own[0] : own[-1] + 1] for rank, own in part.sends.items()]

    def free(self) -> None:
        for request in self.requests:
            request.Free()


def _packed(rows: Rows, used: Any, messages: list[Any], copy: Any) -> tuple[list[Vector], Callable[[], None]]:
    """A buffer for the used cells of each message's rows, and the `copy` between the rows and all these buffers."""
    numbers = np.arange(rows.size).reshape(rows.shape)
    cells = [numbers[which][used[which]] for which in messages]
    packed = np.empty(sum(own.size for own in cells))
    bound = bind(copy, rows.reshape(-1), np.concatenate([np.empty(0, np.int64), *cells]), packed)
    return np.split(packed, np.cumsum([own.size for own in cells], dtype=np.int64))[:-1], bound
