"""The buffer that really crosses between ranks, and what each link has heard from it."""

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.network.placement import Part


class Wire:
    """Every message crosses, and the receiver passes over those that count as lost.

    Attributes:
        rows: this rank's messages, the halo, and then a row a link that is `held`. Each ends in the clock's stamp.
        own, theirs: for each link, the row that it sends, and the row in which its neighbour's message arrives.
            They are the same where nothing comes back.
        source: for each link, the row of what it last heard. Its `own` stands for nothing, since that mixes to 0.
        needed: the links whose last message is held when the next is not heard.
    """

    def __init__(self, senders: Part, own: Indices, width: int, holds: bool) -> None:
        self.first_held = senders.agents.size + senders.halo.size
        self.rows = np.zeros((self.first_held + holds * own.size, width + 2))
        self.held = self.rows[self.first_held :]
        self.own, self.theirs, self.source = own, senders.neighbours, own.copy()
        self.needed = np.full(own.size, holds)
        links = self.rows, own, self.theirs, self.needed, self.source
        self._hold, self.expect = bind(_hold, *links), bind(_expect, *links)

    def hold_all(self) -> None:
        """Move what was last heard out of the way of the next exchange."""
        if len(self.held):
            self._hold(self.first_held)


@kernel
def pack(message: Rows, which: Indices, sizes: Vector, agents: Indices, now: Vector, rows: Rows) -> None:
    width = message.shape[1]
    for r in range(which.size):
        row, out = message[which[r]], rows[r]
        for j in range(width):
            out[j] = row[j]
        out[width], out[width + 1] = now[agents[r]], sizes[r]


@kernel
def stamp(sizes: Vector, agents: Indices, now: Vector, rows: Rows) -> None:
    width = rows.shape[1] - 2
    for r in range(agents.size):
        rows[r, width], rows[r, width + 1] = now[np.uint64(agents[r])], sizes[r]


@kernel
def _hold_one(rows: Rows, source: Indices, link: int, first_held: int) -> None:
    row, out = rows[source[link]], rows[first_held + link]
    for j in range(row.size):
        out[j] = row[j]
    source[link] = first_held + link


@kernel
def _hold(rows: Rows, own: Indices, theirs: Indices, needed: Flags, source: Indices, first_held: int) -> None:
    for link in range(source.size):
        if needed[link] and source[link] == theirs[link] != own[link]:
            _hold_one(rows, source, link, first_held)


@kernel
def _expect(
    rows: Rows,
    own: Indices,
    theirs: Indices,
    needed: Flags,
    source: Indices,
    arrived: Flags,
    first_held: int,
    skip: bool,
) -> None:
    """Before an exchange, while the last round's rows are still there. So only those that stay in use are copied."""
    for link in range(source.size):
        if arrived[link]:
            source[link] = theirs[link]
        elif skip or not needed[link]:
            source[link] = own[link]
        elif source[link] == theirs[link] != own[link]:
            _hold_one(rows, source, link, first_held)


@kernel
def mix_heard(
    rows: Rows, offsets: Indices, own: Indices, source: Indices, weights: Vector, out: Rows, width: int
) -> None:
    """The arithmetic of the perfect exchange, in its order, so that the same messages give the same bits."""
    for i in range(out.shape[0]):
        total = out[i]
        for j in range(width):
            total[j] = 0.0
        for link in range(offsets[i], offsets[i + 1]):
            mine, other, weight = rows[own[link]], rows[source[link]], weights[link]
            for j in range(width):
                total[j] += weight * (mine[j] - other[j])


@kernel
def copy_heard(rows: Rows, own: Indices, source: Indices, out: Rows) -> None:
    for link in range(out.shape[0]):
        row, heard = rows[source[link]], source[link] != own[link]
        for j in range(out.shape[1]):
            out[link, j] = row[j] if heard else 0.0
