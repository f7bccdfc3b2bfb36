"""What `auto` asks of a round, and the schedule of its reviews."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.methods.auto.records import Decision
from dffp_mpi.transport.exchange import State
from dffp_mpi.transport.reduction import Who

Decisions = Sequence[tuple[Who, Decision]]


class Schedule:
    """Each agent has its own epoch, since over lossy links a decision reaches some agents later than others.

    Attributes:
        settling: the age of an epoch at which the residual has got over the restart.
        epoch, began, due: by agent, its epoch's number, the round of its restart, and that of its next statistics.
        events: the coming rounds in which some agent measures. True where statistics are due as well.
    """

    def __init__(self, agents: int, settling: int) -> None:
        self.round, self.settling = 0, settling
        self.epoch, self.began, self.due = np.zeros((3, agents))
        self.events: dict[float, bool] = {}

    def follow(self, who: Who, decision: Decision) -> None:
        due = self.due[who] = self.round + max(decision.wait, self.settling + 1)
        if decision.action:
            self.epoch[who], self.began[who] = decision.epoch, self.round
        self._add_events(self.round if decision.action else -self.settling, due)

    def resume(self, round: int) -> None:
        """Go on from that round, once the arrays have been restored."""
        self.round, self.events = round, {}
        for began, due in set(zip(self.began.tolist(), self.due.tolist(), strict=True)):
            self._add_events(began, due)

    def _add_events(self, began: float, due: float) -> None:
        for round in (began + 1, began + self.settling, due - 1):
            self.events.setdefault(round, False)
        self.events[due] = True


class Round(ABC):
    """One iteration on this rank's agents. It works in place on its method's `x`, `argument` and `steps`.

    Each round calls `send`, `receive`, `statistics` if they are due, and `finish`.
    """

    @abstractmethod
    def start(self, decision: Decision) -> None:
        """Begin at `x`, with no multipliers."""

    @abstractmethod
    def send(self) -> None:
        """Fill the exchange's messages."""

    @abstractmethod
    def receive(self, measures: bool) -> None:
        """Take in what the exchange brought. `measures` says that the schedule has an event in this round."""

    @abstractmethod
    def statistics(self) -> Rows:
        """A row for each of the `Statistics`, then one for each entry that is voted on, and a column an agent."""

    @abstractmethod
    def finish(self, decisions: Decisions) -> None:
        """Find the new points, and apply the decisions that have arrived."""

    @abstractmethod
    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        """Just after `start`, take the points and multipliers of another run. They do not depend on its steps."""

    def forces(self) -> dict[str, Rows]:
        """What `load` takes by agent, besides x."""
        return {}

    def resume(self) -> None:  # noqa: B027
        """Go on, once the arrays of `state` have been filled."""

    def learned(self) -> dict[str, Any]:
        """By link, for a later run."""
        return {}

    def take_learned(self, by_link: dict[str, Any], may_differ: bool) -> None:  # noqa: B027
        """Before `start`. After a run that lost messages, what a link's two ends have learned `may_differ`."""

    def flat_group(self, row: int) -> Any:
        """For each entry that is voted on, 1 if that agent has it in the flat group."""
        return np.empty(0)

    def release(self) -> None:  # noqa: B027
        """Drop the arrays that only further rounds would need."""

    @abstractmethod
    def state(self) -> State:
        """What a checkpoint holds."""
