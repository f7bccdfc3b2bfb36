"""The block of affine agents, Gᵢx = Aᵢx + bᵢ, that share one constraint. Dense matrices are compiled."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Stack, Vector
from dffp_mpi.errors import AgentFault, InputError
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.operators.basis import in_basis, project_on_ellipsoid
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.lipschitz import spectral_norm
from dffp_mpi.operators.monotonicity import Constants, matrix_constants
from dffp_mpi.operators.rescaling import rescaled_resolvent
from dffp_mpi.operators.scaling import Scaling, times
from dffp_mpi.operators.sets import Ball, Box, Simplex
from dffp_mpi.operators.simplex import project_simplex, project_weighted_simplex

Region = Box | Ball | Simplex | None


class AffineBlock(Block):
    """`matrices` and `constants` have an entry an agent, or one for all. `offsets` has a row an agent.

    With `scales` the block works in u, where x = scales·u. The matrices and offsets are then in u, and `region` in x.
    """

    def __init__(
        self,
        matrices: Sequence[Any],
        constants: Sequence[Constants],
        offsets: Rows,
        region: Region,
        scales: Vector | None = None,
    ) -> None:
        if scales is not None and isinstance(region, Box):
            region = rescaled_resolvent(region, scales)
        self.offsets, self.region, self._scales = offsets, region, scales
        self._which = np.arange(len(offsets)) % len(matrices)
        lipschitz, cocoercivity, gradient = np.array(constants, dtype=np.float64)[self._which].T
        super().__init__(
            offsets.shape[1],
            lipschitz,
            cocoercivity=cocoercivity,
            gradient=bool(gradient.all()),
            resolvent_name=repr(region),
        )
        self._dense = all(isinstance(matrix, np.ndarray) for matrix in matrices)
        if self._dense:
            self._matrices: Any = np.ascontiguousarray(matrices)
        else:
            from scipy import sparse

            # One product then serves all agents.
            self._matrices = sparse.block_diag([sparse.coo_array(matrices[k]) for k in self._which.tolist()], "csr")
        self._center = region.center + np.zeros(self.dim) if isinstance(region, Ball) else np.empty(0)

    def apply(self, x: Rows, out: Rows) -> None:
        if self._dense:
            _products(self._matrices, self._which, self.offsets, x, out)
        else:
            np.add((self._matrices @ x.ravel()).reshape(x.shape), self.offsets, out=out)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        region, scales = self.region, self._scales
        if region is None:
            out[:] = argument
        elif isinstance(region, Box):
            np.minimum(np.maximum(argument, region.lower, out=out), region.upper, out=out)
        elif isinstance(region, Simplex):
            for point, nearest in zip(argument, out, strict=True):
                if scales is None:
                    project_simplex(point, region.total, nearest)
                else:
                    project_weighted_simplex(point, scales, region.total, nearest)
        elif scales is None:
            _project_on_ball(argument, self._center, region.radius, out)
        else:
            project_on_ellipsoid(argument, scales, self._center, region.radius, out)

    def totals(self) -> tuple[Any, Vector]:
        """ΣAᵢ and Σbᵢ."""
        if self._dense:
            return np.tensordot(np.bincount(self._which), self._matrices, 1), self.offsets.sum(axis=0)
        from scipy import sparse

        entries = self._matrices.tocoo()
        places = entries.row % self.dim, entries.col % self.dim
        return sparse.csr_array((entries.data, places), (self.dim, self.dim)), self.offsets.sum(axis=0)


class AffineBlockInBasis(Block):
    """Under a full metric. G is taken in the user's variables, so that the verdict sees the round-off of the data."""

    def __init__(self, plain: AffineBlock, matrices: Sequence[Rows], scaling: Scaling) -> None:
        assert scaling.basis and scaling.scales is not None
        to_x = scaling.scales[:, None] * scaling.basis.matrix
        constants = np.array([_constants_of(to_x.T @ matrix @ to_x, plain.gradient) for matrix in matrices])
        lipschitz, cocoercivity = constants[np.arange(plain.size) % len(matrices)].T
        super().__init__(plain.dim, lipschitz, cocoercivity=cocoercivity, gradient=plain.gradient)
        self._plain, self._to_x, self._from_g = plain, np.ascontiguousarray(to_x), np.ascontiguousarray(to_x.T)
        self._region = in_basis([(np.arange(plain.dim), plain.region)], to_x)

    def apply(self, x: Rows, out: Rows) -> None:
        self._plain.apply(times(self._to_x, x), out)
        out[:] = times(self._from_g, out)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        out[:] = argument
        for row, point in enumerate(out if self._region else ()):
            try:
                point[:] = self._region._resolve(point, 1.0)
            except ArithmeticError as error:
                raise AgentFault(row, f'{error} Or set method.metric = "diagonal".') from None


def _constants_of(matrix: Rows, gradient: bool) -> tuple[float, float]:
    """A long step of the basis magnifies round-off, so that the matrix may seem not to be monotone."""
    with suppress(InputError):
        return matrix_constants((matrix + matrix.T) / 2 if gradient else matrix, "")[:2]
    lipschitz = spectral_norm(matrix)
    return lipschitz, gradient / lipschitz


@kernel
def _products(matrices: Stack, which: Indices, offsets: Rows, x: Rows, out: Rows) -> None:
    for i in range(x.shape[0]):
        matrix, point = matrices[which[i]], x[i]
        for j in range(point.size):
            row, total = matrix[j], 0.0
            for k in range(point.size):
                total += row[k] * point[k]
            out[i, j] = total + offsets[i, j]


@kernel
def _project_on_ball(points: Rows, center: Vector, radius: float, out: Rows) -> None:
    for i in range(points.shape[0]):
        squares = 0.0
        for j in range(center.size):
            squares += (points[i, j] - center[j]) ** 2
        distance = math.sqrt(squares)
        for j in range(center.size):
            outside = center[j] + (points[i, j] - center[j]) * (radius / distance)
            out[i, j] = outside if distance > radius else points[i, j]
