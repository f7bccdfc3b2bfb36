"""Seeded problems whose data change once, by a little or by a lot."""

import cvxpy as cp
import numpy as np

from dffp_mpi import Agent, operators

GRAPHS = ("cycle", "path", "star", "complete", "grid")


def ridge(data, index, count):
    rows, targets = data(8, 5) * np.geomspace(1, 0.1, 5), data(8)
    return Agent(5, lambda x: rows.T @ (rows @ x - targets) + 0.01 * x, gradient=True)


def lasso(data, index, count):
    rows, targets = data(4, 8), data(4)
    return Agent(8, lambda x: rows.T @ (rows @ x - targets), None, operators.l1(0.3), gradient=True)


def game(data, index, count):
    payoff, offset = data(5, 5), data(5)
    matrix = payoff - payoff.T + 0.2 * np.diag(data(5) ** 2)
    return Agent(5, lambda x: matrix @ x - offset, None, operators.box(-1, 1))


def median(data, index, count):
    center = data(3)
    return Agent(3, resolvent=lambda x, step: center + operators.l1()(x - center, step))


def charging(data, index, count):
    u, tariff, need = cp.Variable(8), data(8), np.abs(data(1)[0])
    own = cp.Problem(cp.Minimize(tariff @ u), [u >= 0, u <= need / 2, cp.sum(u) == need])
    return operators.from_cvxpy(own, coupled={"feeder": u <= need / 6})


def deviations(data, index, count):
    w = cp.Variable(4, name="w")
    return operators.from_cvxpy(cp.Problem(cp.Minimize(cp.norm1(data(6, 4) @ w - data(6)))), [w])


def market(data, index, count):
    u, weights = cp.Variable(4), 0.1 * np.abs(data(4)) + 0.01
    own = cp.Problem(cp.Minimize(weights @ cp.square(u - data(4))), [u >= -1, u <= 1])
    return operators.from_cvxpy(own, coupled={"balance": u})


def neighbours(data, index, count):
    rows, targets = data(6, 4), data(6)
    shares = {f"joint {index}": 2, f"joint {(index + 1) % count}": 2}
    return Agent(4, lambda x: rows.T @ (rows @ x - targets), gradient=True, shares=shares)


FAMILIES = ridge, lasso, game, median, charging, deviations, market, neighbours


def draw(seed: int):
    """The problem before and after, its graph, its agents, and a description.

    Each array moves by 0.1% to three times its size. In a third of the draws, some are also 1e-3 to 1e3 times as large.
    """
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    move, factor = 10 ** random.uniform(-3, 0.5), 10 ** random.uniform(-3, 3) if random.random() < 1 / 3 else 1.0
    scaled_rank = random.integers(1, 3)

    def maker(changed):
        def make_agent(index, count):
            own = np.random.default_rng([seed, index])

            def data(*shape):
                before, change = own.normal(size=(2, *shape))
                return (before + move * change) * factor ** (len(shape) == scaled_rank) if changed else before

            return family(data, index, count)

        return make_agent

    graph, agents = str(random.choice(GRAPHS)), int(random.choice([4, 6, 9, 12]))
    return (
        maker(False),
        maker(True),
        graph,
        agents,
        f"{family.__name__}, {graph} of {agents}, {move:.0e}, ×{factor:.0e}",
    )
