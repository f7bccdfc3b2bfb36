"""The price form: Gᵢλ = clip(λ − m, −m, K − m)/n − Nuᵢ(λ), where uᵢ(λ) is battery i's answer to the price λ."""

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.models.vpp.plant import Form, Grid
from dffp_mpi.models.vpp.scheduling import best_schedules, clearing_prices
from dffp_mpi.operators.implicit import ImplicitBlock


class PriceBlock(Form, ImplicitBlock):
    def __init__(self, batteries: Stack, grid: Grid, count: int) -> None:
        size, periods = len(batteries), grid.periods
        super().__init__(periods, np.full(size, 1 + 1 / count), gradient=True, resolvent_name="zero")
        self.batteries, self.grid, self.share = batteries, grid, 1 / count
        self.worth, self._no_ridge = np.zeros((size, periods)), np.zeros(size)
        self._linear, self._answers = np.empty((size, 2 * periods)), np.empty((size, 2 * periods))

    def apply(self, x: Rows, out: Rows) -> None:
        _surplus(x, self._answer(x, self.worth), self.grid.demand, self.grid.capacity, self.share, out)

    def measure(self, x: Rows, out: Rows) -> None:
        _surplus(x, self._answer(x, self.worth.copy()), self.grid.demand, self.grid.capacity, self.share, out)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        out[:] = argument

    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        grid = self.grid
        clearing_prices(self.batteries, grid.demand, grid.capacity, self.share, argument, steps, self.worth, out)

    def flat_entries(self, x: Rows) -> NDArray[np.bool_]:
        """Where a limit binds the grid takes no more, and the price must rise until a battery answers."""
        return (x < 0) | (x > self.grid.capacity)

    def schedules(self, x: Rows) -> Rows:
        return self._answer(x, self.worth.copy()).copy()

    def market(self, mean: Vector, total: Vector) -> tuple[Vector, Vector, Vector]:
        supplied = mean.clip(0.0, self.grid.capacity)
        return mean, mean - supplied, supplied - total

    def _answer(self, prices: Rows, worth: Rows) -> Rows:
        _pay_and_earn(prices, self._linear)
        best_schedules(self.batteries, 1.0, self._no_ridge, 1.0, self._linear, worth, self._answers)
        return self._answers


@kernel
def _pay_and_earn(prices: Rows, linear: Rows) -> None:
    periods = prices.shape[1]
    for i in range(prices.shape[0]):
        for t in range(periods):
            linear[i, t], linear[i, periods + t] = prices[i, t], -prices[i, t]


@kernel
def _surplus(prices: Rows, schedules: Rows, demand: Vector, capacity: Vector, share: float, out: Rows) -> None:
    periods = prices.shape[1]
    for i in range(prices.shape[0]):
        for t in range(periods):
            supplied = min(max(prices[i, t], 0.0), capacity[t]) - demand[t]
            out[i, t] = share * supplied - (schedules[i, t] - schedules[i, periods + t])
