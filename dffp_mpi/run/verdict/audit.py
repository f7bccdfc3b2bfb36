"""Check an answer entry by entry, each on its own scale. docs/verdicts.md gives the rules and their reasons."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.operators.resolvent import norm
from dffp_mpi.results.summary_file import Check
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.probe import EPSILON, Probe, jitters

PRECISION = "precision"
_LOOSER, _LOOSEST = 100.0, 0.01  # an entry's accuracy is so many times the tolerance, up to this
_RESOLVED = 3e-5  # of an entry's own scale: what round-off may take of it
_CLEAR = 30.0  # a scale that is so many times the error is not made by the error
_STRIDE = 1e4  # round-offs, at least
_NOISES = 2.0
_EAGER = 0.005  # of the tolerance, for an entry that shows no scale
_FROM_REFERENCE = 1e-4
_MAGNIFIED = 2.0**20  # a last digit, so that it is not lost beside a large multiplier


class Patience(IntEnum):
    """How many round-offs an error may be. Rounds pile them up, but so much is excused only once waiting has failed."""

    NONE = 8
    SETTLED = 16
    STALLED = 4096


def accuracy_for(tol: float) -> float:
    return max(tol, min(_LOOSER * tol, _LOOSEST))


def against_reference(gap: float, tol: float) -> Check:
    limit = max(_FROM_REFERENCE, 10 * accuracy_for(tol))
    return Check("reference", gap, limit, gap <= limit)


def certified(evidence: Evidence, tol: float) -> Check:
    """Round-off excuses a value only while it is small beside the scale, or where there is no scale."""
    name, value, scale, round_off = evidence
    excused = min(round_off, _RESOLVED * scale) if scale > round_off else round_off
    limit = max(accuracy_for(tol) * scale, excused)
    return Check(name, value, limit, value <= limit)


@dataclass
class Audit:
    """On the root, inside `Probe.lead`. Vectors are in the method's variables.

    Attributes:
        start: what each entry has come from: the start, or a millionth of the largest that it has been. In `views`.
        slope: the mean Lipschitz constant, or 0.
        units: of the user's entries, if the kind knows them.
    """

    probe: Probe
    tol: float
    mean: Vector
    start: Vector
    slope: float
    units: Vector | None
    name: Callable[[int], str]
    patience: Patience

    def checks(self, directions: int) -> list[Check]:
        """The distance is estimated along so many `directions` at most, and only once the other checks pass."""
        probe, dim, accuracy = self.probe, self.mean.size, accuracy_for(self.tol)
        survey, apart = probe.survey(), probe.disagreement(self.mean)
        natural = survey.pulls / self.slope if self.slope else np.zeros(apart.size)
        if self.units is not None:
            natural = np.abs(probe.views(probe.metric.from_user(self.units)))
        noise = probe.noise(self.mean, np.maximum(np.abs(self.mean), np.minimum(natural[-dim:], norm(self.mean))))
        slope = probe.count * self.slope or survey.stiffness
        round_off = self._round_off(noise.of_pulls / slope)
        error = np.maximum.reduce([apart, np.abs(probe.views(survey.imbalance)) / slope, round_off])
        # Along an entry in large units G is far flatter than `slope`. Its forces' digits tell what is resolved there.
        digits = np.nan_to_num(survey.pulls[-dim:] * np.sqrt(probe.count) / noise.of_pulls)
        own = np.maximum(natural, round_off * np.resize(digits, natural.size))
        shown = (natural > _CLEAR * error) | (self.units is not None)
        sizes = np.abs(probe.views(self.mean))
        whole = self._norms(sizes)
        is_zero = whole <= _CLEAR * self._norms(np.maximum(error, _CLEAR * round_off))
        own = np.minimum(own, np.where(is_zero, np.inf, whole))
        coarsest = np.where(shown, max(_RESOLVED, accuracy) * own, np.inf)
        allowed = np.maximum.reduce([
            accuracy * np.minimum(natural, sizes),
            self.tol * (np.minimum(natural, whole) if self.units is None else natural),
            np.minimum(self._floor(round_off, shown), coarsest),
        ])  # fmt: skip
        balanced = np.maximum(accuracy * survey.forces, survey.stiffness * allowed[-dim:])
        checks = [
            self._check("disagreement", apart, allowed),
            self._in_users_units(np.abs(survey.imbalance), np.maximum(balanced, self.patience * noise.of_force)),
        ]
        if directions and all(check.passed for check in checks):
            # Any longer, and slopes would be taken across kinks.
            stride = np.maximum(
                allowed[-dim:], _STRIDE * np.maximum(round_off[-dim:], noise.of_force / survey.stiffness)
            )
            checks.append(self._check("distance", self._distance(noise.of_force, stride, directions), allowed))
        return [*checks, self._check(PRECISION, round_off, coarsest / _NOISES)]

    def _norms(self, entries: Vector) -> Vector:
        """For each entry, that of its whole view."""
        return np.repeat([norm(view) for view in entries.reshape(-1, self.mean.size)], self.mean.size)

    def _round_off(self, moved_by_noise: Vector) -> Vector:
        """By entry: its last digit, or what the last digits of the others and of the forces make of it."""
        probe, changes = self.probe, jitters(_MAGNIFIED * (EPSILON * np.abs(self.mean) + moved_by_noise))
        moves = np.max([probe.moves(self.mean + change, self.mean) for change in changes], axis=0) / _MAGNIFIED
        sizes = np.abs(probe.views(self.mean))
        sizes[: self.mean.size] = np.abs(probe.metric.to_user(self.mean))
        return np.maximum(np.where(np.isfinite(moves), moves, 0.0), EPSILON * sizes)

    def _floor(self, round_off: Vector, shown: Any) -> Vector:
        """What is enough whatever the entry's scale. An entry that tends to 0 has the last digit of its start."""
        dim, digit = self.mean.size, np.maximum(round_off, EPSILON * self.start)
        # A sublinear method never comes to round-off, so in the end sizes must do. Where they may hide an offset of
        # the user's, the accuracy is absolute too.
        share, most = (_EAGER, _EAGER) if self.patience is Patience.NONE else (1.0, _LOOSER)
        by_size = share * self.tol * digit / EPSILON
        by_size[:dim] = np.minimum(by_size[:dim], most * self.tol)
        return np.maximum(self.patience * digit, np.where(shown, 0.0, by_size))

    def _distance(self, noise: Vector, stride: Vector, directions: int) -> Vector:
        """How far a Newton step would move the agents. A small residual can be far from the solution."""
        probe = self.probe

        def force(point: Vector) -> Vector:
            return probe.read(point).force

        noise = np.maximum(noise, probe.noise(self.mean, stride).of_force)
        value, enough = force(self.mean), _NOISES * noise
        if self.units is not None:  # an entry that is next to nothing, and on its way down, has no way to go
            enough = np.maximum(enough, 2 * np.abs(value) * (np.abs(self.mean) <= stride) * (value * self.mean > 0))
        step = newton_step(force, self.mean, value, enough, stride, directions)
        return probe.moves(self.mean + step.change + _STRIDE * step.flat)  # a limit may end a flat stretch at once

    def _in_users_units(self, imbalance: Vector, limits: Vector) -> Check:
        check = self._check("imbalance", imbalance, limits)
        entry = int(_excess(imbalance, limits).argmax())
        factor = abs(float(self.probe.metric.force_to_user(1.0 * (np.arange(limits.size) == entry))[entry]))
        check.value, check.limit = float(imbalance[entry]) * factor, float(limits[entry]) * factor
        return check

    def _check(self, name: str, values: Vector, limits: Vector) -> Check:
        """At the worst entry, which is one of the user's unless only the method's fail."""
        dim, excess = self.mean.size, _excess(values, limits)
        entry = int((excess[:dim] if excess.max() <= 1 or excess[:dim].max() > 1 else excess).argmax())
        where = self.name(entry % dim) + ", in the metric's variables" * (entry >= dim)
        return Check(name, float(values[entry]), float(limits[entry]), bool(excess[entry] <= 1), where)


def _excess(values: Vector, limits: Vector) -> Vector:
    return np.where(values == 0, 0.0, np.nan_to_num(values / limits, nan=np.inf, posinf=np.inf))
