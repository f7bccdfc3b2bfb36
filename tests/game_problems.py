"""Small games whose equilibria are known from a linear system or from a central solver."""

import cvxpy as cp
import numpy as np

from dffp_mpi import operators as op

SLOPES = np.diag([0.03, 0.11, 0.03]) + 0.01
COSTS = np.array([0.1, 0.12, 0.15]) - 3
POLLUTION = np.array([[6.5, 5, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]
# Only the first limit binds. These are the three outputs and the two prices.
RIVER = np.append(np.linalg.solve(np.block([[SLOPES, POLLUTION[:1].T], [POLLUTION[:1], 0]]), [*-COSTS, 100]), 0)


def river(index, count, unit=1.0):
    limit = {"river": (unit * POLLUTION[:, index], unit * 100 / 3)}
    return op.player([1, 1, 1], index, lambda x: SLOPES[index] @ x + COSTS[index], op.nonnegative(), coupled=limit)


def river_with_a_regulator(index, count, unit=1.0):
    def gradient(x):
        if index == 3:
            return unit * (100 - POLLUTION @ x[:3])
        return SLOPES[index] @ x[:3] + COSTS[index] + unit * POLLUTION[:, index] @ x[3:]

    return op.player([1, 1, 1, 2], index, gradient, op.nonnegative())


class Market:
    """Firm i sells in some of three markets, whose prices fall with the total to the `power`."""

    def __init__(self, firms, power=1):
        random = np.random.default_rng(0)
        self.places = [np.eye(3)[:, np.roll([0, 1, 2], -i)[: 1 + i % 3]] for i in range(firms)]
        self.slopes, self.prices = random.uniform(1, 4, firms), np.array([30.0, 50.0, 20.0])
        self.capacity, self.power = np.array([100.0, 6.0, 100.0]), power

    def __call__(self, index, count):
        M = self.places[index]
        limit = {"capacity": (M, self.capacity / count)}

        def gradient(own, total):
            return self.slopes[index] * own + (total**self.power - self.prices) @ M

        return op.aggregative_player(M.shape[1], gradient, M, op.box(0, 4), limit)

    def check(self, result):
        sales = [cp.Variable(M.shape[1]) for M in self.places]
        total = sum(M @ own for M, own in zip(self.places, sales, strict=True))
        cost = sum(slope / 2 * cp.sum_squares(own) for slope, own in zip(self.slopes, sales, strict=True))
        cost += cp.sum(cp.power(total, self.power + 1)) / (self.power + 1) - self.prices @ total
        limits = [total <= self.capacity, cp.hstack(sales) >= 0, cp.hstack(sales) <= 4]
        cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL", tol_gap_rel=1e-11, tol_gap_abs=1e-11)
        assert result.status == "converged"
        for index, own in result.private.items():
            np.testing.assert_allclose(own, sales[index].value, atol=1e-4)
        np.testing.assert_allclose(result.shared["total"], total.value, atol=1e-4)
        np.testing.assert_allclose(result.prices["capacity"], limits[0].dual_value, atol=1e-3)
