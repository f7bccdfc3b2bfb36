"""Minimise the mean loss over all agents' rows, plus l1·‖x‖₁ + ½·l2·‖x‖². The intercept is not penalised."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Details, Evidence, Model, Reference
from dffp_mpi.models.learning.block import LossBlock
from dffp_mpi.models.learning.columns import Columns, centred_gradient
from dffp_mpi.models.learning.hessian import HessianScaler
from dffp_mpi.models.learning.keys import LearningKeys
from dffp_mpi.models.learning.losses import Softmax, TwoClasses, without_shift
from dffp_mpi.models.learning.reading import read_examples
from dffp_mpi.models.learning.rows import Examples, add_intercept, standardize
from dffp_mpi.models.learning.separation import SeparationSearch
from dffp_mpi.models.learning.tally import Tally
from dffp_mpi.models.learning.targets import class_name
from dffp_mpi.models.learning.uniqueness import uniqueness
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.scaling import MetricName

_NAMES_SHOWN, _NAMES_KEPT = 12, 10_000  # on the terminal, and in the summary


class LeastSquares(Model):
    Keys = LearningKeys
    examples: ClassVar = ({"data": "problems/learning/sites.csv", "target": "load", "l1": 0.05, "standardize": True},)
    logistic = False
    _full: HessianScaler | None = None
    _is_scaled = False

    @property
    def files(self) -> list[str]:
        return [path for path in (self.keys.data, self.keys.target_file) if path]

    def build(self) -> LossBlock:
        keys, context = self.keys, self.context
        self.own, self.checks = read_examples(context, keys, self.logistic), Tally(context)
        self._standardized = standardize(context, self.own) if keys.standardize else None
        self.penalised = np.append(np.ones(self.own.center.size), [0.0] * keys.intercept)
        if keys.intercept:
            add_intercept(self.own)
        share = self.penalised / context.count
        return LossBlock(self.own, keys.l1 * share, keys.l2 * share)

    @cached_property
    def _columns(self) -> Columns:
        """Collective on first use."""
        l2 = self.keys.l2 * self.penalised
        return Columns(self.context, self.own, self.keys.intercept, self._level, l2)

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        keys, context, self._is_scaled = self.keys, self.context, True
        start = np.append(np.zeros(block.dim - 1), self._level)

        def in_full_metric(x: Rows | None = None) -> Scaler:
            penalties = keys.l1 * self.penalised, keys.l2 * self.penalised
            self._full = HessianScaler(context, block, self._columns, *penalties)
            self._full.start = start
            return self._full

        if metric == "full":
            return in_full_metric()
        columns, share = self._columns, self.penalised / context.count
        l1, l2 = keys.l1 * share * columns.scales, keys.l2 * share * columns.scales * columns.scales
        scaled = LossBlock(columns.examples, l1, l2)
        scaler = Scaler(context, scaled, columns.scaling, columns.numbers_shared)
        scaler.start, scaler.in_full_metric = start, in_full_metric
        return scaler

    @cached_property
    def _level(self) -> float:
        """The mean target, at which a scaled run's intercept starts. Collective on first use."""
        if self.logistic or not self.keys.intercept:
            return 0.0
        sums = np.array([[own.sum()] for own in np.split(self.own.targets, self.own.offsets[1:-1])])
        return float(self.context.sum_over_agents(sums)[0]) / self.own.count

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        if self._is_scaled or not self.keys.intercept:  # under a scaling, every check sees centred columns
            return []
        l1, l2 = self.keys.l1 * self.penalised, self.keys.l2 * self.penalised
        spread = 1.0 if self.logistic else self._target_variance**0.5
        models, gradients = mean.reshape(-1, l1.size), total.reshape(-1, l1.size)
        return [centred_gradient(self._columns, models, gradients + l2 * models, l1, spread)] if spread else []

    @cached_property
    def _target_variance(self) -> float:
        """Collective on first use."""
        targets, count, world = self.own.targets, self.own.count, self.context.world
        level = world.sum(targets.sum(keepdims=True))[0] / count
        return float(world.sum(np.square(targets - level).sum(keepdims=True))[0]) / count

    def private_data(self) -> Examples:
        return self.own

    def reference(self, data: list[Examples]) -> Reference:
        from dffp_mpi.models.learning.reference import solve_model

        return solve_model(data, self.keys.l1 * self.penalised, self.keys.l2 * self.penalised)

    def columns(self, dim: int) -> list[str]:
        return self._named(self.own.names)

    def _named(self, columns: list[str]) -> list[str]:
        """A name for each coefficient."""
        if len(self.own.classes) <= 2:
            return columns
        return [f"{class_name(label)}: {name}" for label in self.own.classes for name in columns]

    def rows(self, x: Rows) -> Rows:
        return without_shift(x, (self.keys.l1 + self.keys.l2) * self.penalised)

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        mean = self.rows(mean)
        facts = self._fit(mean)
        line = f"objective {facts['objective']:.10g} on {self.own.count:,} rows"
        if self.logistic:
            line += f", {facts['accuracy']:.1%} of them classified right"
        elif facts["r_squared"] is not None:
            line += f", R^2 {facts['r_squared']:.4f}"
        coefficients, names = mean, self.own.names
        if self._standardized:
            means, scales = facts["means"], facts["scales"] = self._standardized
            models, names = mean.reshape(-1, len(names)), [*names[: means.size], "intercept"]
            slopes = models[:, : means.size] / scales
            coefficients = np.column_stack([slopes, models[:, means.size :].sum(axis=1) - slopes @ means]).ravel()
        facts["coefficients"] = _by_name(self._named(names), coefficients)
        lines = [line, _listed(facts["coefficients"], coefficients.size)]
        facts["unique"], why = self._uniqueness(mean)
        if why:
            facts["not_unique_because"] = why
            lines.append(f"The coefficients are not unique, since {why}. The predictions are. Set l2 to choose one.")
        facts["checks"] = {"reductions": self.checks.reductions, "numbers_shared": self.checks.numbers_shared}
        return Details({"learning": facts}, lines, values={"x": mean})

    def _fit(self, mean: Vector) -> dict[str, Any]:
        losses, count = self.own.loss.values(self.own.scores(mean), self.own.targets), self.own.count
        loss, accuracy = self.context.world.sum(np.array([losses.sum(), self._rows_right(mean)])) / count
        weights = (mean.reshape(-1, self.penalised.size) * self.penalised).ravel()
        objective = loss + self.keys.l1 * np.abs(weights).sum() + self.keys.l2 * weights @ weights / 2
        facts = {"rows": count, "objective": objective, "loss": loss}
        if self.logistic:
            return facts | {"accuracy": accuracy, "classes": self.own.classes}
        variance = self._target_variance
        return facts | {"r_squared": 1 - 2 * loss / variance if variance else None}

    def _rows_right(self, x: Vector) -> float:
        """How many of this rank's rows x puts in their class."""
        return 0.0

    def _uniqueness(self, mean: Vector) -> tuple[bool | None, str | None]:
        """None where the sums that were shared cannot tell."""
        if self.keys.l2:
            return True, None
        if self.keys.l1 and len(self.own.classes) > 2:
            return None, None
        l1 = self.keys.l1 * self.penalised
        unique, why = uniqueness(self.checks, self._columns, l1, mean[: l1.size])
        if unique is None and self._full and not self.keys.l1:
            return (False, "some columns are linearly dependent") if self._full.flat_directions else (True, None)
        return unique, why


def _by_name(names: list[str], coefficients: Vector) -> dict[str, float]:
    """Of very many, the largest and the last."""
    largest = np.argsort(-np.abs(coefficients[:-1]), kind="stable")[: _NAMES_KEPT - 1]
    kept = {j: names[j] for j in [*sorted(largest.tolist()), coefficients.size - 1]}
    counts = Counter(kept.values())
    return {
        name if name and counts[name] == 1 else f"{name} (x{j})".strip(): float(coefficients[j])
        for j, name in kept.items()
    }


def _listed(coefficients: dict[str, float], count: int) -> str:
    pairs = [f"{name if name.isprintable() else repr(name)} = {value:.7g}" for name, value in coefficients.items()]
    if count > _NAMES_SHOWN:
        pairs[_NAMES_SHOWN - 2 : -1] = [f"{count - _NAMES_SHOWN + 1:,} more in the results"]
    return ", ".join(pairs)


class Logistic(LeastSquares):
    examples: ClassVar = ({"data": "problems/learning/sites.csv", "l2": 0.1, "standardize": True, "intercept": True},)
    logistic = True

    _search: SeparationSearch | None = None

    @property
    def _loss(self) -> TwoClasses | Softmax:
        return cast(TwoClasses | Softmax, self.own.loss)

    def _rows_right(self, x: Vector) -> float:
        return float((self._loss.margins(self.own.scores(x), self.own.targets) > 0).all(axis=1).sum())

    def local_sums(self, x: Rows, reference: Reference | None) -> list[float]:
        """Softmax is scored without the shift that changes nothing."""
        return [np.square(self.rows(x) - reference.x).sum()] if reference and len(self.own.classes) > 2 else []

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        if not (reference and sums.size):
            return {}
        return {"optimality_gap": math.sqrt(sums[0] / self.context.count) / (float(np.linalg.norm(reference.x)) or 1.0)}

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        if self.keys.l1 or self.keys.l2:
            return None
        self._search = self._search or SeparationSearch(self.checks, self._columns.examples, self._loss)
        # Where the search gave up, the iterates may yet find a plane.
        wrong = np.array([self.own.targets.size - self._rows_right(mean)])
        if not self._search.found and self.checks.sum_over_ranks(wrong)[0]:
            return None
        which = "the two" if len(self.own.classes) == 2 else "some of the"
        return (
            f"The problem is infeasible: a plane separates {which} classes, but for any rows that lie on it, so the "
            "loss falls for ever and has no minimiser. Set l2 or l1 above 0."
        )
