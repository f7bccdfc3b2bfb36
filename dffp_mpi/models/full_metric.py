"""The full metric of operators with known slopes: a basis of the shared entries in which no direction is flat.

For gradients it turns the sum of the Hessians into the identity. For any other slope J, the mean of √(JᵀJ) and √(JJᵀ)
stands in for the Hessian. The basis is triangular, with the entries last on which some resolvent acts. Unless those
are ill-conditioned among themselves, each keeps a scale of its own, and the resolvents stay as simple as they were.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.scaling import Basis

_PASSES = 4
_FLAT = 1e-14  # of the largest slope: a smaller one is round-off
_WORTH_JOINING = 5.0  # the condition number of the basis in the entries that resolvents act on


def balancing_basis(
    scaler: Scaler, slopes: Sequence[Rows], is_limited: Flags, can_join: bool, tied: Callable[[Vector], Vector]
) -> Basis:
    """Collective. `slopes` has a matrix for each agent's whole row, and `is_limited` a flag for each shared entry.

    `tied` makes those of the entries' sizes equal whose resolvent allows only one scale.
    """
    world, size, matrices = scaler.context.world, is_limited.size, np.array(slopes)
    matrix, sizes = np.eye(matrices.shape[1]), np.empty((len(matrices), size, size))
    for _ in range(_PASSES):
        for own, slope in zip(sizes, matrices, strict=True):
            left, values, right = np.linalg.svd(matrix.T @ slope @ matrix)
            own[:] = (left[:size] * values) @ left[:size].T + (right.T[:size] * values) @ right[:, :size]
        total = scaler.sum(sizes)
        # The root alone factors, since two hosts' eigenvectors need not agree.
        stretched = world.broadcast(_stretched(matrix[:size, :size], total) if world.is_root else None)
        if stretched is None:
            break
        matrix[:size, :size] = stretched
    order, free = np.argsort(is_limited, kind="stable"), np.count_nonzero(~is_limited)
    triangle: Any = world.broadcast(np.linalg.qr(np.linalg.inv(matrix[:size, :size])[:, order], mode="r"))
    triangle *= np.sign(triangle.diagonal())[:, None]
    corner, lengths = triangle[free:, free:], np.zeros(size)
    lengths[is_limited] = np.linalg.norm(corner, axis=0)
    even = tied(lengths)[is_limited]
    joins = world.broadcast(bool(can_join and corner.size and np.linalg.cond(corner / even) > _WORTH_JOINING))
    if not joins:
        corner[:] = np.diag(even)
    places = np.ix_(*[np.argsort(order)] * 2)
    return Basis(world.broadcast(np.triu(np.linalg.inv(triangle)))[places], triangle[places], is_limited & joins)


def _stretched(basis: Rows, total: Rows) -> Rows | None:
    """Along the directions in which the slopes are small. None if there are no such."""
    values, vectors = np.linalg.eigh(total)
    values = values / (values[-1] or 1.0)
    values[values <= _FLAT * np.linalg.norm(basis, 2) ** 2] = 1.0
    return basis @ (vectors / np.sqrt(values)) if values.min() < 0.5 else None
