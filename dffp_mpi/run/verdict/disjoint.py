"""Prove that the agents' sets have no common point.

Where the sum of the squared distances to the sets is least, the normals from the sets add up to 0. If they are not 0
themselves, they separate the sets: a common point would have to lie on the wrong side of one.

This is for agents that give only a resolvent. A support function would allow the simpler `models/infeasibility.py`, but
projections give only lower bounds on one, and with those, sets that meet at a thin angle look disjoint.
"""

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.run.verdict.newton import newton_step
from dffp_mpi.run.verdict.probe import EPSILON, Normals, Probe
from dffp_mpi.run.verdict.wording import some

_MOST_STEPS, _MOST_HALVINGS = 30, 30
_NOISES, _WANDERING = 8.0, 100.0
_CLEAR_GAP = 1e6  # times the round-off
_TRUSTED = 1e3  # times the round-off: a smaller entry of a normal counts as 0
_FAR = 1e6  # times the size of x
_FURTHEST, _STEPS_BACK, _NARROWER = 1e12, 5, 0.9  # the first is a multiple of the gap


def why_disjoint(probe: Probe, point: Vector, directions: int, budget: int) -> str | None:
    """For use inside `Probe.on_root`. The search begins at `point`, and ends after about `budget` queries."""
    last_query = probe.queries + budget
    # Sets at a thin angle meet far away. On the way there, growing round-off must not pass for cancellation.
    digits = _WANDERING * np.maximum(np.abs(point), probe.normals(point).largest)
    for _ in range(_MOST_STEPS):
        normals = probe.normals(point)
        noise = _noise(np.minimum(np.abs(point), digits), normals)
        if not (normals.sizes > _CLEAR_GAP * noise).any() or probe.queries > last_query:
            return None
        if (np.abs(normals.total) <= noise).all():
            return _proven(probe, point, normals, noise, directions)
        point = _nearer(probe, point, normals, noise, directions)
    return None


def _nearer(probe: Probe, point: Vector, normals: Normals, noise: Vector, directions: int) -> Vector:
    spacing = np.maximum(np.sqrt(noise * normals.largest), 1e-8 * normals.largest)
    step = newton_step(
        lambda y, z: probe.normals(y).total - probe.normals(z).total,
        point,
        normals.total,
        noise / 2,
        spacing,
        directions,
    )
    way = step.change if step.change @ normals.total < 0 else -normals.total / probe.count
    return point + _downhill(probe, point, way, float(way @ normals.total)) * way


def _noise(point: Vector, normals: Normals) -> Vector:
    """The round-off in the normals' sum. A projection depends on those entries in which its normal is not 0."""
    shares = normals.sizes / (normals.largest or 1.0)
    return _NOISES * EPSILON * (np.abs(point) * (shares > 0) + shares * (shares @ np.abs(point)) + normals.sizes.max())


def _downhill(probe: Probe, point: Vector, way: Vector, slope: float) -> float:
    """A share of the way at which the squared distances have nearly ceased to fall, judged by their slope."""
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(_MOST_HALVINGS):
        there = float(way @ probe.normals(point + share * way).total)
        if abs(there) <= -slope / 4 or (share == 1 and there < 0):
            break
        low, high = (share, high) if there < 0 else (low, share)
        share = (low + high) / 2
    return share


def _proven(probe: Probe, point: Vector, normals: Normals, noise: Vector, directions: int) -> str | None:
    # The sets may approach each other along an entry in large units, so slowly that it shows only from far away.
    reach = _FAR * max(1.0, float(np.abs(point).max()) / normals.largest)
    far = probe.far_normals(point, _TRUSTED * noise, reach)
    if not (np.abs(far.total) <= 0.01 * far.sizes + 1e-14 * far.sizes.max()).all():
        return None
    if far.total.any() and _narrows(probe, point, normals.squares, far.total, directions):
        return None
    agents = probe.agents_away(point, 1e-6 * normals.largest)
    return (
        f"The agents' sets have no common point: those of {some(agents)} conflict. "
        "Widen or drop one of their constraints."
    )


def _narrows(probe: Probe, point: Vector, squares: float, rest: Vector, directions: int) -> bool:
    """Whether the gap narrows along `rest`, what is left of the normals' sum. It does between sets at a thin angle."""
    size = float(np.linalg.norm(rest))
    guess = point - rest / size * min(squares / size, _FURTHEST * squares**0.5)
    found, ahead = _stepped_back(probe, guess, squares, directions)
    if not ahead > squares / _NARROWER:  # NaN too
        return ahead < _NARROWER * squares
    # The gap widened, so round-off may have led too far or the wrong way. Interpolate the squares by a parabola.
    behind = probe.normals(2 * point - found).squares
    share = (behind - ahead) / (2 * (behind + ahead - 2 * squares)) if behind > squares else -1.0
    return _stepped_back(probe, point + share * (found - point), squares, directions)[1] < _NARROWER * squares


def _stepped_back(probe: Probe, point: Vector, squares: float, directions: int) -> tuple[Vector, float]:
    """A point nearer to the valley's floor, and its squared distances to the sets."""
    for _ in range(_STEPS_BACK):
        normals = probe.normals(point)
        noise = _noise(point, normals)
        if not (normals.squares >= _NARROWER * squares and (np.abs(normals.total) > noise).any()):
            break
        point = _nearer(probe, point, normals, noise, directions)
    return point, normals.squares
