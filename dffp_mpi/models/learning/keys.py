"""The keys of the learning kinds."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from dffp_mpi.models.base import KindKeys, Seed

Weight: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
ColumnList: TypeAlias = list[str | int] | str | int


class LearningKeys(KindKeys, frozen=True):
    data: str  # a table, dense or sparse: one an agent, such as `site{agent}.csv`, or one that `split` divides
    target: str | int = -1  # the column to predict, by name or by number from 0. In LIBSVM it is the label
    # A table that holds `target`, with a row for each row of `data`. It takes `{agent}` and `{name}` if `data` does.
    target_file: str | None = None
    features: ColumnList | None = None  # the columns to use: a list, or on the command line `area,year`
    ignore: ColumnList | None = None  # the columns to leave out
    categories: ColumnList | bool = False  # columns to turn into indicators, or `true` for every column of text
    # Refuse a gap, drop its row, or fill it with the column's mean over all agents.
    missing: Literal["refuse", "drop", "mean"] = "refuse"
    l1: Weight = 0.0  # the weight of ‖x‖₁, in the columns' own units
    l2: Weight = 0.0  # the weight of ½‖x‖², in the columns' own units
    # Scale each column to mean 0 and variance 1 over all agents. This changes what a penalty means.
    standardize: bool = False
    intercept: bool = False  # add one, which is not penalised
    # How one table is divided: rows in turn, equal parts in order of the target, or the α of a Dirichlet draw.
    split: Literal["deal", "sorted"] | Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)] = "deal"
    seed: Seed = 0  # of a Dirichlet split, and of the rows that a method samples
