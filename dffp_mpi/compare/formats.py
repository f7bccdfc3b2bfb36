"""A table of text for the terminal, Markdown and LaTeX. Whatever a label holds, it stays text in each."""

import re
import unicodedata
from dataclasses import dataclass

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "…": r"\ldots{}"}
_LATEX |= {mark: "\\" + mark for mark in "&%$#_{}"} | {mark: f"{{{mark}}}" for mark in "[]*`"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_LATEX |= {chr(ord("α") + place): f"$\\{name}$" for place, name in enumerate(_GREEK.split())} | {"ο": "o"}
_LATEX |= {letter: f"$\\{_GREEK.split()[ord(letter) - ord('Α')].title()}$" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}


@dataclass
class TextTable:
    """The first `labels` columns are set to the left, and the figures after them to the right."""

    header: list[str]
    rows: list[list[str]]
    labels: int


def one_line(text: str) -> str:
    """With control characters spelled out, so that none reaches a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in " ".join(text.split()))


def for_terminal(table: TextTable) -> str:
    lines = [[one_line(text) for text in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, text: str) -> str:
        gap = " " * (widths[column] - _width(text))
        return text + gap if column < table.labels else gap + text

    return "".join("  ".join(padded(*entry) for entry in enumerate(line)).rstrip() + "\n" for line in lines)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def for_markdown(table: TextTable) -> str:
    lines = [[_markdown_text(text) for text in row] for row in (table.header, *table.rows)]
    lines.insert(1, ["---"] * table.labels + ["---:"] * (len(table.header) - table.labels))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def for_latex(table: TextTable) -> str:
    """A bare `tabular`, which needs no package."""
    header, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))
