"""The text of a .m file as statements, each a list of tokens.

Within brackets, a space that parts two cells becomes a comma, and the end of a line becomes a semicolon.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from dffp_mpi.files.source import Source

HEADERS = {"if", "elseif", "for", "parfor", "while", "switch", "case", "catch"}  # an expression follows these
ENDS = {"end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
KEYWORDS = HEADERS | ENDS | {"else", "otherwise", "try", "function", "return", "break", "continue"}
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]++|\.\.\..*+\n?|[%\#].*+)*+)(?:
        (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?!\w))
      | (?P<name>\w++(?:\.[^\W\d]\w*+|\.\([ ]*+(?:'\w++'|"\w++")[ ]*+\))*+)
      | (?P<sign>\.[*/^']|[-+*/^=~!<>]=|&&|\|\||\+\+|--|.|\n|\Z))""",
    re.X,
)
_AROUND_A_FIELD = str.maketrans("", "", "()'\" ")  # mpc.('bus') is mpc.bus
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%#])")
_STARTS_CELL = re.compile(r"[\w'\"(\[{@]|\.[0-9]|[-+~!][^\s=]")
_DECORATION = re.compile(r"\s*+(?:```|//|[-=*]{3,}\s*$)")  # as around text that was pasted
_TYPESET_MINUS = re.compile(r"\N{MINUS SIGN}|(?<!\w)\N{EN DASH}(?=[0-9.])")
_BLOCK_COMMENT_MARK = re.compile(r"[ \t]*+[%#]([{}])\s*+")


class Token(NamedTuple):
    kind: str
    """'number', 'name', 'text', 'row' for a whole row of plain numbers, or else the sign or the keyword itself."""
    text: str
    line: int
    numbers: tuple[float, ...] = ()


def statements(source: Source, text: str) -> Iterator[list[Token]]:
    text = _TYPESET_MINUS.sub("-", _without_block_comments(text))
    tokens: list[Token] = []
    opened: list[Token] = []
    position, line = 0, 1
    while position < len(text):
        opener, last = (tokens[0].kind, tokens[-1].kind) if tokens else ("", "")
        in_table = bool(opened) and opened[-1].kind != "("
        if in_table and last in ("[", ";") and (row := _PLAIN_ROW.match(text, position)):
            with suppress(ValueError):  # the quick way through a large table
                if numbers := tuple(map(float, row[0].replace(",", " ").split())):
                    tokens.append(Token("row", "", line, numbers))
                    position = row.end()
                    continue
        found = _TOKEN.match(text, position)
        assert found and found.lastgroup
        start, position, word = found.end("space"), found.end(), found[found.lastgroup]
        kind = word if found.lastgroup == "sign" else found.lastgroup
        line += found["space"].count("\n")
        after_value = last in ("number", "name", "text", ")", "]", "}", "'", ".'")
        new_cell = in_table and after_value and bool(found["space"]) and bool(_STARTS_CELL.match(text, start))
        command = len(tokens) == 1 and bool(found["space"])  # as in: disp 'a'
        if (kind == '"' or (kind == "'" and (new_cell or command or not after_value))) and (
            quoted := _TEXT.match(text, start)
        ):
            kind, word, position = "text", quoted[0][1:-1].replace(2 * kind, kind), quoted.end()
        elif kind == "name" and word in KEYWORDS and not opened and last != "." and opener != "function":
            kind = word
        elif kind == "name":
            word = word.translate(_AROUND_A_FIELD)
        elif kind == "!" and not tokens:  # the line is for the shell, which cannot reach the variables
            end = text.find("\n", position)
            position = end if end >= 0 else len(text)
            continue
        ended = not opened and kind in ("\n", ";", ",", "")
        after_header = after_value and opener in HEADERS and kind in ("name", "[") and not opened
        if tokens and (ended or after_header or kind in KEYWORDS or last in KEYWORDS - HEADERS - {"function"}):
            yield tokens
            tokens = []
        if new_cell:
            tokens.append(Token(",", ",", line))
        if not ended:
            tokens.append(Token(";" if kind == "\n" else kind, word, line))
        if kind in CLOSERS:
            opened.append(tokens[-1])
        elif kind in CLOSERS.values() and not (opened and CLOSERS[opened.pop().kind] == kind):
            raise source.error(f"this '{kind}' closes nothing. Remove it, or add the bracket that it closes.", line)
        line += kind == "\n"
    for bracket in opened[:1]:
        raise source.error(
            f"this '{bracket.kind}' is never closed. Copy the whole file again, or add '{CLOSERS[bracket.kind]};'.",
            bracket.line,
        )
    if tokens:
        yield tokens


def _without_block_comments(text: str) -> str:
    """They may be nested. Their lines stay, empty."""
    lines, depth = text.split("\n"), 0
    for place, line in enumerate(lines):
        mark = _BLOCK_COMMENT_MARK.fullmatch(line)
        if depth or mark or _DECORATION.match(line):
            lines[place] = ""
        if mark:
            depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "\n".join(lines)
