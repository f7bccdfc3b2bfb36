"""An agent that misses a round keeps its state. A method works on all rows at once, so that agent's are put back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Rows
from dffp_mpi.errors import InputError
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.state import ListsItsState, state_of
from dffp_mpi.operators.counted import counted
from dffp_mpi.transport.exchange import State

Step = Callable[[Rows], None]


def copies(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: array.copy() for name, array in arrays.items()}


def put_back(arrays: dict[str, Any], before: dict[str, Any], rows: Flags) -> None:
    which = np.flatnonzero(rows)
    for name in arrays.keys() & before.keys():
        if arrays[name].shape == before[name].shape and arrays[name].flags.writeable:
            arrays[name][which] = before[name][which]


def send_and_receive(method: Method) -> tuple[Step, Step]:
    """The two halves of a round. What an absent agent computed is dropped, and its calls do not count."""
    absent, agents = method.network.absent, counted(method.agents)
    if absent is None:
        return method.send, method.receive
    before: list[Any] = []

    def send(message: Rows) -> None:
        state = _state(method)
        before[:] = copies(state.by_agent), copies(state.by_link), agents.calls_by_agent()
        method.send(message)

    def receive(mixed: Rows) -> None:
        method.receive(mixed)
        state, (by_agent, by_link, calls) = _state(method), before
        put_back(state.by_agent, by_agent, absent)
        put_back(state.by_link, by_link, absent[method.network.links.row])
        agents.other_calls -= (agents.calls_by_agent() - calls) @ absent

    return send, receive


def _state(method: Method) -> State:
    if isinstance(method, ListsItsState):  # `auto` puts back what it must, since its reviews have to go on
        return State({}, {}, {})
    try:
        return state_of(method, type(method).__name__)
    except InputError as error:
        raise InputError(f"An agent that misses a round keeps what a checkpoint would hold. {error}") from None
