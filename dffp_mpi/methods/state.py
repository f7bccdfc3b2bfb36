"""What a checkpoint holds of a method, by name."""

import json
from abc import abstractmethod
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.kernels.recurrence import Fields
from dffp_mpi.methods.base import LinkMethod, Method
from dffp_mpi.methods.draws import Draws
from dffp_mpi.transport.exchange import State

_GIVEN = ("agents", "network", "parameters")
_OF_LINKS = ("links", "link_state")


class ListsItsState(Method):
    """A method whose state lies in its parts, where a look at its attributes would not find it."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, saved: State) -> None:
        """Collective."""

    @abstractmethod
    def release(self) -> None: ...


def state_of(method: Method, label: str) -> State:
    if isinstance(method, ListsItsState):
        return method.state()
    state, skipped = State({}, {}, {}), [*_GIVEN]
    if isinstance(method, LinkMethod):
        state.by_link, skipped = method.link_state, [*_GIVEN, *_OF_LINKS]
        for name, value in method.link_state.items():
            if not (isinstance(name, str) and _has_rows(value, method.links.row.size)):
                raise InputError(
                    f"A checkpoint cannot hold link_state[{name!r}] of {label}. "
                    "Make it an array with a row a link, under a name that is text."
                )
    for name, value in vars(method).items():
        if _has_rows(value, method.agents.size):
            state.by_agent[name] = value
        elif hasattr(value, "lasting"):  # as `Fields` have
            state.by_agent |= {f"{name}.{field}": array for field, array in value.lasting().items()}
        elif name not in skipped and not callable(value) and not isinstance(value, Draws):
            try:
                plain = vars(value) if is_dataclass(value) else value
                state.shared[name] = json.loads(json.dumps(plain, default=_plain_number))
            except (TypeError, ValueError):
                raise InputError(
                    f"A checkpoint cannot hold the attribute '{name}' of {label}. Make it an array "
                    "with a row an agent, or a number, a string or a list of these."
                ) from None
    return state


def fill_state(own: State, saved: State, others: dict[str, Any] | None = None) -> None:
    """Arrays are filled in place where they can be, since kernels are bound to them. The rest go into `others`."""
    for name in (own.by_agent.keys() - saved.by_agent.keys()) | (own.by_link.keys() - saved.by_link.keys()):
        raise InputError(f"The checkpoint lacks {name}, so its method was another. Start anew with --overwrite.")
    for holder, arrays, values in ((others, own.by_agent, saved.by_agent), (own.by_link, own.by_link, saved.by_link)):
        for name, array in values.items():
            if name in arrays and arrays[name].shape == array.shape:
                arrays[name][...] = array
            elif holder is not None:
                holder[name] = array.copy()


def restore_state(method: Method, label: str, saved: State) -> None:
    if isinstance(method, ListsItsState):
        return method.restore(saved)
    fill_state(state_of(method, label), saved, vars(method))
    for name, value in saved.shared.items():
        if is_dataclass(held := vars(method).get(name)):
            vars(held).update(value)
        else:
            vars(method)[name] = value


def release_state(method: Method) -> None:
    """Drop the arrays of a method that has ended, so that the last checks and the results need no further memory."""
    if isinstance(method, ListsItsState):
        method.release()
    elif isinstance(state := getattr(method, "state", None), Fields):
        vars(state).clear()


def _has_rows(value: Any, rows: int) -> bool:
    return isinstance(value, np.ndarray) and value.shape[:1] == (rows,) and not value.dtype.hasobject


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError
