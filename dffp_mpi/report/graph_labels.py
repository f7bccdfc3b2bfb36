"""Names beside the nodes of a drawn network, wherever they cover no node and no other name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import withStroke
from matplotlib.textpath import text_to_path

from dffp_mpi.report.graph_layout import Places
from dffp_mpi.report.style import plain

_FONT_SIZE = 7.0
_LONGEST_NAME = 24
_SIDES = np.array([1j, -1j, 1, -1, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j])
_ALONG_AN_EDGE = np.linspace(0, 1, 16)[:, None]


def label_nodes(axes: Any, names: Sequence[str], places: Places, edges: Any, radius: float) -> int:
    """Return how many names found room. `places` and `radius` are in points, from the centre."""
    on_edges = (places[edges[:, 0]] * _ALONG_AN_EDGE + places[edges[:, 1]] * (1 - _ALONG_AN_EDGE)).ravel()
    # Boxes, each by its centre and half its diagonal.
    centres, halves = list(places), [radius * (1 + 1j)] * len(places)
    for agent in np.argsort(-np.bincount(edges.ravel(), minlength=len(names)), kind="stable"):
        label = plain(names[agent], _LONGEST_NAME)
        width = text_to_path.get_text_width_height_descent(label, FontProperties(size=_FONT_SIZE), False)[0]
        half = width / 2 + 1 + 0.55j * _FONT_SIZE
        reach = half + (radius + 0.5) * (1 + 1j)
        options = places[agent] + _SIDES.real * reach.real + 1j * _SIDES.imag * reach.imag
        options = options[np.abs(options.real) + half.real < axes.get_xlim()[1]]
        options = options[_overlaps(options, np.array(centres), half + np.array(halves)) == 0]
        if options.size:
            centre = options[_overlaps(options, on_edges, half).argmin()]
            outline = [withStroke(linewidth=2, foreground="white")]
            axes.text(centre.real, centre.imag, label, size=_FONT_SIZE, ha="center", va="center", path_effects=outline)
            centres.append(centre)
            halves.append(half)
    return len(centres) - len(places)


def _overlaps(options: Places, others: Places, reach: Any) -> Any:
    apart = options[:, None] - others
    return ((np.abs(apart.real) < reach.real) & (np.abs(apart.imag) < reach.imag)).sum(axis=1)
