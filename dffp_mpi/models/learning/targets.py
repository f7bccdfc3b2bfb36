"""The column that a model is to predict: numbers, or two classes that the agents agree on."""

from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.tables.table import Table
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.levels import note_cases


class Target(NamedTuple):
    table: Table
    column: int

    def numbers(self) -> Vector:
        if self.column in self.table.words:
            raise InputError(self.table.words[self.column].refusal)
        return self.table.column(self.column)

    def labels(self) -> Any:
        words = self.table.words.get(self.column)
        return np.array(words.cells, dtype=object) if words and words.is_text else self.numbers()


def find_target(data: Table, labels: Table, column: str | int) -> Target:
    """`labels` is `data`, or the table of the key `target_file`."""
    if data.ragged and (column != -1 or labels is not data):
        key = "target" if labels is data else "target_file"
        raise InputError(f"{data.path} is a LIBSVM file, whose target is its label. Drop the key '{key}'.")
    rows = data.values.shape[0]
    if labels is not data and labels.values.shape == (1, rows) and not labels.words:
        labels = Table(labels.path, labels.dense().T)
    if labels.values.shape[0] != rows:
        raise InputError(
            f"{labels.path} has {counted(labels.values.shape[0], 'row')}, but {data.path} has {rows:,}. "
            "Give a label for each row, in the same order."
        )
    return Target(labels, labels.index(column))


def signs_of_classes(
    context: RankContext, targets: list[Target], used: list[Indices]
) -> tuple[list[Vector], tuple[Any, ...]]:
    """−1 for the smaller label or the word that sorts first, and +1 for the other; and those two. Collective."""
    labels = [target.labels() for target in targets]
    kinds = ["words" if own.dtype == object else "numbers" for own in labels]
    context.common(
        {kind: str(target.table.path) for kind, target in zip(kinds, targets, strict=True)}, "labels that are"
    )
    keys = [np.array([word.casefold() for word in own], object) if own.dtype == object else own for own in labels]
    seen = np.concatenate([own[rows] for own, rows in zip(keys, used, strict=True)])
    ends = [end for theirs in context.world.allgather([seen.min(), seen.max()] if seen.size else []) for end in theirs]
    if not ends:
        return [np.zeros(len(own)) for own in labels], ()
    low, high = min(ends), max(ends)
    if low == high:
        raise InputError(
            f"{targets[0].table.path}: every label is {_shown(high)}. logistic needs two classes: check 'target'."
        )
    for target, own, rows in zip(targets, keys, used, strict=True):
        for row in rows[(own[rows] != high) & (own[rows] != low)][:1]:
            raise InputError(
                f"{target.table.where(row)}: the label {_shown(own[row])} is a third class beside {_shown(low)} and "
                f"{_shown(high)}. logistic needs two: check 'target', or use least-squares."
            )
    classes = low, high
    if isinstance(high, str):
        spellings = set().union(
            *context.world.allgather({w for own, rows in zip(labels, used, strict=True) for w in own[rows]})
        )
        note_cases(context, "labels", spellings, "one class")
        low, high = (min(word for word in spellings if word.casefold() == key) for key in classes)
        context.notes.append(f"{_shown(high)} is the positive class, and {_shown(low)} the negative.")
    return [np.where(own == classes[1], 1.0, -1.0) for own in keys], (low, high)


def _shown(label: Any) -> str:
    return quote(label) if isinstance(label, str) else f"{label:g}"
