"""The values of expressions. All work is charged to a budget, so no file can take much time or memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.files.graphs.matpower_code.columns import COLUMNS, CONSTANTS
from dffp_mpi.files.graphs.matpower_code.expressions import Node, NotUnderstood
from dffp_mpi.files.hints import quote

_NUMBERS = CONSTANTS | {"pi": math.pi, "true": True, "false": False, "eps": math.ulp(1.0)}
_UNARY: dict[str, Callable[..., Any]] = {
    "+": np.positive, "-": np.negative, "~": np.logical_not, "!": np.logical_not, "sqrt": np.sqrt, "abs": np.abs,
    "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "==": np.equal, "<": np.less,
    "~=": np.not_equal, "!=": np.not_equal, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
_COST_OF_A_VALUE = 64  # in numbers, for the memory that Python takes to hold it


@dataclass
class Array:
    """Attributes:
    lines: where its first rows were written.
    unknown: its columns, from 0, that code which is not understood may have changed.
    """

    numbers: np.ndarray
    lines: list[int] = field(default_factory=list)
    unknown: dict[int, NotUnderstood] = field(default_factory=dict)


@dataclass
class Struct:
    """Attributes:
    unknown: the code that may have added other fields.
    """

    fields: dict[str, "Value"] = field(default_factory=dict)
    unknown: NotUnderstood | None = None

    def find(self, path: str) -> "Value | None":
        """For a path such as 'mpc.bus'."""
        value: Value | None = self
        for name in path.split("."):
            if not isinstance(value, Struct):
                return value if isinstance(value, NotUnderstood) else None
            value = value.fields.get(name, value.unknown)
        return value

    def put(self, path: str, value: "Value") -> None:
        owner, (*parents, last) = self, path.split(".")
        for name in parents:
            inner = owner.fields.get(name, owner.unknown)
            if not isinstance(inner, Struct):
                inner = owner.fields[name] = Struct(unknown=inner if isinstance(inner, NotUnderstood) else None)
            owner = inner
        owner.fields[last] = value


Value = Array | Struct | str | tuple[str, ...] | NotUnderstood


def scalar(number: float) -> Array:
    return Array(np.array([[number if isinstance(number, bool) else float(number)]]))


@contextmanager
def catching_arithmetic(line: int) -> Iterator[None]:
    """Turns all that can go wrong with a file's arithmetic, such as a complex result, into `NotUnderstood`."""
    try:
        with np.errstate(all="ignore", invalid="raise"):
            yield
    except (ArithmeticError, IndexError, ValueError):
        raise NotUnderstood("its sizes or indices do not fit, or its result is no real number", line) from None
    except RecursionError:
        raise NotUnderstood("it is nested too deeply", line) from None


class Evaluator:
    def __init__(self, budget: int) -> None:
        self.variables, self._budget = Struct(), budget

    def charge(self, numbers: float, line: int) -> None:
        if not numbers <= self._budget:
            raise NotUnderstood("it computes far more numbers than a case of this size can need", line)
        self._budget -= int(numbers)

    def value(self, node: Node, end: int | None = None) -> Value:
        """The result is a copy, never a view of a variable. `end` is what that keyword means inside an index."""
        (kind, text, line, numbers), parts = node
        match kind:
            case "number":
                return scalar(float(text.lower().replace("d", "e")))
            case "row":
                return Array(np.array([numbers]))
            case "text":
                return text
            case "{" if all(cell.token.kind == "text" for row in parts for cell in row.parts):
                return tuple(cell.token.text for row in parts for cell in row.parts)
            case "'" if parts[0].token.kind == "{":
                return self.value(parts[0])
            case "[":
                return self._table(parts, end)
            case "name":
                return scalar(end) if text == "end" and end is not None else self._named(node, end)
            case "{":
                raise NotUnderstood("only text is read from a cell array", line)
        return Array(self._operate(kind, [self.numbers(part, end) for part in parts], line))

    def numbers(self, node: Node, end: int | None = None) -> np.ndarray:
        value = self.value(node, end)
        if not isinstance(value, Array):
            raise NotUnderstood("a number is expected", node.token.line)
        for unclear in value.unknown.values():
            raise unclear.with_traceback(None)
        return value.numbers

    def indices(self, index: Node, count: int) -> Indices:
        """Zero-based, along an axis of length `count`."""
        if index.token.kind == ":" and not index.parts:
            self.charge(count, index.token.line)
            return np.arange(count)
        chosen = self.numbers(index, count).ravel("F")
        if chosen.dtype == bool:
            return np.flatnonzero(chosen)
        if not ((chosen >= 1) & (chosen < 2**53) & (chosen % 1 == 0)).all():
            raise IndexError
        return chosen.astype(np.int64) - 1

    def _named(self, node: Node, end: int | None) -> Value:
        (_, name, line, _), arguments = node
        found = self.variables.find(name)
        if isinstance(found, NotUnderstood):
            raise found.with_traceback(None)
        if found is None:
            return self._call(name, arguments, line, end)
        if not arguments:
            return self._copy(found, line)
        if not isinstance(found, Array) or len(arguments) != 2:
            raise NotUnderstood("an index must have a row and a column", line)
        rows, columns = map(self.indices, arguments, found.numbers.shape)
        self.charge(rows.size * columns.size, line)
        unknown = {new: found.unknown[old] for new, old in enumerate(columns.tolist()) if old in found.unknown}
        self.charge(_COST_OF_A_VALUE * len(unknown), line)
        return Array(found.numbers[np.ix_(rows, columns)], unknown=unknown)

    def _copy(self, value: Value, line: int) -> Value:
        self.charge(_COST_OF_A_VALUE, line)
        if isinstance(value, Struct):
            return Struct({name: self._copy(inner, line) for name, inner in value.fields.items()}, value.unknown)
        if isinstance(value, Array):
            self.charge(value.numbers.size + len(value.lines) + _COST_OF_A_VALUE * len(value.unknown), line)
            return Array(value.numbers.copy(), value.lines.copy(), value.unknown.copy())
        return value

    def _call(self, name: str, arguments: Sequence[Node], line: int, end: int | None) -> Value:
        texts = [argument.token.text if argument.token.kind == "text" else None for argument in arguments]
        match name, arguments:
            case _, [] if name in _NUMBERS:
                return scalar(_NUMBERS[name])
            case _, [] if name.lower() in ("inf", "infinity", "nan"):
                return scalar(float(name))
            case _, [only] if name in _UNARY:
                return Array(self._operate(name, [self.numbers(only, end)], line))
            case "zeros" | "ones", [_, _]:
                rows, columns = (max(0, int(self.numbers(size, end).item())) for size in arguments)
                self.charge((rows + 1) * (columns + 1), line)
                return Array(np.full((rows, columns), float(name == "ones")))
            case "size", [array, axis] if isinstance(value := self.value(array, end), Array):
                return scalar(value.numbers.shape[self.indices(axis, 2).item()])
            case "idx_dcline", []:
                self.charge(_COST_OF_A_VALUE * len(COLUMNS["dcline"]), line)
                return Struct({column: scalar(number) for number, column in enumerate(COLUMNS["dcline"], 1)})
            case "struct", _ if all(texts[::2]):
                return Struct(dict(zip(map(str, texts[::2]), map(self.value, arguments[1::2]), strict=True)))
            case "loadcase" | "orderfields", [case] if isinstance(value := self.value(case), Struct):
                return value
            case "rmfield", [case, _] if texts[1] and isinstance(value := self.value(case), Struct):
                value.fields.pop(texts[1], None)
                return value
            case _, [case, _] if name.startswith("toggle_") and (state := (texts[1] or "").lower()) in ("on", "off"):
                if isinstance(value := self.value(case), Struct):  # MATPOWER keeps its switches in the same place
                    switch = Array(np.array([[state == "on"]]), [line])
                    value.put(f"userfcn.status.{name.removeprefix('toggle_')}", switch)
                    return value
            case ("scale_load", [_, case, *_]) | ("load2disp", [case, *_]):
                return self._with_unknown_loads(case, NotUnderstood(f"{quote(name)} is not known", line))
        raise NotUnderstood(f"{quote(name)} is not known" + " with these arguments" * bool(arguments), line)

    def _with_unknown_loads(self, case: Node, unclear: NotUnderstood) -> Value:
        """For MATPOWER's functions that change only loads and generators, so that the graph can still be read."""
        value = self.value(case)
        bus = value.find("bus") if isinstance(value, Struct) else value
        if not isinstance(bus, Array):
            raise unclear
        bus.unknown |= {CONSTANTS["PD"] - 1: unclear, CONSTANTS["QD"] - 1: unclear}
        if isinstance(value, Struct):
            value.fields |= {"gen": unclear, "gencost": unclear}
        return value

    def _operate(self, sign: str, operands: list[np.ndarray], line: int) -> np.ndarray:
        sizes = [operand.size for operand in operands]
        if sign in ("'", ".'"):
            return operands[0].T
        if sign == ":":
            first, *steps, last = (float(operand.item()) for operand in operands)
            step = steps[0] if steps else 1.0
            if first % 1 or step % 1:
                raise NotUnderstood("a range must be of whole numbers", line)
            count = max(0, math.floor((last - first) / step) + 1)
            self.charge(count, line)
            return first + step * np.arange(count)[None]
        if len(operands) == 2 and {"*": min(sizes), "/": sizes[1], "^": max(sizes)}.get(sign, 1) != 1:
            raise NotUnderstood(f"'{sign}' of matrices is not evaluated, though '.{sign}' is", line)
        self.charge(math.prod(np.broadcast_shapes(*(operand.shape for operand in operands))), line)
        function = (_UNARY if len(operands) == 1 else _BINARY)[sign.lstrip(".")]
        return function(*(operand.astype(np.float64) for operand in operands))

    def _table(self, rows: Sequence[Node], end: int | None) -> Array:
        """An unknown cell is one number wide if a row without any shows that. Else the columns after it may move."""
        blocks: list[np.ndarray] = []
        table, has_known_row = Array(np.empty((0, 0))), False
        for row in rows:
            cells, width, known = [], 0, True
            for cell in row.parts:
                try:
                    numbers = self.numbers(cell, end)
                except NotUnderstood as unclear:
                    table.unknown.setdefault(width, unclear.with_traceback(None))
                    numbers, known = np.full((1, 1), np.nan), False
                if numbers.size:
                    cells.append(numbers)
                    width += numbers.shape[1]
            if not cells:
                continue
            if blocks and width != blocks[0].shape[1]:
                for unknown in table.unknown.values():
                    raise unknown
                raise NotUnderstood(
                    f"this row has {width:,} cells, and that in line {table.lines[0]:,} has {blocks[0].shape[1]:,}",
                    row.token.line,
                    "Give all rows the same length.",
                )
            blocks.append(cells[0] if len(cells) == 1 else np.hstack(cells))
            self.charge(blocks[-1].size, row.token.line)
            table.lines += [row.token.line] * len(blocks[-1])
            has_known_row |= known
        if table.unknown and not has_known_row:
            first = min(table.unknown)
            if not first:  # so even the number of rows is unknown
                raise table.unknown[first]
            table.unknown = dict.fromkeys(range(first, blocks[0].shape[1]), table.unknown[first])
        table.numbers = np.vstack(blocks or [table.numbers])
        return table
