"""Read this rank's rows, and bring them to the form that all agents share. Only sums leave the rank."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.files.tables.reading import Table, read_table
from dffp_mpi.models.site import Site, is_per_agent

_DENSE_FROM = 0.25  # the share of non-zeros


@dataclass
class Examples:
    """A row of the model is `features[k] − center`, so that standardized sparse data stay sparse.

    Attributes:
        features: dense or CSR, agent after agent.
        offsets: where each agent's rows begin, and where the last one's end.
        count: of the rows on all ranks.
    """

    features: Any
    center: Vector
    targets: Vector
    offsets: Indices
    names: list[str]
    count: int

    def by_agent(self) -> list[Any]:
        return [self.features[first:last] for first, last in pairwise(self.offsets)]

    def predictions(self, x: Vector) -> Vector:
        return self.features @ x - self.center @ x

    def dense(self) -> Rows:
        return (self.features if isinstance(self.features, np.ndarray) else self.features.toarray()) - self.center


def read_examples(site: Site, template: str, target: str | int, two_classes: bool) -> Examples:
    own, per_agent = range(site.agents.size), is_per_agent(template)
    label = target if two_classes else None
    tables = [read_table(site.path(template, row), site.read, label=label) for row in (own if per_agent else [0])]
    site.notes += [note for table in tables for note in table.notes]
    header = site.world.broadcast(_header(tables[0], target) if site.world.is_root else None)
    pieces = [_split(table, target, header) for table in tables]
    width = _common_width(site, tables, [features.shape[1] for features, _ in pieces])
    if two_classes:
        site.common({table.classes: str(table.path) for table in tables if table.classes}, "the labels")
        positive = _positive_label(site, tables, [targets for _, targets in pieces])
        pieces = [(features, np.where(targets == positive, 1.0, -1.0)) for features, targets in pieces]
    if not per_agent:
        ((features, targets),) = pieces
        site.common({len(targets): str(tables[0].path)}, "a row count of")
        pieces = [(features[rows], targets[rows]) for rows in (site.dealt(len(targets), row) for row in own)]
    offsets = np.cumsum([0, *(len(targets) for _, targets in pieces)])
    return Examples(
        _stacked([features for features, _ in pieces], width),
        np.zeros(width),
        np.concatenate([targets for _, targets in pieces]),
        offsets,
        header[:-1] if header else [f"x{j}" for j in range(width)],
        int(site.world.sum(offsets[-1:].astype(np.float64))[0]),
    )


def _header(table: Table, target: str | int) -> list[str] | None:
    """The first agent's column names, with the target last."""
    if table.names is None:
        return None
    names = list(table.names)
    return [*names[: table.index(target)], *names[table.index(target) + 1 :], names[table.index(target)]]


def _split(table: Table, target: str | int, header: list[str] | None) -> tuple[Any, Vector]:
    """Features and targets. Columns with names are put in the order of `header`."""
    width = table.values.shape[1]
    if table.ragged and target != -1:
        raise InputError(f"{table.path} is a LIBSVM file, whose target is its label. Drop the key 'target'.")
    if header and table.names and _header(table, target) != header:
        if width != len(header):
            raise InputError(f"{table.path} has {width} columns, but the first agent's has {len(header)}. Align them.")
        places = {name: j for j, name in enumerate(table.names)}
        *order, last = (places[name] if name in places else table.index(name) for name in header)
    else:
        last = table.index(target)
        order = [j for j in range(width) if j != last]
    targets = table.values[:, [last]]
    return table.values[:, order], (targets if isinstance(targets, np.ndarray) else targets.toarray()).ravel()


def _common_width(site: Site, tables: list[Table], widths: list[int]) -> int:
    fixed = {width: str(table.path) for table, width in zip(tables, widths, strict=True) if not table.ragged}
    stated = site.common(fixed, "a feature count of")
    widest = int(site.world.max(np.array([float(max(widths))]))[0])
    if stated not in (None, widest):
        raise InputError(f"A LIBSVM file has {widest} features, but the other tables have {stated}. Align them.")
    if widest == 0:
        raise InputError(f"{tables[0].path} has a target but no features. Add a column, or check its delimiter.")
    return widest


def _positive_label(site: Site, tables: list[Table], targets: list[Vector]) -> float:
    own = np.concatenate(targets)
    high, low = site.world.max(np.array([own.max(), -own.min()])) * [1, -1]
    if high == low:
        raise InputError(f"{tables[0].path}: every label is {high:g}. logistic needs two classes: check 'target'.")
    for table, labels in zip(tables, targets, strict=True):
        for row in np.flatnonzero((labels != high) & (labels != low))[:1]:
            raise InputError(
                f"{table.where(row)}: the label {labels[row]:g} is a third class beside {low:g} and {high:g}. "
                "logistic needs two: check 'target', or use least-squares."
            )
    return float(high)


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


def standardize(site: Site, examples: Examples) -> tuple[Vector, Vector]:
    """Scale the columns in place to mean 0 and variance 1 over all agents. Returns the means and scales."""
    features, count = examples.features, examples.count
    means = site.world.sum(np.asarray(features.sum(axis=0), dtype=np.float64)) / count
    if isinstance(features, np.ndarray):
        features -= means
        squares = np.einsum("ij,ij->j", features, features)
    else:
        stored = np.bincount(features.indices, minlength=means.size)
        squares = np.bincount(features.indices, (features.data - means[features.indices]) ** 2, means.size)
        squares = squares + (features.shape[0] - stored) * means**2
    scales = np.sqrt(site.world.sum(squares) / count)
    constant = scales <= count * np.finfo(float).eps * np.abs(means)  # what varies is round-off
    scales[constant] = 1.0
    if isinstance(features, np.ndarray):
        features *= ~constant / scales
    else:
        features.data *= (~constant / scales)[features.indices]
        examples.center = means * ~constant / scales
    return means, scales


def add_intercept(examples: Examples) -> None:
    ones = np.ones((len(examples.targets), 1))
    if isinstance(examples.features, np.ndarray):
        examples.features = np.hstack([examples.features, ones])
    else:
        from scipy.sparse import hstack

        examples.features = hstack([examples.features, ones], format="csr")
    examples.center = np.append(examples.center, 0.0)
    examples.names = [*examples.names, "intercept"]
