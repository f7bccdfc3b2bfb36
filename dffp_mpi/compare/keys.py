"""The keys of a compare file. The flags of `dffp compare` have the same names."""

from typing import Annotated, Any

import msgspec

from dffp_mpi.files.limits import MAX_AGENTS
from dffp_mpi.run.job import ROUNDS, TOL

MOST_CELLS = 100_000

_NonEmpty = msgspec.Meta(min_length=1)
_Factor = Annotated[float, msgspec.Meta(ge=1)]
_Size = Annotated[float, msgspec.Meta(ge=0)]
_Seeds = Annotated[list[Annotated[int, msgspec.Meta(ge=0)]], _NonEmpty]


class PrintedKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Figures to compare with, and how far ours may be from them either way."""

    file: str | None = None
    factor: _Factor = 1.5
    small: _Size = 1e-4
    small_factor: _Factor = 10.0
    round_off: _Size = 1e-12


class CompareKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    problem: str
    methods: Annotated[list[str | dict[str, Any]], _NonEmpty] | None = None
    graphs: Annotated[list[str], _NonEmpty] | None = None
    agents: Annotated[list[Annotated[int, msgspec.Meta(ge=1, le=MAX_AGENTS)]], _NonEmpty] | None = None
    seeds: Annotated[int, msgspec.Meta(ge=1, le=MOST_CELLS)] | _Seeds | None = None
    rounds: int = ROUNDS
    tol: float = TOL
    sample_every: int | None = None
    reference: bool | None = None
    metrics: Annotated[list[str], _NonEmpty] | None = None
    set: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    printed: PrintedKeys = PrintedKeys()
    quick: dict[str, Any] = {}
