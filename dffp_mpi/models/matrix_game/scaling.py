"""The diagonal metric of a game: a scale for each row and column, under which its largest payoff is about 1.

One large payoff can be tamed by its row, by its column or by both, and only the equilibrium tells which: a strategy
with a small scale gains weight slowly. So both share it at first, and a strategy that holds the run up is set free.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.equilibration import EVEN, Equilibration
from dffp_mpi.models.matrix_game.block import GameBlock, ScaledGameBlock
from dffp_mpi.models.site import Site
from dffp_mpi.operators.metric import DiagonalMetric

_FAR = 16.0  # times the payoffs' spread
_SAMPLE = 1000  # payoffs
_FIRST_REFRESH = 100  # rounds; the wait doubles
_PROGRESS = 10.0  # the fall of the gap from one refresh to the next that needs no help
_BLAME = 0.1  # of the gap


def common_level(payoffs: Rows) -> float:
    """What most payoffs lie close to, if that is far from 0. It moves the value, and no strategy."""
    sample = payoffs.flat[np.linspace(0, payoffs.size - 1, min(payoffs.size, _SAMPLE), dtype=np.int64)]
    level = float(np.sort(sample)[sample.size // 2])
    return level if abs(level) > _FAR * np.median(np.abs(sample - level)) else 0.0


class GameMetric(DiagonalMetric):
    """Attributes:
    block: the agents in the variables u. A refresh changes it in place.
    """

    def __init__(self, site: Site, plain: GameBlock, equilibration: Equilibration) -> None:
        self._site, self._plain, self._equilibration = site, plain, equilibration
        self._sides = slice(plain.width), slice(plain.width, None)
        super().__init__(self._balanced(np.ones(plain.dim)), equilibration.numbers_shared)
        self.block = ScaledGameBlock(plain, self.scales)
        self.next_refresh, self._gap = _FIRST_REFRESH, np.inf

    def refresh(self, u: Rows, round: int) -> bool:
        x, self.next_refresh = self.to_user(u), 2 * round
        gap, blame = self._gap_and_blame(x)
        is_slow, self._gap = _PROGRESS * gap > self._gap, gap
        if not is_slow:
            return False
        self._equilibration.numbers_shared = self.numbers_shared
        scales = self._freed(blame > _BLAME * gap)
        self.numbers_shared = self._equilibration.numbers_shared
        if np.array_equal(scales, self.scales):
            return False
        # Weight that is left on a strategy with a small scale would take long to leave it.
        u[:] = x * np.minimum(scales / self.scales, 1.0) ** 2 / scales
        self._take(scales)
        return True

    def state(self) -> dict[str, Any]:
        counts = {"next_refresh": self.next_refresh, "numbers_shared": self.numbers_shared}
        return counts | {"scales": self.scales.tolist(), "gap": self._gap}

    def restore(self, state: dict[str, Any]) -> None:
        self.next_refresh, self.numbers_shared, self._gap = state["next_refresh"], state["numbers_shared"], state["gap"]
        self._take(np.array(state["scales"]))

    def _take(self, scales: Vector) -> None:
        self.scales = scales
        self.block.become(ScaledGameBlock(self._plain, scales))

    def _gap_and_blame(self, x: Rows) -> tuple[float, Vector]:
        """A strategy is to blame for what it would gain if it were played, or loses by being played."""
        site, values = self._site, np.empty_like(x)
        mean = site.sum_over_agents(x) / site.count
        self._plain.measure(np.tile(mean, (len(x), 1)), values)
        losses = site.sum_over_agents(values)
        self.numbers_shared += 2 * mean.size
        for side in self._sides:
            losses[side] -= (losses[side] * mean[side]).sum()
        return -sum(float(losses[side].min()) for side in self._sides), np.maximum(-losses, mean * losses)

    def _freed(self, blamed: Any) -> Vector:
        """The blamed strategies get their player's largest scale, and those that they meet make room."""
        blamed = blamed & (self.scales < 1 / EVEN)
        if not blamed.any():
            return self.scales
        sizes = self._equilibration.sizes
        before, scales = sizes(self.scales).max(), np.where(blamed, 1.0, self.scales)
        return self._balanced(np.where(blamed, 1.0, scales / np.maximum(sizes(scales) / before, 1.0)))

    def _balanced(self, scales: Vector) -> Vector:
        """Each player's largest scale is 1."""
        scales = self._equilibration.balanced(scales)
        return np.concatenate([scales[side] / scales[side].max() for side in self._sides])
