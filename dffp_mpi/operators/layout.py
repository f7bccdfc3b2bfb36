"""Who holds which entry of x, and where it lies in that agent's row."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector

Role = Literal["shared", "<=", "=="]  # a shared variable, or the price of a coupled constraint


class Name(NamedTuple):
    """A part of x. `first` is the number of its first entry, once all names are known."""

    name: str
    role: Role
    shape: tuple[int, ...]
    first: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def key(self) -> tuple[bool, str]:
        """x has the shared variables and then the prices, each sorted by name."""
        return self.role != "shared", self.name

    @property
    def title(self) -> str:
        return f"the {'shared variable' if self.role == 'shared' else 'coupled constraint'} {self.name!r}"

    @property
    def heading(self) -> str:
        return self.name if self.role == "shared" else f"price of {self.name}"

    def of(self, x: Vector) -> Any:
        return x[self.first : self.first + self.size].reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Layout:
    """One rank's view. A row has `shared` columns for entries of x, then its agent's `private` ones, up to `dim`.

    In a rectangular layout every agent holds all of x. In any other, an agent holds the names that it uses and those
    that it relays, in the order of x, and the rest of its shared columns are padding. Padding stays at 0.

    A vector *by entry* has the entries that some agent of this rank holds, in the order of x.

    Attributes:
        size: of x.
        names: those that this rank holds. There are none where x is one plain vector.
        all_names: on the root alone.
        own_columns: for each agent that uses names, the columns of their entries, in the order in which it gave them.
        places: for each shared column of each row, its place in a vector by entry. Padding lies just past the end.
        link_columns: for each link, the columns that it carries, in the same order at both ends, and then −1.
        degrees: for each agent, the most links that any one of its entries lies on.
        gap: an estimate of the least spectral gap among the subgraphs that carry an entry.
        ranks: for each of the `names`, the ranks that hold it if this one is the first of them, and else that first.
        digest: tells one layout that is not rectangular from another.
        last_axis: the length of that of all names, where a kind keeps its names to itself.
    """

    size: int
    shared: int
    dim: int
    private: Indices
    names: Sequence[Name] = ()
    all_names: Sequence[Name] = ()
    own_columns: Sequence[Indices] = ()
    places: IndexRows | None = None
    link_columns: IndexRows | None = None
    degrees: Indices | None = None
    gap: float | None = None
    ranks: Sequence[tuple[int, ...]] = field(default=(), repr=False)
    digest: str = ""
    last_axis: int = 0

    @classmethod
    def all_shared(cls, dim: int, agents: int) -> "Layout":
        return cls(dim, dim, dim, np.zeros(agents, dtype=np.int64))

    def with_private(self, private: Iterable[int], most: int) -> "Layout":
        """`most` is the largest number of any agent on any rank."""
        return replace(self, dim=self.shared + most, private=np.fromiter(private, np.int64))

    @property
    def is_rectangular(self) -> bool:
        return self.places is None

    @property
    def is_plain(self) -> bool:
        """Whether every row is x and nothing else."""
        return self.is_rectangular and self.shared == self.dim

    @cached_property
    def entries(self) -> Indices:
        """By entry, its number in x."""
        if self.is_rectangular:
            return np.arange(self.size)
        return ranges([name.first for name in self.names], [name.size for name in self.names])

    @cached_property
    def name_of_entry(self) -> Indices:
        """By entry, the place of its name in `names`."""
        return np.repeat(np.arange(len(self.names)), [name.size for name in self.names])

    @cached_property
    def roles(self) -> Any:
        """By entry."""
        return np.array([name.role for name in self.names], dtype="U6")[self.name_of_entry]

    @cached_property
    def own_entries(self) -> Sequence[Indices]:
        """`own_columns` as places in a vector by entry."""
        if self.places is None:
            return self.own_columns
        return [places[own] for places, own in zip(self.places, self.own_columns, strict=True)]

    def by_name(self, by_entry: Any) -> list[Any]:
        """A view for each of the `names`."""
        return np.split(by_entry, np.cumsum([name.size for name in self.names], dtype=np.int64))[:-1]

    def columns_of(self, row: int) -> Indices:
        """Where the entries of an agent's own x lie in its row."""
        shared = self.own_columns[row] if self.own_columns else np.arange(self.shared)
        return np.append(shared, self.shared + np.arange(self.private[row]))

    def columns_by_link(self, links: int) -> IndexRows:
        """`link_columns` for that many links, in a rectangular layout too."""
        return np.tile(np.arange(self.shared), (links, 1)) if self.link_columns is None else self.link_columns

    def in_rows(self, by_entry: Any, padding: Any = 0) -> Any:
        """The shared columns of all rows. In a rectangular layout that is the one vector, which broadcasts."""
        return by_entry if self.places is None else np.append(by_entry, np.array(padding, by_entry.dtype))[self.places]

    def by_entry(self, rows: Rows) -> Vector:
        """From rows, or one vector for all, in which the holders of an entry have the same value."""
        if self.places is None:
            return np.atleast_2d(rows)[0, : self.shared].copy()
        vector = np.empty(self.entries.size + 1, dtype=rows.dtype)
        vector[self.places] = rows[..., : self.shared]
        return vector[:-1]

    def whole_rows(self, by_entry: Vector) -> Any:
        """`in_rows`, with 0 in the private columns."""
        rows = self.in_rows(by_entry)
        return np.concatenate([rows, np.zeros((*rows.shape[:-1], self.dim - self.shared))], axis=-1)


def ranges(firsts: Any, sizes: Any) -> Indices:
    """first, first + 1, …, for each first and its size, one after the other."""
    firsts, sizes = np.asarray(firsts, dtype=np.int64), np.asarray(sizes, dtype=np.int64)
    return np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def by_size(members: Indices, labels: Indices) -> list[IndexRows]:
    """Groups of `members` with one label: an array for each size, with a row a group, in the members' order."""
    order, sizes = np.argsort(labels, kind="stable"), np.unique(labels, return_counts=True)[1]
    return [members[order][sizes.repeat(sizes) == size].reshape(-1, size) for size in np.unique(sizes)]


def subscripts(shape: tuple[int, ...]) -> list[str]:
    """What follows a name for each of its entries, row by row."""
    return ["".join(f"[{k}]" for k in index) for index in np.ndindex(shape)]


def headings(names: Iterable[Name]) -> list[str]:
    return [name.heading + subscript for name in names for subscript in subscripts(name.shape)]
