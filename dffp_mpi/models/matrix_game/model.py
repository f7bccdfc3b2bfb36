"""The kind `matrix-game`: min over u, max over v, of v·Mu with M = ΣMᵢ. Rows maximise and columns minimise."""

from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import MAX_DIMENSION, require_memory
from dffp_mpi.models.base import Details, Evidence, KindKeys, Model, Reference, Seed
from dffp_mpi.models.context import is_per_agent
from dffp_mpi.models.matrix_game.block import GameBlock
from dffp_mpi.models.matrix_game.scaling import GameScaler, common_level
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norms
from dffp_mpi.operators.scaling import MetricName

_PAPER_SIZE = 100
_SHARE_AT_A_SADDLE = 0.01
_ROUND_OFF = 32 * np.finfo(float).eps


class MatrixGame(Model):
    class Keys(KindKeys, frozen=True):
        # A table or a Gambit file, with what the row player wins. Without it the game is generated.
        payoff: str | None = None
        # The strategies of each player in the paper's game, by default 100. It has Mᵢ = 1.1‖Kᵢ‖I − Kᵢ, with Kᵢ uniform
        # on (0, i + 1).
        size: Annotated[int, msgspec.Meta(ge=1, le=MAX_DIMENSION // 2)] | None = None
        seed: Seed = 0  # the seed of that game, and of the random starting point

    examples = ({"size": 4},)
    _level = 0.0  # what `scaler` took off every payoff, and so off `total`

    @property
    def files(self) -> list[str]:
        return [] if self.keys.payoff is None else [self.keys.payoff]

    def build(self) -> GameBlock:
        template, own = self.keys.payoff, self.context.agents.size
        if template is not None and self.keys.size is not None:
            raise InputError("The keys 'payoff' and 'size' are both given. Drop 'size', which generates a game.")
        if template is None or is_per_agent(template):
            stack = self._generate() if template is None else self._read_own(template)
            height, width = stack.shape[1:]
            rows, places, counts = stack.reshape(-1, width), np.tile(np.arange(height), own), [height] * own
            self._levels = np.array([common_level(payoff) for payoff in stack] if template else np.zeros(own))
        else:
            whole = self._read(template, 0)
            height, dealt = len(whole), [self.context.dealt(len(whole), row) for row in range(own)]
            places, counts = np.concatenate(dealt), list(map(len, dealt))
            self.context.common({whole.shape: str(self.context.path(template))}, "shape")
            rows, self._levels = whole[places], np.full(own, common_level(whole))
        self.block = GameBlock(rows, np.cumsum([0, *counts]), places, height)
        return self.block

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        context, game, levels = self.context, self.block, self._levels
        if self.generated:
            return Scaler(context, block)
        if levels.any():
            payoffs = game.payoffs - levels.repeat(np.diff(game.offsets))[:, None]
            game = self.block = GameBlock(payoffs, game.offsets, game.places, game.height)
        self._level = float(
            context.sum_over_agents(levels[:, None])[0] if is_per_agent(self.keys.payoff) else levels[0]
        )
        scaler = GameScaler(context, game)
        scaler.start = self._random_strategies(scaler.scales**2)
        return scaler

    def _generate(self) -> Any:
        """Mᵢ = 1.1‖Kᵢ‖I − Kᵢ with Kᵢ = (i + 1)·uniform, which makes the equilibrium unique."""
        size, agents = self.keys.size or _PAPER_SIZE, self.context.agents
        require_memory(8 * size * size * (agents.size + 3), f"{agents.size:,} payoff matrices of size {size:,}")
        stack = np.empty((agents.size, size, size))
        for random, payoff in zip(self.context.own_randoms(self.keys.seed), stack, strict=True):
            random.random(out=payoff)
        stack *= -(agents + 1.0)[:, None, None]
        stack[:, range(size), range(size)] += 1.1 * spectral_norms(stack)[:, None]
        return stack

    def _read_own(self, template: str) -> Any:
        payoffs = [self._read(template, row) for row in range(self.context.agents.size)]
        shapes = {payoffs[row].shape: str(self.context.path(template, row)) for row in reversed(range(len(payoffs)))}
        shape = self.context.common(dict(reversed(shapes.items())), "shape")
        return np.fromiter(_emptying(payoffs), dtype=(np.float64, shape), count=len(payoffs))

    def _read(self, template: str, row: int) -> Rows:
        from dffp_mpi.files.games.reading import read_payoff

        table = read_payoff(self.context.path(template, row), self.context.read)
        self.context.notes += table.notes
        return table.dense()

    def default_start(self, dim: int) -> Vector:
        return self._random_strategies(np.ones(dim))

    def _random_strategies(self, weights: Vector) -> Vector:
        u, v = np.split(self.context.random(self.keys.seed).random(weights.size) * weights, [self.block.width])
        return np.concatenate([u / u.sum(), v / v.sum()])

    def private_data(self) -> Rows:
        return self.block.total_payoff()

    def reference(self, data: list[Rows]) -> Reference:
        from dffp_mpi.models.matrix_game.reference import solve_game

        return solve_game(np.sum(data, axis=0))

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        width = self.block.width  # total = (Mᵀv, −Mu)
        return {
            "value": float(total[:width] @ mean[:width]) + self._level,
            "duality_gap": max(0.0, -float(total[width:].min() + total[:width].min())),
        }

    def units(self, dim: int) -> Vector:
        return np.ones(dim)

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        """The gap's scale is what the payoffs in play vary by, so no offset and no unplayed penalty inflates it."""
        columns, rows = np.split(total, [self.block.width])
        stakes = self.block.stakes(mean, int(rows.argmin()), int(columns.argmin()))
        variation, size = self.context.world.sum(stakes).tolist()
        found = self.metrics(mean, total, np.empty(0), None)
        # At a saddle point the payoffs in play do not vary, so the scale is then the value or the largest regret. An
        # offset may inflate the first and a penalty the second, so the smaller is taken.
        least = _SHARE_AT_A_SADDLE * min(abs(found["value"]), float(np.ptp(columns) + np.ptp(rows)))
        return [Evidence("duality gap", found["duality_gap"], max(variation, least), _ROUND_OFF * size)]

    def columns(self, dim: int) -> list[str]:
        return [f"column{j}" for j in range(self.block.width)] + [f"row{j}" for j in range(self.block.height)]

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        found = self.metrics(mean, total, np.empty(0), None)
        shape = {"game": {"rows": self.block.height, "columns": self.block.width}}
        return Details(found | shape, [f"value {found['value']:.10g}, duality gap {found['duality_gap']:.2e}"])


def _emptying(payoffs: list[Rows]) -> Iterator[Rows]:
    """Let go of each matrix as it is copied, so that they are never all held twice."""
    payoffs.reverse()
    while payoffs:
        yield payoffs.pop()
