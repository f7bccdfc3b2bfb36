"""A small game's equilibrium by the simplex method in whole numbers, which has no tolerance for a scale to upset."""

from fractions import Fraction

import numpy as np

from dffp_mpi.arrays import Rows, Vector


def exact_equilibrium(payoff: Rows) -> tuple[Vector, Vector]:
    """The strategies of the columns and the rows, from max Σu with Mu ≤ 1, u ≥ 0 and M made positive."""
    height, width = payoff.shape
    fractions = [Fraction(entry) for entry in payoff.ravel().tolist()]
    denominator = max(entry.denominator for entry in fractions)  # all are powers of 2
    whole = np.array([int(entry * denominator) for entry in fractions], dtype=object).reshape(height, width)
    table = np.full((height + 1, width + 1), 1, dtype=object)
    table[:-1, :-1], table[-1] = whole - whole.min() + 1, [-1] * width + [0]
    outside, basis, divisor = list(range(width)), list(range(width, width + height)), 1
    while improving := [j for j in range(width) if table[-1, j] < 0]:
        # The steepest column is quicker, and Bland's rule cannot cycle at a degenerate vertex.
        column = min(improving, key=(table[-1] if table[:-1, -1].all() else outside).__getitem__)
        blocking = (i for i in range(height) if table[i, column] > 0)
        *_, row = min((Fraction(table[i, -1], table[i, column]), basis[i], i) for i in blocking)
        across, down = table[row].copy(), table[:, column].copy()
        table = (table * across[column] - np.outer(down, across)) // divisor
        table[row], table[:, column] = across, -down
        table[row, column], divisor = divisor, across[column]
        outside[column], basis[row] = basis[row], outside[column]
    values, prices = np.zeros((2, width + height))
    values[basis] = [entry / table[-1, -1] if j < width else 0 for j, entry in zip(basis, table[:-1, -1], strict=True)]
    prices[outside] = [entry / table[-1, -1] if j >= width else 0 for j, entry in zip(outside, table[-1], strict=False)]
    return values[:width], prices[width:]
