"""State as named fields, and what happens to one entry of one agent as a compiled loop over all of them.

    class State(Fields):
        x: Entry
        step: PerAgent
        moved: PerAgent

        @recurrence
        def shrink(s, rate: float) -> None:
            s.moved = 0.0
            change = rate * s.step * s.x
            s.x -= change
            s.moved += abs(change)

`state.shrink(0.5)` then runs these lines for each agent. A line that has an entry in it, or a name that such a line
gave a value, runs for each of the agent's entries; neighbouring lines of that sort share one pass. So `+=` on an
agent's number adds up over its entries. A recurrence takes numbers alone, and may call kernels of its own file.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any, ClassVar, TypeAlias, cast, get_type_hints

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.kernels.compiling import Function, Kernel, argument_types, bind
from dffp_mpi.kernels.loops import loop_over_entries

Entry: TypeAlias = Annotated[Any, "entry"]  # a number for each entry of each agent
Scratch: TypeAlias = Annotated[Any, "scratch"]  # the same, but of no use after its round
PerAgent: TypeAlias = Annotated[Any, "agent"]  # a number for each agent

_CACHE_LINE = 8  # numbers


class Fields:
    """Subclass this with an annotation for each field. A field is an array; in a `recurrence`, one number of it.

    The arrays that are given by name, `x` among them, are shared with their owner. The other fields start at 0.
    An assignment copies into the field's array.
    """

    kinds: ClassVar[dict[str, str]]
    _own: list[str]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.kinds = {name: hint.__metadata__[0] for name, hint in hints.items() if hint in (Entry, Scratch, PerAgent)}
        for member in vars(cls).values():
            if isinstance(member, _Recurrence):
                member.kinds = cls.kinds
                # A run uses few of the package's own, and to rewrite them all took a third of a rank's start.
                if not cls.__module__.startswith("dffp_mpi."):
                    member.rewritten  # noqa: B018

    def __init__(self, **given: NDArray[np.float64]) -> None:
        shape = given["x"].shape
        shapes = {name: shape[:1] if kind == "agent" else shape for name, kind in self.kinds.items()}
        # The compiled loops check neither of these.
        if any(array.shape != shapes.get(name) for name, array in given.items()):
            raise ValueError(f"the fields of {type(self).__name__} have the shapes {shapes}")
        if any(np.may_share_memory(*pair) for pair in combinations(given.values(), 2)):
            raise ValueError(f"the fields of {type(self).__name__} must not overlap")
        own = [name for name in shapes if name not in given]
        numbers = {name: np.zeros(shape[0]) for name in own if self.kinds[name] == "agent"}
        vars(self).update(given | numbers, _own=own)
        for place, name in enumerate(name for name in own if name not in numbers):
            vars(self)[name] = _staggered_zeros(shape, place)
        for name in dir(type(self)):
            if isinstance(getattr(type(self), name, None), _Recurrence):
                getattr(self, name)  # so that a compile falls in the set-up, and not in a round

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.kinds:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}")
        vars(self)[name][...] = value

    def lasting(self) -> dict[str, NDArray[np.float64]]:
        """The fields that are held here alone and outlast a round, which is what a checkpoint needs."""
        return {name: vars(self)[name] for name in self._own if self.kinds[name] != "scratch"}


def recurrence(function: Function) -> Function:
    return cast(Function, _Recurrence(function))


class _Recurrence:
    kinds: dict[str, str]

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @cached_property
    def rewritten(self) -> tuple[Kernel, list[str]]:
        """The kernel, and the fields that are its first arguments."""
        loop, fields = loop_over_entries(self._function, self.kinds)
        arrays = ["float64[::1]" if self.kinds[name] == "agent" else "float64[:, ::1]" for name in fields]
        return Kernel(loop, arrays + argument_types(self._function), separate=True), fields

    def __get__(self, state: Fields | None, owner: type) -> Any:
        if state is None:
            return self
        kernel, fields = self.rewritten
        # Kept on the state, where later calls find it without coming here.
        bound = vars(state)[self._name] = bind(kernel, *(getattr(state, name) for name in fields))
        return bound


def _staggered_zeros(shape: tuple[int, ...], place: int) -> NDArray[np.float64]:
    """Large arrays all begin at the same place in a page, and would compete for one set of the cache.

    Each begins with a line of the cache, so that a load of several numbers does not span two.
    """
    size, skipped = int(np.prod(shape)), 5 * _CACHE_LINE * place
    room = np.zeros(size + skipped + _CACHE_LINE)
    skipped += -(room.ctypes.data // room.itemsize) % _CACHE_LINE
    return room[skipped : skipped + size].reshape(shape)
