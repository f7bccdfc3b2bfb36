"""Agents and the operators to build them from. Each name is loaded when it is first used."""

from dffp_mpi.lazy import load_on_first_use as _load_on_first_use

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
_load_on_first_use(__name__, _FILE_OF)
