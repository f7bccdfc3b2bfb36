"""The compiled block of a matrix game: x = (u, v), Gᵢx = (Mᵢᵀv, −Mᵢu), and T keeps both on a simplex."""

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norm, spectral_norms
from dffp_mpi.operators.simplex import project_simplex_pairs, project_weighted_simplex_pairs


class GameBlock(Block):
    """Holds only the rows of each Mᵢ that the agent has, so a table that is dealt out is stored once.

    Args:
        payoffs: those rows, agent after agent.
        offsets: where each agent's rows begin in `payoffs`, and where the last one's end.
        places: each row's place in the whole game.
        height: the number of rows of the whole game.
    """

    def __init__(self, payoffs: Rows, offsets: Indices, places: Indices, height: int) -> None:
        self.payoffs, self.offsets, self.places, self.height = payoffs, offsets, places, height
        self.width = payoffs.shape[1]
        if (np.diff(offsets) == height).all():
            norms = spectral_norms(payoffs.reshape(-1, height, self.width))
        else:
            norms = np.array([spectral_norm(own) for own in np.split(payoffs, offsets[1:-1])])
        super().__init__(self.width + height, norms, resolvent_name="simplices")
        self._products, self._project = bind(_both_products, payoffs, offsets, places), bind(project_simplex_pairs)

    def apply(self, x: Rows, out: Rows) -> None:
        self._products(x, out)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        self._project(argument, self.width, out)

    def largest_payoffs(self, scales: Vector) -> Vector:
        """Of each column and then each row, under `scales`."""
        largest = np.zeros(self.dim)
        _largest_payoffs(self.payoffs, self.places, scales, largest)
        return largest

    def stakes(self, mean: Vector, best_row: int, best_column: int) -> Vector:
        """How far the payoffs in play lie from their rows' means, and the size of those in the two best replies."""
        return np.array(_stakes(self.payoffs, self.places, mean, best_row, best_column))

    def total_payoff(self) -> Rows:
        if self.places.size > self.height:  # each agent has a whole matrix, and this is many times quicker
            return self.payoffs.reshape(-1, self.height, self.width).sum(axis=0)
        total = np.zeros((self.height, self.width))
        np.add.at(total, self.places, self.payoffs)
        return total


class ScaledGameBlock(GameBlock):
    """The game of `plain` in variables u, where x = scales·u."""

    def __init__(self, plain: GameBlock, scales: Vector) -> None:
        payoffs = plain.payoffs * scales[: plain.width]
        payoffs *= scales[plain.width + plain.places, None]
        super().__init__(payoffs, plain.offsets, plain.places, plain.height)
        self._scales = scales

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        project_weighted_simplex_pairs(argument, self._scales, self.width, out)


@kernel
def _largest_payoffs(payoffs: Rows, places: Indices, scales: Vector, out: Vector) -> None:
    width = payoffs.shape[1]
    for k in range(places.size):
        row, in_row = width + places[k], 0.0
        for j in range(width):
            size = abs(payoffs[k, j]) * scales[j] * scales[row]
            out[j], in_row = max(out[j], size), max(in_row, size)
        out[row] = max(out[row], in_row)


@kernel
def _stakes(payoffs: Rows, places: Indices, mean: Vector, best_row: int, best_column: int) -> tuple[float, float]:
    width, variation, size = payoffs.shape[1], 0.0, 0.0
    for k in range(places.size):
        row, weight, expected = payoffs[k], mean[width + places[k]], 0.0
        size += weight * abs(row[best_column])
        if places[k] == best_row:
            for j in range(width):
                size += mean[j] * abs(row[j])
        if weight > 0.0:
            for j in range(width):
                expected += mean[j] * row[j]
            for j in range(width):
                variation += weight * mean[j] * abs(row[j] - expected)
    return variation, size


@kernel
def _both_products(payoffs: Rows, offsets: Indices, places: Indices, x: Rows, out: Rows) -> None:
    """Read each payoff once for both products, four rows at a time to spare loads and stores.

    The four lie a quarter of the matrix apart, which gives the processor four long streams to prefetch.
    """
    width = payoffs.shape[1]
    for i in range(x.shape[0]):
        u, v, column_part, row_part = x[i, :width], x[i, width:], out[i, :width], out[i, width:]
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        quarter = (offsets[i + 1] - offsets[i]) // 4
        for ka in range(offsets[i], offsets[i] + quarter):
            kb, kc, kd = ka + quarter, ka + 2 * quarter, ka + 3 * quarter
            a, b, c, d = payoffs[ka], payoffs[kb], payoffs[kc], payoffs[kd]
            va, vb, vc, vd = v[places[ka]], v[places[kb]], v[places[kc]], v[places[kd]]
            sa, sb, sc, sd = 0.0, 0.0, 0.0, 0.0
            for j in range(width):
                sa += a[j] * u[j]
                sb += b[j] * u[j]
                sc += c[j] * u[j]
                sd += d[j] * u[j]
                column_part[j] += va * a[j] + vb * b[j] + vc * c[j] + vd * d[j]
            row_part[places[ka]], row_part[places[kb]] = -sa, -sb
            row_part[places[kc]], row_part[places[kd]] = -sc, -sd
        for k in range(offsets[i] + 4 * quarter, offsets[i + 1]):
            a, va, sa = payoffs[k], v[places[k]], 0.0
            for j in range(width):
                sa += a[j] * u[j]
                column_part[j] += va * a[j]
            row_part[places[k]] = -sa
