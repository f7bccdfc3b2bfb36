"""What each method's run cost, and where it ended, at each setting of a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from dffp_mpi.report.curves import add_legend
from dffp_mpi.report.series import DRAWN_RANGE, Series, axes_of, title_of
from dffp_mpi.report.style import line_style, new_figure, plain


def sweep_figure(series: Sequence[Series], methods: list[str], metric: str) -> Figure:
    """The series are of one network. A point is the mean over the seeds."""
    settings = list(dict.fromkeys(one.setting for one in series))
    titles = axes_of(series) | {"error": f"last {metric}"}
    shown = list(dict.fromkeys(one.method for one in series))
    keys = {setting.partition("=")[0] for setting in settings if setting.count("=") == 1}
    labels = [setting.partition("=")[2] if len(keys) == 1 else setting for setting in settings]
    slanted = {"rotation": 40, "ha": "right"} if sum(len(label) + 2 for label in labels) > 36 else {}
    with new_figure(2, 2, height=4.6, sharex=True) as (figure, panels):
        for panel, (axis, title) in zip(panels, titles.items(), strict=True):
            for method in shown:
                own, style = [one for one in series if one.method == method], line_style(methods.index(method))
                places = [settings.index(one.setting) for one in own]
                ends = np.clip([np.mean([getattr(c, axis)[-1] for c in one.curves]) for one in own], *DRAWN_RANGE)
                faces = [style["color"] if one.converged else "white" for one in own]
                panel.plot(places, ends, **style)
                panel.scatter(places, ends, 18, faces, edgecolors=style["color"], zorder=3)
            panel.set(yscale="log", ylabel=plain(title))
            panel.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0.4)))
            panel.set_xticks(range(len(labels)), [plain(label, 30) for label in labels], **slanted)
        for panel in panels[2:] if len(keys) == 1 else []:
            panel.set_xlabel(plain(min(keys)))
        hollow = "" if all(one.converged for one in series) else ". A hollow point did not converge"
        figure.suptitle(title_of(series[0]._replace(setting="")) + hollow, fontsize="medium")
        add_legend(figure, shown, [methods.index(method) for method in shown])
    return figure
