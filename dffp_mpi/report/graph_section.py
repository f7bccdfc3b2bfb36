"""The network, drawn and counted."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, MaxNLocator
from scipy.spatial import KDTree

from dffp_mpi.files.hints import counted
from dffp_mpi.network.choice import is_topology
from dffp_mpi.report.graph_labels import label_nodes
from dffp_mpi.report.graph_layout import Places, as_xy, lay_out
from dffp_mpi.report.graph_places import mapped
from dffp_mpi.report.parts import MOST_ROWS, Plot, Section, Table
from dffp_mpi.report.style import COLOURS, TEXT_WIDTH, new_figure, plain
from dffp_mpi.results.load_run import Run

_ROOM = 380 + 290j  # points; the drawing's largest width and height
_MAP_ROOM = 360 + 400j  # a map cannot be turned to lie across the page
_LONGEST_EDGE = 48.0  # points, so that a few agents make a small picture
_MOST_NAMED = 130
_MOST_NUMBERED = 60  # where the names are only the agents' numbers
MOST_EDGES = 30_000
MOST_SHAPES = 5_000  # more are rasterised, since PDF viewers draw them too slowly
_RANK_COLOURS = COLOURS[:6]


def graph_section(run: Run) -> Section:
    graph, network = run.graph, run.summary.network
    fewest, most = int(graph.degrees.min()), int(graph.degrees.max())
    facts = {
        "Graph": Path(network.graph).name.removeprefix("a "),
        "Agents": f"{graph.size:,}",
        "Edges": f"{len(graph.edges):,}",
        "Neighbours": f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}",
        "Ranks": f"{run.summary.ranks:,}",
    }
    if one_way := len(_one_way_edges(run)):
        facts["One-way edges"] = f"{one_way:,}"
    if run.summary.ranks > 1:
        facts["Edges between ranks"] = f"{np.count_nonzero(np.diff(run.owners[graph.edges])):,}"
    if network.mixing:
        facts["Mixing"] = Path(network.mixing).name
    listed = range(min(graph.size, MOST_ROWS))
    rows = [[graph.names[i], str(i), f"{graph.degrees[i]:,}", str(run.owners[i])] for i in listed]
    agents = Table(
        "Agents", ("Name", "Agent", "Neighbours", "Rank"), rows, left_out=graph.size - len(rows), folded=True
    )
    return Section("Network", facts=facts, plots=[_plot(run)], tables=[agents])


def _plot(run: Run) -> Plot:
    graph = run.graph

    def paint(figure: Figure, axes: Any, places: Places, radius: float) -> str:
        caption = f"{counted(graph.size, 'agent')} and {counted(len(graph.edges), 'edge')}."
        caption += _draw_edges(axes, places, graph.edges) + draw_arrows(axes, places, run)
        return caption + _draw_nodes(figure, axes, run, places, radius)

    return network_plot("network", run, paint)


def network_plot(
    stem: str, run: Run, paint: Callable[[Figure, Any, Places, float], str], names_inside: bool = True
) -> Plot:
    """Place and name the agents. `paint` draws the edges, and nodes of the given radius, and gives the caption."""
    graph = run.graph
    places, remark = mapped(run.summary.network, graph) or (lay_out(graph), "")
    places = _in_points(places, _MAP_ROOM if remark else _ROOM)
    radius = _radius(places)
    names_inside &= radius >= 5.5 and all(len(plain(name)) <= 2 for name in graph.names)
    radius = radius if names_inside else min(radius, 4.0)
    height = np.ptp(places.imag) + 56
    with new_figure(width=TEXT_WIDTH, height=max(height, 72) / 72) as (figure, (axes,)):
        # One unit is one point, so that names can be fitted before anything is drawn.
        figure.set_layout_engine("none")
        axes.set(position=(0, 0, 1, 1), xlim=(-36 * TEXT_WIDTH, 36 * TEXT_WIDTH))
        axes.set_ylim(-36 * figure.get_figheight(), 36 * figure.get_figheight())
        axes.set_axis_off()
        caption = paint(figure, axes, places, radius) + remark
        if names_inside:
            for name, place in zip(graph.names, places, strict=True):
                style = {"size": min(7.5, 1.05 * radius), "ha": "center", "va": "center_baseline"}
                axes.text(place.real, place.imag, plain(name), color="white", weight="bold", **style)
        elif radius >= 2 and graph.size <= (_MOST_NUMBERED if is_topology(run.summary.network.graph) else _MOST_NAMED):
            unnamed = graph.size - label_nodes(axes, graph.names, places, graph.edges, radius)
            caption += f" There is no room for {counted(unnamed, 'name')}." if unnamed else ""
    return Plot(stem, figure, caption)


def _one_way_edges(run: Run) -> Any:
    """One row (sender, receiver) for each."""
    if not run.summary.network.directions:
        return run.graph.edges[:0]
    forward, back = np.array(run.summary.network.directions).T
    return np.concatenate([run.graph.edges[forward & ~back], run.graph.edges[back & ~forward, ::-1]])


def draw_arrows(axes: Any, places: Places, run: Run) -> str:
    tails, heads = places[_one_way_edges(run)].T
    if not 0 < tails.size <= MOST_SHAPES:
        return ""
    along = np.exp(1j * np.angle(heads - tails)) * np.minimum(3.5, np.abs(heads - tails) / 5)
    corners = (0.4 * tails + 0.6 * heads)[:, None] + along[:, None] * [1, -1 + 0.7j, -1 - 0.7j]
    arrows = PolyCollection(list(as_xy(corners)), facecolors="#555555", linewidths=0, zorder=1.5)
    axes.add_collection(arrows, autolim=False)
    return " An edge with an arrow runs one way."


def _in_points(places: Places, room: complex) -> Places:
    width, height = np.ptp(places.real), np.ptp(places.imag)
    centre = places.real.min() + width / 2 + 1j * (places.imag.min() + height / 2)
    if len(places) > _MOST_NAMED:
        return (places - centre) / max(width / room.real, height / room.imag)
    return (places - centre) / max(width / room.real, height / room.imag, 1 / (_LONGEST_EDGE + len(places)))


def _radius(places: Places) -> float:
    """The largest radius at which most nodes do not overlap."""
    gaps = KDTree(as_xy(places)).query(as_xy(places), k=2)[0][:, 1]
    smallest = np.clip(50 / len(places) ** 0.5, 0.7, 2.5)
    return float(np.clip(0.42 * np.quantile(np.minimum(gaps, 100), 0.2), smallest, 8.0))


def _draw_edges(axes: Any, places: Places, edges: Any) -> str:
    remark = ""
    if len(edges) > MOST_EDGES:
        edges = edges[np.random.default_rng(0).choice(len(edges), MOST_EDGES, replace=False)]
        remark = f" A random {MOST_EDGES:,} of the edges are drawn."
    ends = places[edges]
    # Fainter as the edges' total length grows, so that a crowd shows as shades and not as a blot.
    faintness = max(1.0, np.abs(np.diff(ends)).sum() / 10_000) ** 0.5
    style: dict[str, Any] = {"linewidths": max(0.25, 0.9 / faintness), "alpha": max(0.03, 0.7 / faintness)}
    lines = LineCollection(list(as_xy(ends)), colors="#555555", zorder=1, rasterized=len(edges) > MOST_SHAPES, **style)
    axes.add_collection(lines, autolim=False)
    return remark


def _draw_nodes(figure: Figure, axes: Any, run: Run, places: Places, radius: float) -> str:
    degrees, ranks = run.graph.degrees, run.summary.ranks
    hubs_last = np.argsort(degrees, kind="stable")
    places, degrees = places[hubs_last], degrees[hubs_last]
    # Hubs stand out where nodes are mere dots.
    radii = np.maximum(radius, np.minimum(4.0, 0.7 * np.sqrt(degrees / max(1.0, 2 * np.median(degrees)))))
    nodes = axes.scatter(places.real, places.imag, (2 * radii) ** 2, COLOURS[0], linewidths=0, zorder=2)
    nodes.set_rasterized(len(places) > MOST_SHAPES)
    if 1 < ranks <= len(_RANK_COLOURS) and ranks < len(places):
        nodes.set_facecolor(to_rgba_array(_RANK_COLOURS)[run.owners[hubs_last]])
        handles = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in _RANK_COLOURS[:ranks]]
        labels = [f"rank {rank}" for rank in range(ranks)]
        figure.legend(handles, labels, loc="lower center", ncols=ranks, handletextpad=0, borderaxespad=0)
        return " Colour shows the rank."
    if len(places) <= _MOST_NAMED or degrees[-1] <= degrees[0] + 2:
        return ""
    wide = degrees[-1] > 20 * degrees[0]
    nodes.set(array=degrees, cmap="viridis", norm=(LogNorm if wide else Normalize)(max(degrees[0], 1), degrees[-1]))
    scale = {"format": LogFormatter()} if wide else {"ticks": MaxNLocator(5, integer=True)}
    figure.colorbar(nodes, figure.add_axes((0.9, 0.25, 0.012, 0.5)), label="neighbours", **scale)
    return " Colour shows the number of neighbours."
