"""Each link's matrix penalty B², which both its ends learn from the messages that they have exchanged.

Half the sum of the two messages is the point p on which the ends agree, and half their difference is the multiplier d.
The round is quickest where both move equally far in every direction. With Cₚ and C_d the sums of ΔpΔpᵀ and ΔdΔdᵀ over
the last rounds, the M that solves M·Cₚ·M = C_d would even them out, and the penalty goes half the way there. For a
multiple of the identity this is PDLP's balance between primal and dual.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Stack, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import by_size
from dffp_mpi.transport.exchange import Exchange

WINDOW, _FEWEST_ROUNDS = 20, 4  # that one change rests on
_LAG = 8  # the rounds that a move spans. Single rounds show mostly the quick swings, and the jolts of lost messages
_FLOOR = 0.01  # of a link's mean move, which is added in every direction. So one in which nothing moves stays as it is
_ROUND_OFF = 1e-12  # of the messages. A smaller move says nothing
_LARGEST_BALANCE = 100.0  # M, so that the penalty changes at most tenfold at once
_WIDEST = 50.0  # for B. A local solve's round-off grows with the fourth power of this, and must stay below 1e-9
_BYTES_AT_ONCE = 2**24  # of the record. Learning from it takes four times as much

# Blocks. A dense one makes the agents' solves dearer, so its size follows the size of their problems.
_ALWAYS_DENSE, _MOST_DENSE, _ENTRIES_A_NUMBER = 48, 128, 4
_FEWEST_IN_A_PERIOD = 4


class LinkPenalties:
    """B is symmetric, and dense in blocks of a link's entries. Vectors have a row a link. Collective.

    Attributes:
        factors: a row a link, with its blocks of B one after the other.
        record: for each link and each of the last rounds, modulo `WINDOW`, the messages sent and heard.
        sizes: for each link, the number of its entries, and that of its blocks' entries.
    """

    def __init__(self, agents: Block, network: Exchange, columns: IndexRows) -> None:
        links, width = self._shape = columns.shape
        self._may_have_offsets = not agents.has_natural_units
        used = np.flatnonzero(columns >= 0)
        self._groups = by_size(used, _blocks(agents, network.links.row, columns).ravel()[used])
        sizes = np.concatenate([np.empty(0, np.int64), *(np.full(*group.shape) for group in self._groups)])
        members = np.concatenate([used[:0], *map(np.ravel, self._groups)])
        starts = np.append(0, sizes.cumsum())
        link = members[starts[:-1]] // max(width, 1)
        self.sizes = np.column_stack([np.bincount(link, sizes**power, links) for power in (1, 2)])
        self.factors = np.zeros((links, int(network.max([self.sizes[:, 1].max(initial=0)])[0])))
        order, before = np.argsort(link, kind="stable"), self.sizes[:, 1].cumsum() - self.sizes[:, 1]
        offsets = np.empty_like(sizes)
        offsets[order] = np.square(sizes[order]).cumsum() - np.square(sizes[order])
        offsets += link * self.factors.shape[1] - before.astype(np.int64)[link]
        self._offsets = np.split(offsets, np.cumsum([len(group) for group in self._groups], dtype=np.int64))
        for group, places in self._each(np.ones(links, dtype=bool)):
            self.factors.put(places, np.eye(group.shape[1]))
        self.record = np.zeros((links, WINDOW, 2, width))
        self.multiply = bind(_multiply, starts, members, offsets, self.factors.ravel())

    def _each(self, links: Flags) -> Iterator[tuple[IndexRows, Any]]:
        """For each size, the blocks of these `links`: their places in a vector, and in `factors`."""
        for group, offsets in zip(self._groups, self._offsets, strict=False):
            chosen, size = links[group[:, 0] // self._shape[1]], group.shape[1]
            if chosen.any():
                yield group[chosen], offsets[chosen, None, None] + np.arange(size**2).reshape(size, size)

    def pattern(self) -> tuple[Indices, Indices]:
        """The two places, in a flattened vector, of each of the `values`."""
        empty = np.empty(0, np.int64)
        rows = np.concatenate([empty, *(group.repeat(group.shape[1]) for group in self._groups)])
        return rows, np.concatenate([empty, *(np.tile(group, group.shape[1]).ravel() for group in self._groups)])

    def values(self) -> Vector:
        """Of B²."""
        blocks = (self.factors.take(places) for _, places in self._each(np.ones(self._shape[0], dtype=bool)))
        return np.concatenate([np.empty(0), *(_symmetric(B @ B).ravel() for B in blocks)])

    def times(self, vector: Rows) -> Rows:
        product = np.zeros(self._shape)
        self.multiply(np.ascontiguousarray(vector).ravel(), product.ravel())
        return product

    def solve(self, vector: Rows, links: Flags) -> Rows:
        """B⁻¹·vector on these `links`, and 0 on the others."""
        solution = np.zeros(self._shape)
        for group, places in self._each(links):
            B, right = self.factors.take(places), vector.take(group)[:, :, None]
            solution.put(group, right / B if group.shape[1] == 1 else np.linalg.solve(B, right))
        return solution

    def learn(self, rounds: IndexRows, damping: float = 0.0) -> None:
        """`rounds` has for each link the numbers of the rounds that both its ends recorded, in order, and then −1.

        With `damping` the penalty goes a smaller part of the way. Each step treats every link by itself, so both
        ends come to the same bits on whichever ranks they lie.
        """
        links = ((rounds >= 0).sum(axis=1) >= _FEWEST_ROUNDS) & np.isfinite(self.record.sum(axis=(1, 2, 3)))
        part = np.cumsum(links) * self.record[:1].nbytes // _BYTES_AT_ONCE
        for number in np.unique(part[links]):
            self._learn(links & (part == number), rounds, damping)

    def _learn(self, links: Flags, rounds: IndexRows, damping: float) -> None:
        chosen = np.flatnonzero(links)
        slots = np.maximum.accumulate(rounds[chosen], axis=1) % WINDOW  # a repeated round adds no move
        sent, heard = np.moveaxis(self.record[chosen[:, None], slots], [2, 1], [0, 3])
        moves = np.empty((2, *sent.shape[:2], WINDOW - _LAG))
        for move, values in zip(moves, (heard + sent, heard - sent), strict=True):
            move[:] = values[:, :, _LAG:] - values[:, :, :-_LAG]
        noise = _ROUND_OFF**2 / _FLOOR * (np.square(sent[:, :, 0]) + np.square(heard[:, :, 0])).sum(axis=1)
        spread = np.square(moves).sum(axis=3).sum(axis=2).mean(axis=0) + noise
        # An uneven B magnifies the round-off of an offset. So once nothing else moves, it fades to the identity.
        at_round_off = (spread < 2 * noise) & self._may_have_offsets
        moves *= np.sqrt(self.sizes[chosen, 0] / np.maximum(spread, 1e-300))[:, None, None]
        for group, places in self._each(links):
            link, place = np.divmod(group, self._shape[1])
            row = chosen.searchsorted(link)
            own = (np.ascontiguousarray(each[row, place]) for each in moves)
            primal, dual = (each @ each.mT + _FLOOR * np.eye(group.shape[1]) for each in own)
            B = _relearned(self.factors.take(places), primal, dual, 0.25 / (1 + damping))
            if (fades := at_round_off[row[:, 0]]).any():
                B[fades] = _symmetric(_power(B[fades], 0.5))
            self.factors.put(places, B)


def _blocks(agents: Block, rows: Indices, columns: IndexRows) -> IndexRows:
    """A label for each entry of each link. No block has both variables and prices.

    A short link is one block. A long one has a block for each period, if its names have enough entries in each place of
    their last axis. Otherwise it is cut into equal pieces, or is diagonal where the agents are small beside it.
    """
    layout, (links, width), is_used = agents.layout, columns.shape, columns >= 0
    by_row = np.broadcast_to(layout.in_rows(np.arange(layout.entries.size)), (agents.size, layout.shared))
    entry, place, count = by_row[rows[:, None], columns] * is_used, np.arange(width), is_used.sum(axis=1, keepdims=True)
    periods = [np.arange(name.size) % max(name.shape[-1:], default=1) for name in layout.names]
    period = np.concatenate([*periods, [0]]).take(entry, mode="clip") * is_used
    affordable = max(_ALWAYS_DENSE, math.isqrt(int(_ENTRIES_A_NUMBER * agents.work)))
    choices: list[tuple[Any, Any]] = [
        (count <= min(affordable, _MOST_DENSE), 0),
        (count >= _FEWEST_IN_A_PERIOD * (1 + period.max(axis=1, keepdims=True, initial=0)), period),
        (affordable >= _MOST_DENSE, place * -(-count // affordable) // np.maximum(count, 1)),
    ]
    is_price = np.append(layout.roles != "shared", False).take(entry, mode="clip")  # a plain x has no names
    label = np.select([holds for holds, _ in choices], [label for _, label in choices], place)
    return (np.arange(links)[:, None] * width + label) * 2 + is_price


def _symmetric(matrices: Stack) -> Stack:
    return (matrices + matrices.mT) / 2


def _power(matrices: Stack, power: float, low: float = 0.0, high: float = np.inf) -> Stack:
    """With the eigenvalues first held between `low` and `high`."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(low, high)[:, None, :] ** power) @ vectors.mT


def _relearned(B: Stack, primal: Stack, dual: Stack, power: float) -> Stack:
    """The new penalty is B·√M·B, for the `power` ¼. Singular values keep its small eigenvalues best."""
    limits = 1 / _LARGEST_BALANCE, _LARGEST_BALANCE
    if B.shape[1] == 1:
        return (B * np.sqrt(dual / primal).clip(*limits) ** power).clip(1 / _WIDEST, _WIDEST)
    # The two ends of a link have the same numbers, so where both lie on this rank, one does the work.
    seen: dict[bytes, int] = {}
    same = [seen.setdefault(own.tobytes(), len(seen)) for own in np.stack([B, primal, dual], axis=1)]
    B, primal, dual = (each[np.unique(same, return_index=True)[1]] for each in (B, primal, dual))
    root = np.linalg.cholesky(primal)
    inverse = np.linalg.inv(root)
    balance = inverse.mT @ _power(root.mT @ dual @ root, 0.5) @ inverse
    _, values, vectors = np.linalg.svd(_power(balance, power, *limits) @ B)
    return _symmetric((vectors.mT * values.clip(1 / _WIDEST, _WIDEST)[:, None, :]) @ vectors)[same]


@kernel
def _multiply(
    starts: Indices, members: Indices, offsets: Indices, factors: Vector, vector: Vector, out: Vector
) -> None:
    for block in range(offsets.size):
        own = members[starts[block] : starts[block + 1]]
        for i in range(own.size):
            row, total = factors[offsets[block] + i * own.size :], 0.0
            for j in range(own.size):
                total += row[j] * vector[own[j]]
            out[own[i]] = total
