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

    file: str | None = None  # the table. It is left out if flags change the rounds, the tolerance or the keys
    factor: _Factor = 1.5  # the largest ratio that counts as agreement
    small: _Size = 1e-4  # printed figures up to this count as small
    small_factor: _Factor = 10.0  # the largest ratio for a small figure
    round_off: _Size = 1e-12  # smaller figures count as this


class CompareKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    problem: str  # a kind or a problem file
    # Names, `file.py:Class`, or tables with a `name`, parameters and a `label`. By default, all that sample no terms.
    methods: Annotated[list[str | dict[str, Any]], _NonEmpty] | None = None
    graphs: Annotated[list[str], _NonEmpty] | None = None  # topologies or files, by default the problem's
    # The sizes of the topologies. A graph file has its own size.
    agents: Annotated[list[Annotated[int, msgspec.Meta(ge=1, le=MAX_AGENTS)]], _NonEmpty] | None = None
    # How many seeds, counted from 0, or a list of them. Each sets the problem's `seed`, `network.seed` and
    # `links.seed`.
    seeds: Annotated[int, msgspec.Meta(ge=1, le=MOST_CELLS)] | _Seeds | None = None
    rounds: int = ROUNDS  # the limit of each run
    tol: float = TOL  # the residual to stop at. With 0, every method runs the same rounds
    sample_every: int | None = None  # the rounds between samples of the metrics
    reference: bool | None = None  # whether to score against a central solution
    # The metrics to show, of which the first is plotted. The default is `optimality_gap` against a unique reference,
    # and else `residual`.
    metrics: Annotated[list[str], _NonEmpty] | None = None
    set: dict[str, Any] = {}  # keys of the problem. The flag adds to this table
    sweep: dict[str, Any] = {}  # keys of the problem, each with a list of values. Several are crossed
    printed: PrintedKeys = PrintedKeys()  # published figures to put beside the results
    quick: dict[str, Any] = {}  # keys that replace those above under `--quick`
