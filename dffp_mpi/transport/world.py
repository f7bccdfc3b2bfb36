"""The ranks of a run. This class is the world of one process, and needs no MPI library."""

import math
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentError, InputError, describe
from dffp_mpi.network.placement import Part

Value = TypeVar("Value")

LOOK_EVERY = 0.05  # seconds


class World:
    """All ranks call each method in the same order, inside `agreement`.

    Attributes:
        exchanges: how many exchanges of vectors this rank has started.
        last_exchange: the one after which all ranks have agreed to stop.
        next_look: when `look` is due, on the monotonic clock.
        on_look: called a few times a second, between rounds.
    """

    def __init__(self) -> None:
        self.rank, self.size = 0, 1
        self.hosts = [socket.gethostname()]
        self.library: str | None = None
        self.exchanges = 0
        self.last_exchange = math.inf
        self.next_look = 0.0
        self.on_look: Callable[[], None] = lambda: None
        self.stall_limit = 600.0  # until the job says
        self.stop_wanted = False
        self.masks: Any = None  # which hide each rank's terms in `sum` and `max`

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, values: Vector) -> Vector:
        """The sum of float64 arrays over the ranks, on every rank."""
        return values.copy()

    def max(self, values: Vector) -> Vector:
        return values.copy()

    def barrier(self) -> None:
        self.sum(np.zeros(1))

    def swap(self, outgoing: Mapping[int, Rows], incoming: Mapping[int, Rows]) -> None:
        """Send arrays to some other ranks, and fill those that others send here. No round uses it."""

    # These four carry Python objects between the ranks of a run. No round uses them.

    def broadcast(self, value: Value) -> Value:
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on the root, and an empty list elsewhere."""
        return [value]

    def scatter(self, values: Sequence[Value] | None) -> Value:
        assert values is not None
        return values[0]

    def allgather(self, value: Value) -> list[Value]:
        return self.broadcast(self.gather(value))

    def connect(self, part: Part, rows: Rows, used: Any = None) -> None:
        """Prepare to send the part's own `rows` to its neighbours, and to receive theirs in the halo.

        Where rows differ in length, `used` flags the cells that travel.
        """

    def exchange(self, meanwhile: Callable[[], None] | None) -> None:
        """Fill the halo, and call `meanwhile` while the rows are under way."""
        if time.monotonic() > self.next_look:
            self.look()
        self.exchanges += 1
        if meanwhile:
            meanwhile()

    def ask_to_stop(self) -> None:
        """Have all ranks stop after the same round. One rank may ask, from a signal handler too."""
        self.stop_wanted = True
        self.next_look = 0.0

    def look(self) -> None:
        self.next_look = time.monotonic() + LOOK_EVERY
        if self.stop_wanted:
            self.last_exchange = min(self.last_exchange, self.exchanges + 1)
        self.on_look()

    @contextmanager
    def agreement(self) -> Iterator[None]:
        """If the block raises on any rank, it raises the same `InputError` or `AgentError` on all."""
        try:
            yield
        except (InputError, AgentError, KeyboardInterrupt):
            raise
        except BaseException as error:
            raise AgentError(f"rank {self.rank} on host {self.hosts[self.rank]} failed: {describe(error)}") from error

    def disconnect(self) -> None:
        """Forget the run, so that the world can serve another."""
        self.exchanges, self.last_exchange, self.stop_wanted = 0, math.inf, False
        self.on_look = lambda: None

    def close(self) -> None:
        pass


def sum_by_name(world: World, **own: Any) -> SimpleNamespace:
    """Add up numbers and vectors over the ranks, all in one reduction."""
    numbers = {name: value for name, value in own.items() if not isinstance(value, np.ndarray)}
    vectors = {name: value for name, value in own.items() if name not in numbers}
    totals = world.sum(np.concatenate([list(numbers.values()), *vectors.values()], dtype=np.float64))
    end = len(numbers)
    found = dict(zip(numbers, totals[:end].tolist(), strict=True))
    for name, vector in vectors.items():
        found[name], end = totals[end : end + vector.size], end + vector.size
    return SimpleNamespace(**found)


def on_exact_grid(terms: NDArray[Any], largest: NDArray[Any], count: int) -> NDArray[np.float64]:
    """Rounded so that `count` terms, none larger in size than `largest`, add up exactly in any order."""
    grid = np.frexp(largest)[1] + count.bit_length() - 53
    return np.ldexp(np.rint(np.ldexp(terms, -grid)), grid)


def sum_over_agents(world: World, count: int, terms: NDArray[Any]) -> NDArray[np.float64]:
    """Of a row for each of this rank's agents, of `count` in all. It is the same to the last bit on any ranks."""
    shape = terms.shape[1:]
    largest = world.max(np.abs(terms).max(axis=0).astype(np.float64).ravel()).reshape(shape)
    return world.sum(on_exact_grid(terms, largest, count).sum(axis=0).ravel()).reshape(shape)
