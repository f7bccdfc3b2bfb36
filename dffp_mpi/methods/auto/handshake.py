"""How the two ends of a link agree on the rounds to learn from, although messages are lost.

At a restart an end stops recording. From then on its messages say which of its last rounds it recorded. An end that
hears this stops too, learns from the rounds that both have, and counts a new version of the penalty. Its own messages
go on saying what it had recorded, until it hears that the other end has that version too.
"""

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Rows
from dffp_mpi.methods.auto.penalties import WINDOW

RIDERS = 3
_STAGE, _LAST, _RECORDED = range(RIDERS)
_MOST_VERSIONS = 300  # the theorem needs a last change


class Handshake:
    """Attributes:
    told: a row a link, which rides on its messages. Its stage is twice its version, and one more once it has stopped
        recording. Then come the last round that it recorded, and a bit for that and each round before.
    recorded: for each link and each slot of its record, the round that is there, or −1.
    """

    def __init__(self, links: int) -> None:
        self.told, self.recorded = np.zeros((links, RIDERS)), np.full((links, WINDOW), -1)

    def is_alike(self, heard: Rows) -> Flags:
        """Whether a message with these riders was sent under the penalty that its receiver has."""
        return heard[:, _STAGE] // 2 == self.told[:, _STAGE] // 2

    def is_recording(self) -> Flags:
        return (self.told[:, _STAGE] % 2 == 0) & (self.told[:, _STAGE] < 2 * _MOST_VERSIONS)

    def stop(self, links: Flags) -> None:
        links = links & self.is_recording()
        last = self.recorded[links].max(axis=1)
        ages = last[:, None] - self.recorded[links]
        bits = ((self.recorded[links] >= 0) & (ages < WINDOW)) * 2 ** ages.clip(max=WINDOW)
        self.told[links] = np.column_stack([self.told[links, _STAGE] + 1, last, bits.sum(axis=1)])

    def has_news(self, heard: Rows) -> Flags:
        """The other end has stopped recording under this end's version, or is past it."""
        return heard[:, _STAGE] > self.told[:, _STAGE] // 2 * 2

    def settle(self, links: Flags, heard: Rows) -> IndexRows:
        """Count a new version on these links. Returns the rounds that both ends recorded, in order, and then −1."""
        self.stop(links)
        rounds = self.told[:, _LAST, None].astype(np.int64) - np.arange(WINDOW)[::-1]
        common = np.broadcast_to(links[:, None], rounds.shape)
        for riders in (self.told, heard):
            last, bits = riders[:, _LAST:].astype(np.int64).T[:, :, None]
            common = common & (last >= rounds) & (bits >> (last - rounds).clip(0, WINDOW) & 1 > 0)
        self.told[links, _STAGE] += 1
        self.recorded[links] = -1
        return np.take_along_axis(np.where(common, rounds, -1), np.argsort(~common, axis=1, kind="stable"), axis=1)
