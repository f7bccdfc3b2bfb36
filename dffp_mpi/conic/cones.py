"""Complementarity as an equation φ(s, y) = 0: s lies in the cone, y in its dual, and s·y = 0.

Each function takes cones of one kind and size, a row each. It returns φ, and a function that gives φ's derivatives by s
and by y, a square block a cone. Where the projection Π has a closed form, φ = s − Π(s − y).
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Stack
from dffp_mpi.conic.program import ConeKind

Linearised = tuple[Rows, Callable[[], tuple[Stack, Stack]]]


def complementarity(kind: ConeKind, s: Rows, y: Rows, exponents: Rows) -> Linearised:
    if kind == "exponential":
        return _exponential(s, y)
    if kind == "power":
        return _power(s, y, exponents)
    return _second_order(s, y) if kind == "second order" else _semidefinite(s, y)


def _outer(left: Rows, right: Rows) -> Stack:
    return left[:, :, None] * right[:, None, :]


def _second_order(s: Rows, y: Rows) -> Linearised:
    v = s - y
    head, length = v[:, :1], np.sqrt(np.square(v[:, 1:]).sum(axis=1, keepdims=True))
    axis = v / np.maximum(length, 1e-300)
    axis[:, 0] = 0.0
    up, down = axis.copy(), -axis
    up[:, 0] = down[:, 0] = 1.0
    high, low = np.maximum(head + length, 0.0), np.maximum(head - length, 0.0)

    def derivatives() -> tuple[Stack, Stack]:
        turn = np.where(low > 0, 1.0, high / np.maximum(2 * length, 1e-300))
        identity = np.eye(v.shape[1])
        slope = turn[:, :, None] * identity
        slope += _outer(((high > 0) - turn) / 2 * up, up) + _outer(((low > 0) - turn) / 2 * down, down)
        return identity - slope, slope

    return s - (high * up + low * down) / 2, derivatives


@cache
def _triangle(size: int) -> tuple[Any, Any, Any]:
    """The row, the column and the weight of each entry of a matrix's triangle, in Clarabel's order."""
    rows, columns = np.tril_indices(math.isqrt(2 * size))
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _semidefinite(s: Rows, y: Rows) -> Linearised:
    i, j, weights = _triangle(s.shape[1])
    lower = np.zeros((len(s), i[-1] + 1, i[-1] + 1))
    lower[:, i, j] = (s - y) / weights
    values, U = np.linalg.eigh(lower)
    kept = np.maximum(values, 0.0)

    def derivatives() -> tuple[Stack, Stack]:
        shares = (kept[:, i] + kept[:, j]) / np.maximum(np.abs(values[:, i]) + np.abs(values[:, j]), 1e-300)
        Ui, Uj = U[:, i], U[:, j]
        basis = (Ui[:, :, i] * Uj[:, :, j] + Ui[:, :, j] * Uj[:, :, i]) * np.outer(weights, weights / 2)
        slope = basis * shares[:, None, :] @ basis.transpose(0, 2, 1)
        return np.eye(i.size) - slope, slope

    return s - (U * kept[:, None, :] @ U.transpose(0, 2, 1))[:, i, j] * weights, derivatives


def _exponential(s: Rows, y: Rows) -> Linearised:
    """The cone is a − b·log(c/b) ≤ 0."""
    (a, b, c), (p, q, r) = s.T, (y - s).T
    growth, one = np.log(c / b), np.ones(len(s))
    gradient, bend = np.column_stack([one, 1 - growth, -b / c]), np.column_stack([0 * one, one, -b / c])
    at_apex = (p < 0) & (r > 0) & (q / p - 1 < np.log(-r / p))
    level = np.where(b > 0, a - b * growth, np.nan)
    return _smooth(s, y, level, gradient, lambda: _outer(bend / b[:, None], bend), at_apex)


def _power(s: Rows, y: Rows, exponents: Rows) -> Linearised:
    """The cone is |c| − Πaⱼ^exponentⱼ ≤ 0, with c the last entry."""
    a, c, away = s[:, :-1], s[:, -1], y - s
    mean, rates = np.prod(a**exponents, axis=1), exponents / a
    at_apex = np.prod((away[:, :-1] / exponents) ** exponents, axis=1) > np.abs(away[:, -1])

    def hessian() -> Stack:
        inner = (rates / a)[:, :, None] * np.eye(a.shape[1]) - _outer(rates, rates)
        return np.pad(mean[:, None, None] * inner, ((0, 0), (0, 1), (0, 1)))

    return _smooth(s, y, np.abs(c) - mean, np.column_stack([-mean[:, None] * rates, np.sign(c)]), hessian, at_apex)


def _smooth(s: Rows, y: Rows, level: Any, gradient: Rows, hessian: Callable[[], Stack], at_apex: Any) -> Linearised:
    """For a cone `level` ≤ 0: y = 0 inside it, s = 0 at its apex, or s is on the surface and y is normal to it."""
    steepness = np.sqrt(np.square(gradient).sum(axis=1, keepdims=True))
    normal, outside = gradient / steepness, level[:, None] / steepness
    push = -(y * normal).sum(axis=1, keepdims=True)
    inside, at_apex = push < -outside, at_apex[:, None]

    def derivatives() -> tuple[Stack, Stack]:
        identity, across = np.eye(s.shape[1]), _outer(normal, normal)
        by_s = (np.maximum(push, 0.0) / steepness)[:, :, None] * (identity - across) @ hessian() + across
        cases = [at_apex[:, :, None], inside[:, :, None]]
        return np.select(cases, [identity, 0.0], by_s), np.select(cases, [0.0, identity], identity - across)

    return np.where(at_apex, s, np.where(inside, y, y + (push + outside) * normal)), derivatives
