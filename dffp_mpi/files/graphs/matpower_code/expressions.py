"""Tokens as the tree of an expression, with MATLAB's precedence."""

from collections.abc import Sequence
from typing import NamedTuple

from dffp_mpi.files.graphs.matpower_code.tokens import Token
from dffp_mpi.files.hints import quote

SAVE_AGAIN = "Write the case with MATPOWER's savecase."
_LOOSEST_FIRST = ("|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./", "", "^ .^ ' .'")
_BINDING = {sign: level for level, signs in enumerate(_LOOSEST_FIRST) for sign in signs.split()}
_OF_PREFIXES = _LOOSEST_FIRST.index("")


class NotUnderstood(Exception):
    """Raised for code outside the subset, and then kept in place of each value that the code may have changed."""

    def __init__(self, why: str, line: int, cure: str = SAVE_AGAIN) -> None:
        self.why, self.line, self.cure = why, line, cure


class Node(NamedTuple):
    """The parts are an operator's operands, a name's arguments, the rows of '[' or '{', or the cells of a row."""

    token: Token
    parts: Sequence["Node"] = ()


def parse(tokens: list[Token], line: int) -> Node:
    parser = _Parser([Token("", "", line), *reversed(tokens)])
    node = parser.expression()
    parser.expect("")
    return node


class _Parser:
    def __init__(self, last_first: list[Token]) -> None:
        self._left = last_first

    def expression(self, least: int = 0) -> Node:
        node = self._operand(least)
        while (level := _BINDING.get(self._left[-1].kind, -1)) >= least:
            sign = self._left.pop()
            parts = [node] if sign.kind in ("'", ".'") else [node, self.expression(level + 1)]
            if sign.kind == ":" and self._take(":"):
                parts.append(self.expression(level + 1))
            node = Node(sign, parts)
        return node

    def expect(self, *kinds: str) -> Token:
        token = self._left[-1]
        if token.kind not in kinds:
            raise NotUnderstood(f"{quote(token.text) if token.text else 'its end'} is not expected", token.line)
        return self._left.pop()

    def _take(self, kind: str) -> bool:
        return self._left[-1].kind == kind and bool(self._left.pop())

    def _operand(self, least: int) -> Node:
        token = self.expect("number", "text", "row", "name", "+", "-", "~", "!", "(", "[", "{")
        if token.kind in ("+", "-", "~", "!"):
            return Node(token, [self.expression(max(least, _OF_PREFIXES))])
        if token.kind == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind in ("[", "{"):
            return Node(token, self._rows("]" if token.kind == "[" else "}"))
        return Node(token, self._arguments() if token.kind == "name" and self._take("(") else ())

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while not self._take(")"):
            if arguments:
                self.expect(",")
            arguments.append(Node(self._left.pop()) if self._left[-1].kind == ":" else self.expression())
        return arguments

    def _rows(self, closer: str) -> list[Node]:
        rows: list[list[Node]] = [[]]
        while not self._take(closer):
            if self._take(";"):
                rows.append([])
            elif not self._take(","):
                rows[-1].append(self.expression())
                if self._left[-1].kind != closer:
                    self._left.append(self.expect(",", ";"))
        return [Node(cells[0].token, cells) for cells in rows if cells]
