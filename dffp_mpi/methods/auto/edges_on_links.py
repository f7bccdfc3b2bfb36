"""The scheme of `edges.py` under `[links]`, where the review's sums ride on the messages and take effect late."""

from typing import Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.links.simulated import SimulatedByLink
from dffp_mpi.methods.auto.edges import AutoEdges
from dffp_mpi.methods.auto.edges_review import Review, Sums
from dffp_mpi.methods.auto.relay import Relay
from dffp_mpi.operators.block import Block

_WIDTH = 3 + len(Sums._fields)
_PAUSE = 6
_SOON, _LATER = 2, 5  # rounds from an order to the next report. The way to the root and back is a wait already
_DAMPED, _FINE_BITS = 0.92, 8  # a full reflection would never damp the noise of losses and of coarse coding


class AutoEdgesOnLinks(AutoEdges):
    """An order is a penalty, and the round of the restart that brought it. An agent restarts when that round is new.

    Attributes:
        began: that round, by agent.
        ordered: the round in which each agent got its latest order.
        together: every message arrives, so all agents can obey in the same round.
        pause: messages that a link lets pass after a new penalty, if not. They jump, and a coded one lags behind.
    """

    name = "auto-edges-on-links"
    riders = 1 + _WIDTH
    together: ClassVar[bool]
    pause: ClassVar[int]
    network: SimulatedByLink

    def __init__(self, agents: Block, network: SimulatedByLink, x: Rows, parameters: Any) -> None:
        super().__init__(agents, network, x, parameters)
        self.relay = Relay(network, _WIDTH, self.together)
        self.link_state |= self.relay.link_state

    def start(self) -> None:
        super().start()
        self.relay.clear()
        self.link_state["pauses"] = np.zeros(self.links.row.size)
        self.began, self.ordered = np.zeros((2, self.agents.size))

    def send(self, message: Rows) -> None:
        super().send(message)
        self.relay.send()

    def _usable(self) -> Flags:
        usable, pauses = self.relay.usable(), self.link_state["pauses"]
        if self.pause:
            pauses -= usable
            return usable & (pauses < 0)
        return usable

    def _new_penalties(self) -> Vector | None:
        relay = self.relay
        due = ~relay.reported & (self.rounds - self.ordered >= (_SOON if self.together else _LATER + self.pause))
        if due.any():
            held = np.zeros((due.size, 3))  # so that the totals hold all that a root decides by
            held[relay.roots] = np.column_stack([self.penalties, self.began, relay.orders[:, 2]])[relay.roots]
            relay.report(np.hstack([held, self.links.sum(self.link_state["measures"] * ~relay.gone[:, None])]), due)
        if not relay.receive(self._decide):
            return None
        penalties, began = relay.orders[:, :2].T
        restarting = relay.fresh & (began != self.began)
        self.ordered[relay.fresh], self.began[restarting] = self.rounds, began[restarting]
        self.link_state["pauses"][(restarting & (penalties != self.penalties))[self.links.row]] = self.pause
        return penalties * restarting if restarting.any() else None

    def _restart(self, penalties: Vector) -> None:
        """Where all arrives, both ends know the multiplier from the last messages, and so how far the next jump."""
        if self.together and self.network.conditions.coded:
            network, new = self.network, np.where(penalties > 0, penalties, self.penalties)
            change = (self.penalties / new - 1)[self.links.row, None]
            network.foresee(change * (network.sent - network.mixed)[:, : -self.riders] / 2)
        super()._restart(penalties)

    def _decide(self, totals: Vector) -> tuple[float, int, int]:
        review = Review(totals[0], int(totals[1]), int(totals[2]))
        review.judge(Sums(*totals[3:].tolist()), self.rounds, self.relay.delay)
        return review.penalty, review.began, review.rise


def choose_edges(links: Conditions | None) -> type[AutoEdges]:
    if links is None:
        return AutoEdges
    settings = {
        "name": AutoEdgesOnLinks.name,
        "together": not links.drops,
        "pause": _PAUSE * (links.coded and links.drops),
    }
    if links.drops or links.noisy or links.is_coarser_than(_FINE_BITS):
        settings["relaxation"] = _DAMPED
    return type(AutoEdgesOnLinks.__name__, (AutoEdgesOnLinks,), settings)
