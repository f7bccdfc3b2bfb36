"""What the two forms of `auto` on simulated links share: a flat message, with a review's numbers as its riders."""

from typing import Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Flags, Rows
from dffp_mpi.links.simulated import Simulated
from dffp_mpi.methods.auto.choice import Auto
from dffp_mpi.methods.auto.relay import Relay
from dffp_mpi.methods.auto.scheme import Scheme
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.implicit import ImplicitBlock

# A report has two extra numbers, then the most sums that a review has, and from there on any vote.
EXTRAS, VOTE = 2, 13
_WORD = 32  # the flags in one rider


class ByAgent:
    """The exchange as a scheme sees it, with a row an agent and no riders."""

    def __init__(self, network: Simulated, agents: Block, relay: Relay) -> None:
        self.exchange, self.relay = network, relay
        self.message, self.mixed = np.zeros((2, agents.size, agents.dim))
        self._report = np.zeros_like(relay.orders)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["exchange"], name)

    def report(self, who: Flags | slice, extras: Rows, shares: Rows, votes: Flags | None) -> None:
        """`extras` and `shares` have a column for each of these agents.

        The root's vote stands for all, since a count by entry would double the message.
        """
        report, roots = self._report, self.relay.roots
        report[who, : EXTRAS + len(shares)] = np.vstack([extras, shares]).T
        if votes is not None:
            padded = np.pad(votes[roots], [(0, 0), (0, -votes.shape[1] % _WORD)])
            report[roots, VOTE:] = np.packbits(padded, axis=1).view(np.uint32)
        self.relay.report(report, who)


def vote_in(numbers: Any, dim: int) -> Flags | None:
    """The flags at the end of a report or an order, or of each of several, if there are any."""
    words = numbers[..., VOTE:].astype(np.uint32)
    return np.unpackbits(words.view(np.uint8), axis=-1, count=dim).view(bool) if words.size else None


class AutoOnLinks(Auto):
    together: ClassVar[bool]
    scheme: Any  # whose network is a `ByAgent`

    def __init__(self, agents: Block, network: Simulated, x: Rows, parameters: Any) -> None:
        network.spare_copies()
        self._relay = Relay(network, self.riders - 1, self.together)
        super().__init__(agents, ByAgent(network, agents, self._relay), x, parameters)  # type: ignore[arg-type]

    @staticmethod
    def count_riders(agents: Block) -> int:
        return 1 + VOTE + (-(-agents.dim // _WORD) if isinstance(agents, ImplicitBlock) else 0)

    @classmethod
    def message_shape(cls, agents: Block) -> tuple[int, ...]:
        return (agents.shared + cls.riders,)

    def start(self) -> None:
        self._relay.clear()
        super().start()

    def _make(self, *given: Any) -> Scheme:
        scheme = super()._make(*given)
        # A checkpoint holds the scheme's attributes.
        vars(scheme).update({f"relay.{name}": array for name, array in self._relay.lasting().items()})
        return scheme
