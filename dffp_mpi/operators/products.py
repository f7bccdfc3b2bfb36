"""A resolvent that treats each block of x in its own way."""

from collections.abc import Callable, Sequence
from dataclasses import field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.adapters import as_resolvent
from dffp_mpi.operators.arguments import count
from dffp_mpi.operators.resolvent import Resolvent

Part = tuple[Indices, Any]  # some columns of a row, and the resolvent that acts on them, or None


def product(*blocks: tuple[int, Any]) -> "Product":
    """Each block is a pair (length, resolvent), in the order of x. `None` leaves a block free."""
    if not blocks or not all(isinstance(block, tuple | list) and len(block) == 2 for block in blocks):
        raise InputError(
            "product: give each block as a pair (length, resolvent), as in product((3, ball()), (2, None))."
        )
    lengths = tuple(count(f"product: the length of block {i}", block[0]) for i, block in enumerate(blocks))
    parts = tuple(part for _, part in blocks)
    for i, (length, part) in enumerate(zip(lengths, parts, strict=True)):
        if isinstance(part, Resolvent) and part.dim not in (None, length):
            raise InputError(
                f"product: block {i} has length {length}, but {part!r} takes {part.dim} entries. Make them agree."
            )
    spans = tuple(slice(*ends) for ends in pairwise(accumulate(lengths, initial=0)))
    maps = tuple(map(_as_map, parts, lengths))
    bounded = all(hasattr(part, "support") for part in parts)
    return (BoundedProduct if bounded else Product)(spans, parts, maps)


def parts_of(resolvent: Any, columns: Indices) -> list[Part]:
    """With all products taken apart. The resolvent's own entries lie in these `columns`."""
    if isinstance(resolvent, Product):
        pairs = zip(resolvent.spans, resolvent.parts, strict=True)
        return [found for span, part in pairs for found in parts_of(part, columns[span])]
    return list(resolvent.parts) if isinstance(resolvent, Placed) else [(columns, resolvent)]


def placed(parts: Sequence[Part], dim: int) -> Any:
    """The resolvent of a row of that length. It leaves the columns free that no part has."""
    parts = [(columns, part) for columns, part in parts if part is not None]
    if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(dim)):
        return parts[0][1]
    maps = tuple((_as_span(columns), _as_map(part, columns.size)) for columns, part in parts)
    return Placed(tuple(parts), maps) if parts else None


def _as_map(part: Any, length: int) -> Callable[[Vector, float], Vector]:
    return part._resolve if isinstance(part, Resolvent) else as_resolvent(part, length)


def _as_span(columns: Indices) -> slice | Indices:
    """A slice is quicker, where it will do."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if (np.diff(columns) == 1).all() else columns


class Placed(Resolvent):
    parts: tuple[Part, ...]
    maps: tuple[tuple[Any, Callable[[Vector, float], Vector]], ...] = field(repr=False)
    dim = None

    def _resolve(self, x: Vector, step: float) -> Vector:
        for span, resolve in self.maps:
            x[span] = resolve(x[span], step)
        return x


class Product(Resolvent):
    spans: tuple[slice, ...]
    parts: tuple[Any, ...]
    maps: tuple[Callable[[Vector, float], Vector], ...] = field(repr=False)

    @cached_property
    def dim(self) -> int:
        return self.spans[-1].stop

    def _resolve(self, x: Vector, step: float) -> Vector:
        for span, resolve in zip(self.spans, self.maps, strict=True):
            x[span] = resolve(x[span], step)
        return x

    def __repr__(self) -> str:
        # Equality goes by this text, and a foreign object's own repr may leave out its data.
        shown = (repr(p) if isinstance(p, Resolvent | None) else object.__repr__(p) for p in self.parts)
        blocks = (f"({span.stop - span.start}, {text})" for span, text in zip(self.spans, shown, strict=True))
        return f"Product({', '.join(blocks)})"


class BoundedProduct(Product):
    def support(self, direction: ArrayLike) -> float:
        direction = self._own_copy(direction)
        return sum(part.support(direction[span]) for span, part in zip(self.spans, self.parts, strict=True))
