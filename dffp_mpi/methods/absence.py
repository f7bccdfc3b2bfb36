"""An agent that misses a round keeps its state. A method works on all rows at once, so that agent's are put back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Rows
from dffp_mpi.errors import InputError
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.state import ListsItsState, state_of

Step = Callable[[Rows], None]


def copies(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: array.copy() for name, array in arrays.items()}


def put_back(arrays: dict[str, Any], before: dict[str, Any], rows: Flags) -> None:
    which = np.flatnonzero(rows)
    for name in arrays.keys() & before.keys():
        if arrays[name].shape == before[name].shape and arrays[name].flags.writeable:
            arrays[name][which] = before[name][which]


def send_and_receive(method: Method) -> tuple[Step, Step]:
    """The two halves of a round. `auto` sees to its absent agents itself, since its reviews must go on."""
    absent = method.network.absent
    if absent is None or isinstance(method, ListsItsState):
        return method.send, method.receive
    before: list[dict[str, Any]] = []

    def rows() -> list[dict[str, Any]]:
        try:
            state = state_of(method, type(method).__name__)
        except InputError as error:
            raise InputError(f"An agent that misses a round keeps what a checkpoint would hold. {error}") from None
        return [state.by_agent, state.by_link]

    def send(message: Rows) -> None:
        before[:] = map(copies, rows())
        method.send(message)

    def receive(mixed: Rows) -> None:
        method.receive(mixed)
        for now, then, which in zip(rows(), before, (absent, absent[method.network.links.row]), strict=True):
            put_back(now, then, which)

    return send, receive
