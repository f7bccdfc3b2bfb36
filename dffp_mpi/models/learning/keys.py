"""The keys of the learning kinds. docs/reference/learning.md explains them."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from dffp_mpi.models.base import KindKeys

Weight: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
ColumnList: TypeAlias = list[str | int] | str | int


class LearningKeys(KindKeys, frozen=True):
    data: str
    target: str | int = -1
    target_file: str | None = None
    features: ColumnList | None = None
    ignore: ColumnList | None = None
    categories: ColumnList | bool = False
    missing: Literal["refuse", "drop", "mean"] = "refuse"
    l1: Weight = 0.0
    l2: Weight = 0.0
    standardize: bool = False
    intercept: bool = False
