"""The blocks of Python agents' entries: the runs that have one unit, and those that must have one scale."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.arrays import Indices, Rows
from dffp_mpi.models.context import RankContext
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.layout import Layout
from dffp_mpi.operators.products import parts_of
from dffp_mpi.operators.rescaling import can_rescale

# For one agent. Each costs a few calls of G. Where agents share with their neighbours alone, there may be very many.
_MOST_SLOPES, _MOST_SLOPES_IF_SPARSE = 500, 50
_MOST_NUMBERS = 10**8  # in the Jacobians on all ranks
_LONGEST_CHAIN = 8  # of blocks that overlap. Beyond it they all get one scale


class Blocks:
    """A block ends where any agent's part of a `product` does, or a name, a player, or a side of a saddle.

    Values have a row an agent. Making one and its methods are collective.

    Attributes:
        columns: of each agent's own entries.
        groups: of each agent's own entries, along which G's slopes are taken. They are single entries if that is cheap.
        is_held: the cells that are no padding.
        labels: by entry, the number of its block.
    """

    def __init__(self, context: RankContext, layout: Layout, agents: Sequence[Agent]) -> None:
        self._holders, self._layout, size, shared = context.holders, layout, len(agents), layout.shared
        self.columns = [layout.columns_of(row) for row in range(size)]
        most = _MOST_SLOPES if layout.is_rectangular else _MOST_SLOPES_IF_SPARSE
        most, starts, tied = min(most, _MOST_NUMBERS // (context.count * layout.dim)), np.zeros((size, layout.dim)), []
        self.groups: list[list[Indices]] = []
        for row, (agent, columns) in enumerate(zip(agents, self.columns, strict=True)):
            parts = parts_of(agent.resolvent, np.arange(agent.dim))
            ends = np.cumsum(getattr(agent, "blocks", ()) or [name.size for name in agent._names() or ()], dtype=int)
            firsts = sorted({*(own[0] for own, _ in parts), *ends, agent.dim - agent.private} - {agent.dim})
            starts[row, columns[firsts]] = 1.0
            self.groups.append(_groups(np.split(np.arange(agent.dim), firsts[1:]), most))
            whole = [own for own, part in parts if not can_rescale(part)] + self.groups[-1]
            tied += [row * layout.dim + columns[own] for own in whole if own.size > 1]
        flags = self._holders.max(starts)
        flags[np.cumsum([name.size for name in layout.names[:-1]], dtype=int)] = 1.0
        self.labels = np.cumsum(flags).astype(np.int64)
        self.is_held = np.arange(layout.dim) < shared + layout.private[:, None]
        self.is_held[:, :shared] = layout.in_rows(np.ones(flags.size))
        self._private_labels = np.cumsum(starts[:, shared:][self.is_held[:, shared:]]).astype(np.int64)
        self._tied_cells = np.concatenate([np.empty(0, np.int64), *tied])
        self._tie_of_cell = np.repeat(np.arange(len(tied)), [own.size for own in tied])
        facts = flags[1:].any() or shared < layout.dim or not layout.is_rectangular, bool(tied)
        self.are_several, self._has_ties = map(any, zip(*context.world.allgather(facts), strict=True))

    def pooled(self, values: Rows, by_block: bool = True) -> Rows:
        """The root mean square over each block and its holders, or for a shared entry over its holders alone."""
        layout, pooled, shared = self._layout, np.zeros(values.shape), self._layout.shared
        squares, is_private = np.square(values), self.is_held[:, shared:]
        by_entry = self._holders.exact_sum(squares) / self._holders.count
        pooled[:, :shared] = layout.in_rows(_means(self.labels, by_entry) if by_block else by_entry)
        pooled[:, shared:][is_private] = _means(self._private_labels, squares[:, shared:][is_private])
        return np.sqrt(pooled)

    def largest(self, own: Rows) -> Rows:
        """Over each entry's holders, and over all entries that must have one scale with it."""
        values, world = self._among_holders(own), self._holders.world
        for _ in range(_LONGEST_CHAIN * self._has_ties):
            most, before = np.zeros(self._tie_of_cell.max(initial=0) + 1), values.copy()
            np.maximum.at(most, self._tie_of_cell, values.take(self._tied_cells))
            np.maximum.at(values.reshape(-1), self._tied_cells, most[self._tie_of_cell])
            if not world.max(np.array([float((values > before).any())]))[0]:
                return values
            values = self._among_holders(values)
        if self._has_ties:
            values.put(self._tied_cells, world.max(np.array([values.take(self._tied_cells).max(initial=0.0)])))
        return self._among_holders(values) if self._has_ties else values

    def _among_holders(self, own: Rows) -> Rows:
        values = np.array(own, order="C")
        values[:, : self._layout.shared] = self._layout.in_rows(self._holders.max(own))
        return values


def _groups(blocks: list[Indices], most: int) -> list[Indices]:
    """The short blocks are taken apart, as long as that makes at most so many groups."""
    lengths = np.sort([own.size for own in blocks])
    longest = lengths[np.cumsum(lengths - 1) + lengths.size <= most].max(initial=1)
    return [group for own in blocks for group in (own[:, None] if own.size <= longest else [own])]


def _means(labels: Indices, values: Rows) -> Rows:
    return np.bincount(labels, values)[labels] / np.bincount(labels)[labels]
