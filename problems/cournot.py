"""Firms that sell in two markets, over lines of limited capacity. A message has each market's total and its toll.

dffp run python --set agent=problems/cournot.py:make_agent --agents 4
"""

import numpy as np

from dffp_mpi.operators import aggregative_player, box

DEMAND = np.array([20.0, 12.0])  # a market's price is this, less all that is sold there
CAPACITY = np.array([9.0, 10.0])
MOST = 3.0  # that a firm can sell in a market


def make_agent(index, count):
    cost = 1.0 + index  # of a unit, which only this firm knows

    def marginal_loss(sales, total):
        return cost - (DEMAND - total) + sales

    lines = np.eye(2), CAPACITY / count
    return aggregative_player(2, marginal_loss, constraint=box(0, MOST), coupled={"lines": lines})
