"""What error each entry may have, from the scales that the problem shows. docs/verdicts.md gives the reasons."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.operators.resolvent import norm
from dffp_mpi.run.verdict.probe import EPSILON, Noise, Probe, jitters

RESOLVED = 3e-5  # of an entry's own scale: what round-off may take of it
_LOOSER, _LOOSEST = 100.0, 0.01  # an entry's accuracy is so many times the tolerance, up to this
CLEAR = 30.0  # a scale that is so many times the error is not made by the error
_EAGER, _EAGER_WITH_EXTENT = 0.005, 0.1  # of the tolerance, for an entry that shows no pull
_PLAIN = 4.0  # last digits, so that a change shows
_MAGNIFIED = 2.0**20  # a last digit, so that it is not lost beside a large multiplier


class Patience(IntEnum):
    """How many round-offs an error may be. Rounds pile them up, but so much is excused only once waiting has failed."""

    NONE = 8
    SETTLED = 16
    STALLED = 4096


def accuracy_for(tol: float) -> float:
    return max(tol, min(_LOOSER * tol, _LOOSEST))


@dataclass
class Scales:
    """On the root, inside `Probe.lead`. `mean` and the forces are in the method's variables, and lengths in `views`.

    Attributes:
        start: what each entry has come from: the start, or a millionth of the largest that it has been.
        slope: the mean Lipschitz constant, or 0.
        units: of the user's entries, if the kind knows them.
        sublinear: the method may be, so that waiting would not bring it to round-off.
        apart: the most that any agent differs from the mean.
        stiffness: the sum of the inverse steps of the agents that hold an entry.
        error: what the run still shows of its error, and at least the round-off.
    """

    probe: Probe
    tol: float
    mean: Vector
    start: Vector
    slope: float
    units: Vector | None
    patience: Patience
    sublinear: bool

    def __post_init__(self) -> None:
        probe, dim = self.probe, self.mean.size
        self.survey, self.apart = probe.survey(), probe.disagreement(self.mean)
        self.sizes = np.abs(probe.views(self.mean))
        self.pull = self._pull()
        lengths = np.maximum(np.abs(self.mean), np.minimum(self.pull[-dim:], norm(self.mean)))
        self.noise: Noise = probe.noise(self.mean, lengths)
        self.stiffness = self.survey.stiffness * probe.entries.holders / probe.count
        slope = probe.entries.holders * self.slope if self.slope else self.stiffness
        self.round_off = self._round_off(self.noise.of_pulls / slope)
        self.error = np.maximum.reduce([self.apart, np.abs(probe.views(self.survey.imbalance / slope)), self.round_off])

    @cached_property
    def allowed(self) -> Vector:
        """The error that each entry may have."""
        near_zero = self.pull if self.units is not None else np.minimum(self.pull, self._norms(self.sizes))
        by_pull = np.maximum(accuracy_for(self.tol) * np.minimum(self.pull, self.sizes), self.tol * near_zero)
        floor = np.maximum(self.patience * self._digit, np.where(self._is_pulled, 0.0, self._without_pull()))
        # With no scale of its own, an entry's size may be an offset. Round-off then excuses no more than in the unit 1.
        most = self.coarsest.copy()
        most[: self.mean.size][np.isinf(most[: self.mean.size])] = max(RESOLVED, accuracy_for(self.tol))
        return np.maximum(by_pull, np.minimum(floor, most))

    @cached_property
    def coarsest(self) -> Vector:
        """The most that round-off can excuse. It is infinite where an entry shows no scale of its own."""
        return max(RESOLVED, accuracy_for(self.tol)) * (
            self._own_by_pull() if self._has_pulls else self._own_by_extent()
        )

    @property
    def _has_pulls(self) -> bool:
        return bool(self.slope) or self.units is not None

    @property
    def _is_pulled(self) -> Any:
        return (self.pull > CLEAR * self.error) | (self.units is not None)

    @property
    def _may_hide_offset(self) -> Any:
        """The user's entries that show no pull, and are too large to be resolved in the unit 1."""
        return ~self._is_pulled & (self.round_off > RESOLVED) & (np.arange(self.sizes.size) < self.mean.size)

    @property
    def _digit(self) -> Vector:
        """An entry that tends to 0 has the last digit of its start."""
        return np.maximum(self.round_off, EPSILON * self.start)

    @cached_property
    def _whole(self) -> Vector:
        """The norm of x, or infinity if x may be 0."""
        whole = self._norms(self.sizes)
        return np.where(whole > CLEAR * self._norms(np.maximum(self.error, CLEAR * self.round_off)), whole, np.inf)

    @cached_property
    def _extent(self) -> Vector:
        """Where no pull shows, how far the agents' kinks and corners lie from x, or infinity if none show.

        No offset changes that. It is one length in the method's variables, since an entry may have no kink of its own.
        """
        dim = self.mean.size
        is_lenient = self.sublinear and self.patience is not Patience.NONE and not self._is_pulled.all()
        if self._has_pulls and not (is_lenient or self._may_hide_offset.any()):
            return np.full(self.sizes.size, np.inf)
        extent = float(self.probe.extent(norm(self.mean))[-dim:].max())
        if not CLEAR * self.error[-dim:].max() < extent < np.inf:
            return np.full(self.sizes.size, np.inf)
        return np.abs(self.probe.views(np.full(dim, extent)))

    def _pull(self) -> Vector:
        """How far the agents pull each entry apart, unless its unit is known."""
        if self.units is not None:
            return np.abs(self.probe.views(self.probe.scaling.apply(self.units)))
        return self.survey.pulls / self.slope if self.slope else np.zeros(self.sizes.size)

    def _own_by_pull(self) -> Vector:
        # Along an entry in large units G is far flatter than `slope`. Its forces' digits tell what is resolved there.
        pulls = self.survey.pulls[-self.mean.size :]
        digits = np.nan_to_num(pulls * np.sqrt(self.probe.entries.holders) / self.noise.of_pulls)
        own = np.maximum(self.pull, self.round_off * np.resize(digits, self.pull.size))
        unpulled = np.where(self._may_hide_offset, np.maximum(self._extent, 1.0), np.inf)
        return np.where(self._is_pulled, np.minimum(own, self._whole), unpulled)

    def _own_by_extent(self) -> Vector:
        """With no extent the problem looks the same at every scale, and only the user's unit is left."""
        own = self._extent.copy()
        own[: self.mean.size][np.isinf(own[: self.mean.size])] = 1.0
        return own

    def _without_pull(self) -> Vector:
        """A share of the entry's size, or of the sizes that its round-off comes from.

        The share is small at first, but a sublinear method never comes that far. Where a size may hide an offset of the
        user's, the accuracy is absolute too.
        """
        eager = _EAGER if np.isinf(self._extent).all() else _EAGER_WITH_EXTENT
        waited = self.patience is not Patience.NONE
        share, most = 1.0 if waited else eager, _LOOSER if waited and self.sublinear else eager
        # Long steps and other entries' offsets swell the round-off, and make nothing larger.
        sizes = np.minimum.reduce([self.round_off / EPSILON, self._whole, self._extent])
        allowed = share * self.tol * np.maximum(sizes, self.start)
        allowed[: self.mean.size] = np.minimum(allowed[: self.mean.size], most * self.tol)
        return allowed

    def _round_off(self, moved_by_noise: Vector) -> Vector:
        """By entry: its last digit, or what the last digits of the others and of the forces make of it."""
        probe, changes = self.probe, jitters(EPSILON * np.abs(self.mean) + moved_by_noise)
        moves = np.max([probe.moves(self.mean + _MAGNIFIED * change, self.mean) for change in changes], axis=0)
        # A resolvent has round-off of its own, as in a projection on a corner from far away.
        moves = np.maximum(moves / _MAGNIFIED, probe.moves(self.mean + _PLAIN * changes[0], self.mean) / _PLAIN)
        sizes = self.sizes.copy()
        sizes[: self.mean.size] = np.abs(probe.scaling.invert(self.mean))
        return np.maximum(np.where(np.isfinite(moves), moves, 0.0), EPSILON * sizes)

    def _norms(self, entries: Vector) -> Vector:
        """For each entry, that of its whole view."""
        return np.repeat([norm(view) for view in entries.reshape(-1, self.mean.size)], self.mean.size)
