"""The central minimiser: L-BFGS-B finds the support roughly, and Newton steps on it finish to round-off."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Reference
from dffp_mpi.models.learning.losses import without_shift
from dffp_mpi.models.learning.rows import Examples

_MOST_FREE = 4000  # coefficients in a Newton step
_NEWTON_STEPS = 500
_ACCEPTED = 1e-9
_NOT_UNIQUE = (
    "The minimiser is not unique, so optimality_gap, the distance to one reference point, is no measure of "
    "error. Set l2 above 0 to make it so."
)


@dataclass
class _Objective:
    examples: Examples
    l1: Vector
    l2: Vector

    def smooth(self, x: Vector) -> tuple[float, Vector]:
        """The mean loss with the l2 term, and its gradient."""
        loss, scores, targets = self.examples.loss, self.examples.scores(x), self.examples.targets
        gradient = self.examples.weighted_sum(loss.slopes(scores, targets)) / targets.size
        return loss.values(scores, targets).mean() + self.l2 @ x**2 / 2, gradient + self.l2 * x

    def value(self, x: Vector) -> float:
        return float(self.smooth(x)[0] + self.l1 @ np.abs(x))

    def least_subgradient(self, x: Vector) -> Vector:
        gradient = self.smooth(x)[1]
        return gradient + np.where(x == 0, -gradient.clip(-self.l1, self.l1), self.l1 * np.sign(x))

    def hessian(self, x: Vector, free: Any) -> Rows:
        """Softmax gets curvature along the shifts that change nothing, so that no Newton step takes them."""
        loss, scores = self.examples.loss, self.examples.scores(x)
        by_model, blocks = free.reshape(loss.models, -1), []
        for model, rows in enumerate(by_model):
            weights = loss.curvatures(scores, model).T / len(scores)
            blocks.append([self._gram(own, rows, columns) for own, columns in zip(weights, by_model, strict=True)])
        hessian = np.block(blocks) + np.diag(self.l2[free])
        if loss.models > 1:
            column = np.flatnonzero(free) % by_model.shape[1]
            can_shift = (by_model.all(axis=0) & (self.l1 + self.l2 == 0)[: by_model.shape[1]])[column]
            hessian += (column == column[:, None]) * can_shift / loss.models
        return hessian

    def _gram(self, weights: Vector, rows: Any, columns: Any) -> Rows:
        features, center = self.examples.features, self.examples.center
        gram, sums = features[:, rows].T @ (features[:, columns] * weights[:, None]), features.T @ weights
        gram = gram.toarray() if sparse.issparse(gram) else gram
        cross = np.outer(sums[rows], center[columns]) + np.outer(center[rows], sums[columns])
        return gram - cross + weights.sum() * np.outer(center[rows], center[columns])


def solve_model(shares: list[Examples], l1: Vector, l2: Vector) -> Reference:
    """The penalties are by column."""
    pieces = [share.features for share in shares]
    targets = np.concatenate([share.targets for share in shares])
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        features, center = np.concatenate(pieces), np.zeros(l1.size)
    else:  # a rank whose rows are dense has centred them already
        center = max((share.center for share in shares), key=lambda center: bool(center.any()))
        pieces = [
            share.features + center if isinstance(share.features, np.ndarray) else share.features for share in shares
        ]
        features = sparse.vstack([sparse.csr_array(piece) for piece in pieces], format="csr")
    # With columns of unit size, their penalty included, one tolerance fits every coefficient.
    units = np.sqrt((features**2).sum(axis=0) / targets.size + l2)
    units[units == 0] = 1.0
    unit = 1.0 if shares[0].classes else float(np.sqrt(np.mean(targets**2))) or 1.0
    scaled = features / units if isinstance(features, np.ndarray) else features @ sparse.diags_array(1 / units)
    examples = replace(shares[0], features=scaled, center=center / units, targets=targets / unit)
    models = examples.loss.models
    objective = _Objective(examples, np.tile(l1 / (units * unit), models), np.tile(l2 / units**2, models))
    x = _polish(objective, _rough_minimiser(objective))
    error = float(np.abs(objective.least_subgradient(x)).max())
    if not error <= _ACCEPTED:
        raise ArithmeticError(f"its optimality conditions hold only to {error:.1e}. Try standardize = true.")
    tied = np.abs(objective.smooth(x)[1]) >= objective.l1 - _ACCEPTED
    unique = bool(l2[:-1].all() and l2.size > 1) or not tied.any()
    unique = unique or bool(tied.sum() <= _MOST_FREE and np.linalg.cond(objective.hessian(x, tied)) < 1e13)
    facts = {"solver": "L-BFGS-B and Newton", "objective": objective.value(x) * unit**2, "kkt_residual": error}
    x = without_shift(x * unit / np.tile(units, models), l1 + l2)
    return Reference(x, facts | {"unique": unique}, "" if unique else _NOT_UNIQUE)


def _rough_minimiser(objective: _Objective) -> Vector:
    def split(parts: Vector) -> tuple[float, Vector]:
        """x is its positive part less its negative part, which makes the l1 term linear."""
        plus, minus = np.split(parts, 2)
        value, gradient = objective.smooth(plus - minus)
        value += float(objective.l1 @ (plus + minus))
        return value, np.concatenate([objective.l1 + gradient, objective.l1 - gradient])

    options = {"maxiter": 3000, "ftol": 0.0, "gtol": 1e-11}
    found = minimize(split, np.zeros(2 * objective.l1.size), jac=True, bounds=Bounds(0, np.inf), options=options)
    return np.subtract(*np.split(found.x, 2))


def _polish(objective: _Objective, x: Vector) -> Vector:
    penalised, last_error = objective.l1 > 0, np.inf
    for _ in range(_NEWTON_STEPS):
        slope = objective.least_subgradient(x)
        error, free = np.abs(slope).max(), (x != 0) | (slope != 0)
        if error == 0 or last_error / 2 < error < 1e-13 or free.sum() > _MOST_FREE:
            break
        last_error, step = error, np.zeros_like(x)
        while free.any():  # a coefficient may leave 0 only on the side that lowers the objective
            step[:] = 0.0
            step[free] = -np.linalg.solve(objective.hessian(x, free) + 1e-14 * np.eye(free.sum()), slope[free])
            wrong = penalised & (x == 0) & (step * slope > 0)
            if not wrong.any():
                break
            free &= ~wrong
        crossing = penalised & (x * step < 0)
        to_zero = np.where(crossing, -x / np.where(crossing, step, 1.0), np.inf)
        length, before = min(1.0, to_zero.min()), objective.value(x)
        while length > 1e-20 and objective.value(x + length * step) > before + 1e-14 * abs(before):
            length /= 2
        x = np.where(to_zero <= length, 0.0, x + length * step)
    return x
