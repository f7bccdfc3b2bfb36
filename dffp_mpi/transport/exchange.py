"""What a method can do with other agents: a weighted exchange with the neighbours, and a few shared scalars."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.mixing import MIXINGS
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.kernels import mix_rows
from dffp_mpi.transport.link_layout import Links, link_ends
from dffp_mpi.transport.world import World


@dataclass
class Plan:
    """What the root works out for a method from the whole graph.

    Attributes:
        weights: one an edge, for all later exchanges. None keeps the present ones.
        agents: arrays with an entry an agent. Each rank gets its own agents' entries.
        shared: numbers for every rank.
    """

    weights: Vector | None = None
    agents: dict[str, NDArray[Any]] = field(default_factory=dict)
    shared: dict[str, float] = field(default_factory=dict)


@dataclass
class GlobalGraph:
    """What only the root knows: the whole graph, the user's weights if any, and what lies on which rank.

    `mixing` names the matrix that the method asked for. It is None where the method has weights of its own.
    """

    graph: Graph
    chosen_weights: Vector | None
    owners: Indices
    agents_by_rank: list[Indices]
    edges_by_rank: list[Indices]
    weights: Vector | None = None
    mixing: str | None = None

    @cached_property
    def links_by_rank(self) -> list[Indices]:
        tails = link_ends(self.graph)[0]
        return [np.flatnonzero(np.isin(tails, agents)) for agents in self.agents_by_rank]


@dataclass
class State:
    """What a checkpoint holds of a method or of the links. The arrays are their own, and no copies."""

    by_agent: dict[str, NDArray[Any]]
    by_link: dict[str, NDArray[Any]]
    shared: dict[str, Any]


class MessageForm(NamedTuple):
    """Attributes:
    shape: of what travels, for one agent or one link.
    by_link: a method fills a row a link, and gets back what was heard. Otherwise it fills a row an agent.
    private: how many further columns the method's rows have, which never travel.
    riders: how many numbers at the end must arrive exactly, however the rest is coded.
    columns: a `Layout`'s `link_columns`, if the rows begin with these. Their padding does not travel.
    """

    shape: tuple[int, ...]
    by_link: bool = False
    private: int = 0
    riders: int = 0
    columns: IndexRows | None = None

    def used_cells(self, opposite: Indices, rows: Rows) -> Any:
        """Which cells of a buffer with a row a link travel, or None if all do. Link k hears the row `opposite[k]`."""
        if self.columns is None:
            return None
        used, width = np.ones(rows.shape, dtype=bool), self.columns.shape[1]
        used[: len(self.columns), :width] = used[opposite, :width] = self.columns >= 0
        return used

    def lengths(self, count: int) -> Indices:
        """How many numbers each of `count` rows sends."""
        return np.full(count, math.prod(self.shape)) - (0 if self.columns is None else (self.columns < 0).sum(axis=1))


class Exchange:
    """Each agent sends one message to all its neighbours, and gets their weighted differences from its own.

    Attributes:
        size: the number of agents.
        degrees: of this rank's agents.
        message: what this rank's agents send next, each in the given `form`.
        mixed: (I − W)·message, after an exchange.
        reductions: how often scalars were shared.
        message_bytes, halo_bytes: of the mean message, and of all that this rank gets from others in an exchange.
        absent: after an exchange, the agents that miss this round. None if no agent ever does.
        both_awake: the chance that both ends of a link are, as a mean over all links.
    """

    absent: Flags | None = None
    both_awake = 1.0

    def __init__(
        self, world: World, part: Part, size: int, form: MessageForm, global_graph: GlobalGraph | None
    ) -> None:
        self.size, self.form = size, form
        self.degrees = np.diff(part.offsets)
        self.reductions = 0
        self._world, self._part, self._global_graph = world, part, global_graph
        self._weights = np.zeros(part.neighbours.size)
        self._open(form.shape)
        self.message, self.mixed = self._outgoing, self._incoming
        if form.private:
            self.message, self.mixed = np.zeros((2, *self._outgoing.shape[:-1], form.shape[-1] + form.private))
        self.message_bytes = 8.0 * math.prod(form.shape)
        if form.columns is not None:
            numbers, links = world.sum(np.array([form.lengths(len(form.columns)).sum(), len(form.columns)], float))
            self.message_bytes = float(8 * numbers / max(links, 1))

    def _open(self, shape: tuple[int, ...]) -> None:
        senders, width = self._senders(), math.prod(shape)
        own = senders.agents.size
        rows, results = np.zeros((own + senders.halo.size, width)), np.zeros((own, width))
        self._outgoing, self._incoming = rows[:own].reshape(own, *shape), results.reshape(own, *shape)
        self._meanwhile, self._afterwards = self._bind(senders, rows, results)
        self._connect(senders, rows)

    def _connect(self, senders: Part, rows: Rows) -> None:
        used, halo = self.form.used_cells(senders.neighbours, rows), senders.agents.size + np.arange(senders.halo.size)
        self.halo_bytes = 8 * (halo.size * rows.shape[1] if used is None else int(used[halo].sum()))
        self._world.connect(senders, rows, used)

    @cached_property
    def links(self) -> Links:
        part = self._part
        row = np.repeat(np.arange(part.agents.size), self.degrees)
        neighbour = np.concatenate([part.agents, part.halo])[part.neighbours]
        return Links(row, part.agents[row], neighbour, self._weights, part.agents.size)

    def _senders(self) -> Part:
        """What each row of the buffer is, and where it goes."""
        return self._part

    def _bind(self, part: Part, rows: Rows, mixed: Rows) -> tuple[Callable[[], None] | None, Callable[[], None]]:
        """Inner agents mix while the rest is under way, and those on the border after that."""
        on_border = np.zeros(len(mixed), dtype=bool)
        on_border[np.repeat(np.arange(len(mixed)), self.degrees)[part.neighbours >= len(mixed)]] = True
        inner, border = (
            bind(mix_rows, rows, np.flatnonzero(which), part.offsets, part.neighbours, self._weights, mixed)
            for which in (~on_border, on_border)
        )
        return None if on_border.all() else inner, border

    def exchange(self) -> None:
        """Send `message` to the neighbours and fill `mixed`."""
        if self.message is not self._outgoing:
            return self._with_whole_rows(self._swap)
        self._world.exchange(self._meanwhile)
        self._afterwards()

    def _swap(self) -> None:
        self._world.exchange(self._meanwhile)
        self._afterwards()

    def _with_whole_rows(self, swap: Callable[[], None]) -> None:
        """In a private entry it is as if all neighbours agreed: nothing is mixed in, and a link returns what it got."""
        shared = self._outgoing.shape[-1]
        self._outgoing[:] = self.message[..., :shared]
        swap()
        self.mixed[..., :shared] = self._incoming
        self.mixed[..., shared:] = self.message[..., shared:] if self.form.by_link else 0.0

    def mix(self, rows: Rows) -> Rows:
        """(I − W)·rows, for a method's start: a vector an agent, or a whole message. It counts as an exchange."""
        one_of_several = np.ndim(rows) == 2 < self.message.ndim
        mixed = self._mix(rows[:, None] if one_of_several else rows)
        return mixed[:, 0].copy() if one_of_several else mixed

    def _mix(self, rows: Rows) -> Rows:
        self.message[:] = rows
        if self.message is self._outgoing:
            self._swap_exactly()
        else:
            self._with_whole_rows(self._swap_exactly)
        return self.mixed.copy()

    def _swap_exactly(self) -> None:
        self._swap()

    def sum(self, values: ArrayLike) -> Vector:
        """Add up a few numbers, each already summed over this rank's agents, over all ranks."""
        self.reductions += 1
        return self._world.sum(np.array(values, dtype=np.float64, ndmin=1))

    def max(self, values: ArrayLike) -> Vector:
        self.reductions += 1
        return self._world.max(np.array(values, dtype=np.float64, ndmin=1))

    def plan(self, planner: Callable[..., Plan], *facts: Vector, mixing: str = "laplacian") -> Plan:
        """Have the root call `planner(graph, weights, *facts)`, with each fact gathered from all agents.

        `weights` are the user's, else those of `mixing`, and they hold unless the plan has its own.
        """
        self.reductions += 1
        gathered = self.gather(dict(enumerate(facts))).values()
        shares = None
        if global_graph := self._global_graph:
            weights = (
                MIXINGS[mixing](global_graph.graph)
                if global_graph.chosen_weights is None
                else global_graph.chosen_weights
            )
            plan = planner(global_graph.graph, weights, *gathered)
            global_graph.weights = weights if plan.weights is None else plan.weights
            global_graph.mixing = mixing if plan.weights is None else None
            shared = {name: float(value) for name, value in plan.shared.items()}
            shares = [
                Plan(global_graph.weights[edges], {name: array[agents] for name, array in plan.agents.items()}, shared)
                for agents, edges in zip(global_graph.agents_by_rank, global_graph.edges_by_rank, strict=True)
            ]
        share = self._world.scatter(shares)
        self._weights[:] = share.weights
        return share

    def gather(self, own: dict[Any, NDArray[Any]], *, by_link: bool = False) -> dict[Any, NDArray[Any]]:
        """On the root, the arrays with a row an agent, or a link, of which `own` are this rank's shares."""
        pieces = self._world.gather(own)
        if not (self._global_graph and own):
            return {}
        places = self._global_graph.links_by_rank if by_link else self._global_graph.agents_by_rank
        count = sum(map(len, places))
        whole = {name: np.empty((count, *array.shape[1:]), dtype=array.dtype) for name, array in own.items()}
        for rows, piece in zip(places, pieces, strict=True):
            for name, array in piece.items():
                whole[name][rows] = array
        return whole

    # Perfect links have nothing to say to these. `links/simulated.py` has.

    def settings(self) -> dict[str, Any]:
        """Of `[links]`, in brief."""
        return {}

    def measures(self) -> dict[str, float]:
        """Further columns of the history, at a sampled round. Collective."""
        return {}

    def facts(self) -> dict[str, Any]:
        """On the root, keys to merge into the summary. Collective."""
        return {}

    def state(self) -> State:
        return State({}, {}, {})

    def restore(self, saved: State) -> None:
        pass
