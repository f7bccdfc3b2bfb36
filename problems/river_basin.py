"""Three firms on a river share two limits on pollution. The game is that of Haurie and Krawczyk (1997).

dffp run python --set agent=problems/river_basin.py:make_agent --agents 3
"""

import numpy as np

from dffp_mpi.operators import nonnegative, player

LINEAR_COST, QUADRATIC_COST = [0.10, 0.12, 0.15], [0.01, 0.05, 0.01]
# What a unit of each firm's output adds at two monitoring stations: its emission, times the share that arrives.
POLLUTION = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]
LIMIT = 100.0


def make_agent(index, count):
    def marginal_loss(outputs):
        own, price = outputs[index], 3 - 0.01 * outputs.sum()
        return LINEAR_COST[index] + 2 * QUADRATIC_COST[index] * own - price + 0.01 * own

    river = POLLUTION[:, index], LIMIT / 3
    return player([1, 1, 1], index, marginal_loss, nonnegative(), coupled={"river": river})
