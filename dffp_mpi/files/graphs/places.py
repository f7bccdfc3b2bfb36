"""Where a graph's nodes lie, from the attributes that any format gives them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows

DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]


class Places(NamedTuple):
    points: Rows
    """A row a node, with NaN where it has no place."""
    geographic: bool
    """The columns are longitude and latitude in degrees, and not x and y in a drawing."""


class Place(NamedTuple):
    x: float
    y: float
    in_degrees: bool


def place_in(attributes: Mapping[str, Any]) -> Place | None:
    """`attributes` has its names in lower case."""
    pairs: list[tuple[Any, bool]] = [
        ((attributes[x], attributes.get(y)), (x, y) in DEGREES) for x, y in (*DEGREES, ("x", "y")) if x in attributes
    ]
    if "pos" in attributes and not isinstance(attributes["pos"], str):
        pairs.append((attributes["pos"], False))
    for pair, in_degrees in pairs:
        with suppress(TypeError, ValueError, OverflowError):
            x, y, *_ = map(float, pair)
            if math.isfinite(x) and math.isfinite(y):
                return Place(x, y, in_degrees)
    return None


def collect_places(nodes: Sequence[str], known: Mapping[str, Place]) -> Places | None:
    """Degrees are preferred to a drawing, and the two are never mixed."""
    in_degrees = any(place.in_degrees for place in known.values())
    kept = {node: place[:2] for node, place in known.items() if place.in_degrees == in_degrees}
    # Writers that must give a place put all nodes at the origin.
    if set(kept.values()) <= {(0.0, 0.0)}:
        return None
    points = np.array([kept.get(node, (math.nan, math.nan)) for node in nodes])
    # SNDlib calls its pixels longitude and latitude too.
    return Places(points, in_degrees and not (np.abs(points) > (360, 90)).any())
