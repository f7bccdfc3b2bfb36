"""Watch groups of ranks, so that signals, output and cleaning up are the same for every caller and every MPI."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import TypeVar

from dffp_mpi.launch.group import Group
from dffp_mpi.launch.signals import handling_signals
from dffp_mpi.transport.environment import say

SomeGroup = TypeVar("SomeGroup", bound=Group)


class Pool:
    """Add groups and wait for them inside `watching`. A group that is idle when that block ends stays up.

    Args:
        graceful: a signal asks the ranks to stop and write their results, and only a second Ctrl-C kills them.
    """

    def __init__(self, *, graceful: bool) -> None:
        self._graceful = graceful
        self.groups: list[Group] = []
        self.signals: list[int] = []
        self._asked_to_stop = self._is_relaying = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Signals are recorded and acted on later. An exception between a start and `add` would orphan the group."""
        self.signals, self._asked_to_stop = [], False
        with handling_signals(self._record_signal):
            try:
                yield
            except BaseException:
                self.close()
                raise

    def add(self, group: SomeGroup) -> SomeGroup:
        self.groups.append(group)
        return group

    def wait(self) -> Group:
        """Return the first group that is idle or has ended. One that has ended leaves no process on this host."""
        while True:
            for group in self.groups:
                if self._obey_signals(group) or group.has_ended():
                    group.kill()
                    self.groups.remove(group)
                    return group
                if group.is_idle():
                    return group
            self._relay()

    def close(self) -> None:
        while self.groups:
            self.groups.pop().kill()

    def _record_signal(self, number: int) -> None:
        self.signals.append(number)
        if self._is_relaying and self._is_urgent():  # relaying may be in a user's callback, which may never return
            raise KeyboardInterrupt

    def _is_urgent(self) -> bool:
        return self.signals.count(signal.SIGINT) > 1 or bool(self.signals and not self._graceful)

    def _obey_signals(self, group: Group) -> bool:
        """Ask the ranks to stop, or raise. Returns True to kill a group that has already announced its exit code."""
        if self._is_urgent() or (self.signals and not group.joined):
            if group.code is None:
                raise KeyboardInterrupt
            return True
        if self.signals and not self._asked_to_stop and group.code is None:
            self._asked_to_stop = True
            say("stopping; press Ctrl-C again to end at once" if self.signals[0] == signal.SIGINT else "stopping")
            for one in self.groups:
                one.ask_to_stop()
        return False

    def _relay(self) -> None:
        owners = {pipe: group for group in self.groups for pipe in group.readers}
        ready = wait(list(owners), 0.05 if all(group.readers for group in self.groups) else 0.005)
        for pipe, group in owners.items():
            if pipe in ready:
                self._is_relaying = True
                try:
                    group.readers[pipe]()
                except EOFError:
                    del group.readers[pipe]
                finally:
                    self._is_relaying = False
