"""Name the argument of `solve` that has a wrong type. Values are checked where they are used."""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dffp_mpi.errors import WrongType
from dffp_mpi.results.result import Result

_PATH = str | os.PathLike


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def _is_table(value: Any) -> bool:
    try:
        return all(isinstance(key, str) for key in dict(value))
    except (TypeError, ValueError):
        return False


def _is_array(value: Any) -> bool:
    return not isinstance(value, str | bytes | set | Mapping) and (np.iterable(value) or _is_number(value))


_NUMBER, _TABLE = (_is_number, "a number"), (_is_table, "a dict with names as its keys")
_WANTED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "problem": (
        lambda value: callable(value) or isinstance(value, _PATH),
        "a function of (index, count) that returns an Agent, a problem file or a kind",
    ),
    "method": (lambda value: isinstance(value, str | type), "a name, or a subclass of dffp_mpi.Method"),
    "start": (
        lambda value: _is_array(value) or isinstance(value, Result | _PATH),
        "a point, a Result or a run's folder",
    ),
    "mixing": (lambda value: _is_array(value) or isinstance(value, _PATH), "a name, a file or a matrix"),
    "reference": (
        lambda value: _is_array(value) or callable(value) or isinstance(value, np.bool_),
        "True, False, the solution, or a function that returns it",
    ),
    "callback": (callable, "a function of (round, x, metrics)"),
    "comm": (lambda value: hasattr(value, "Get_rank"), "an mpi4py communicator"),
    "collect": (lambda value: isinstance(value, bool | np.bool_), "True or False"),
    "out": (lambda value: isinstance(value, _PATH), "a folder's path"),
}
_WANTED |= dict.fromkeys(
    ("agents", "ranks", "tol", "rounds", "checkpoint_every", "sample_every", "stall_limit"), _NUMBER
)
_WANTED |= dict.fromkeys(("parameters", "keys", "links", "arguments"), _TABLE)
_REQUIRED = ("problem", "tol", "rounds", "stall_limit", "collect")


def require_types(given: Mapping[str, Any], partly: bool = False) -> None:
    for name, (fits, wanted) in _WANTED.items():
        value = given.get(name)
        if (value is not None or (name in _REQUIRED and not partly)) and not fits(value):
            raise WrongType(f"{name} is {value!r:.60}. Give {wanted}.")


def asks_to_stop(answer: Any) -> bool:
    """Of what a callback returns. A plot's handle is no request."""
    return answer is True or answer is np.True_


def own_metrics(answer: Any, taken: set[str]) -> dict[str, float]:
    """Of what a callback returns, the numbers in a dictionary. It may return anything, even the metrics it got."""
    items = answer.items() if isinstance(answer, Mapping) else ()
    return {
        name: float(value) for name, value in items if isinstance(name, str) and name not in taken and _is_scalar(value)
    }


def _is_scalar(value: Any) -> bool:
    return _is_number(value) or (getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "biuf")
