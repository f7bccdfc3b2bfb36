"""The scaling of a game: a scale for each row and column, under which its largest payoff is about 1.

One large payoff can be scaled down by its row, by its column or by both. Only the equilibrium tells which is right,
because a strategy with a small scale gains weight slowly. So both are scaled at first, and a strategy that delays the
run later gets its full scale back.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.matrix_game.block import GameBlock, ScaledGameBlock
from dffp_mpi.models.scaler import EVEN, NEVER, Scaler, is_even
from dffp_mpi.operators.scaling import Scaling

_FAR = 16.0  # times the payoffs' spread
_SAMPLE = 1000  # payoffs
_FIRST_REVISION = 100  # rounds; the wait doubles
_PROGRESS = 10.0  # the fall of the gap from one revision to the next that needs no help
_BLAME = 0.1  # of the gap


def common_level(payoffs: Rows) -> float:
    """What most payoffs lie close to, if that is far from 0. It moves the value, and no strategy."""
    sample = payoffs.flat[np.linspace(0, payoffs.size - 1, min(payoffs.size, _SAMPLE), dtype=np.int64)]
    level = float(np.sort(sample)[sample.size // 2])
    return level if abs(level) > _FAR * np.median(np.abs(sample - level)) else 0.0


class GameScaler(Scaler):
    def __init__(self, context: RankContext, plain: GameBlock) -> None:
        super().__init__(context, plain)
        self._plain, self._gap = plain, np.inf
        self._sides = slice(plain.width), slice(plain.width, None)
        sizes = self._sizes(self.scales)
        if not all(is_even(sizes[side]) for side in self._sides):
            self.scaling, self.next_revision = Scaling(self._normalised(self.scales)), _FIRST_REVISION
            self.block = ScaledGameBlock(plain, self.scales)

    def revise(self, u: Rows, round: int, subgradients: Rows | None = None) -> bool:
        x, self.next_revision = self.scaling.invert(u), 2 * round
        gap, blame = self._gap_and_blame(x)
        is_slow, self._gap = _PROGRESS * gap > self._gap, gap
        scales = self._raised(blame > _BLAME * gap) if is_slow else self.scales
        if np.array_equal(scales, self.scales):
            return False
        # A strategy whose scale falls would lose its weight only slowly, so take the weight off now.
        u[:] = x * np.minimum(scales / self.scales, 1.0) ** 2 / scales
        self._take(scales)
        return True

    def state(self) -> dict[str, Any]:
        return super().state() | (
            {"scales": self.scales.tolist(), "gap": self._gap} if self.next_revision < NEVER else {}
        )

    def restore(self, state: dict[str, Any], rows: dict[str, Rows]) -> None:
        super().restore(state, rows)
        if "scales" in state:
            self._gap = state["gap"]
            self._take(np.array(state["scales"]))

    def _take(self, scales: Vector) -> None:
        self.scaling, self.block = Scaling(scales), ScaledGameBlock(self._plain, scales)

    def _sizes(self, scales: Vector) -> Vector:
        return self.largest(self._plain.largest_payoffs(scales))

    def _gap_and_blame(self, x: Rows) -> tuple[float, Vector]:
        """A strategy is to blame for what it would gain if it were played, or loses by being played."""
        mean, values = self.sum(x) / self.context.count, np.empty_like(x)
        self._plain.measure(np.tile(mean, (len(x), 1)), values)
        losses = self.sum(values)
        for side in self._sides:
            losses[side] -= (losses[side] * mean[side]).sum()
        return -sum(float(losses[side].min()) for side in self._sides), np.maximum(-losses, mean * losses)

    def _raised(self, blamed: Any) -> Vector:
        """The blamed strategies get their player's largest scale, and the opponent's scales fall to make up for it."""
        blamed = blamed & (self.scales < 1 / EVEN)
        if not blamed.any():
            return self.scales
        before, scales = self._sizes(self.scales).max(), np.where(blamed, 1.0, self.scales)
        return self._normalised(np.where(blamed, 1.0, scales / np.maximum(self._sizes(scales) / before, 1.0)))

    def _normalised(self, scales: Vector) -> Vector:
        """Balanced, and with 1 as each player's largest scale."""
        scales = self.balanced(self._plain.largest_payoffs, scales)
        return np.concatenate([scales[side] / scales[side].max() for side in self._sides])
