"""Prove that a problem is infeasible, by a separating vector (Farkas's lemma).

Take a direction dᵢ for each agent, such that the holders of a price have the same number there, and those of a variable
have numbers that add up to 0. Then Σ⟨dᵢ, sᵢ⟩ = 0 at any solution, where sᵢ is in agent i's set (see `Support`). So
there is no solution if the support functions have Σσᵢ(dᵢ) < 0.

The iterates only suggest directions, so a feasible problem is never called infeasible. Only sums are shared.
"""

from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.operators.block import Support
from dffp_mpi.transport.holders import Holders

_ROUND_OFF = 1e-12  # relative to the sizes of a sum's terms
_NOISE = 1e-6  # relative to a direction's largest number
_MOST_TRIALS = 48


class Separation(NamedTuple):
    """Attributes:
    weights: for each entry of x, the direction's number if it is a price, and else the largest of its holders'.
        An entry that has no part in the conflict has 0.
    margin: −Σσᵢ(dᵢ), which is positive.
    """

    weights: Vector
    margin: float

    @property
    def distance(self) -> float:
        return self.margin / float(np.linalg.norm(self.weights))


def find_separation(sets: Support, holders: Holders, points: Rows, values: Rows) -> Separation | None:
    """From the shared columns of the agents' xᵢ, and of members of (Gᵢ + Tᵢ)xᵢ. Collective.

    Without a solution, the residual tends to a separating vector, and the multipliers grow along one. Both are tried.
    The variables should be of one size, as they are under a `Scaling`.
    """
    layout, is_price = holders.layout, sets.is_price
    sums = holders.sums({"points": points, "values": values})
    mean, imbalance = layout.in_rows(sums.points / holders.count), layout.in_rows(sums.values / holders.count)
    present = np.where(is_price, values, points)
    proofs = []
    for guess in np.where(is_price, -imbalance, mean - points), np.where(is_price, mean, values - imbalance):
        directions = _admissible(sets, holders, guess + np.zeros_like(points))
        # The agents' present rows are in their sets, and refute most guesses at no cost.
        if _margin(holders, directions * present) and (margin := _margin(holders, sets.support(directions))):
            weights = np.where(is_price, directions, np.abs(directions))
            proofs.append((Separation(holders.to_all(holders.max(weights)), margin), directions))
    return _pruned(sets, holders, *max(proofs, key=lambda proof: proof[0].distance)) if proofs else None


def _admissible(sets: Support, holders: Holders, guess: Rows) -> Rows:
    """Small numbers become exactly 0, since a set that is unbounded in their entries would have an infinite support."""
    guess = np.where(sets.is_limit, np.maximum(guess, 0.0), guess)
    kept = np.abs(guess) > _NOISE * holders.world.max(np.abs(guess).max(keepdims=True)[0])[0]
    total, count = holders.sum(np.stack([guess * kept, 1.0 * kept], axis=1))
    return kept * np.where(sets.is_price, guess, guess - holders.layout.in_rows(total / np.maximum(count, 1)))


def _margin(holders: Holders, terms: Rows) -> float:
    """By how much the sum of all agents' terms is below 0, or 0 if round-off could explain that."""
    total, size = holders.world.sum(np.array([terms.sum(), np.abs(terms).sum()])).tolist()
    return -total if -total > _ROUND_OFF * size else 0.0


def _pruned(sets: Support, holders: Holders, found: Separation, directions: Rows) -> Separation:
    """Leave out the entries that add nothing to the proof: their limits bind, but can be met."""
    suspects = np.argsort(np.abs(found.weights))[-np.count_nonzero(found.weights) :]
    for group in np.array_split(suspects, min(suspects.size, _MOST_TRIALS)):
        weights = found.weights.copy()
        weights[group] = 0.0
        margin = _margin(
            holders, sets.support(directions * holders.layout.in_rows(weights[holders.layout.entries] != 0))
        )
        if margin and (fewer := Separation(weights, margin)).distance >= found.distance:
            found = fewer
    return found
