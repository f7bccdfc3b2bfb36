"""Check an answer entry by entry, each on its own scale. docs/verdicts.md gives the rules and their reasons."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Flags, Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.results.summary_file import Check
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.scales import CLEAR, RESOLVED, Scales, accuracy_for

PRECISION = "precision"
_STRIDE = 1e4  # round-offs, at least
_NOISES = 2.0
_MOST_NEWTON_STEPS, _KINKED, _KINK_STRIDE = 4, 1e-3, 0.1  # the last two are shares of the force and of the step
_FROM_REFERENCE = 1e-4


def against_reference(gap: float, tol: float) -> Check:
    limit = max(_FROM_REFERENCE, 10 * accuracy_for(tol))
    return Check("reference", gap, limit, gap <= limit)


def certified(evidence: Evidence, tol: float) -> Check:
    """Round-off excuses a value only while it is small beside the scale, or where there is no scale."""
    name, value, scale, round_off = evidence
    excused = min(round_off, RESOLVED * scale) if scale > round_off else round_off
    limit = max(accuracy_for(tol) * scale, excused)
    return Check(name, value, limit, value <= limit)


@dataclass
class Audit:
    """On the root, inside `Probe.lead`. `name` names an entry."""

    scales: Scales
    name: Callable[[int], str]

    def checks(self, directions: int) -> list[Check]:
        """The distance is estimated along so many `directions` at most, and only once the other checks pass."""
        scales = self.scales
        checks = [self._check("disagreement", scales.apart, scales.allowed), self._imbalance()]
        if directions and all(check.passed for check in checks):
            checks.append(self._check("distance", self._distance(directions), scales.allowed))
        return [*checks, self._check(PRECISION, scales.round_off, scales.coarsest / _NOISES)]

    def _imbalance(self) -> Check:
        """Small beside the forces, or too small to move an entry by more than is allowed, or round-off."""
        scales = self.scales
        survey, dim = scales.survey, scales.mean.size
        limits = np.maximum(accuracy_for(scales.tol) * survey.forces, scales.stiffness * scales.allowed[-dim:])
        return self._in_users_units(
            np.abs(survey.imbalance), np.maximum(limits, scales.patience * scales.noise.of_force)
        )

    def _distance(self, directions: int) -> Vector:
        """How far a Newton step would move the agents. A small residual can be far from the solution."""
        scales = self.scales
        probe, dim, noise = scales.probe, scales.mean.size, scales.noise.of_force
        # Any longer, and slopes would be taken across kinks.
        least = _STRIDE * np.maximum(scales.round_off[-dim:], noise / scales.stiffness)
        stride = np.maximum(scales.allowed[-dim:], least)

        def force(point: Vector) -> Vector:
            return probe.read(point).force

        point, noise = scales.mean, np.maximum(noise, probe.noise(scales.mean, stride).of_force)
        value = force(point)
        if (way := self._off_kinks(np.abs(value) <= _NOISES * noise, 2 * stride)).any():
            point = point + way
            value, noise = force(point), probe.noise(point, np.maximum(np.abs(point), stride)).of_force
        moves = np.zeros(scales.allowed.size)
        for _ in range(_MOST_NEWTON_STEPS):
            enough = _NOISES * noise
            if scales.units is not None:  # an entry that is next to nothing, and on its way down, has no way to go
                enough = np.maximum(enough, 2 * np.abs(value) * (np.abs(point) <= stride) * (value * point > 0))
            step = newton_step(force, point, value, enough, stride, directions)
            point = point + step.change
            moves = probe.moves(point + _STRIDE * step.flat)  # a limit may end a flat stretch at once
            if not step.suffices or (moves > scales.allowed).any():
                break
            # If the force is still there, the slopes were taken across a kink, and a flat stretch may lie behind it.
            before, value = _excess(np.abs(value), enough).max(), force(point)
            if _excess(np.abs(value), enough).max() <= max(CLEAR, _KINKED * before):
                break
            stride = np.clip(_KINK_STRIDE * np.abs(step.change), least, stride)
        return moves

    def _off_kinks(self, unseen: Flags, reach: Vector) -> Vector:
        """A move of `reach` in each entry that rests on a kink only because the steps are too short to leave it.

        The round-off of a multiplier there hides a force that still pushes on, further out.
        """
        probe, mean, noise = self.scales.probe, self.scales.mean, self.scales.noise

        def pushed_on(way: Vector) -> Vector:
            return way * (probe.read(mean + way).force * np.sign(way) < -CLEAR * noise.of_pulls) if way.any() else way

        way = reach * unseen * (noise.of_force > CLEAR * noise.of_pulls)
        return pushed_on(pushed_on(way) + pushed_on(-way))

    def _in_users_units(self, imbalance: Vector, limits: Vector) -> Check:
        check = self._check("imbalance", imbalance, limits)
        entry = int(_excess(imbalance, limits).argmax())
        factor = abs(float(self.scales.probe.scaling.invert_dual(1.0 * (np.arange(limits.size) == entry))[entry]))
        check.value, check.limit = float(imbalance[entry]) * factor, float(limits[entry]) * factor
        return check

    def _check(self, name: str, values: Vector, limits: Vector) -> Check:
        """At the worst entry, which is one of the user's unless only the method's fail."""
        dim, excess = self.scales.mean.size, _excess(values, limits)
        entry = int((excess[:dim] if excess.max() <= 1 or excess[:dim].max() > 1 else excess).argmax())
        where = self.name(entry % dim) + ", in the metric's variables" * (entry >= dim)
        return Check(name, float(values[entry]), float(limits[entry]), bool(excess[entry] <= 1), where)


def _excess(values: Vector, limits: Vector) -> Vector:
    return np.where(values == 0, 0.0, np.nan_to_num(values / limits, nan=np.inf, posinf=np.inf))
