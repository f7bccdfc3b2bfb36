"""The exchange over simulated links. A method sees only what it hears."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.links.attendance import Attendance
from dffp_mpi.links.chance import add_noise
from dffp_mpi.links.changes import Changes
from dffp_mpi.links.clock import BYTES, COUNTS, NOT_SENT, Clock
from dffp_mpi.links.coding import Coder
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.links.losses import Losses
from dffp_mpi.links.wire import Wire, copy_heard, mix_heard, pack, stamp
from dffp_mpi.network.placement import Part
from dffp_mpi.transport.exchange import Exchange, GlobalGraph, MessageForm, Plan, State
from dffp_mpi.transport.kernels import mix_columns, take_columns
from dffp_mpi.transport.link_exchange import LinkExchange
from dffp_mpi.transport.link_layout import link_ends, one_way, row_a_link
from dffp_mpi.transport.world import World

_TURN = 2**40  # apart from any round, for the draws of further exchanges within one


class Simulated(Exchange):
    """Before the first round, links are perfect and take no time.

    Attributes:
        arrived: for each link, whether this round's message was heard.
        outbox: the rows that a method fills. Each begins with `message`'s entries, flat.
        rewritten: where its riders are new.
    """

    def __init__(
        self,
        world: World,
        part: Part,
        size: int,
        form: MessageForm,
        global_graph: GlobalGraph | None,
        conditions: Conditions,
    ) -> None:
        self.conditions, self._riders = conditions, form.riders
        self._round = self._turns = self._tree_messages = self._tree_bytes = 0
        self._begun = False
        self._take: Callable[[], None] | None = None
        self._trips: dict[int, tuple[Vector, Vector]] = {}
        self._changes = Changes(world, global_graph, conditions.period) if conditions.changes else None
        super().__init__(world, part, size, form, global_graph)

    def _open(self, shape: tuple[int, ...]) -> None:
        conditions, part, links, width = self.conditions, self._part, self.links, math.prod(shape)
        by_link = self.form.by_link
        # One row serves all an agent's links, unless their running copies may come to differ.
        shrinks = conditions.coded or self._riders > 0
        self._apart = by_link or (shrinks and (conditions.drops or not conditions.coded_alike))
        senders = row_a_link(part, links) if self._apart else part
        each = np.arange(senders.agents.size)
        agents, own = (links.row, each) if self._apart else (each, links.row)
        senders = one_way(senders, own, conditions.outward.carries, conditions.inward.carries)
        which = each if by_link else agents
        message, mixed = (np.zeros((each.size if by_link else part.agents.size, width)) for _ in range(2))
        self._outgoing, self._incoming = (rows.reshape(len(rows), *shape) for rows in (message, mixed))
        self.outbox: Rows = message
        self.rewritten = np.ones(len(message), dtype=bool)
        self._skips = conditions.skips and not by_link
        wire = self.wire = Wire(senders, own, width, holds=conditions.noisy or (conditions.drops and not self._skips))
        losses = self._losses = Losses(conditions.inward, conditions)
        self.arrived = losses.arrived
        attendance = self._attendance = Attendance(conditions, part.agents, links)
        clock = self._clock = Clock(conditions, losses, attendance, part.offsets, wire.rows, wire.theirs)
        self._agent_of_row, self._misses, self._resends = agents, conditions.misses, not conditions.loses
        if conditions.sleeps or conditions.has_deadline:
            self.absent, self.both_awake = attendance.absent, conditions.both_awake

        sizes = 8.0 * self.form.lengths(each.size)
        self._link_bytes = sizes[own]
        self._pack = self._pack_exact = bind(pack, message, which, sizes, agents, clock.now, wire.rows)
        self._coder: Coder | None = None
        self._stamp: Any = None
        self._acknowledged: Losses | None = None
        if shrinks:
            coder = self._coder = self._open_coder(message, which, own, shape)
            rows, which = (coder.sent, each) if conditions.coded else (message, which)
            self._pack = bind(pack, rows, which, coder.sizes, agents, clock.now, wire.rows)
            self._stamp = bind(stamp, coder.sizes, agents, clock.now, wire.rows)
            if conditions.coded:
                self.sent = coder.sent.reshape(each.size, *shape)

        self._expect = partial(wire.expect, self.arrived, wire.first_held, self._skips)
        self._add_noise = bind(add_noise, losses.keys, conditions.inward.noise, self.arrived, wire.held)
        self._noisy_entries, self._drops = width - self._riders, conditions.drops
        self._hear: Callable[[], None]
        self._hear, self._hear_all = (
            bind(copy_heard, wire.rows, wire.own, source, mixed)
            if by_link
            else bind(mix_heard, wire.rows, part.offsets, wire.own, source, self._weights, mixed, width)
            for source in (wire.source, wire.theirs)
        )
        self._connect(senders, wire.rows)

    def _open_coder(self, message: Rows, which: Indices, own: Indices, shape: tuple[int, ...]) -> Coder:
        outward, delivered = self.conditions.outward, np.ones(which.size, dtype=bool)
        if self.conditions.drops:
            self._acknowledged = Losses(outward, self.conditions)
            delivered = self._acknowledged.arrived
        bits, keep = np.full(which.size, 64.0), np.ones(which.size)
        # Against a one-way link nothing is delivered, so no copy would ever catch up. That row stays the agent's own.
        used = outward.carries
        bits[own[used]], keep[own[used]] = outward.bits[used], outward.keep[used]
        vectors = shape[0] if len(shape) == 2 and not self._riders else 1
        lengths = (self.form.lengths(which.size) - self._riders) // vectors
        return Coder(message, which, delivered, bits, keep, lengths, vectors, self._riders, self.conditions.coded)

    def spare_copies(self) -> None:
        """For a method that fills `outbox` and reads `wire` itself, in place of `message` and `mixed`.

        It marks the rows whose riders it has `rewritten`. If messages may be lost, it first calls `begin_round`.
        """
        self._hear = lambda: None
        if self._coder and not self.conditions.coded and len(self.outbox) == self._coder.sizes.size:
            self.outbox, self._pack = self.wire.rows[: len(self.outbox)], self._stamp
            self._coder.weigh_in(self.outbox, self.rewritten)

    def hold_only(self, links: Flags) -> None:
        """The riders of earlier rounds are read on these links alone. That spares copies if nothing else is read."""
        if self._pack is self._stamp and not self.conditions.noisy:
            self.wire.needed &= links

    def mix_beside_riders(self, dim: int) -> None:
        """Make `message` and `mixed` rows of `dim` entries, one an agent, as on perfect links. Riders go in `outbox`.

        Both ends of a link take the messages as they were coded, so what one adds the other takes away.
        """
        self.spare_copies()
        links, wire, columns = self.links, self.wire, self.form.columns
        message, mixed = self.message, self.mixed = np.zeros((2, self.degrees.size, dim))
        if columns is None:
            shared = self.form.shape[0] - self._riders
            take: Callable[[], None] = partial(np.copyto, self.outbox[:, :shared], message[:, :shared])
            self._hear = bind(mix_heard, wire.rows, links.offsets, wire.own, wire.source, links.weight, mixed, shared)
        else:
            take = bind(take_columns, message, links.row, columns, self.outbox)
            self._hear = bind(mix_columns, wire.rows, wire.own, wire.source, links.row, columns, links.weight, mixed)
        self._take = take

    def foresee(self, jumps: Rows) -> None:
        """Add to the running copies what both ends of each link know that its next message will jump by."""
        if self._coder:
            self._coder.copies += jumps

    def begin_round(self) -> None:
        """Settle what will be lost, while the messages that stay in use are still there."""
        self._round, self._begun = self._round + 1, True
        self._attendance.draw(self._round)
        if self.conditions.lossy or self._misses:
            self._losses.draw(self._round)
        if not self._misses:
            return self._expect()
        self._follow_changes()
        self.wire.hold_all()  # only the exchange will show what is heard

    def _follow_changes(self) -> None:
        """A method whose message differs by link keeps its weights, and sees which links have `arrived`."""
        if self._changes:
            weights, exists = self._changes.weights(self._round), self._clock.exists
            np.equal(weights, weights, out=exists)
            if not self.form.by_link:
                self._weights[:] = np.where(exists, weights, 0.0)

    def exchange(self) -> None:
        if self._take:
            self._take()
        elif self.message is not self._outgoing:
            return self._with_whole_rows(self._swap)
        self._swap()

    def _swap(self) -> None:
        if not self._begun:
            self.begin_round()
        conditions, round, self._begun = self.conditions, self._round, False
        misses, silent = self._misses, self._attendance.silent
        if self._coder:
            if self._acknowledged:
                self._acknowledged.draw(round)
                if misses:  # a message that comes too late for its round still reaches the running copy
                    self._acknowledged.arrived &= ~silent[self.links.row] & (not self._changes or self._clock.exists)
            self._coder.code()
        self._clock.now += self._attendance.seconds
        self._pack()
        if self.absent is not None:
            self.wire.rows[np.flatnonzero(silent[self._agent_of_row]), BYTES] = NOT_SENT
        self._world.exchange(None)
        self._clock.wait(round, self._resends, misses)
        if misses:
            self._expect()
        if conditions.noisy:
            self.wire.hold_all()
            self._add_noise(self._noisy_entries, round)
        self._hear()

    def _swap_exactly(self) -> None:
        """A method's start is sent whole, and resent if lost."""
        self.wire.hold_all()
        self._follow_changes()
        self._pack_exact()
        self._world.exchange(None)
        self._turns += 1
        if self._round:
            turn = self._round + _TURN * (self._turns % 2**22 + 1)
            self._losses.draw_resends(turn)
            self._clock.wait(turn, True)
        else:
            carries = self._clock.exists
            self._clock.counts[:, :2] += self.links.sum(np.column_stack([carries, carries * self._link_bytes]))
        self._hear_all()

    def sum(self, values: ArrayLike) -> Vector:
        self._travel(np.size(values))
        return super().sum(values)

    def max(self, values: ArrayLike) -> Vector:
        self._travel(np.size(values))
        return super().max(values)

    def plan(self, planner: Callable[..., Plan], *facts: Vector, mixing: str = "laplacian") -> Plan:
        self._travel(max(len(facts), 1))
        plan = super().plan(planner, *facts, mixing=mixing)
        if self._changes:
            self._changes.forget()
            if self._global_graph and not self.form.by_link:  # a resume gives weights, but the name still holds
                self._changes.mixing = self._global_graph.mixing or self._changes.mixing
        return plan

    def _travel(self, numbers: int) -> None:
        """The centre waits for every agent's numbers, and every agent for its answer."""
        if not self._round:
            return
        if numbers not in self._trips:
            shares = None
            if self._global_graph and self.conditions.whole:
                from dffp_mpi.links.tree import tree_times

                up, down = tree_times(self._global_graph.graph, self.conditions.whole, 8 * numbers)
                shares = [(up[agents], down[agents]) for agents in self._global_graph.agents_by_rank]
            self._trips[numbers] = self._world.scatter(shares)
        (up, down), now = self._trips[numbers], self._clock.now
        now[:] = self._world.max((now + up).max(keepdims=True)) + down
        self._tree_messages += 2 * (self.size - 1)
        self._tree_bytes += 2 * (self.size - 1) * 8 * numbers

    def settings(self) -> dict[str, Any]:
        return self.conditions.settings

    def measures(self) -> dict[str, float]:
        if not self.settings():
            return {}
        return {"simulated_seconds": self._seconds(), "bytes": self._counts()["bytes"]}

    def facts(self) -> dict[str, Any]:
        if not self.settings():
            return {}
        seconds, counts = self._seconds(), self._counts()
        whole = self.gather({"waits": self._clock.waits}, by_link=True)
        by_agent = self.gather({"missed": self._attendance.missed, "resent": self._clock.resent})
        if not self._global_graph:
            return {}
        graph = self._global_graph.graph
        first_tries = self._tree_messages + (self._round + self._turns) * len(graph.links)
        missed = {} if self.absent is None else {"missed_rounds": by_agent["missed"].astype(np.int64)}
        edges, agents = np.zeros(len(graph.edges)), np.zeros(graph.size)
        np.maximum.at(edges, graph.adjacency[2], whole["waits"][:, 0])
        np.maximum.at(agents, link_ends(graph)[1], whole["waits"][:, 1])
        return {
            "messages": counts["messages"],
            "bytes": counts["bytes"],
            "lost_messages": counts["lost"],
            "resent_messages": int(by_agent["resent"].sum()) if self._misses else counts["messages"] - first_tries,
            "seconds": {"simulated": seconds},
            "links": {"waited_for_edges": edges, "waited_for_agents": agents} | missed,
        }

    def _seconds(self) -> float:
        return float(self._world.max(self._clock.now.max(keepdims=True))[0])

    def _counts(self) -> dict[str, int]:
        counts = self._world.sum(self._clock.counts.sum(axis=0)) + np.array([self._tree_messages, self._tree_bytes, 0])
        return dict(zip(COUNTS, map(int, counts), strict=True))

    def state(self) -> State:
        wire, clock = self.wire, self._clock
        wire.hold_all()
        counts = {name: getattr(self, f"_{name}") for name in ("round", "turns", "tree_messages", "tree_bytes")}
        by_link = {"waits": clock.waits, "free_at": clock.free_at}
        state = State({"now": clock.now, "counts": clock.counts}, by_link, counts)
        if self._drops:
            state.by_link["in_run"] = self._losses.in_run
        if self._misses:
            state.by_agent |= {name: getattr(self._attendance, name) for name in ("late", "has_result", "missed")}
            state.by_agent["resent"] = clock.resent
        if len(wire.held):
            state.by_link |= {"held": wire.held, "holds": wire.source >= wire.first_held}
        if self._coder:
            (state.by_link if self._apart else state.by_agent).update(
                copies=self._coder.copies, riders=self._coder.riders
            )
        if self._acknowledged:
            state.by_link["own_in_run"] = self._acknowledged.in_run
        return state

    def restore(self, saved: State) -> None:
        own, wire = self.state(), self.wire
        for arrays, values in ((own.by_agent, saved.by_agent), (own.by_link, saved.by_link)):
            for name in arrays.keys() & values.keys():  # a migration drops what had riders of another kind
                arrays[name][...] = values[name]
        vars(self).update({f"_{name}": saved.shared[name] for name in own.shared})
        if "holds" in saved.by_link:
            wire.source[:] = np.where(saved.by_link["holds"], wire.first_held + np.arange(wire.own.size), wire.own)


class SimulatedByLink(Simulated, LinkExchange):
    """For a method whose message differs by link."""
