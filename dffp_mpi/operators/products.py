"""A resolvent that treats each block of x in its own way."""

from collections.abc import Callable
from dataclasses import field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.adapters import as_resolvent
from dffp_mpi.operators.arguments import count
from dffp_mpi.operators.resolvent import Resolvent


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
    maps = tuple(
        part._resolve if isinstance(part, Resolvent) else as_resolvent(part, length)
        for length, part in zip(lengths, parts, strict=True)
    )
    bounded = all(hasattr(part, "support") for part in parts)
    return (BoundedProduct if bounded else Product)(spans, parts, maps)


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
