"""`auto` on links over which every message arrives: the same schemes, with reviews that take effect late.

A review's sums ride on the messages, and all agents act on them in one round, two radii of the graph later.
"""

from typing import Any

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.links.simulated import Simulated
from dffp_mpi.links.wire import mix_heard
from dffp_mpi.methods.auto.on_links import EXTRAS, VOTE, AutoOnLinks, vote_in
from dffp_mpi.methods.auto.scheme import Scheme
from dffp_mpi.operators.block import Block

_RELAXATION = 1.7  # of averaged splitting. Nearer to 2, what coding or a late restart stirs up dies down slowly
_CROSSINGS = 200.0  # times 1/√gap: late reviews need that long to find their step on a slow network


class LateAuto(AutoOnLinks):
    together = True

    def __init__(self, agents: Block, network: Simulated, x: Rows, parameters: Any) -> None:
        super().__init__(agents, network, x, parameters)
        own, links, wire, shared = self.scheme.network, network.links, network.wire, agents.shared
        self._out, self._own = network.outbox[:, :shared], own.message[:, :shared]
        # Both ends take the messages as they were coded, so what one adds the other takes away.
        self._mix = bind(mix_heard, wire.rows, links.offsets, wire.own, wire.source, links.weight, own.mixed, shared)

    def start(self) -> None:
        self.scheme.under_review = False
        self._allow_for_delay()
        super().start()

    def _allow_for_delay(self) -> None:
        review = self.scheme.review
        review.patience = max(review.patience, round(_CROSSINGS / review.gap**0.5))
        if hasattr(review, "most_relaxation"):
            review.most_relaxation, review.rho = _RELAXATION, min(review.rho, _RELAXATION)

    def send(self, message: Rows) -> None:
        scheme = self.scheme
        scheme.send(scheme.network.message)
        self._out[:] = self._own
        self._relay.send()

    def receive(self, heard: Rows) -> None:
        scheme, relay = self.scheme, self._relay
        self._mix()
        scheme.receive(scheme.network.mixed)
        if relay.receive():
            scheme.under_review = False
            scheme.conclude(relay.orders[0, EXTRAS:VOTE], vote_in(relay.orders[0], scheme.agents.dim), relay.delay)
            self._steer()

    def _submit(self, shares: Rows, votes: Flags | None = None) -> None:
        scheme = self.scheme
        scheme.network.report(slice(None), scheme.travel(), shares * scheme.mass, votes)
        scheme.under_review = True

    def _travel(self) -> Vector:
        return self._relay.orders[0, :EXTRAS]

    def _change(self, name: str) -> None:
        """The constants are as they were, so the last survey holds."""
        before, self.choice.scheme = self.scheme, name
        scheme = self.scheme = self._make(self.agents, self.network, self.x, self.parameters)
        scheme.mass, scheme.found, scheme.constant = before.mass, before.found, before.constant
        scheme.settle()
        self._allow_for_delay()

    def _make(self, *given: Any) -> Scheme:
        scheme = super()._make(*given)
        vars(scheme).update(submit=self._submit)
        return scheme
