"""Arrays whose rows lie on all ranks pass through the root a piece at a time, so that it never holds a whole one."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices
from dffp_mpi.transport.world import World

_PIECE = 2**20  # bytes, unless one row has more


class Stream(NamedTuple):
    """An array that comes as consecutive rows. `pieces` has those of its `cuts`, and can be read once."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    pieces: Iterable[NDArray[Any]] = ()

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Stream":
        stream, rows = cls(array.dtype, array.shape), np.atleast_1d(array)
        return stream._replace(pieces=(rows[cut.start : cut.stop] for cut in stream.cuts()))

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    def cuts(self) -> list[range]:
        count = math.prod(self.shape[:1])
        each = max(_PIECE // self.row_bytes if self.row_bytes else count, 1)
        return [range(first, min(first + each, count)) for first in range(0, count, each)]


class Spread(NamedTuple):
    """Which rows of an array this rank has, in rising order. Only the root has those of all ranks."""

    own: Indices
    by_rank: Sequence[Indices]


def gather_streams(world: World, own: Mapping[str, NDArray[Any]], spreads: Mapping[str, Spread]) -> dict[str, Stream]:
    """The whole arrays of which `own` are this rank's rows. Collective, and so is reading the streams.

    The root must read them in the order of their names. The other ranks get none, and return once it has.
    """
    shapes = {name: (sum(map(len, spreads[name].by_rank)), *own[name].shape[1:]) for name in own}
    streams = world.broadcast({name: Stream(own[name].dtype, shapes[name]) for name in sorted(own)})

    def pieces() -> Iterator[NDArray[Any]]:
        for batch in _batches(streams):
            shares = world.gather([own[name][_within(spreads[name].own, cut)] for name, cut in batch])
            for place, (name, cut) in enumerate(batch if world.is_root else []):
                piece = np.empty((len(cut), *shapes[name][1:]), own[name].dtype)
                for rows, share in zip(spreads[name].by_rank, shares, strict=True):
                    piece[rows[_within(rows, cut)] - cut.start] = share[place]
                yield piece

    coming = pieces()
    if not world.is_root:
        next(coming, None)
        return {}
    return {name: stream._replace(pieces=islice(coming, len(stream.cuts()))) for name, stream in streams.items()}


def scatter_streams(
    world: World, streams: Mapping[str, Stream], spreads: Mapping[str, Spread]
) -> dict[str, NDArray[Any]]:
    """This rank's rows of these arrays. Only the root's streams need pieces. Collective."""
    own = {name: np.empty((spreads[name].own.size, *each.shape[1:]), each.dtype) for name, each in streams.items()}
    coming = (piece for stream in streams.values() for piece in stream.pieces)
    for batch in _batches(streams):
        shares: list[list[NDArray[Any]]] = [[] for _ in range(world.size)]
        for (name, cut), piece in zip(batch, coming, strict=False):
            for rows, share in zip(spreads[name].by_rank, shares, strict=True):
                share.append(piece[rows[_within(rows, cut)] - cut.start])
        for (name, cut), received in zip(batch, world.scatter(shares), strict=True):
            own[name][_within(spreads[name].own, cut)] = received
    return own


def _batches(streams: Mapping[str, Stream]) -> Iterator[list[tuple[str, range]]]:
    """Small arrays travel together, since each collective call costs a wait for all ranks."""
    batch: list[tuple[str, range]] = []
    size = 0
    for name, stream in streams.items():
        for cut in stream.cuts():
            if batch and size + len(cut) * stream.row_bytes > _PIECE:
                yield batch
                batch, size = [], 0
            batch.append((name, cut))
            size += len(cut) * stream.row_bytes
    yield batch


def _within(rows: Indices, cut: range) -> slice:
    return slice(*rows.searchsorted([cut.start, cut.stop]))
