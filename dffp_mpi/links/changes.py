"""Each round's edges and weights on a changing network. The root works them out for many rounds at once."""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.network.mixing import mixing_of_round
from dffp_mpi.transport.exchange import GlobalGraph
from dffp_mpi.transport.world import World

_BATCH = 100  # rounds


class Changes:
    """`mixing` is on the root, and names the matrix that the method asked for. None stands for weights of its own."""

    def __init__(self, world: World, global_graph: GlobalGraph | None, period: int) -> None:
        self._world, self._global_graph, self._period = world, global_graph, period
        self.mixing: str | None = None
        self._first, self._batch = -1, np.empty((0, 0))

    def forget(self) -> None:
        self._first = -1

    def weights(self, round: int) -> Vector:
        """For each of this rank's links, and NaN where its edge is absent. Round 1 has the first graph. Collective."""
        first, place = divmod(max(round - 1, 0) % self._period, _BATCH)
        if first != self._first:
            rounds = range(first * _BATCH, min((first + 1) * _BATCH, self._period))
            self._first, self._batch = first, self._world.scatter(self._by_rank(rounds))
        return self._batch[place]

    def _by_rank(self, rounds: range) -> list[Rows] | None:
        if not (whole := self._global_graph):
            return None
        assert whole.graph.turns and whole.weights is not None
        weights = np.full((len(rounds), len(whole.graph.edges)), np.nan)
        for own, edges in zip(weights, map(whole.graph.turns.edges, rounds), strict=True):
            own[edges] = mixing_of_round(whole.graph, edges, self.mixing)[1] if self.mixing else whole.weights[edges]
        return [weights[:, edges] for edges in whole.edges_by_rank]
