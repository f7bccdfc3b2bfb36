"""Estimate the constants of agents that are plain functions, and revise them by what the run shows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.errors import suppress_failure
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block, Watch
from dffp_mpi.operators.lipschitz import HUGE, backtrack, before_overflow, estimate_lipschitz
from dffp_mpi.operators.sampling import TWO_VALUES
from dffp_mpi.operators.secants import (
    FAR_X,
    FINDINGS,
    LAST_VALUE,
    LAST_X,
    NEAR_X,
    NOT_COCOERCIVE,
    NOT_MONOTONE,
    POINTS,
    STEEPEST,
    TRUSTED_VALUE,
    TRUSTED_X,
    falls,
    watch_secants,
)

_RAISE_BY = 1.5
_SLACK = 0.25  # a constant is not lowered while the slopes reach this share of it
_LONGEST_MOVE = 1e3  # times ‖x‖


class SecantWatch(Watch):
    """`estimated` says whose constants are not declared. `first` has a point an agent, and G there."""

    def __init__(
        self,
        block: Block,
        agents: Sequence[Agent],
        operators: Sequence[Callable[[Vector], Vector]],
        estimated: NDArray[np.bool_],
        first: Rows,
    ) -> None:
        super().__init__(block.lipschitz)
        self._block, self._agents, self._operators, self._estimated = block, agents, operators, estimated
        self._points = np.zeros((block.size, POINTS, block.dim))
        self._points[:, [LAST_X, LAST_VALUE]] = first
        self._least = np.where(self._estimated, 0.0, self.lipschitz)
        self._follow_constants()
        self._peak = np.zeros(self.lipschitz.size)
        self._found = np.zeros((self.lipschitz.size, FINDINGS))
        self._told = np.zeros((self.lipschitz.size, FINDINGS), dtype=bool)
        self._last_sum: tuple[Vector, Vector, float] | None = None
        self._sum_falls = False
        self._should_be_monotone = np.array([not getattr(agent, "may_fall", False) for agent in agents])
        self.is_random: dict[int, bool] = {}  # by row, whether the user has yet to be told
        self._observe = bind(watch_secants, self._points, self.lipschitz, block.cocoercivity, self._peak, self._found)
        self.trust()

    def _last(self, row: int) -> tuple[Vector, Vector]:
        return self._points[row, LAST_X], self._points[row, LAST_VALUE]

    def _follow_constants(self) -> None:
        """Set what depends on the Lipschitz constants. An estimate of 0 does not make G constant everywhere."""
        gradients = np.array([bool(agent.gradient) for agent in self._agents])
        declared = np.array([agent.cocoercivity or 0.0 for agent in self._agents], dtype=np.float64)
        inverse = np.divide(1.0, self.lipschitz, out=np.full(self.lipschitz.size, np.inf), where=self.lipschitz > 0)
        gradients |= (self.lipschitz == 0) & ~self._estimated
        declared = np.where(self.lipschitz > self._least, np.minimum(declared, inverse), declared)
        self._block.cocoercivity[:] = np.maximum(declared, np.where(gradients, inverse, 0.0))
        self._block.gradient = bool(gradients.all())

    def observe(self, x: Rows, value: Rows, skipped: Flags) -> None:
        """Take in `value` = Gx, but for the `skipped` rows, and cut it back where it is too steep for the constant."""
        self._observe(x, value, skipped)

    def stand_in(self, row: int, point: Vector, out: Vector) -> bool:
        """If G overflowed because a step was too long, put a finite value in `out` that makes the constant rise."""
        near, value = self._last(row)
        with suppress_failure():
            change = before_overflow(self._operators[row], near, value, point, self.lipschitz[row])
            if change is not None:
                out[:] = value + change * min(1.0, 1e-10 * HUGE / np.abs(change).max())
                return True
        return False

    def outgrown(self) -> bool:
        return bool(self._found[:, STEEPEST].any())

    def level(self, mean: float) -> None:
        np.maximum(self.lipschitz, _least_usual(mean) * self._estimated, out=self.lipschitz)
        self._follow_constants()

    def lift(self, x: Rows, mean: float) -> None:
        self.level(mean)
        slopes = self._peak * self._estimated  # those that are nearly too small rise too, which saves restarts
        for row in np.flatnonzero(self._found[:, STEEPEST]).tolist():
            near, value, far = self._points[row, NEAR_X : FAR_X + 1]
            slopes[row], constant = self._found[row, STEEPEST], max(self.lipschitz[row], _least_usual(mean))
            with suppress_failure():
                if np.linalg.norm(self._operators[row](near) - value) > _SLACK * constant * np.linalg.norm(far - near):
                    self.is_random.setdefault(row, True)
                slopes[row] = min(slopes[row], backtrack(self._operators[row], near, value, far, constant))
        np.maximum(self.lipschitz, _RAISE_BY * slopes, out=self.lipschitz)
        self._follow_constants()
        self._found[:, STEEPEST] = self._peak[:] = 0.0
        self._points[:, [LAST_X, LAST_VALUE]] = self._points[:, [TRUSTED_X, TRUSTED_VALUE]]
        x[:] = self._points[:, LAST_X]

    def needed(self) -> Vector:
        needed = self.lipschitz.copy()
        for row in np.flatnonzero(np.maximum(self._least, self._peak) < _SLACK * self.lipschitz).tolist():
            point, value = self._last(row)
            size, enough = np.linalg.norm(point), _SLACK * needed[row]
            # Where G is flat, a constant near 0 would allow steps out of all proportion to x.
            floor = np.linalg.norm(value) / (_LONGEST_MOVE * size) if size else enough * value.any()
            slope = max(self._least[row], _RAISE_BY * self._peak[row], floor)
            if slope < enough and (slope := max(slope, self._probe(row, enough))) < enough:
                needed[row] = _halved_towards(needed[row], slope)
        return needed

    def _probe(self, row: int, enough: float) -> float:
        with suppress_failure():
            return estimate_lipschitz(self._operators[row], self._points[row, LAST_X], enough)
        return float(self.lipschitz[row])

    def lower(self, mean: float) -> None:
        for row, needed in enumerate(self.needed().tolist()):
            self.lipschitz[row] = _halved_towards(self.lipschitz[row], max(needed, mean))
        self._follow_constants()

    def trust(self) -> None:
        self._points[:, [TRUSTED_X, TRUSTED_VALUE]] = self._points[:, [LAST_X, LAST_VALUE]]
        self._peak[:] = 0.0

    def observe_sum(
        self, mean: Vector, total: Vector, value_norms: float, add_up: Callable[[list[Vector]], Vector]
    ) -> bool:
        last, self._last_sum = self._last_sum, (mean.copy(), total.copy(), value_norms)
        if last is None or self._sum_falls:
            return False
        with np.errstate(all="ignore"):
            dx, dg = mean - last[0], total - last[1]
            dx_dx, dg_dg, dx_dg = add_up([dx * dx, dg * dg, dx * dg]).tolist()
            self._sum_falls = falls(dx_dx, dg_dg, dx_dg, value_norms + last[2])
        return self._sum_falls

    def _fresh(self) -> NDArray[np.bool_]:
        fresh = (self._found > 0) & ~self._told
        # A term of a sum need not be monotone, as a player's own row of a game is not.
        fresh[:, NOT_MONOTONE] &= (self._last_sum is None or self._sum_falls) & self._should_be_monotone
        return fresh

    def has_warnings(self) -> bool:
        return bool(self._fresh().any()) or any(self.is_random.values())

    def take_warnings(self) -> list[tuple[int, str]]:
        fresh = self._fresh()
        self._told |= fresh
        warnings = [(row, self._warning(row, finding)) for row, finding in np.argwhere(fresh).tolist()]
        warnings += [(row, TWO_VALUES) for row, is_new in self.is_random.items() if is_new]
        self.is_random = dict.fromkeys(self.is_random, False)
        return [(row, text) for row, text in warnings if text]

    def _warning(self, row: int, finding: int) -> str:
        agent, seen = self._agents[row], self._found[row, finding]
        if finding == NOT_MONOTONE:
            return "its operator is not monotone: ⟨Gx − Gy, x − y⟩ < 0 was seen, for the sum too. Check its sign."
        if finding == NOT_COCOERCIVE:
            if agent.cocoercivity:
                return f"it declares cocoercivity = {agent.cocoercivity:g}, but {1 / seen:.3g} was seen. Lower it."
            if seen > 2 * max(self.lipschitz[row], self._probe(row, seen) if self._estimated[row] else 0.0):
                return "it declares gradient=True, but does not act as one with its Lipschitz constant. Check both."
        elif agent.lipschitz is not None or agent.cocoercivity:
            return (
                f"its Lipschitz constant {self.lipschitz[row]:g} is too small: a slope of {seen:.3g} was seen. "
                "The run goes on with a larger one. Correct lipschitz, or leave it out."
            )
        return ""

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            "lipschitz": self.lipschitz,
            "cocoercivity": self._block.cocoercivity,
            "points": self._points,
            "peak": self._peak,
            "found": self._found,
            "told": self._told,
        }


def _least_usual(mean: float) -> float:
    """A floor for estimates. One long step among short ones gains nothing, and in most methods it slows the mixing."""
    return float(f"{mean / 2:.9e}")  # the last digits depend on the ranks


def _halved_towards(constant: float, least: float) -> float:
    """Lower a constant by powers of 2 only, so that the round-off of shared sums does not affect the steps."""
    if not 0 < least < constant:
        return constant if least else 0.0
    return math.ldexp(constant, min(math.ceil(math.log2(least) - math.log2(constant) - 1e-9), 0))
