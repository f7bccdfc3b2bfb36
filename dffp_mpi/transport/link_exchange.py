"""The exchange for methods whose message differs by link. A link is one direction of an edge."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dffp_mpi.arrays import Flags, Rows
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.exchange import Exchange, GlobalGraph, MessageForm
from dffp_mpi.transport.kernels import copy_rows, mix_columns, take_columns
from dffp_mpi.transport.link_layout import row_a_link
from dffp_mpi.transport.world import World


class LinkExchange(Exchange):
    """`message` has a row a link, and after an exchange `mixed` has what came back over each."""

    @cached_property
    def arrived(self) -> Flags:
        """For each link, whether this round's message was heard. If not, `mixed` has the last one that was."""
        return np.ones(self.links.row.size, dtype=bool)

    @cached_property
    def sent(self) -> Rows:
        """After an exchange, `message` as it was coded."""
        return self._outgoing

    def _senders(self) -> Part:
        return row_a_link(self._part, self.links)

    def _bind(self, part: Part, rows: Rows, mixed: Rows) -> tuple[None, Callable[[], None]]:
        return None, bind(copy_rows, rows, part.neighbours, mixed)

    def tell(self, by_link: Rows) -> Rows:
        """One exact exchange before the first round. Returns what came back over each link."""
        return super()._mix(by_link)

    def _mix(self, rows: Rows) -> Rows:
        heard = self.tell(rows[self.links.row])
        return self.links.sum(((self.message - heard).T * self._weights).T)


class SparseExchange(Exchange):
    """`message` has a row an agent, of which each link takes the `form`'s columns. An entry is mixed over its links."""

    def __init__(
        self, world: World, part: Part, size: int, form: MessageForm, global_graph: GlobalGraph | None
    ) -> None:
        assert form.columns is not None
        self._whole_rows = np.zeros((2, part.agents.size, form.shape[0] + form.private))
        super().__init__(world, part, size, MessageForm(form.columns.shape[1:], columns=form.columns), global_graph)
        self.message, self.mixed = self._whole_rows
        self._take = bind(take_columns, self.message, self.links.row, form.columns, self._outgoing)

    def _senders(self) -> Part:
        return row_a_link(self._part, self.links)

    def _bind(self, part: Part, rows: Rows, mixed: Rows) -> tuple[None, Callable[[], None]]:
        links = np.arange(len(mixed)), part.neighbours, self.links.row, self.form.columns, self._weights
        return None, bind(mix_columns, rows, *links, self._whole_rows[1])

    def _with_whole_rows(self, swap: Callable[[], None]) -> None:
        self._take()
        swap()
