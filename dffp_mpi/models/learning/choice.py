"""Which columns of each agent's table are features, in an order that all agents share."""

import re

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import fold, quote
from dffp_mpi.files.options import column_rules
from dffp_mpi.files.tables.table import Table, position_of
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.keys import ColumnList, LearningKeys
from dffp_mpi.models.learning.targets import Target

_COUNTER = r"row[ _.]?(names?|no|number)?|index|idx|obs|\.\.\.1|unnamed: ?0[.\d]*|no\.?|nr\.?|#"
_IDENTIFIER = re.compile(rf"(?i:{_COUNTER}|(.*[ _.-])?id)|.*[a-z]I[dD]")
_TELLING_ROWS = 10  # with fewer, the levels of a category may all differ by chance


def choose_columns(
    context: RankContext, keys: LearningKeys, tables: list[Table], targets: list[Target]
) -> tuple[list[list[int]], list[str]]:
    """Each table's columns, and their names as far as they have any. Collective."""
    if keys.features is not None and keys.ignore is not None:
        raise InputError("The keys 'features' and 'ignore' are both given. Keep one.")
    columns = [_candidates(context, keys, table, target) for table, target in zip(tables, targets, strict=True)]
    if keys.features is None:
        columns = _without_useless(context, keys, tables, columns)
    for table, own in zip(tables, columns, strict=True):
        coded = listed(table, keys.categories)
        for j in (j for j in own if j in table.words and j not in coded):
            if not (keys.categories is True and table.words[j].is_text):
                raise InputError(f"{table.words[j].refusal} Or name the column in 'categories' or 'ignore'.")
        if keys.features is None and own[:1] == [0] and len(own) > 1 and _counts_rows(table):
            context.notes.append(
                f"{table.path}: {title(table, 0)} counts the rows, and is a feature. 'ignore' leaves it out."
            )
    header = context.world.broadcast(tables[0].names and [tables[0].names[j] for j in columns[0]])
    if header:
        return [_in_order(table, own, header) for table, own in zip(tables, columns, strict=True)], header
    # The numbers in the user's keys count the file's columns, so the names do too.
    by_number = keys.features is not None or keys.ignore is not None or keys.categories is not False
    return columns, context.world.broadcast([f"x{j}" for j in columns[0]] if by_number else [])


def listed(table: Table, columns: ColumnList | bool | None) -> list[int]:
    if columns is None or isinstance(columns, bool):
        return []
    if isinstance(columns, str) and not table.has(columns):  # as --set gives a list
        columns = [*map(str.strip, columns.strip("[]").split(","))]
    return list(dict.fromkeys(map(table.index, columns if isinstance(columns, list) else [columns])))


def title(table: Table, column: int) -> str:
    name = table.names[column] if table.names else ""
    return f"column {quote(name)}" if name else f"column {column} (counting from 0)"


def _candidates(context: RankContext, keys: LearningKeys, table: Table, target: Target) -> list[int]:
    """What the keys ask for, less the text and row labels that they do not."""
    own_target = [target.column] if target.table is table else []
    named, coded = listed(table, keys.features), listed(table, keys.categories)
    for j in set(own_target) & {*named, *coded}:
        raise InputError(
            f"{table.path}: {title(table, j)} is the target. Take it out of "
            f"'{'features' if j in named else 'categories'}', or name another 'target'."
        )
    if keys.features is not None:
        return named
    absent = {*own_target, *listed(table, keys.ignore)}
    for j in (j for j in range(table.row_labels) if j not in absent and j not in coded):
        context.notes.append(f"{table.path}: {title(table, j)} labels the rows, and is left out.")
        absent.add(j)
    for j, words in table.words.items():
        # Without a header, text between numbers is more likely a mistake than a remark.
        is_remark = words.is_text and (table.names or absent.issuperset(range(j)))
        if is_remark and keys.categories is not True and j not in absent and j not in coded:
            context.notes.append(
                f"{table.path}: {title(table, j)} holds text, and is left out. To use it, name it in 'categories'."
            )
            absent.add(j)
    return [j for j in range(table.values.shape[1]) if j not in absent]


def _without_useless(
    context: RankContext, keys: LearningKeys, tables: list[Table], columns: list[list[int]]
) -> list[list[int]]:
    """A column is left out if some file shows it to be of no use, and no file shows the contrary."""
    findings = [
        _findings(table, own, listed(table, keys.categories)) for table, own in zip(tables, columns, strict=True)
    ]
    if column_rules(context.read) == 1:
        findings = [{key: why for key, why in found.items() if why == "is empty"} for found in findings]
    own_doubts = {key: why for found in findings for key, why in found.items() if why}
    doubts = {key: why for theirs in context.world.allgather(own_doubts) for key, why in theirs.items()}
    if not doubts:
        return columns
    own_uses = {
        key
        for table, own, found in zip(tables, columns, findings, strict=True)
        for key in doubts.keys() & {_key(table, j) for j in own} - found.keys()
    }
    useless = doubts.keys() - set().union(*context.world.allgather(own_uses))
    for table, own in zip(tables, columns, strict=True):
        reasons = {j: doubts[_key(table, j)] for j in own if _key(table, j) in useless}
        context.notes += [f"{table.path}: {title(table, j)} {why}, and is left out." for j, why in reasons.items()]
        own[:] = [j for j in own if j not in reasons]
    return columns


def _findings(table: Table, columns: list[int], coded: list[int]) -> dict[str | int, str]:
    """Why a column is of no use, or "" where this file is too short to tell."""
    found: dict[str | int, str] = {}
    if not isinstance(table.values, np.ndarray):
        return found
    rows, empty = len(table.values), np.atleast_1d(np.isnan(table.values).all(axis=0))
    for j in (j for j in columns if j not in coded):
        values = table.values[:, j]
        if empty[j]:
            found[_key(table, j)] = "is empty"
        elif j in table.words:
            if table.words[j].is_text and len(set(table.words[j].cells)) == rows:
                found[_key(table, j)] = "identifies the rows" if rows >= _TELLING_ROWS else ""
        elif table.names and _IDENTIFIER.fullmatch(table.names[j]) and np.unique(values[values % 1 == 0]).size == rows:
            found[_key(table, j)] = "identifies the rows"
    return found


def _counts_rows(table: Table) -> bool:
    first = table.column(0)
    return first.size >= _TELLING_ROWS and first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _key(table: Table, column: int) -> str | int:
    return fold(table.names[column]) if table.names else column


def _in_order(table: Table, columns: list[int], header: list[str]) -> list[int]:
    names = table.names and [table.names[j] for j in columns]
    if not names or names == header:
        return columns
    if len(names) != len(header):
        raise InputError(
            f"{table.path} has {len(names)} columns of features, but the first agent's has {len(header)}. Align them."
        )
    places = dict(zip(names, columns, strict=True))
    return [
        places[name] if name in places else columns[position_of(table.path, name, names, len(names))] for name in header
    ]
