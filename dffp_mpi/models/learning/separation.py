"""Search for a plane with no row on its wrong side, and some on the right one. Then logistic loss has no minimiser.

A row's margins m in a direction d are by how much the score of its own class leads the others: b·(a·d) for two.
Such a d exists if and only if mean(min(m, 0)²) + (mean(m) − 1)² can be 0.
The root searches for such a d, and the ranks add up that function and its gradient, as they do G at a sample.
Rows may lie on the plane, so this is not the strict separation that `models/infeasibility.py` checks.
"""

from contextlib import suppress

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.learning.losses import Softmax, TwoClasses
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.models.learning.tally import Tally

_MOST_TRIALS = 2000
_MEMORY = 60  # of L-BFGS
_SEPARATED = 1e-24  # squared: the margins' round-off
_SETTLED = 1e-14  # the squared gradient over the value, at a minimum above 0


class _Decided(Exception):
    pass


class SeparationSearch:
    """Collective. The columns of `examples` are to be of one size.

    Attributes:
        found: a separating direction exists. False also where the search gave up.
    """

    def __init__(self, tally: Tally, examples: Examples, loss: TwoClasses | Softmax) -> None:
        world = self._world = tally.context.world
        self._tally, self._examples, self._loss, self.found = tally, examples, loss, False
        self._others = len(examples.classes) - 1
        self._mean_row = self._add_up(self._weighted_rows(np.ones((len(examples.targets), self._others))))
        if world.is_root:
            self._lead()
            world.broadcast(None)
        else:
            while (direction := world.broadcast(None)) is not None:
                self._violation(direction)
        self.found = world.broadcast(self.found)

    def _lead(self) -> None:
        from scipy.optimize import minimize

        options = {"maxfun": _MOST_TRIALS, "maxcor": _MEMORY, "ftol": 0.0, "gtol": 0.0}
        with suppress(_Decided):
            minimize(self._trial, np.zeros(self._mean_row.size), jac=True, method="L-BFGS-B", options=options)

    def _trial(self, direction: Vector) -> tuple[float, Vector]:
        violation, slope = self._violation(self._world.broadcast(direction))
        margin = float(self._mean_row @ direction)
        value, gradient = violation + (margin - 1) ** 2, 2 * (slope + (margin - 1) * self._mean_row)
        self.found = margin > 0.5 and violation <= _SEPARATED
        if self.found or gradient @ gradient <= _SETTLED * value:
            raise _Decided
        return value, gradient

    def _violation(self, direction: Vector) -> tuple[float, Vector]:
        wrong = np.minimum(self._loss.margins(self._examples.scores(direction), self._examples.targets), 0.0)
        sums = self._add_up(np.append(self._weighted_rows(wrong), np.vdot(wrong, wrong)))
        return float(sums[-1]), sums[:-1]

    def _weighted_rows(self, weights: Rows) -> Vector:
        return self._examples.weighted_sum(self._loss.margins_transposed(weights, self._examples.targets))

    def _add_up(self, own: Vector) -> Vector:
        return self._tally.sum_over_ranks(own) / (self._examples.count * self._others)
