"""What the statements of a case file leave in its variables.

Each statement is evaluated, or else all that it may change becomes `NotUnderstood`. Whoever needs such a value
refuses the file with that line. So code that changes only loads does not keep anyone from reading the graph.
"""

from contextlib import suppress
from enum import Enum
from itertools import pairwise

import numpy as np

from dffp_mpi.files.graphs.matpower_code.columns import CONSTANTS, INDEX_FUNCTIONS
from dffp_mpi.files.graphs.matpower_code.expressions import Node, NotUnderstood, parse
from dffp_mpi.files.graphs.matpower_code.tokens import CLOSERS, ENDS, HEADERS, KEYWORDS, Token, statements
from dffp_mpi.files.graphs.matpower_code.values import Array, Evaluator, Struct, Value, catching_arithmetic, scalar
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source

_BUDGET, _BUDGET_PER_CHARACTER = 4_000_000, 8  # in numbers that are computed or copied
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "^=")
_CHANGE_ANYTHING = {"eval", "evalc", "evalin", "assignin", "feval", "builtin", "++", "--"}
# Other functions cannot reach their caller's variables. A script can, but takes no arguments.
_CHANGE_VARIABLES = {"load", "run", "source", "clear", "clearvars", "syms", "keyboard", "uiopen", "uiimport", "error"}
_NO_SCRIPTS = {"beep", "clc", "clf", "close", "drawnow", "figure", "format", "grid", "hold", "legend", "mpver", "pause"}
_NO_SCRIPTS |= {"tic", "toc", "who", "whos", "ans", "pi", "eps", "true", "false", "Inf", "NaN"}


class _Block(Enum):
    RUNS = "its statements are evaluated"
    WAITS = "no branch of this 'if' has been taken yet"
    SKIPPED = "its statements are never reached"
    MAY_RUN = "its statements may run, any number of times"


def variables_of(source: Source, text: str) -> tuple[Struct, list[str]]:
    """The variables at the end of the file, and the names that its function returns."""
    source.require_memory(32 * len(text))
    program = _Program(_BUDGET + _BUDGET_PER_CHARACTER * len(text))
    for count, tokens in enumerate(statements(source, text)):
        if tokens[0].kind == "function" and not count:
            signs = [token.kind for token in tokens]
            program.returned = [t.text for t in tokens[: signs.index("=") if "=" in signs else 0] if t.kind == "name"]
        elif not program.step(tokens):
            return program.variables, program.returned
    if program.blocks and (opener := program.blocks[0][0]).kind != "function":
        raise source.error(f"this '{opener.text}' has no 'end'. Copy the whole file again, or add one.", opener.line)
    return program.variables, program.returned


class _Program(Evaluator):
    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self.returned: list[str] = []
        self.blocks: list[tuple[Token, _Block]] = []
        self._may_have_returned = False
        self._may_repeat: list[list[Token]] = []

    def step(self, tokens: list[Token]) -> bool:
        """False once the function has returned."""
        first, state = tokens[0], self.blocks[-1][1] if self.blocks else _Block.RUNS
        if first.kind in HEADERS and state is not _Block.SKIPPED and _has_effects(tokens):
            self._statement(tokens, certain=False)
        if first.kind in ENDS:
            if not self.blocks:  # the function's own, after which only other functions may follow
                self._may_have_returned = True
                return True
            self.blocks.pop()
            # A second pass through a loop sees as unknown what the first has changed, such as a column's number.
            while self._may_repeat and not (self.blocks and self.blocks[-1][1] is _Block.MAY_RUN):
                self._statement(self._may_repeat.pop(), certain=False)
        elif first.kind in ("elseif", "else") and self.blocks:
            if state in (_Block.RUNS, _Block.WAITS):
                self.blocks[-1] = self.blocks[-1][0], _Block.SKIPPED if state is _Block.RUNS else self._branch(tokens)
        elif first.text == "arguments" and len(tokens) == 1:  # it declares the function's inputs
            self.blocks.append((first, _Block.SKIPPED))
        elif first.kind in ("if", "for", "parfor", "while", "switch", "try", "function"):
            if state in (_Block.WAITS, _Block.SKIPPED) or first.kind == "function":
                self.blocks.append((first, _Block.SKIPPED))
            else:
                known = first.kind == "if" and state is _Block.RUNS
                self.blocks.append((first, self._branch(tokens) if known else _Block.MAY_RUN))
                for counter in [token for token in tokens if token.kind == "name" and "for" in first.kind][:1]:
                    self.step([counter, Token("=", "=", first.line), counter])
        elif state in (_Block.RUNS, _Block.MAY_RUN):
            if first.kind == "return":
                self._may_have_returned = True
                return state is _Block.MAY_RUN
            if first.kind not in KEYWORDS or state is _Block.RUNS:
                self._statement(tokens, certain=state is _Block.RUNS and not self._may_have_returned)
                self._may_repeat += [tokens] * (state is _Block.MAY_RUN)
        return True

    def _branch(self, tokens: list[Token]) -> _Block:
        if tokens[0].kind == "else":
            return _Block.RUNS
        with suppress(NotUnderstood), catching_arithmetic(tokens[0].line):
            truth = self.numbers(parse(tokens[1:], tokens[0].line))
            if not np.isnan(truth).any():
                return _Block.RUNS if truth.size and truth.all() else _Block.WAITS
        return _Block.MAY_RUN

    def _statement(self, tokens: list[Token], certain: bool) -> None:
        signs = [place for place, token in enumerate(tokens) if token.kind in _ASSIGNMENTS]
        try:
            for token in tokens:
                if token.text in _CHANGE_ANYTHING and token.kind != "text":
                    raise NotUnderstood(f"{quote(token.text)} is never run", token.line)
            if len(signs) > 1:
                raise NotUnderstood("it has several '='", tokens[signs[1]].line)
            if signs:
                self._assignment(tokens[: signs[0]], tokens[signs[0]], tokens[signs[0] + 1 :], certain)
            else:
                self._command(tokens, certain)
        except NotUnderstood as unclear:
            self.variables = Struct(unknown=self.variables.unknown or unclear)

    def _command(self, tokens: list[Token], certain: bool) -> None:
        kind, name, line, _ = tokens[0]
        words = [token.text for token in tokens[1:] if token.kind not in ("(", ",", ")")]
        variables = self.variables.fields
        if kind != "name" or name.partition(".")[0] in variables:  # its value is only shown
            with catching_arithmetic(line):
                parse(tokens, line)
        elif name == "define_constants":
            for constant in CONSTANTS.keys() & variables.keys():
                variables[constant] = scalar(CONSTANTS[constant]) if certain else _uncertain(line)
        elif name in ("clear", "clearvars") and certain and all(map(str.isidentifier, words)):
            for cleared in list(variables) if words in ([], ["all"]) else words:
                variables.pop(cleared, None)
        elif name == "error" and not certain:
            return
        elif name in _CHANGE_VARIABLES or not (words or name in _NO_SCRIPTS):
            raise NotUnderstood(f"{quote(name)} is never run", line)

    def _assignment(self, left: list[Token], sign: Token, right: list[Token], certain: bool) -> None:
        targets, line = _targets(left, sign.line), sign.line
        values: list[Value]
        try:
            if not certain:
                raise _uncertain(line)
            with catching_arithmetic(line):
                node = parse(right, line)
                if sign.kind != "=":
                    node = Node(Token(sign.kind[0], sign.kind[0], line), [parse(left, line), node])
                if node.token.kind == "name" and node.token.text in INDEX_FUNCTIONS:
                    values = [scalar(CONSTANTS[name]) for name in INDEX_FUNCTIONS[node.token.text][: len(targets)]]
                else:
                    values = [self.value(node)]
        except NotUnderstood as unclear:
            values = [unclear.with_traceback(None)] * len(targets)
        values += [NotUnderstood("only a function's first result is known", line)] * (len(targets) - len(values))
        deletes = [token.text for token in right] in (["[", "]"], [""])
        for target, value in zip(targets, values, strict=True):
            try:
                with catching_arithmetic(line):
                    if len(target) > 1:
                        value = self._with_part(parse(target, line), value, deletes)
            except NotUnderstood as unclear:
                value = unclear.with_traceback(None)
            self.variables.put(target[0].text, value)

    def _with_part(self, target: Node, value: Value, deletes: bool) -> Array:
        """The array, after some rows of some columns are set. It grows as far as they reach."""
        (_, name, line, _), index = target
        array = self.variables.find(name) or Array(np.empty((0, 0)))
        if isinstance(array, NotUnderstood):
            raise array
        if deletes or not isinstance(array, Array) or target.token.kind != "name" or len(index) != 2:
            raise NotUnderstood("it does not set rows and columns of a matrix", line)
        columns = self.indices(index[1], array.numbers.shape[1])
        try:
            rows = self.indices(index[0], len(array.numbers))
        except NotUnderstood as unclear:
            rows, value = np.arange(0), unclear.with_traceback(None)
        growth = np.maximum(0, np.array([rows.max(initial=-1), columns.max(initial=-1)]) + 1 - array.numbers.shape)
        if growth.any() or array.numbers.dtype == bool:
            self.charge(np.prod(growth + array.numbers.shape + 1.0), line)
            array.numbers = np.pad(array.numbers.astype(np.float64), [(0, more) for more in growth])
        self.charge((rows.size + 16) * columns.size, line)
        if isinstance(value, Array) and not value.unknown:
            new, shape = value.numbers, (rows.size, columns.size)
            if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in shape if n != 1]:
                raise ValueError
            array.numbers[np.ix_(rows, columns)] = new if new.size == 1 else new.reshape(shape)
            return array
        cause = next(iter(value.unknown.values())) if isinstance(value, Array) else value
        if not isinstance(cause, NotUnderstood):
            raise NotUnderstood("a number is expected", line)
        array.unknown |= dict.fromkeys(columns.tolist(), cause)
        return array


def _has_effects(header: list[Token]) -> bool:
    """Whether the line of an 'if' or a loop may change a variable other than the loop's counter."""
    effects = sum(token.kind != "text" and token.text in (*_CHANGE_ANYTHING, *_ASSIGNMENTS) for token in header)
    return effects > ("for" in header[0].kind)


def _uncertain(line: int) -> NotUnderstood:
    return NotUnderstood("it is in a loop, or depends on a condition that is not known", line)


def _targets(left: list[Token], line: int) -> list[list[Token]]:
    """One, or those in brackets such as [a, b(1, 2)]. Each begins with a name."""
    targets = [left]
    if left and (left[0].kind, left[-1].kind) == ("[", "]"):
        depths = np.cumsum([(token.kind in CLOSERS) - (token.kind in CLOSERS.values()) for token in left])
        commas = [place for place, token in enumerate(left) if token.kind == "," and depths[place] == 1]
        targets = [left[start + 1 : end] for start, end in pairwise([0, *commas, len(left) - 1])]
    for target in targets:
        kinds = [token.kind for token in target[:2]]
        if kinds not in (["name"], ["~"], ["name", "("], ["name", "{"], ["name", "."]):
            raise NotUnderstood("it is no plain assignment", line)
    return targets
