"""Check an answer entry by entry, each on its own scale. docs/explanations/verdicts.md has the rules."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Flags, Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.results.summary_file import Check
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.probe import EPSILON
from dffp_mpi.run.verdict.tolerances import CLEAR, RESOLVED, Tolerances, accuracy_for

PRECISION = "precision"
_LEAST_SPACING = 1e4  # of finite differences, in round-offs
_NOISES = 2.0
_MOST_NEWTON_STEPS = 4
_KINKED = 1e-3  # a Newton step that leaves this share of the imbalance has crossed a kink
_KINK_SPACING = 0.1  # times that step, for the differences of the next one
_FROM_REFERENCE = 1e-4


def against_reference(gap: float, tol: float) -> Check:
    limit = max(_FROM_REFERENCE, 10 * accuracy_for(tol))
    return Check("reference", gap, limit, gap <= limit)


def certified(evidence: Evidence, tol: float) -> Check:
    """Round-off excuses a value only while it is small beside the scale, or where there is no scale."""
    name, value, scale, round_off, where = evidence
    excused = min(round_off, RESOLVED * scale) if scale > round_off else round_off
    limit = max(accuracy_for(tol) * scale, excused)
    return Check(name, value, limit, value <= limit, where)


@dataclass
class Audit:
    """For use inside `Probe.on_root`. `name` names an entry."""

    tolerances: Tolerances
    name: Callable[[int], str]

    def checks(self, directions: int) -> list[Check]:
        """The distance is estimated along at most so many `directions`, and only once the other checks pass."""
        tolerances = self.tolerances
        checks = [self._check("disagreement", tolerances.disagreement, tolerances.allowed), self._imbalance()]
        if directions and all(check.passed for check in checks):
            checks.append(self._check("distance", self._distance(directions), tolerances.allowed))
        return [*checks, self._check(PRECISION, tolerances.round_off, tolerances.most_round_off / _NOISES)]

    def _imbalance(self) -> Check:
        """It must be small beside its terms, or too small to move an entry by more than is allowed, or round-off."""
        tolerances = self.tolerances
        sums, dim = tolerances.sums, tolerances.mean.size
        by_terms = accuracy_for(tolerances.tol) * sums.term_sizes
        by_move = tolerances.inverse_steps * tolerances.allowed[-dim:]
        by_round_off = tolerances.allowance * tolerances.noise.of_imbalance
        return self._in_users_units(np.abs(sums.imbalance), np.maximum.reduce([by_terms, by_move, by_round_off]))

    def _distance(self, directions: int) -> Vector:
        """How far a Newton step would move the agents. A small residual can be far from the solution."""
        tolerances = self.tolerances
        probe, dim, noise = tolerances.probe, tolerances.mean.size, tolerances.noise.of_imbalance
        # The spacing is as short as round-off allows, or the differences would be taken across kinks.
        least = _LEAST_SPACING * np.maximum(tolerances.round_off[-dim:], noise / tolerances.inverse_steps)
        spacing = np.maximum(tolerances.allowed[-dim:], least)

        def imbalance(point: Vector) -> Vector:
            return probe.evaluate(point).imbalance

        point, noise = tolerances.mean, np.maximum(noise, probe.noise(tolerances.mean, spacing).of_imbalance)
        value = imbalance(point)
        if (way := self._off_kinks(np.abs(value) <= _NOISES * noise, 2 * spacing)).any():
            point = point + way
            value, noise = imbalance(point), probe.noise(point, np.maximum(np.abs(point), spacing)).of_imbalance
        moves = np.zeros(tolerances.allowed.size)
        for _ in range(_MOST_NEWTON_STEPS):
            enough = _NOISES * noise
            if tolerances.units is not None:  # an entry that is nearly 0, and still falling, cannot move far
                enough = np.maximum(enough, 2 * np.abs(value) * (np.abs(point) <= spacing) * (value * point > 0))
            step = newton_step(probe.difference, point, value, enough, spacing, directions)
            point = point + step.change
            moves = probe.moves(point + _LEAST_SPACING * step.flat)  # a constraint may end a flat stretch at once
            if not step.suffices or (moves > tolerances.allowed).any():
                break
            # If an imbalance remains, the differences crossed a kink, and a flat stretch may lie behind it.
            before, value = _excess(np.abs(value), enough).max(), imbalance(point)
            if _excess(np.abs(value), enough).max() <= max(CLEAR, _KINKED * before):
                break
            spacing = np.clip(_KINK_SPACING * np.abs(step.change), least, spacing)
        return moves

    def _off_kinks(self, unseen: Flags, reach: Vector) -> Vector:
        """A move of `reach` in each entry that rests on a kink only because the steps are too short to leave it.

        The round-off of the subgradient hides the imbalance at the kink, but it shows a little further out.
        """
        probe, mean, noise = self.tolerances.probe, self.tolerances.mean, self.tolerances.noise

        # On a flat stretch, as between two medians, subgradients cancel only up to their own last digits.
        least = CLEAR * noise.of_operators + _NOISES * EPSILON * self.tolerances.sums.term_sizes

        def downhill(way: Vector) -> Vector:
            return way * (probe.evaluate(mean + way).imbalance * np.sign(way) < -least) if way.any() else way

        way = reach * unseen * (noise.of_imbalance > CLEAR * noise.of_operators)
        return downhill(downhill(way) + downhill(-way))

    def _in_users_units(self, imbalance: Vector, limits: Vector) -> Check:
        check = self._check("imbalance", imbalance, limits)
        entry = int(_excess(imbalance, limits).argmax())
        factor = abs(float(self.tolerances.probe.scaling.invert_dual(1.0 * (np.arange(limits.size) == entry))[entry]))
        check.value, check.limit = float(imbalance[entry]) * factor, float(limits[entry]) * factor
        return check

    def _check(self, name: str, values: Vector, limits: Vector) -> Check:
        """At the worst entry, which is one of the user's unless only the method's fail."""
        dim, excess = self.tolerances.mean.size, _excess(values, limits)
        entry = int((excess[:dim] if excess.max() <= 1 or excess[:dim].max() > 1 else excess).argmax())
        where = self.name(entry % dim) + ", in the metric's variables" * (entry >= dim)
        return Check(name, float(values[entry]), float(limits[entry]), bool(excess[entry] <= 1), where)


def _excess(values: Vector, limits: Vector) -> Vector:
    return np.where(values == 0, 0.0, np.nan_to_num(values / limits, nan=np.inf, posinf=np.inf))
