"""Draws the benchmarks' data files. A link to one that has a line to itself stays a link on GitHub, and here becomes:

    [Caption](data/name.csv)                                   a table, folded if it is long
    [Caption](data/name.csv) <!-- folded -->                   a folded table
    [Caption](data/name.csv) <!-- dots: A | B | C -->          a line for each row, with a dot for each of these columns
    [Caption](data/name.csv) <!-- scatter: Y | X | GROUP -->   a point for each row; GROUP is optional

A plot has logarithmic axes, leaves out cells that are not positive numbers, and has its table folded below it.
"""

import csv
import io
import math
import posixpath
import re
from itertools import cycle
from pathlib import Path

from matplotlib.ticker import FuncFormatter, NullFormatter
from mkdocs.structure.files import File

from dffp_mpi.report.style import COLOURS, GREY, new_figure

_LINK = re.compile(
    r"^\[([^]\n]+)\]\((\S*data/[\w-]+\.csv)\)(?: <!-- (folded|dots|scatter):? ?(.*) -->)?$", re.MULTILINE
)
_MOST_OPEN_ROWS = 14
_ORIGIN = "measured on"


def on_files(files, config):
    def drawn(link, page):
        caption, target, form, columns = link.groups()
        source = posixpath.normpath(posixpath.join(posixpath.dirname(page.src_uri), target))
        rows = list(csv.DictReader(Path(config.docs_dir, source).read_text("utf-8").splitlines()))
        origins = "; ".join(dict.fromkeys(origin for row in rows for origin in row.pop(_ORIGIN).split("; ")))
        table = f"{_table(rows)}\n\n<small>[{posixpath.basename(target)}]({target}), {_ORIGIN} {origins}.</small>"
        if not form and len(rows) <= _MOST_OPEN_ROWS:
            return f"**{caption}**\n\n{table}"
        picture, summary = "", caption
        if form in _PLOTS:
            ending = f"-{link.start()}.svg"
            content = _PLOTS[form](rows, *columns.split(" | "))
            files.append(File.generated(config, source.removesuffix(".csv") + ending, content=content))
            picture, summary = f"**{caption}**\n\n![{caption}]({target.removesuffix('.csv')}{ending})\n\n", "The table"
        return f'{picture}<details markdown="1">\n<summary markdown="span">{summary}</summary>\n\n{table}\n\n</details>'

    for page in files.documentation_pages():
        if _LINK.search(page.content_string):
            page.content_string = _LINK.sub(lambda link, page=page: drawn(link, page), page.content_string)
    return files


def _number(cell):
    try:
        value = float(cell.replace(",", ""))
    except ValueError:
        return math.nan
    return value if value > 0 else math.nan


def _is_figures(rows, column):
    cells = [row[column] for row in rows if row[column]]
    return 2 * sum(bool(re.match(r"[(*+−–-]*(\d|$)", cell)) for cell in cells) >= len(cells)


def _table(rows):
    rule = ["--:" if _is_figures(rows, column) else "---" for column in rows[0]]
    lines = [[column.replace("*", r"\*") for column in rows[0]], rule, *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _dots(rows, *columns):
    leading = list(rows[0])[: min(map(list(rows[0]).index, columns))]
    telling = [name for name in leading[1:] if len({row[name] for row in rows}) > 1 and not _is_figures(rows, name)]
    names = [leading[0], *telling]
    labels = [", ".join(filter(None, (row[name] for name in names))).replace("`", "") for row in rows]
    with new_figure(height=0.8 + 0.17 * len(rows)) as (figure, (axes,)):
        for column, style in zip(columns, _styles(), strict=False):
            axes.plot([_number(row[column]) for row in rows], range(len(rows)), label=column.replace("`", ""), **style)
        axes.set(xscale="log", yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.5, -0.5))
        figure.legend(loc="outside upper right", ncols=len(columns))
        return _svg(figure, axes.xaxis)


def _scatter(rows, y, x, group=None):
    with new_figure(width=5.5, height=3.4) as (figure, (axes,)):
        for name, style in zip(dict.fromkeys(row.get(group) for row in rows), _styles(), strict=False):
            chosen = [row for row in rows if row.get(group) == name]
            axes.plot(*([_number(row[column]) for row in chosen] for column in (x, y)), label=name, **style)
        ends = min(axes.dataLim.min), max(axes.dataLim.max)
        axes.plot(ends, ends, color=GREY, linewidth=0.6, zorder=1, label="equal")
        axes.set(xscale="log", yscale="log", xlabel=x, ylabel=y)
        figure.legend(loc="outside right upper")
        return _svg(figure, axes.xaxis, axes.yaxis)


def _styles():
    for colour, marker in zip(cycle(COLOURS), cycle("osD^vPX")):
        yield {"color": colour, "marker": marker, "linestyle": "", "markersize": 4.5, "alpha": 0.8}


def _svg(figure, *scales):
    for scale in scales:
        low, high = scale.get_view_interval()
        plain = FuncFormatter(lambda value, _: f"{value:,g}")
        scale.set_major_formatter(plain)
        scale.set_minor_formatter(plain if high < 10 * low else NullFormatter())
    figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    return content.getvalue()


_PLOTS = {"dots": _dots, "scatter": _scatter}
