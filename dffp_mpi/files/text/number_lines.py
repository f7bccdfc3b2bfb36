"""Lines of space-separated numbers, in formats whose specification fixes the decimal point."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.numerals import parse


def read_number(source: Source, word: str, line: int) -> float:
    value = None if "," in word else parse(word, ".")
    if value is None:
        raise source.error(f"{quote(word)} is no finite number. Write one, with a decimal point.", line)
    return value


def read_number_lines(source: Source, lines: Sequence[tuple[int, str]], width: int) -> Rows:
    """The (number, text) lines as `width` columns."""
    if not lines:
        return np.empty((0, width))
    with suppress(ValueError):
        values = np.loadtxt([text for _, text in lines], comments=None, ndmin=2)
        if values.shape[1] == width and np.isfinite(values).all():
            return values
    values = np.empty((len(lines), width))
    for row, (number, text) in enumerate(lines):
        words = text.partition("%")[0].split()
        if len(words) != width:
            raise source.error(f"{quote(text.strip())} must be {counted(width, 'number')}. Correct it.", number)
        values[row] = [read_number(source, word, number) for word in words]
    return values
