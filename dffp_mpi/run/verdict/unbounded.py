"""Prove that the iterates run off because there is no solution, and not over a long flat stretch.

The search follows the drift, a thousand times further at each stage, and steps back to the valley's floor each time.
If the force at y still points away from the start x, no solution of a monotone problem lies on this side of y.
"""

from collections.abc import Callable
from itertools import chain, repeat

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.probe import Probe, Reading
from dffp_mpi.run.verdict.wording import some

_FIRST_STAGES, _STAGE = (4.0, 16.0, 100.0), 1e3
_FAR = 1e30  # times the drift, the size of x, and 1
_MOST_CORRECTIONS = 6
_NOISES = 4.0
_CLEAR = 100.0  # times its round-off, for the first slope
_THINNEST = 1e-6  # of the forces: if they cancel more nearly, the valley's curvature may be lost in round-off


def why_unbounded(
    probe: Probe, point: Vector, drift: Vector, directions: int, name: Callable[[int], str]
) -> str | None:
    """On the root, inside `Probe.lead`. The agents' mean is at `point`, and came there by `drift`."""
    first = probe.read(point)
    direction = drift / np.linalg.norm(drift)
    fall = -float(first.force @ direction)
    least = _CLEAR * probe.noise(point, np.abs(point)).of_force + _THINNEST * probe.survey().forces
    if not fall > least @ np.abs(direction):
        return None
    way, end = drift, _FAR * max(np.abs(drift).max(), np.abs(point).max(), 1.0)
    for factor in chain(_FIRST_STAGES, repeat(_STAGE)):
        reach = factor * float(np.linalg.norm(way))
        far, reading, noise = _on_the_floor(probe, point + factor * way, first.force, directions)
        way, gone = far - point, reading.point - first.point
        length = float(np.linalg.norm(gone))
        if not length >= reach / 2 > 0:
            return None
        slope, doubt = float(reading.force @ gone) / length, float(noise @ np.abs(gone)) / length
        # A monotone force cannot grow along its own direction, so one that does is a fault of the operators.
        if not -2 * np.linalg.norm(first.force) - doubt <= slope <= -fall / 2 + doubt:
            return None
        if length > end:
            break
    moves = np.abs(probe.scaling.invert(gone))
    entries = [name(entry) for entry in np.flatnonzero(moves > 1e-12 * moves.max()).tolist()]
    return (
        f"There is no solution: the iterates run off in {some(entries)}, and the operators still push them on "
        f"at a distance of {moves.max():.0e}. Bound or penalise {'these entries' if entries[1:] else 'this entry'}, "
        "or relax the constraints whose prices they are."
    )


def _on_the_floor(probe: Probe, point: Vector, usual: Vector, directions: int) -> tuple[Vector, Reading, Vector]:
    """A point nearby at which the force is of its usual size, what is read there, and the round-off of that."""
    for attempt in range(_MOST_CORRECTIONS + 1):
        reading, noise = probe.read(point), _NOISES * probe.noise(point, np.abs(point)).of_force
        enough = 1.5 * np.linalg.norm(usual) + noise
        if attempt == _MOST_CORRECTIONS or not (np.abs(reading.force) > enough).any():
            break
        aside = np.abs(reading.force).max() * probe.steps.min() / probe.count
        stride = np.maximum(1e-12 * np.abs(point), 0.01 * aside)
        point = point + newton_step(lambda y: probe.read(y).force, point, reading.force, enough, stride, directions)[0]
    return point, reading, noise
