"""What simulated links did to a run: its time, its losses, and the links and agents that it waited for."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dffp_mpi.arrays import Vector
from dffp_mpi.report.graph_layout import Places, as_xy
from dffp_mpi.report.graph_section import MOST_EDGES, MOST_SHAPES, draw_arrows, network_plot
from dffp_mpi.report.parts import Plot, Section, Table
from dffp_mpi.report.wording import duration
from dffp_mpi.results.load_run import Run

_SHADES = LinearSegmentedColormap.from_list("waited", ["#a8b4bd", "#e69f00", "#d55e00", "#6b1500"])
_LISTED = 8


def links_sections(run: Run) -> list[Section]:
    """Empty for a run without simulated links."""
    summary, links = run.summary, run.summary.links
    if links is None:
        return []
    total = summary.seconds.get("simulated")
    facts = {
        "Simulated time": duration(total),
        "A round": duration(total / summary.rounds if total is not None and summary.rounds else None),
        "Messages lost": f"{summary.lost_messages:,}",
        "Resent": f"{summary.resent_messages:,}",
    }
    settings = [[key, str(value)] for key, value in links.settings.items() if value is not None]
    section = Section("Links", facts=facts, tables=[Table("Settings of the links", (), settings, 2, folded=True)])
    edges, agents = np.array(links.waited_for_edges), np.array(links.waited_for_agents)
    if total and edges.size and agents.size and (edges.any() or agents.any()):
        names = run.graph.names
        section.plots.append(_plot(run, edges / total, agents / total))
        worst = [
            (f"{names[i]} – {names[j]}", edges[edge]) for edge in _longest(edges) for i, j in [run.graph.edges[edge]]
        ]
        tables = [_table("Link", worst, total)] if worst else []
        if agents.any():
            tables.append(_table("Agent", [(names[agent], agents[agent]) for agent in _longest(agents)], total))
        section.tables[:0] = tables
    return [section]


def _longest(waits: Vector) -> list[int]:
    return [place for place in np.argsort(-waits, kind="stable")[:_LISTED].tolist() if waits[place]]


def _table(subject: str, waits: list[tuple[str, float]], total: float) -> Table:
    rows = [[name, duration(seconds), f"{seconds / total:.0%}"] for name, seconds in waits]
    return Table(f"The {subject.lower()}s that were waited for longest", (subject, "Waited for", "Of the run"), rows)


def _plot(run: Run, edges: Vector, agents: Vector) -> Plot:
    longest = max(edges.max(), agents.max())
    scale = Normalize(0, longest)

    def paint(figure: Figure, axes: Any, places: Places, radius: float) -> str:
        shown = np.argsort(edges, kind="stable")[-MOST_EDGES:]
        ends, crowded = places[run.graph.edges[shown]], shown.size > MOST_SHAPES
        widths = (0.7 + 2.3 * scale(edges[shown])) * min(1.0, (300 / shown.size) ** 0.25)
        style: dict[str, Any] = {"cmap": _SHADES, "norm": scale, "rasterized": crowded}
        lines = LineCollection(list(as_xy(ends)), linewidths=widths, zorder=1, **style)
        lines.set_array(edges[shown])
        axes.add_collection(lines, autolim=False)
        draw_arrows(axes, places, run)
        axes.scatter(places.real, places.imag, (2 * radius) ** 2, agents, linewidths=0, zorder=2, **style)
        bar = figure.add_axes((0.9, 0.25, 0.012, 0.5))
        figure.colorbar(
            lines, bar, label="waited for", format=PercentFormatter(1, decimals=None if longest < 0.1 else 0)
        )
        return (
            "The share of the simulated time for which one end of a link stood waiting for a message on it, and for "
            "which an agent's computing kept a neighbour waiting."
        )

    return network_plot("waiting", run, paint, names_inside=False)
