"""A result as a notebook shows it: a figure, and a short piece of HTML."""

import io
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dffp_mpi.errors import InputError, WrongType
from dffp_mpi.files.hints import counted, listing, nearest, quote
from dffp_mpi.report.wording import duration, has_one_reference, method_in_words, number, scientific, volume
from dffp_mpi.results.result import NO_ANSWER, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREEN_DPI = 96
_REMARKS_SHOWN = 8


def plot_result(result: Result, metrics: Sequence[str], against: str, axes: Any) -> "Figure":
    from dffp_mpi.report.convergence import ERRORS
    from dffp_mpi.report.curves import (
        COST_TITLES,
        add_legend,
        costs_of,
        draw_curves,
        drawable,
        falls_to_zero,
        require_cost,
    )
    from dffp_mpi.report.solutions.entries import draw_entries
    from dffp_mpi.report.style import new_figure, plain

    require_axes(axes)
    require_cost(against, [costs := costs_of(result.history, result.summary)])
    for metric in metrics:
        require_metric(metric, [name for name in result.history if name != "round"])
    hidden = [] if has_one_reference(result.summary.get("reference")) else ["optimality_gap"]
    usual = [name for name in ERRORS if name in result.history and name not in hidden]
    if axes is not None:
        usual = ["optimality_gap" if "optimality_gap" in usual else "residual"]
    errors = {name: result.history[name] for name in metrics or usual}
    if not (linear := not any(falls_to_zero(*named) for named in errors.items())):
        errors = {name: drawable(np.abs(values)) for name, values in errors.items()}
    if "consensus_error" in errors:
        errors["consensus_error"][0] = np.nan  # the agents start at one point, so this is round-off
    errors = {name: values for name, values in errors.items() if np.isfinite(values).any()}
    if axes is not None:  # in the user's own style and colours, since other runs may join it
        for name, values in errors.items():
            label = result.summary["method"] + f": {in_words(name)}" * (len(errors) > 1)
            axes.plot(costs[against][np.isfinite(values)], values[np.isfinite(values)], label=plain(label))
        axes.set(xlabel=COST_TITLES[against], yscale="linear" if linear else "log")
        axes.set_ylabel(plain(", ".join(map(in_words, errors))))
        return with_legend(axes)
    has_x = bool(result.x.size) and result.status != "diverged" and bool((np.abs(result.x) < 1e150).all())
    with new_figure(1, 1 + has_x) as (figure, panels):
        draw_curves(panels[0], [(costs[against], values) for values in errors.values()], False, linear)
        title = plain(f"{result.status} after {counted(result.rounds, 'round')}")
        panels[0].set(xlabel=COST_TITLES[against], title=title)
        if errors:
            add_legend(figure, [ERRORS[name][0] if name in ERRORS else name for name in errors])
        if has_x:
            draw_entries(panels[1], result.x)
            panels[1].set(xlabel="entry", title="x" if result.status == "converged" else "x in the last round")
    return on_screen(figure)


def require_metric(metric: str, names: Sequence[str]) -> None:
    if metric not in names:
        hint = " It needs a reference." if metric == "optimality_gap" else nearest(str(metric), list(names))
        raise InputError(f"There is no metric {quote(str(metric))}.{hint} There are {listing(list(names))}.")


def require_axes(axes: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(axes, Axes | None):
        raise WrongType(f"ax is {axes!r:.60}. Give one Axes, as from plt.subplots().")


def with_legend(axes: Any) -> "Figure":
    """The figure of the user's own `axes`."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return axes.get_figure(root=True)


def in_words(metric: str) -> str:
    return metric.replace("_", " ").replace("fbs", "FBS")


def on_screen(figure: "Figure") -> "Figure":
    """Hand it to pyplot, so that `plt.show()` shows it, and a notebook does so once, wherever it was made in a cell."""
    from matplotlib import pyplot

    from dffp_mpi.report.style import styled

    with styled():
        figure.draw_without_rendering()  # ticks are made when they are first drawn
    pyplot.figure(FigureClass=lambda **settings: figure)  # type: ignore[arg-type]
    vars(figure)["_ipython_display_"] = partial(_display, figure)
    return figure


def _display(figure: "Figure") -> None:
    from IPython.display import display
    from matplotlib import pyplot

    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=2 * _SCREEN_DPI)
    size = {"width": round(1.15 * _SCREEN_DPI * figure.get_figwidth())}
    display({"image/png": picture.getvalue(), "text/plain": repr(figure)}, metadata={"image/png": size}, raw=True)
    pyplot.close(figure)


def result_as_html(result: Result) -> str:
    summary = result.summary
    facts = {
        "Problem": f"{summary['kind']}, {counted(summary['agents'], 'agent')} on {counted(summary['ranks'], 'rank')}",
        "Method": method_in_words(summary),
        "Cost": f"{counted(result.rounds, 'round')}, {counted(summary['messages'], 'message')}, "
        f"{volume(summary['bytes'])}, {duration(summary['seconds'].get('iterate'))}",
    }
    if "simulated" in summary["seconds"]:
        facts["Simulated time"] = duration(summary["seconds"]["simulated"])
    facts["Residual"] = scientific(result.metrics.get("residual"))
    if "optimality_gap" in result.metrics and has_one_reference(summary.get("reference")):
        facts["Optimality gap"] = scientific(result.metrics["optimality_gap"])
    if result.status not in NO_ANSWER:
        facts["Answer"] = "\n".join(summary.get("answer", ())) or number(result.objective)
    remarks = [f"{kind}: {text}" for kind in ("warning", "note") for text in summary.get(f"{kind}s", ())]
    if len(remarks) > _REMARKS_SHOWN:
        remarks[_REMARKS_SHOWN:] = [f"There are {len(remarks) - _REMARKS_SHOWN:,} more in the summary."]
    return as_html(title=result.status, text=result.message, rows=list(facts.items()), labels=2, remarks=remarks)


def as_html(template: str = "view.html", **parts: Any) -> str:
    """The template names the parts, and escapes them all. A file's name may hold bytes that are no text."""
    import jinja2

    loader, strict = jinja2.PackageLoader("dffp_mpi.report"), jinja2.StrictUndefined
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=strict, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(template).render(parts).encode(errors="backslashreplace").decode()
