"""Rewrite the lines of a recurrence as a loop over agents and entries. `recurrence.py` has the rules."""

import ast
import inspect
from collections.abc import Callable
from itertools import groupby
from types import CodeType, FunctionType
from typing import Any, cast


def loop_over_entries(function: Callable[..., Any], kinds: dict[str, str]) -> tuple[FunctionType, list[str]]:
    """The loop as a function of arrays and then of the numbers, and the fields that those arrays are."""
    lines, first_line = inspect.getsourcelines(function)
    # The blank lines make Numba's errors point into the method's file.
    definition = cast(Any, ast.parse("\n" * (first_line - 2) + "if 1:\n" + "".join(lines)).body[0]).body[0]
    state, *numbers = (argument.arg for argument in definition.args.args)
    indexer = _Indexer(state, kinds)
    statements = definition.body[ast.get_docstring(definition) is not None :]
    body: list[ast.stmt] = []
    for per_entry, group in groupby(map(indexer.rewrite, statements), key=lambda pair: pair[1]):
        run = [statement for statement, _ in group]
        body += [_loop("_j", f"_{indexer.first_entry}.shape[1]", run)] if per_entry else run
    fields = list(indexer.used)
    loop = cast(Any, ast.parse(f"def loop({', '.join([*(f'_{name}' for name in fields), *numbers])}): pass").body[0])
    loop.body = [_loop("_i", f"_{fields[0]}.shape[0]", body)]
    module = compile(ast.Module([loop], []), function.__code__.co_filename, "exec")
    (code,) = (constant for constant in module.co_consts if isinstance(constant, CodeType))
    # The cache names its file by these.
    code = code.replace(co_name=function.__name__, co_qualname=function.__qualname__)
    return FunctionType(code, function.__globals__), fields


def _loop(index: str, count: str, body: list[ast.stmt]) -> ast.stmt:
    loop = cast(ast.For, ast.parse(f"for {index} in range({count}): pass").body[0])
    loop.body = body
    return loop


class _Indexer(ast.NodeTransformer):
    """Rewrites `s.name` as an element of its array, statement after statement."""

    def __init__(self, state: str, kinds: dict[str, str]) -> None:
        self._state, self._kinds = state, kinds
        self.used: dict[str, None] = {}
        self._of_this_pass: set[str] = set()
        self._of_earlier_passes: set[str] = set()

    @property
    def first_entry(self) -> str:
        return next(name for name in self.used if self._kinds[name] != "agent")

    def rewrite(self, statement: ast.stmt) -> tuple[ast.stmt, bool]:
        """Also says whether the statement runs for each entry."""
        statement = self.visit(statement)
        nodes = list(ast.walk(statement))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        for name in {node.id for node in names} & self._of_earlier_passes:
            raise SyntaxError(f"line {statement.lineno}: '{name}' belongs to an earlier pass over the entries")
        per_entry = any(node.id == "_j" or node.id in self._of_this_pass for node in names)
        if per_entry:
            sums = [node.target for node in nodes if isinstance(node, ast.AugAssign)]
            self._of_this_pass |= {node.id for node in names if isinstance(node.ctx, ast.Store) and node not in sums}
        else:
            self._of_earlier_passes |= self._of_this_pass
            self._of_this_pass = set()
        return statement, per_entry

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if not (isinstance(node.value, ast.Name) and node.value.id == self._state):
            return self.generic_visit(node)
        if node.attr not in self._kinds:
            raise SyntaxError(f"line {node.lineno}: there is no field '{node.attr}'")
        self.used[node.attr] = None
        place = {name: getattr(node, name) for name in node._attributes}
        array, i, j = (ast.Name(name, ast.Load(), **place) for name in (f"_{node.attr}", "_i", "_j"))
        index = i if self._kinds[node.attr] == "agent" else ast.Tuple([i, j], ast.Load(), **place)
        return ast.Subscript(array, index, node.ctx, **place)
