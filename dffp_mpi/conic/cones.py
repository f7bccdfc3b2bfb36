"""The projection Π onto each curved cone. s is in the cone, y in its dual and s·y = 0 exactly if s = Π(s − y).

Each function takes cones of one kind and size, a row each. It returns Π(v), and a function that gives a square block a
cone for Newton's matrix. That block is J(1 − J)⁻¹, damped, where J is the derivative of Π. J is symmetric, and its
eigenvalues lie in [0, 1].
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Stack
from dffp_mpi.conic.program import ConeKind
from dffp_mpi.kernels.compiling import kernel

Projection = tuple[Rows, Callable[[], Stack]]

DAMPING = 1e-7  # keeps a step finite where w or y is not unique. Its square must stay well above round-off
_MOST_STEPS = 100  # of a search for a root, which bisection alone would end sooner


def project(kind: ConeKind, v: Rows, exponents: Rows) -> Projection:
    if kind == "exponential":
        return _exponential(v)
    if kind == "power":
        return _power(v, exponents)
    return _second_order(v) if kind == "second order" else _semidefinite(v)


def _odds(slopes: Any) -> Any:
    return slopes / (1 + DAMPING - slopes)


def _blocks(slopes: Rows, basis: Stack) -> Stack:
    """From the eigenvalues of J, and its eigenvectors as columns."""
    return basis * _odds(slopes)[:, None, :] @ basis.mT


def _outer(left: Rows, right: Rows) -> Stack:
    return left[:, :, None] * right[:, None, :]


def _second_order(v: Rows) -> Projection:
    head, length = v[:, :1], np.sqrt(np.square(v[:, 1:]).sum(axis=1, keepdims=True))
    up = v / np.where(length > 0, length, np.inf)
    down = -up
    up[:, 0] = down[:, 0] = 1.0
    high, low = np.maximum(head + length, 0.0), np.maximum(head - length, 0.0)

    def blocks() -> Stack:
        turn = _odds(np.minimum(high / np.maximum(2 * length, 1e-150), 1.0))
        along = _outer((_odds(high > 0) - turn) / 2 * up, up) + _outer((_odds(low > 0) - turn) / 2 * down, down)
        return turn[:, :, None] * np.eye(v.shape[1]) + along

    return (high * up + low * down) / 2, blocks


@cache
def _triangle(size: int) -> tuple[Any, Any, Any]:
    """The row, the column and the weight of each entry of a matrix's triangle, in Clarabel's order."""
    rows, columns = np.tril_indices(math.isqrt(2 * size))
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _semidefinite(v: Rows) -> Projection:
    i, j, weights = _triangle(v.shape[1])
    lower = np.zeros((len(v), i[-1] + 1, i[-1] + 1))
    lower[:, i, j] = v / weights
    values, U = np.linalg.eigh(lower)
    kept = np.maximum(values, 0.0)

    def blocks() -> Stack:
        slopes = (kept[:, i] + kept[:, j]) / np.maximum(np.abs(values[:, i]) + np.abs(values[:, j]), 1e-300)
        left, right = U.take(i, axis=2) * (np.sqrt(_odds(slopes)) * weights / 2)[:, None, :], U.take(j, axis=2)
        root = left.take(i, axis=1) * right.take(j, axis=1) + left.take(j, axis=1) * right.take(i, axis=1)
        root *= weights[:, None]
        return root @ root.mT

    return (U * kept[:, None, :] @ U.mT)[:, i, j] * weights, blocks


def _exponential(v: Rows) -> Projection:
    projection, slopes, basis = np.empty_like(v), np.empty_like(v), np.empty((len(v), 3, 3))
    _project_exponential(v, projection, slopes, basis)
    return projection, lambda: _blocks(slopes, basis.mT)


@kernel
def _project_exponential(v: Rows, projection: Rows, slopes: Rows, basis: Stack) -> None:
    """The cone is b·exp(a/b) ≤ c. Its surface has the rays (ρ, 1, exp ρ), with the normals (1, 1 − ρ, −exp −ρ).

    One ρ puts v between the two (Friberg, 2023). `basis` gets the ray, the normal and their cross product as rows.
    """
    for k in range(len(v)):
        a, b, c = v[k, 0], v[k, 1], v[k, 2]
        inside = b > 0 and c > 0 and a <= b * math.log(c / b)
        if inside or (a <= 0 and b <= 0) or (a > 0 and c < 0 and b - a <= a * math.log(-c / a)):
            for i in range(3):
                slopes[k, i] = inside or (a <= 0 and (i == 0 or (i == 2 and c > 0)))
                projection[k, i] = slopes[k, i] * v[k, i]
                for j in range(3):
                    basis[k, i, j] = i == j
            continue
        low = min(max(1 - b / a, -1e20), 1e20) if a > 0 else -1e20
        high = min(max(a / b, -1e20), 1e20) if b > 0 else 1e20
        rho = min(max(0.0, low), high)
        for _ in range(_MOST_STEPS):
            x, z = math.exp(min(rho, 0.0)), math.exp(-max(rho, 0.0))  # exp ρ is x/z, and neither overflows
            ray, normal = (rho * z, z, x), (x, (1 - rho) * x, -z)
            across = (rho - 1) * x * x - z * z, x * x + rho * z * z, x * z * (rho * (1 - rho) - 1)
            ray_square, normal_square = ray[0] ** 2 + z * z + x * x, normal[1] ** 2 + z * z + x * x
            along = max(a * ray[0] + b * z + c * x, 0.0) / ray_square
            away = max(a * x + b * normal[1] - c * z, 0.0) / normal_square
            by_ray, by_normal = along * z * normal_square, away * x * ray_square
            miss = a * across[0] + b * across[1] + c * across[2]
            low, high = (rho, high) if miss < 0 else (low, rho)
            root = rho - miss / (by_ray + by_normal)
            if min(abs(root - rho), high - low) <= 1e-15 * (1 + abs(rho)):
                break
            rho = root if low < root < high else math.sinh((math.asinh(low) + math.asinh(high)) / 2)
        slopes[k, 0], slopes[k, 1], slopes[k, 2] = 1.0, 0.0, by_ray / max(by_ray + by_normal, 1e-300)
        for i in range(3):
            projection[k, i] = along * ray[i]
            basis[k, 0, i], basis[k, 1, i] = ray[i] / math.sqrt(ray_square), normal[i] / math.sqrt(normal_square)
            basis[k, 2, i] = across[i] / math.sqrt(ray_square * normal_square)


def _power(v: Rows, exponents: Rows) -> Projection:
    projection, derivative = np.empty_like(v), np.zeros((*v.shape, v.shape[1]))
    _project_power(v, exponents, projection, derivative)

    def blocks() -> Stack:
        slopes, basis = np.linalg.eigh(np.nan_to_num(derivative))
        return _blocks(slopes.clip(0.0, 1.0), basis)

    return projection, blocks


@kernel
def _project_power(v: Rows, exponents: Rows, projection: Rows, derivative: Stack) -> None:
    """The cone is |c| ≤ Πaⱼ^exponentⱼ, with c the last entry. `derivative` gets its lower triangle.

    Π splits |c| into what it keeps and what it cuts, and the aⱼ follow from these (Hien, 2015). The search is for the
    logarithm of their ratio.
    """
    last = exponents.shape[1]
    for k in range(len(v)):
        own, alpha, p, J = v[k], exponents[k], projection[k], derivative[k]
        height, mean, polar_mean = max(abs(own[last]), 1e-60), 1.0, 1.0
        for j in range(last):
            mean *= max(own[j], 0.0) ** alpha[j]
            polar_mean *= max(-own[j] / alpha[j], 0.0) ** alpha[j]
        if height <= max(mean, polar_mean):
            for j in range(last + 1):
                J[j, j] = mean > 0
                p[j] = J[j, j] * own[j]
            continue
        low, high, ratio = -100.0, 100.0, 0.0
        for _ in range(_MOST_STEPS):
            kept, cut = height / (1 + math.exp(-ratio)), height / (1 + math.exp(ratio))
            miss = free = held = 0.0
            for j in range(last):
                width = math.sqrt(own[j] ** 2 + 4 * alpha[j] * kept * cut)
                larger = (width + abs(own[j])) / 2
                smaller = alpha[j] * kept * cut / larger
                p[j], push = (larger, smaller) if own[j] > 0 else (smaller, larger)
                J[j, j], J[last, j] = p[j] / width, alpha[j] / width
                miss += alpha[j] * math.log(kept / p[j])
                free, held = free + alpha[j] * p[j] / width, held + alpha[j] * push / width
            low, high = (ratio, high) if miss < 0 else (low, ratio)
            slope = cut * free + kept * held
            root = ratio - miss * height / slope
            if min(abs(miss), high - low) <= 1e-15:
                break
            ratio = root if low < root < high else (low + high) / 2
        p[last], J[last, last] = math.copysign(kept, own[last]), kept * held / slope
        for i in range(last):
            for j in range(i + 1):
                J[i, j] += (cut - kept) * kept * cut / slope * J[last, i] * J[last, j]
        for j in range(last):
            J[last, j] *= math.copysign(kept * cut / slope, own[last])
