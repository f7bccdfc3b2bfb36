"""From the agents' files to this rank's examples. Only sums, names and the levels of categories leave the rank."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.tables.reading import Table
from dffp_mpi.models.context import RankContext, is_per_agent
from dffp_mpi.models.learning.choice import choose_columns
from dffp_mpi.models.learning.coding import Piece, code_categories, fill_gaps, rows_to_use
from dffp_mpi.models.learning.keys import LearningKeys
from dffp_mpi.models.learning.rows import Examples
from dffp_mpi.models.learning.split import split_rows
from dffp_mpi.models.learning.targets import Target, code_classes, find_target

_DENSE_FROM = 0.25  # the share of non-zeros
_BYTES_A_COLUMN, _BYTES_AN_ENTRY = 600, 200  # its name and results; an agent's vectors


def read_examples(context: RankContext, keys: LearningKeys, has_classes: bool) -> Examples:
    if keys.split != "deal" and is_per_agent(keys.data):
        raise InputError("'split' divides one table, but 'data' is a file an agent. Drop 'split'.")
    if not has_classes and not isinstance(keys.split, str):
        raise InputError(f'split = {keys.split:g} is a draw over classes, and least-squares has none. Use "sorted".')
    per_agent, tables = is_per_agent(keys.data), context.tables(keys.data, raw=True)
    _widen_ragged(context, tables)
    widest = max(tables, key=lambda table: table.values.shape[1])
    _require_room(context, widest, widest.values.shape[1] - 1)
    targets = _targets(context, keys, tables)
    columns, names = choose_columns(context, keys, tables, targets)
    width = _common_width(context, tables, [len(own) for own in columns])
    used = [rows_to_use(context, keys.missing, *chosen) for chosen in zip(tables, columns, targets, strict=True)]
    values, classes = code_classes(context, targets, used) if has_classes else ([t.numbers() for t in targets], ())
    if not per_agent:
        context.common({used[0].size: str(tables[0].path)}, "a row count of")
        used = [used[0][rows] for rows in split_rows(context, keys, values[0][used[0]])]
        tables, columns, values = tables * len(used), columns * len(used), values * len(used)
    offsets = np.cumsum([0, *map(len, used)])
    count = int(context.world.sum(offsets[-1:].astype(np.float64))[0])
    if not count:
        raise InputError(f"{tables[0].path}: every row has a gap. Name the columns with the most in 'ignore'.")
    pieces = [Piece.of(*chosen) for chosen in zip(tables, columns, used, strict=True)]
    if keys.missing == "mean":
        fill_gaps(context, pieces, width)
    names += [f"x{j}" for j in range(len(names), width)]
    features, names = code_categories(context, keys, pieces, names)
    if len(classes) > 2:
        _require_room(context, widest, len(names), len(classes))
    own_targets = np.concatenate([own[rows] for own, rows in zip(values, used, strict=True)])
    return Examples(_stacked(features, len(names)), np.zeros(len(names)), own_targets, offsets, names, count, classes)


def _widen_ragged(context: RankContext, tables: list[Table]) -> None:
    """A LIBSVM file ends at the last feature that it happens to have."""
    ragged = [table for table in tables if table.ragged]
    widest = int(context.world.max(np.array([max([0.0, *(table.values.shape[1] for table in ragged)])], float))[0])
    for table in ragged:
        height, width = table.values.shape
        table.values.resize((height, widest))
        table.values.indices[table.values.indices == width - 1] = widest - 1


def _require_room(context: RankContext, table: Table, width: int, models: int = 1) -> None:
    """A sparse file can state a width in a few bytes that would take minutes to build."""
    agents, classes = context.agents.size, f" and {models:,} classes" * (models > 1)
    require_memory(
        models * width * (_BYTES_A_COLUMN + _BYTES_AN_ENTRY * agents),
        f"{table.path} has {width:,} features{classes}, and a fit of them by {counted(agents, 'agent')}",
    )


def _targets(context: RankContext, keys: LearningKeys, tables: list[Table]) -> list[Target]:
    if keys.target_file is None:
        return [find_target(table, table, keys.target) for table in tables]
    if is_per_agent(keys.target_file) != is_per_agent(keys.data):
        raise InputError("Of 'data' and 'target_file', only one is a file an agent. Use {agent} in both, or neither.")
    options, column = context.read, keys.target
    if keys.target_file == keys.data:  # as X and y are saved together
        if not isinstance(column, str) or options.sheet is None:
            raise InputError(
                "'target_file' is the same as 'data'. Drop it, or if the file has several arrays or sheets, name that "
                "of the features in read.sheet and that of the labels in 'target'."
            )
        options, column = replace(options, sheet=column), -1
    labels = context.tables(keys.target_file, options, raw=True)
    return [find_target(*pair, column) for pair in zip(tables, labels, strict=True)]


def _common_width(context: RankContext, tables: list[Table], widths: list[int]) -> int:
    fixed = {width: str(table.path) for table, width in zip(tables, widths, strict=True) if not table.ragged}
    stated = context.common(fixed, "a feature count of")
    widest = int(context.world.max(np.array([float(max(widths))]))[0])
    if stated not in (None, widest):
        raise InputError(f"A LIBSVM file has {widest} features, but the other tables have {stated}. Align them.")
    if widest == 0:
        raise InputError(
            f"{tables[0].path} has a target but no features. Add a column, check its delimiter, or name a column "
            "that was left out in 'features' or 'categories'."
        )
    return widest


def _stacked(pieces: list[Any], width: int) -> Any:
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        return np.ascontiguousarray(np.concatenate(pieces))
    from scipy.sparse import csr_array, vstack

    pieces = [csr_array(piece) for piece in pieces]
    for piece in pieces:
        piece.resize((piece.shape[0], width))
    stack = vstack(pieces, format="csr")
    if stack.nnz < _DENSE_FROM * stack.shape[0] * width:
        return stack
    require_memory(8 * stack.shape[0] * width, "The data")
    return stack.toarray(order="C")
