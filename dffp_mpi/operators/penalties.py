"""Proximal maps of convex penalties: the resolvents of their subdifferentials."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.arguments import nonnegative_numbers, numbers, require_same_length
from dffp_mpi.operators.resolvent import Resolvent


def l1(weight: ArrayLike = 1.0) -> "ElasticNet":
    """Σ weightⱼ·|xⱼ|. The weight is a number or a vector; 0 leaves an entry free."""
    return ElasticNet(nonnegative_numbers("l1: weight", weight, 0, 1), np.zeros(()))


def elastic_net(l1: ArrayLike, l2: ArrayLike) -> "ElasticNet":
    """Σ l1ⱼ·|xⱼ| + ½·l2ⱼ·xⱼ². Each weight is a number or a vector."""
    l1 = nonnegative_numbers("elastic_net: l1", l1, 0, 1)
    l2 = nonnegative_numbers("elastic_net: l2", l2, 0, 1)
    require_same_length("elastic_net: l1 and l2", l1, l2)
    return ElasticNet(l1, l2)


def hinge(weight: ArrayLike = 1.0, margin: ArrayLike = 1.0) -> "Hinge":
    """Σ weightⱼ·max(0, marginⱼ − xⱼ). Each is a number or a vector."""
    weight, margin = nonnegative_numbers("hinge: weight", weight, 0, 1), numbers("hinge: margin", margin, 0, 1)
    require_same_length("hinge: weight and margin", weight, margin)
    return Hinge(weight, margin)


def huber(weight: ArrayLike = 1.0, threshold: ArrayLike = 1.0) -> "Huber":
    """Σ weightⱼ·h(xⱼ), where h(t) is ½t² while |t| is within the threshold, and goes on straight from there."""
    weight = nonnegative_numbers("huber: weight", weight, 0, 1)
    threshold = nonnegative_numbers("huber: threshold", threshold, 0, 1)
    require_same_length("huber: weight and threshold", weight, threshold)
    return Huber(weight, threshold)


def group_norm(groups: Iterable[Iterable[int]], weight: ArrayLike = 1.0) -> "GroupNorm":
    """Σ weight_g·‖x[g]‖₂ over groups of positions, which must not overlap. Entries in no group are free."""
    members = _group_members(groups)
    sizes = np.array([group.size for group in members])
    weight = nonnegative_numbers("group_norm: weight", weight, 0, 1)
    require_same_length("group_norm: groups and weight", sizes, weight)
    positions = np.concatenate(members)
    distinct, counts = np.unique(positions, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"group_norm: position {distinct[counts.argmax()]} is listed more than once. "
            "Give overlapping groups to different agents."
        )
    return GroupNorm(positions, sizes, weight)


class ElasticNet(Resolvent):
    l1: Vector
    l2: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        threshold = step * self.l1
        x -= np.minimum(np.maximum(x, -threshold), threshold)
        x /= 1.0 + step * self.l2
        return x


class Hinge(Resolvent):
    weight: Vector
    margin: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        return np.maximum(x, np.minimum(x + step * self.weight, self.margin))


class Huber(Resolvent):
    weight: Vector
    threshold: Vector

    def _resolve(self, x: Vector, step: float) -> Vector:
        curvature, size = step * self.weight, np.abs(x)
        return np.copysign(np.maximum(size / (1.0 + curvature), size - curvature * self.threshold), x)


class GroupNorm(Resolvent):
    positions: Indices  # group after group
    sizes: Indices
    weight: Vector
    dim = None  # x may have entries past the last group

    def _resolve(self, x: Vector, step: float) -> Vector:
        try:
            grouped = x[self.positions]
        except IndexError:
            raise InputError(
                f"group_norm: position {self.positions.max()} is past the end of a vector of {x.size} "
                "entries. Count positions from 0."
            ) from None
        # Unlike a sum of squares, hypot neither overflows nor underflows.
        lengths = np.hypot.reduceat(np.abs(grouped), self.sizes.cumsum() - self.sizes)
        kept = np.maximum(lengths - step * self.weight, 0.0)
        x[self.positions] = grouped * (kept / np.where(lengths > 0, lengths, 1.0)).repeat(self.sizes)
        return x


def _group_members(groups: Iterable[Iterable[int]]) -> list[Indices]:
    try:
        members = [np.array(list(group)) for group in groups]
    except (TypeError, ValueError):
        members = []
    if not members or any(g.ndim != 1 or g.dtype.kind not in "iu" or g.min() < 0 for g in members):
        raise InputError(
            "group_norm: groups must be lists of positions from 0, none empty, such as [[0, 1], [2, 3, 4]]; "
            f"not {groups!r:.60}."
        )
    return [group.astype(np.int64) for group in members]
