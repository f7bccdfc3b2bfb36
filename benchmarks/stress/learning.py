"""The kinds `least-squares` and `logistic`, judged by a proximal Newton method on the table before its twists."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .instance import Instance, Unjudged, save
from .precise import complementary, precise, rounded


class _Table:
    """The user's column j is unit[j]·(features[:, j] + offset[j]), and the target is values·(targets + level)."""

    def __init__(self, draw: Draw, features: Rows, targets: Vector, intercept: bool, logistic: bool) -> None:
        width = features.shape[1]
        self.intercept, self.kind = intercept, "logistic" if logistic else "least-squares"
        self.unit = draw.scale("unit") * draw.entry_scales(width)
        self.values = 1.0 if logistic else draw.scale("values")
        # Without an intercept an offset would be another model, not other units.
        offsets = draw.offsets([intercept] * width + [intercept and not logistic])
        stored = np.column_stack([features, targets]) + offsets
        self.offset, self.level = precise(offsets[:-1]), precise(offsets[-1])
        plain = precise(stored) - precise(offsets)
        self.design = np.column_stack([plain[:, :-1], precise(np.ones((len(targets), int(intercept))))])
        self.targets = plain[:, -1]
        pieces = np.array_split(stored * np.append(self.unit, self.values), draw.agents)
        self.keys: dict[str, Any] = {"data": save(draw.folder, "rows", pieces), "intercept": intercept}

    def plain(self, x: Vector) -> Any:
        y = precise(x * np.append(self.unit, [1.0] * self.intercept) / self.values)
        if self.intercept:
            y[-1] += self.offset @ y[:-1] - self.level
        return y

    def point(self, y: Any) -> Vector:
        y = y.copy()
        if self.intercept:
            y[-1] -= self.offset @ y[:-1] - self.level
        return rounded(y) * self.values / np.append(self.unit, [1.0] * self.intercept)


def _features(draw: Draw, width: int) -> Rows:
    return draw.rows(2 * draw.agents + 4 * width + 4, width, 16) / 8


def _fit(draw: Draw, logistic: bool) -> Instance:
    width, intercept = draw.count(1, 4), draw.chance(0.7)
    features = _features(draw, width)
    l1, l2 = (draw.grid(1 / 64, 0.25, step=1 / 64) * draw.chance(0.3) for _ in range(2))
    repeated = width > 1 and not (l1 or l2) and draw.chance(0.2)
    if repeated:
        features[:, 1] = features[:, 0]
    elif width > 1 and (thinness := draw.thinness()) < 1:
        features[:, 1] = features[:, 0] + thinness * features[:, 1]
    targets = features @ draw.grid(-2, 2, width) + intercept * draw.grid(-1, 1) + draw.grid(-1, 1, len(features))
    if logistic:
        # Some rows come with both labels, so that no plane separates the classes.
        both = 2 * width + 2
        targets = np.where(targets >= 0, 1.0, -1.0)
        features[both : 2 * both], targets[both : 2 * both] = features[:both], -targets[:both]
    table = _Table(draw, features, targets, intercept, logistic)
    # The penalties suit the overall unit. A column on a scale of its own feels them more, or less.
    unit, penalised = draw.scale("unit"), [1.0] * width + [0.0] * intercept
    felt = penalised * np.append(unit / table.unit, [1.0] * intercept)
    y = _minimiser(table.design, table.targets, logistic, precise(l1 * felt), precise(l2 * felt**2))
    measure = precise(np.eye(y.size))
    if repeated:
        measure[0] = measure[1] = measure[0] + measure[1]
    size = np.maximum(1.0, np.abs(rounded(measure @ y)))

    def error(rows: Rows, mean: Vector) -> float:
        return max((np.abs(rounded(measure @ (table.plain(row) - y))) / size).max() for row in rows)

    keys = table.keys | {"l1": float(l1 * unit * table.values), "l2": float(l2 * unit**2)}
    return Instance(table.kind, error, keys, table.point(y), unique=not repeated)


def _minimiser(design: Any, targets: Any, logistic: bool, l1: Any, l2: Any) -> Any:
    y, count = precise(np.zeros(design.shape[1])), len(targets)
    for _ in range(40):
        if logistic:
            wrong = 1 / (1 + np.exp(targets * (design @ y)))
            slopes, weights = -targets * wrong, wrong * (1 - wrong)
        else:
            slopes, weights = design @ y - targets, precise(np.ones(count))
        curvature = (design.T * weights) @ design / count + np.diag(l2)
        linear = slopes @ design / count + l2 * y - curvature @ y
        # The model's minimiser, as its positive part less its negative part.
        split = np.block([[curvature, -curvature], [-curvature, curvature]])
        found = complementary(split, np.concatenate([l1 + linear, l1 - linear]))
        if found is None:
            break
        last, y = y, np.subtract(*np.split(found[0], 2))
        if not logistic or np.abs(rounded(design @ (y - last))).max() < 1e-12:
            return y
    raise Unjudged("Newton's method did not settle")


def least_squares(draw: Draw) -> Instance:
    return _fit(draw, logistic=False)


def logistic(draw: Draw) -> Instance:
    return _fit(draw, logistic=True)


def separable(draw: Draw) -> Instance:
    """A plane separates the classes. In some, it also runs through rows of both."""
    width, intercept = draw.count(1, 4), draw.chance(0.7)
    features, normal = _features(draw, width), draw.rows(1, width)[0]
    features[0], features[1] = normal, -normal
    labels = np.where(features @ normal >= 0, 1.0, -1.0)
    if draw.chance(0.3):
        features[2:4], labels[2:4] = 0.0, [1.0, -1.0]
    return Instance("logistic", None, _Table(draw, features, labels, intercept, logistic=True).keys)
