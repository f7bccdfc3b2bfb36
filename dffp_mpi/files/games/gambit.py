"""Gambit's strategic games (.nfg), as a list of payoffs or of outcomes."""

import re

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import Table, from_array
from dffp_mpi.files.text.number_lines import read_number

SIGNATURE = re.compile(r"\s*[NE]FG\s+\d")
TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}"]|[^\s{}",]+|\n', re.S)
# Relative to the largest payoff, for thirds written with some ten digits.
SUM_TOLERANCE = 1e-9


class Tokens:
    def __init__(self, source: Source, text: str) -> None:
        self.source, self.line, self.next_line = source, 1, 1
        self._matches = TOKEN.finditer(text)
        self.next = ""
        self._advance()

    def take(self, pattern: str, wanted: str) -> str:
        word, self.line = self.next, self.next_line if self.next else self.line
        if not re.fullmatch(pattern, word, re.S):
            found = quote(word) if word else "the end of the file"
            raise self.error(f"expected {wanted}, and found {found}. Correct it, or save the game again.")
        self._advance()
        return word

    def strings(self) -> list[str]:
        self.take("{", "'{'")
        found = []
        while self.next != "}":
            found.append(self.take('".*"', "a quoted name or '}'")[1:-1])
        self.take("}", "'}'")
        return found

    def skip_string(self) -> None:
        if self.next.startswith('"'):
            self.take('".*"', "a closing quote")

    def payoff(self) -> float:
        word = self.take(r'[^{}"]+', "a payoff")
        numerator, slash, denominator = word.partition("/")
        divisor = read_number(self.source, denominator, self.line) if slash else 1.0
        if divisor == 0:
            raise self.error(f"{quote(word)} divides by zero. Correct it.")
        return read_number(self.source, numerator, self.line) / divisor

    def error(self, message: str) -> InputError:
        return self.source.error(message, self.line)

    def _advance(self) -> None:
        self.next_line += self.next.count("\n")
        for match in self._matches:
            if match[0] != "\n":
                self.next = match[0]
                return
            self.next_line += 1
        self.next = ""


def read_nfg(source: Source, text: str) -> Table:
    tokens = Tokens(source, text)
    if tokens.next == "EFG":
        raise tokens.error("this game is in extensive form. Export its strategic form (.nfg) from Gambit.")
    for pattern, wanted in (("NFG", "'NFG'"), ("1", "version 1"), ("[RD]", "'R'")):
        tokens.take(pattern, wanted)
    tokens.skip_string()
    players = tokens.strings()
    if len(players) != 2:
        raise tokens.error(f"the game has {len(players)} players. Use a game of two.")
    rows, columns, names = _strategies(tokens)
    source.check_shape(rows, columns)
    tokens.skip_string()
    outcomes = _outcomes(tokens) if tokens.next == "{" else None
    profiles = [_profile(tokens, outcomes) for _ in range(rows * columns)]
    tokens.take("", f"the end of the file after {rows} × {columns} profiles")
    first, second, lines = np.array(profiles).T
    _check_constant_sum(source, first, second, lines)
    # The first player's strategy changes fastest.
    table = from_array(source, first.reshape(columns, rows).T)
    table.names = names
    source.read_as(f"a Gambit game of {rows:,} × {columns:,} strategies")
    return table


def _strategies(tokens: Tokens) -> tuple[int, int, list[str] | None]:
    tokens.take("{", "'{' before the strategies")
    names = None
    if tokens.next == "{":
        rows, names = len(tokens.strings()), tokens.strings()
        columns = len(names)
    else:
        rows, columns = (int(tokens.take("[0-9]{1,9}", "a number of strategies")) for _ in range(2))
    tokens.take("}", "'}' after two players' strategies")
    return rows, columns, names


def _outcomes(tokens: Tokens) -> list[tuple[float, float, int]]:
    tokens.take("{", "'{'")
    # Outcome 0 is the null outcome, which pays nothing.
    outcomes = [(0.0, 0.0, 0)]
    while tokens.next != "}":
        tokens.take("{", "an outcome or '}'")
        tokens.skip_string()
        outcomes.append((tokens.payoff(), tokens.payoff(), tokens.line))
        tokens.take("}", "'}' after two payoffs (decimals take a point)")
    tokens.take("}", "'}'")
    return outcomes


def _profile(tokens: Tokens, outcomes: list[tuple[float, float, int]] | None) -> tuple[float, float, int]:
    if outcomes is None:
        return tokens.payoff(), tokens.payoff(), tokens.line
    number = int(tokens.take("[0-9]{1,9}", "an outcome's number"))
    if number >= len(outcomes):
        raise tokens.error(f"there is no outcome {number}. Use a number up to {len(outcomes) - 1}.")
    first, second, line = outcomes[number]
    return first, second, line or tokens.line


def _check_constant_sum(source: Source, first: np.ndarray, second: np.ndarray, lines: np.ndarray) -> None:
    sums = first + second
    tolerance = SUM_TOLERANCE * np.abs(first).max()
    differs = np.abs(sums - sums[0]) > tolerance
    if differs.any():
        other = int(differs.argmax())
        raise source.error(
            f"the payoffs sum to {sums[other]:.12g} here and to {sums[0]:.12g} on line {int(lines[0])}. "
            "Use a zero-sum or constant-sum game.",
            int(lines[other]),
        )
    if abs(sums[0]) > tolerance:
        source.note(f"the payoffs sum to {sums[0]:g}. The game's value is the first player's payoff.")
