"""Where each name lies in x: the shared variables first and then the prices, each in the order of their names."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.models.site import Site
from dffp_mpi.operators import layout
from dffp_mpi.operators.conic import Port, Role


class Name(NamedTuple):
    name: str
    role: Role
    shape: tuple[int, ...]
    entries: slice

    @property
    def heading(self) -> str:
        return self.name if self.role == "shared" else f"price of {self.name}"

    @property
    def title(self) -> str:
        return (
            f"the shared variable {self.name!r}" if self.role == "shared" else f"the coupled constraint {self.name!r}"
        )


class Layout(layout.Layout):
    """Attributes:
    is_price, is_limit: by entry, whether it is a price, and whether that of an inequality.
    group: by entry, the number of its name.
    """

    names: list[Name]  # type: ignore[assignment]
    __setattr__ = object.__setattr__

    def __init__(self, site: Site, ports: Sequence[Sequence[Port]]) -> None:
        """Collective. `ports` has those of each of this rank's agents."""
        own: dict[tuple[Any, ...], tuple[int, str]] = {}
        for row, port in ((row, port) for row, theirs in enumerate(ports) for port in theirs):
            own.setdefault(port[:3], (int(site.agents[row]), site.label(row)))
        first: dict[tuple[bool, str], tuple[Name, str]] = {}
        seen = [(agent, stated) for theirs in site.world.allgather(own) for stated, agent in theirs.items()]
        for (_, label), (text, role, shape) in sorted(seen):
            name = Name(text, role, shape, slice(0))
            _require_alike(name, label, *first.setdefault((role != "shared", text), (name, label)))
        if not first:
            raise InputError("No agent has a shared variable or a coupled constraint. Give from_cvxpy one of them.")
        names, dim = [], 0
        for _, (name, _) in sorted(first.items()):
            names.append(name._replace(entries=slice(dim, dim + math.prod(name.shape))))
            dim += math.prod(name.shape)
        vars(self).update(vars(layout.Layout.all_shared(dim, len(ports))), names=names)
        self._entries = {name[:2]: np.arange(name.entries.start, name.entries.stop) for name in self.names}
        self.group = np.repeat(np.arange(len(self.names)), [math.prod(name.shape) for name in self.names])
        roles = np.array([name.role for name in self.names])[self.group]
        self.is_price, self.is_limit = roles != "shared", roles == "<="

    def entries_of(self, ports: Sequence[Port]) -> Indices:
        return np.concatenate([np.empty(0, np.int64), *(self._entries[port[:2]] for port in ports)])

    def prices(self, x: Vector) -> dict[str, Any]:
        return {name.name: x[name.entries].reshape(name.shape) for name in self.names if name.role != "shared"}

    def columns(self) -> list[str]:
        return [name.heading + place for name in self.names for place in places(name.shape)]


def places(shape: tuple[int, ...]) -> list[str]:
    """What follows a name for each of its entries, row by row."""
    return ["".join(f"[{k}]" for k in index) for index in np.ndindex(shape)]


def _require_alike(name: Name, label: str, first: Name, first_label: str) -> None:
    if name.shape != first.shape:
        raise InputError(
            f"{label} gives {name.title} the shape {name.shape}, but {first_label} gives it {first.shape}. "
            "All agents that name it need the same."
        )
    if name.role != first.role:
        equation, inequality = (label, first_label) if name.role == "==" else (first_label, label)
        raise InputError(f"{equation} has {name.title} as an equation, but {inequality} as an inequality. Choose one.")
