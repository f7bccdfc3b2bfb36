"""The kind `affine`: Gᵢx = Aᵢx + bᵢ with each Aᵢ monotone, and one constraint for all agents."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import MAX_DIMENSION, require_memory
from dffp_mpi.methods.centralized.gap import restricted_gap
from dffp_mpi.models.affine.block import AffineBlock, AffineBlockInBasis, Region
from dffp_mpi.models.base import Details, KindKeys, Model, Reference, Seed
from dffp_mpi.models.full_metric import balancing_basis
from dffp_mpi.models.scaler import Scaler, matrix_sizes
from dffp_mpi.operators import sets
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.linear import AffineMap
from dffp_mpi.operators.monotonicity import matrix_constants
from dffp_mpi.operators.rescaling import rescaled_matrix
from dffp_mpi.operators.scaling import MetricName, Scaling

_SIZE = 20
# Each constraint, and the keys that are its arguments.
_CONSTRAINTS: dict[str, tuple[Callable[..., Region], tuple[str, ...]]] = {
    "none": (lambda: None, ()),
    "nonnegative": (sets.nonnegative, ()),
    "non-negative": (sets.nonnegative, ()),
    "box": (sets.box, ("lower", "upper")),
    "ball": (sets.ball, ("radius", "center")),
    "simplex": (sets.simplex, ("total",)),
}


class Affine(Model):
    class Keys(KindKeys, frozen=True):
        matrix: str | None = None  # the file of the square Aᵢ, such as `matrix{agent}.csv`. Without it, Aᵢ is generated
        offset: str | None = None  # the file of bᵢ, as one row or column. Without it bᵢ = 0. For Ax = c, give −c
        # The set in which x lies.
        constraint: Literal["none", "nonnegative", "non-negative", "box", "ball", "simplex"] = "none"
        lower: float | list[float] | None = None  # the lower bounds of a box
        upper: float | list[float] | None = None  # the upper bounds of a box
        radius: float | None = None  # the radius of a ball, by default 1
        center: float | list[float] | None = None  # the centre of a ball, by default 0
        total: float | None = None  # the sum of x on a simplex, by default 1
        # The length of a generated x, by default 20.
        size: Annotated[int, msgspec.Meta(ge=1, le=MAX_DIMENSION)] | None = None
        # A generated Aᵢ is a skew matrix plus a semidefinite one (the default), a skew matrix plus a definite one, or
        # symmetric and definite.
        family: Literal["monotone", "cocoercive", "gradient"] | None = None
        seed: Seed = 0  # the seed of a generated problem

    examples = (
        {"size": 4, "constraint": "simplex"},
        {"size": 4, "family": "cocoercive", "constraint": "ball", "radius": 0.3},
        {"size": 4, "family": "gradient", "constraint": "box", "lower": -0.2, "upper": 0.2},
    )
    _gap: Callable[[Vector], float] | None = None

    @property
    def files(self) -> list[str]:
        return [path for path in (self.keys.matrix, self.keys.offset) if path is not None]

    def build(self) -> AffineBlock:
        region = self._region()
        matrices, names, offsets = self._generate() if self.generated else self._read()
        if region and region.dim not in (None, offsets.shape[1]):
            raise InputError(
                f"The {self.keys.constraint} is given by lists of {region.dim} numbers, but x has "
                f"{offsets.shape[1]}. Give {offsets.shape[1]}, or one number for all."
            )
        constants = [matrix_constants(matrix, name) for matrix, name in zip(matrices, names, strict=True)]
        self.block = AffineBlock(matrices, constants, offsets, region)
        self._matrices = matrices
        return self.block

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        scaler, plain = Scaler(self.context, block), self.block
        scales, _ = scaler.equilibrated(matrix_sizes(self._matrices), scaler.scales)
        if (scales != 1).any():
            matrices, constants = [rescaled_matrix(matrix, scales) for matrix in self._matrices], []
            with suppress(InputError):  # a matrix may be monotone only to within the round-off of its large entries
                constants = [matrix_constants(matrix, "") for matrix in matrices]
            if all(self.context.world.allgather(bool(constants))):
                scaler.scaling = Scaling(scales)
                scaler.block = AffineBlock(matrices, constants, plain.offsets * scales, plain.region, scales)
        scaler.in_full_metric = lambda x: self._in_full_metric(scaler, scales)
        return self._in_full_metric(scaler, scales) if metric == "full" else scaler

    def _in_full_metric(self, diagonal: Scaler, scales: Vector) -> Scaler:
        plain, scaler = self.block, Scaler(self.context, self.block, numbers_shared=diagonal.numbers_shared)
        require_memory(8 * 5 * plain.size * plain.dim**2, 'metric = "full"')
        matrices = [one if isinstance(one, np.ndarray) else one.toarray() for one in self._matrices]
        slopes = [rescaled_matrix(matrices[row % len(matrices)], scales) for row in range(plain.size)]
        basis = balancing_basis(scaler, slopes, np.full(plain.dim, plain.region is not None), True, lambda own: own)
        scaler.scaling = Scaling(scales, basis=basis)
        scaler.block = AffineBlockInBasis(plain, matrices, scaler.scaling)
        return scaler

    def _region(self) -> Region:
        chosen = self.keys.constraint
        given = {key: value for key, value in msgspec.structs.asdict(self.keys).items() if value is not None}
        for name, (_, keys) in _CONSTRAINTS.items():
            for key in keys:
                if key in given and name != chosen:
                    raise InputError(
                        f"The key '{key}' describes a {name}, but constraint is \"{chosen}\". "
                        f'Set constraint = "{name}", or drop the key.'
                    )
        build, keys = _CONSTRAINTS[chosen]
        arguments = {key: given[key] for key in keys if key in given}
        if chosen == "box" and not arguments:
            raise InputError("The box has no bounds. Add the key 'lower', 'upper' or both.")
        return build(**arguments)

    def _generate(self) -> tuple[Any, list[str], Rows]:
        """A symmetric part, singular unless the family is co-coercive, and but for gradients a skew part."""
        size, own, family = self.keys.size or _SIZE, self.context.agents.size, self.keys.family or "monotone"
        require_memory(8 * size * size * (own + 6), f"{own:,} matrices of size {size:,}")
        matrices, offsets = np.empty((own, size, size)), np.empty((own, size))
        for row, random in enumerate(self.context.own_randoms(self.keys.seed)):
            factor = random.standard_normal((size, (size + 1) // 2))
            turn = random.standard_normal((size, size))
            matrices[row], offsets[row] = factor @ factor.T / size, random.standard_normal(size)
            if family != "gradient":
                matrices[row] += (turn - turn.T) / (2 * size**0.5)
            if family != "monotone":
                matrices[row] += 0.5 * np.eye(size)
        return matrices, [self.context.label(row) for row in range(own)], offsets

    def _read(self) -> tuple[list[Any], list[str], Rows]:
        keys, context = self.keys, self.context
        if keys.matrix is None:
            raise InputError("The key 'offset' is given without 'matrix'. Add 'matrix', or drop both to generate.")
        for key in ("size", "family"):
            if getattr(keys, key) is not None:
                raise InputError(f"The keys 'matrix' and '{key}' are both given. Drop '{key}', which generates.")
        tables = context.tables(keys.matrix)
        dims: dict[int, str] = {}
        for table in tables:
            rows, columns = table.values.shape
            if rows != columns:
                raise InputError(
                    f"{table.path}: the matrix is {rows:,} × {columns:,}, but must be square. "
                    "Leave out any column of row numbers, and give the offset in a file of its own."
                )
            dims.setdefault(rows, str(table.path))
        dim = context.common(dims, "size")
        offsets = np.zeros((context.agents.size, dim))
        if keys.offset is not None:
            offsets[:] = [_vector(table, dim) for table in context.tables(keys.offset)]
        return [table.values for table in tables], [str(table.path) for table in tables], offsets

    def private_data(self) -> tuple[Any, Vector]:
        return self.block.totals()

    def reference(self, data: list[tuple[Any, Vector]]) -> Reference:
        from dffp_mpi.models.affine.reference import solve_affine

        matrix, offset = (sum(parts[1:], parts[0]) for parts in zip(*data, strict=True))
        region = self.block.region
        self._gap = restricted_gap(Agent(offset.size, AffineMap(matrix, offset), resolvent=region))
        return solve_affine(matrix, offset, region)

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        details = super().details(x, mean, total)
        if self._gap and self.block.region and np.isfinite(mean).all():
            gap = details.facts["restricted_gap"] = self._gap(self.block.region(mean))
            details.lines.append(f"restricted gap {gap:.2e}")
        return details


def _vector(table: Any, dim: int) -> Vector:
    vector = table.vector()
    if vector.size != dim:
        raise InputError(f"{table.path} has {vector.size:,} numbers, but the matrix has {dim:,} rows. Give {dim:,}.")
    return vector
