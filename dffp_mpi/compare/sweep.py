"""The settings of a comparison: each combination of the values that its swept keys take."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

from dffp_mpi.compare.keys import MOST_CELLS
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.problems.overrides import dotted_keys

_HAVE_OWN_FLAG = {
    "agents": "--agents",
    "network.graph": "--graphs",
    "method": "--methods",
    "method.name": "--methods",
}


def settings_of(sweep: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keys of each setting, by its label. Without a sweep there is one, with no label."""
    choices = []
    for key, values in dotted_keys(sweep):
        if key in _HAVE_OWN_FLAG:
            raise InputError(f"{key} cannot be swept. Give its values with {_HAVE_OWN_FLAG[key]}.")
        if not (isinstance(values, list) and values):
            raise InputError(f"sweep.{key} is {values!r:.60}. Give a list of values, such as [0, 0.1].")
        labels = [f"{key.removeprefix('links.')}={value}" for value in values]
        if len(set(labels)) < len(labels):
            raise InputError(f"The sweep has {quote(max(labels, key=labels.count))} twice. Drop one.")
        choices.append([(label, key, value) for label, value in zip(labels, values, strict=True)])
    if math.prod(map(len, choices)) > MOST_CELLS:
        raise InputError(f"The sweep has more than {MOST_CELLS:,} settings. Split it into parts.")
    return {
        " ".join(label for label, _, _ in chosen): {key: value for _, key, value in chosen}
        for chosen in product(*choices)
    }
