"""What error each entry may have, from the scales that the problem shows.

An entry's scale is the smaller of its size, which may be mostly offset, and the length of a forward step Gᵢxᵢ/L, which
a large penalty inflates. Near 0 it is a hundredth of that step, or of ‖x̄‖ if that is less.

If G is constant, or every Gᵢ is 0 at the solution, there is no such step. The error must then be within tol/200, both
relatively and in the user's units. Once a run has stopped improving, the relative limit is tol, and under a named
method the absolute one is the accuracy. Where the resolvents have kinks, the distance to them caps the size, and tol/10
replaces tol/200. Round-off can excuse up to 3e-5 in the user's units, or the accuracy if that is looser.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.operators.resolvent import norm
from dffp_mpi.run.verdict.probe import EPSILON, MAGNIFIED, Noise, Probe, jitters

RESOLVED = 3e-5  # the share of an entry's scale that may be lost to round-off
CLEAR = 30.0  # a quantity that is so many times the error is no artefact of that error
_LOOSER, _LOOSEST = 100.0, 0.01  # an entry's accuracy is 100 times the tolerance, and at most 0.01
_STRICT, _STRICT_WITH_KINKS = 0.005, 0.1  # times the tolerance, for an entry to which G gives no scale
_MOST_INFLATION = 30.0
_VISIBLE = 4.0  # a change of so many last digits shows in a resolvent's output


class RoundOffAllowance(IntEnum):
    """How many times the round-off an error may be. It accumulates, but more is excused only after waiting."""

    IMPROVING = 8
    SETTLED = 16
    STALLED = 4096


def accuracy_for(tol: float) -> float:
    return max(tol, min(_LOOSER * tol, _LOOSEST))


@dataclass
class Tolerances:
    """For use inside `Probe.on_root`. `mean` and operator values are in the method's variables, lengths in `views`.

    Attributes:
        start: the size that each entry has come from: a tenth of the start, or a millionth of its largest value.
        lipschitz: the agents' mean constant, or 0.
        units: of the user's entries, if the kind knows them.
        sublinear: the method may converge sublinearly, so that waiting would not bring it to round-off.
        inflation: as a `Scaler` has it. A scale that comes from the forces may take an offset in x for a large unit.
        forward_step: the length of a step Gᵢxᵢ/L in each entry, as a root mean square over the agents; or the entry's
            unit, if that is known. An offset in x does not change it, so it serves as the entry's scale.
        inverse_steps: their sum over the agents that hold an entry.
        error: the error that the run still shows, and at least the round-off.
    """

    probe: Probe
    tol: float
    mean: Vector
    start: Vector
    lipschitz: float
    units: Vector | None
    allowance: RoundOffAllowance
    sublinear: bool
    inflation: Vector | None = None

    def __post_init__(self) -> None:
        probe, dim = self.probe, self.mean.size
        self.sums, self.disagreement = probe.at_iterates(), probe.disagreement(self.mean)
        self.sizes = np.abs(probe.views(self.mean))
        self.forward_step = self._forward_step()
        lengths = np.maximum(np.abs(self.mean), np.minimum(self.forward_step[-dim:], norm(self.mean)))
        self.noise: Noise = probe.noise(self.mean, lengths)
        self.inverse_steps = self.sums.inverse_steps * probe.entries.holders / probe.count
        slope = probe.entries.holders * self.lipschitz if self.lipschitz else self.inverse_steps
        self.round_off = self._round_off(self.noise.of_operators / slope)
        by_imbalance = np.abs(probe.views(self.sums.imbalance / slope))
        self.error = np.maximum.reduce([self.disagreement, by_imbalance, self.round_off])

    @cached_property
    def allowed(self) -> Vector:
        """The error that each entry may have."""
        step = self.forward_step.copy()
        if self.inflation is not None:
            step[: self.mean.size] *= np.minimum(_MOST_INFLATION / self.inflation, 1.0)
        near_zero = step if self.units is not None else np.minimum(step, self._norms(self.sizes))
        by_step = np.maximum(accuracy_for(self.tol) * np.minimum(step, self.sizes), self.tol * near_zero)
        last_digit = np.maximum(self.round_off, EPSILON * self.start)  # an entry that tends to 0 has that of its start
        last_digit = np.maximum(last_digit, self._last_digit_at_zero())
        floor = np.maximum(self.allowance * last_digit, np.where(self._has_scale, 0.0, self._without_scale()))
        # The size of an entry with no scale may be an offset. So round-off excuses no more than at the scale 1.
        most = self.most_round_off.copy()
        most[: self.mean.size][np.isinf(most[: self.mean.size])] = max(RESOLVED, accuracy_for(self.tol))
        return np.maximum(by_step, np.minimum(floor, most))

    @cached_property
    def most_round_off(self) -> Vector:
        """The largest error that round-off can excuse. It is infinite where an entry shows no scale."""
        scales = self._scales_by_operators() if self._has_forward_steps else self._scales_by_kinks()
        return max(RESOLVED, accuracy_for(self.tol)) * scales

    @property
    def _has_forward_steps(self) -> bool:
        return bool(self.lipschitz) or self.units is not None

    @property
    def _has_scale(self) -> Any:
        """If every Gᵢ is constant, or is 0 at the solution, the operators give no scale for an entry."""
        return (self.forward_step > CLEAR * self.error) | (self.units is not None)

    @property
    def _may_hide_offset(self) -> Any:
        """The user's entries that have no scale, and are so large that round-off would matter at the scale 1."""
        return ~self._has_scale & (self.round_off > RESOLVED) & (np.arange(self.sizes.size) < self.mean.size)

    @cached_property
    def _norm_of_x(self) -> Vector:
        """Infinity if x may be 0."""
        whole = self._norms(self.sizes)
        return np.where(whole > CLEAR * self._norms(np.maximum(self.error, CLEAR * self.round_off)), whole, np.inf)

    @cached_property
    def _kink_distance(self) -> Vector:
        """How far the agents' kinks and corners lie from x. It is infinite if none show, or if no entry needs it.

        An offset does not change it. It is one length in the method's variables, since an entry may have no kink.
        """
        dim = self.mean.size
        is_lenient = self.sublinear and self.allowance is not RoundOffAllowance.IMPROVING and not self._has_scale.all()
        if self._has_forward_steps and not (is_lenient or self._may_hide_offset.any()):
            return np.full(self.sizes.size, np.inf)
        distance = float(self.probe.kink_distance(norm(self.mean))[-dim:].max())
        if not CLEAR * self.error[-dim:].max() < distance < np.inf:
            return np.full(self.sizes.size, np.inf)
        return np.abs(self.probe.views(np.full(dim, distance)))

    def _last_digit_at_zero(self) -> Any:
        """If G is constant and all of x may be 0, x has the last digit of the resolvents' arguments.

        The least over the entries serves for all, since one in a small unit has a large subgradient.
        """
        if self._has_forward_steps or np.isfinite(self._norm_of_x).any():
            return 0.0
        moves = self.sums.term_sizes / self.inverse_steps
        return np.abs(self.probe.views(np.full(moves.size, EPSILON * min(moves[moves > 0], default=0.0))))

    def _forward_step(self) -> Vector:
        if self.units is not None:
            return np.abs(self.probe.views(self.probe.scaling.apply(self.units)))
        return self.sums.values / self.lipschitz if self.lipschitz else np.zeros(self.sizes.size)

    def _scales_by_operators(self) -> Vector:
        # Along an entry in large units, G is far flatter than L, and the forward step understates the scale. The entry
        # is then resolved as finely as the values of G are.
        values = self.sums.values[-self.mean.size :]
        digits = np.nan_to_num(values * np.sqrt(self.probe.entries.holders) / self.noise.of_operators)
        own = np.maximum(self.forward_step, self.round_off * np.resize(digits, self.forward_step.size))
        without_scale = np.where(self._may_hide_offset, np.maximum(self._kink_distance, 1.0), np.inf)
        return np.where(self._has_scale, np.minimum(own, self._norm_of_x), without_scale)

    def _scales_by_kinks(self) -> Vector:
        """With no kinks the problem looks the same at every scale, and only the user's unit 1 is left."""
        own = self._kink_distance.copy()
        own[: self.mean.size][np.isinf(own[: self.mean.size])] = 1.0
        return own

    def _without_scale(self) -> Vector:
        """The error allowed relative to an entry's size, or to the sizes that its round-off comes from.

        That is strict while the run improves, and looser after it, since a sublinear method never comes that far. The
        user's entries must also meet an absolute limit, because their size may be an offset.
        """
        strict = _STRICT if np.isinf(self._kink_distance).all() else _STRICT_WITH_KINKS
        waited = self.allowance is not RoundOffAllowance.IMPROVING
        relative, absolute = 1.0 if waited else strict, _LOOSER if waited and self.sublinear else strict
        # Long steps and the offsets of other entries swell the round-off, but must not loosen the limit.
        sizes = np.minimum.reduce([self.round_off / EPSILON, self._norm_of_x, self._kink_distance])
        allowed = relative * self.tol * np.maximum(sizes, self.start)
        allowed[: self.mean.size] = np.minimum(allowed[: self.mean.size], absolute * self.tol)
        return allowed

    def _round_off(self, moved_by_noise: Vector) -> Vector:
        """By entry: its last digit, or how far it moves with the last digits of the other entries and of G."""
        probe, changes = self.probe, jitters(EPSILON * np.abs(self.mean) + moved_by_noise)
        # The last is small, since a resolvent has round-off of its own, as in a projection on a corner from far away.
        factors = [MAGNIFIED] * len(changes) + [_VISIBLE]
        points = self.mean + np.array(factors)[:, None] * [*changes, changes[0]]
        moves = probe.largest_response(self.mean, factors, *points)
        sizes = self.sizes.copy()
        sizes[: self.mean.size] = np.abs(probe.scaling.invert(self.mean))
        return np.maximum(np.where(np.isfinite(moves), moves, 0.0), EPSILON * sizes)

    def _norms(self, entries: Vector) -> Vector:
        """For each entry, the norm of the whole view that it is in."""
        return np.repeat([norm(view) for view in entries.reshape(-1, self.mean.size)], self.mean.size)
