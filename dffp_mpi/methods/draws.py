"""A method's random draws. Each is a hash of the seed, the agent and the round, so no checkpoint holds a state."""

from collections.abc import Callable

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Points, Rows
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.links.chance import _hashed, _uniform

_STREAM = 2**40  # far from the counters of the links' draws, which may have the same seed


class Draws:
    """Each call in a round gives new numbers, so all ranks must make the same calls.

    Attributes:
        clock: gives the round that is under way, which is 0 in `prepare` and at the first `start`.
    """

    def __init__(self, seed: int, agents: Indices, terms: Indices) -> None:
        self._seed, self._agents, self._terms = seed % 2**63, agents.astype(np.int64), terms
        self._taken = np.zeros(0, dtype=bool)
        self._round = self._calls = 0
        self.clock: Callable[[], int] = lambda: 0

    def uniform(self, *shape: int) -> Points:
        """Between 0 and 1, with a row of this shape an agent."""
        return self._uniform(self._agents, shape)

    def normal(self, *shape: int) -> Points:
        radius, angle = np.sqrt(-2 * np.log(self.uniform(*shape))), 2 * np.pi * self.uniform(*shape)
        return radius * np.cos(angle)

    def shared(self, *shape: int) -> Points:
        """Between 0 and 1, and the same for all agents, as from a seed that they agreed on."""
        return self._uniform(np.array([-1]), shape)[0]

    def picks(self, batch: int) -> IndexRows:
        """For each agent so many different terms, or all that it has. Its row is then filled up with −1."""
        most = max(int(self._terms.max()), 1)
        if self._taken.size < most:
            self._taken = np.zeros(most, dtype=bool)
        draws = self.uniform(min(batch, most))
        picks = np.empty(draws.shape, dtype=np.int64)
        _choose(draws, self._terms, self._taken, picks)
        return picks

    def _uniform(self, agents: Indices, shape: tuple[int, ...]) -> Points:
        round, draws = self.clock(), np.empty((agents.size, *shape))
        self._round, self._calls = round, self._calls + 1 if round == self._round else 1
        _fill(draws.reshape(agents.size, -1), agents, self._seed, round, self._calls)
        return draws


@kernel
def _fill(draws: Rows, agents: Indices, seed: int, round: int, call: int) -> None:
    of_call = _hashed(_hashed(_hashed(seed, _STREAM), round), call)
    for i in range(agents.size):
        key = _hashed(of_call, agents[i] + 1)
        for j in range(draws.shape[1]):
            draws[i, j] = _uniform(key, j)


@kernel
def _choose(draws: Rows, terms: Indices, taken: Flags, picks: IndexRows) -> None:
    """Floyd's sampling without replacement."""
    for i in range(terms.size):
        count = min(picks.shape[1], terms[i])
        for j in range(count):
            last = terms[i] - count + j
            pick = min(int(draws[i, j] * (last + 1)), last)
            picks[i, j] = last if taken[pick] else pick
            taken[picks[i, j]] = True
        for j in range(picks.shape[1]):
            if j < count:
                taken[picks[i, j]] = False
            else:
                picks[i, j] = -1
