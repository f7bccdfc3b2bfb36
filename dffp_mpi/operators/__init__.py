"""Agents and the operators to build them from. Each name is loaded when it is first used."""

from importlib import import_module
from typing import Any

from dffp_mpi.lazy import protect_names as _protect_names

_NAMES_BY_FILE = {
    ".conic.cvxpy.agent": ["from_cvxpy"],
    "agent": ["Agent"],
    "composition": ["composite"],
    "constructors": ["fixed_point", "minimax", "minimisation", "player", "variational_inequality"],
    "linear": ["affine_map"],
    "matrices": ["nuclear_norm", "psd_cone"],
    "penalties": ["elastic_net", "group_norm", "hinge", "huber", "l1"],
    "products": ["product"],
    "sets": [
        "affine_set",
        "ball",
        "box",
        "half_space",
        "nonnegative",
        "polyhedron",
        "second_order_cone",
        "simplex",
    ],
    "variation": ["total_variation"],
}
_FILE_OF = {name: file for file, names in _NAMES_BY_FILE.items() for name in names}

__all__ = sorted(_FILE_OF)


def __getattr__(name: str) -> Any:
    if name not in _FILE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_FILE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__


_protect_names(__name__, _FILE_OF)
