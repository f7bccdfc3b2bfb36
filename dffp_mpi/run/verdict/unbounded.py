"""Prove that the iterates run off because there is no solution, and not over a long flat stretch.

The search follows the drift, a thousand times further at each stage, and steps back to the valley's floor each time.
If the imbalance F at y still has ⟨F, y − x⟩ < 0, no solution of a monotone problem lies between the start x and y.
"""

from collections.abc import Callable
from itertools import chain, repeat

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.probe import EPSILON, Evaluation, Probe
from dffp_mpi.run.verdict.wording import some

_FIRST_STAGES, _STAGE = (4.0, 16.0, 100.0), 1e3
_LONGEST_STAGE = 10.0  # times the one planned. A correction that goes further may leap over the solution
_FAR = 1e30  # times the drift, the size of x, and 1
_MOST_CORRECTIONS = 6
_NOISES = 4.0
_CLEAR = 100.0  # times its round-off, for the first slope
_THINNEST = 1e-6  # of the terms' sizes: if they cancel more nearly, the valley's curvature may be lost in round-off


def why_unbounded(
    probe: Probe, point: Vector, drift: Vector, lipschitz: float, directions: int, name: Callable[[int], str]
) -> str | None:
    """For use inside `Probe.on_root`. The agents' mean is at `point`, and came there by `drift`.

    `lipschitz` is the sum of the agents' constants.
    """
    first = probe.evaluate(point)
    direction = drift / np.linalg.norm(drift)
    fall = -float(first.imbalance @ direction)
    least = _CLEAR * probe.noise(point, np.abs(point)).of_imbalance + _THINNEST * probe.at_iterates().term_sizes
    # An entry that rests on a bound shows no round-off, though a limit that it just meets may be missed by as much.
    resting = _CLEAR * EPSILON * lipschitz * np.linalg.norm(point[np.abs(drift) <= _CLEAR * EPSILON * np.abs(point)])
    if not fall > least @ np.abs(direction) + resting:
        return None
    way, end = drift, _FAR * max(np.abs(drift).max(), np.abs(point).max(), 1.0)
    for factor in chain(_FIRST_STAGES, repeat(_STAGE)):
        reach = factor * float(np.linalg.norm(way))
        far, there, noise = _on_the_floor(probe, point + factor * way, first.imbalance, directions)
        way, gone = far - point, there.point - first.point
        length = float(np.linalg.norm(gone))
        if not _LONGEST_STAGE * reach >= length >= reach / 2 > 0:
            return None
        slope, doubt = float(there.imbalance @ gone) / length, float(noise @ np.abs(gone)) / length
        # For monotone operators the slope cannot steepen on the way. If it does, they are at fault.
        if not -2 * np.linalg.norm(first.imbalance) - doubt <= slope <= -fall / 2 + doubt:
            return None
        if length > end:
            break
    moves = np.abs(probe.scaling.invert(gone))
    entries = [name(entry) for entry in np.flatnonzero(moves > 1e-12 * moves.max()).tolist()]
    return (
        f"There is no solution: the iterates run off in {some(entries)}, and the operators still drive them on "
        f"at a distance of {moves.max():.0e}. Bound or penalise {'these entries' if entries[1:] else 'this entry'}, "
        "or relax the constraints whose prices they are."
    )


def _on_the_floor(probe: Probe, point: Vector, usual: Vector, directions: int) -> tuple[Vector, Evaluation, Vector]:
    """A point nearby at which the imbalance has its usual size, the evaluation there, and its round-off."""
    for attempt in range(_MOST_CORRECTIONS + 1):
        there, noise = probe.evaluate(point), _NOISES * probe.noise(point, np.abs(point)).of_imbalance
        enough = 1.5 * np.linalg.norm(usual) + noise
        if attempt == _MOST_CORRECTIONS or not (np.abs(there.imbalance) > enough).any():
            break
        aside = np.abs(there.imbalance).max() * probe.steps.min() / probe.count
        spacing = np.maximum(1e-12 * np.abs(point), 0.01 * aside)
        point = point + newton_step(probe.difference, point, there.imbalance, enough, spacing, directions)[0]
    return point, there, noise
