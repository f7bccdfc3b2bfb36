"""The column that a model is to predict: numbers, or classes that the agents agree on."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted, listing, quote
from dffp_mpi.files.tables.table import Table
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.levels import note_cases

_TELLING_ROWS = 20  # with fewer, most labels may differ by chance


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


def code_classes(
    context: RankContext, targets: list[Target], used: list[Indices]
) -> tuple[list[Vector], tuple[Any, ...]]:
    """The targets, and the classes in sorted order. Two become −1 and +1, and more 0, 1, 2 and so on. Collective."""
    labels = [target.labels() for target in targets]
    kinds = ["words" if own.dtype == object else "numbers" for own in labels]
    context.common(
        {kind: str(target.table.path) for kind, target in zip(kinds, targets, strict=True)}, "labels that are"
    )
    keys = [np.array([word.casefold() for word in own], object) if own.dtype == object else own for own in labels]
    seen = np.concatenate([own[rows] for own, rows in zip(keys, used, strict=True)])
    if seen.dtype != object and np.unique(seen).size > 2:  # measurements are refused before they leave the rank
        for target, own, rows in zip(targets, keys, used, strict=True):
            for row in rows[own[rows] % 1 != 0][:1]:
                raise _not_classes(f"{target.table.where(row)}: the label {own[row]:g} is not a whole number")
    # A table that all ranks read is counted once.
    tallies = context.world.allgather((str(targets[0].table.path), Counter(seen.tolist())))
    counts: Counter[Any] = sum(dict(tallies).values(), Counter())
    classes, path = sorted(counts), targets[0].table.path
    if len(classes) == 1:
        raise InputError(f"{path}: every label is {_shown(classes[0])}. logistic needs two classes: check 'target'.")
    if len(classes) > 2 and seen.dtype != object and any(label % 1 for label in classes):
        raise _not_classes(f"{path}: the labels are not all whole numbers")
    if counts.total() >= _TELLING_ROWS and 2 * len(classes) > counts.total():
        raise _not_classes(f"{path}: {counts.total():,} rows have {len(classes):,} different labels")
    codes = dict(zip(classes, (-1.0, 1.0) if len(classes) == 2 else range(len(classes)), strict=True))
    if seen.dtype == object:
        spellings = set().union(
            *context.world.allgather({w for own, rows in zip(labels, used, strict=True) for w in own[rows]})
        )
        note_cases(context, "labels", spellings, "one class")
        spelled = {word.casefold(): word for word in sorted(spellings, reverse=True)}
        classes = [spelled[key] for key in classes]
        if len(classes) == 2:
            context.notes.append(f"{_shown(classes[1])} is the positive class, and {_shown(classes[0])} the negative.")
    if len(classes) > 2:
        names = [class_name(label) for label in classes]
        lone = [name for name, key in zip(names, codes, strict=True) if counts[key] == 1]
        doubt = f" Check the spelling of those with only one row: {listing(lone)}." * bool(lone)
        context.notes.append(f"There are {len(names):,} classes, so the loss is softmax: {listing(names)}.{doubt}")
    return [np.array([codes.get(key, 0) for key in own.tolist()], np.float64) for own in keys], tuple(classes)


def class_name(label: Any) -> str:
    return label if isinstance(label, str) else str(label).removesuffix(".0")


def _not_classes(why: str) -> InputError:
    return InputError(f"{why}, so the target does not look like classes. Check 'target', or use least-squares.")


def _shown(label: Any) -> str:
    return quote(label) if isinstance(label, str) else f"{label:g}"
