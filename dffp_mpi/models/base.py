"""What a kind of problem is made of: its keys, its agents, its central reference and how to read its answer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias

import msgspec
import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.network.graph import Graph
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import Name, headings
from dffp_mpi.operators.scaling import MetricName

Seed: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]

_NAMES_SHOWN = 6


class KindKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A kind's own keys in a problem file."""


@dataclass
class Reference:
    """The central solution. `facts` go into the summary, and `note` to the user.

    One that was `given` by the user lacks the facts of a kind's own, so only the distance to it is measured.
    """

    x: Vector
    facts: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    given: bool = False


@dataclass
class Details:
    """The answer in the problem's own terms.

    Attributes:
        facts: further keys of summary.json.
        lines: for the terminal.
        tables: further result files, by name, each a header and then its rows.
        own_tables, own_facts: where nothing private is collected, the files of this rank, and what reading them takes.
        values: fields of this rank's `Result`, such as `x`, `variables`, `prices` and `objective`.
    """

    facts: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    tables: dict[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    own_tables: dict[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    own_facts: dict[str, Any] = field(default_factory=dict)


class Evidence(NamedTuple):
    """A kind's own check, in the user's units: `value` is 0 at a solution, and is judged against `scale`."""

    name: str
    value: float
    scale: float
    round_off: float
    where: str = ""


class Kind(ABC):
    """What a problem's keys alone tell, before its agents are placed on ranks."""

    Keys: ClassVar[type[KindKeys]]
    # Keys that give a problem which takes a second on four agents. The tests run every method on each.
    examples: ClassVar[Sequence[dict[str, Any]]] = ()
    # Whether the user declares the operators' properties, so that a refused method's message can point there.
    has_users_operators: ClassVar[bool] = False

    # For a kind that brings its own graph: the number of agents that the user asked for, and the job's `objects`.
    agents_wanted: int | None = None
    objects: Mapping[str, Any] = {}

    def __init__(self, keys: Any) -> None:
        self.keys = keys

    @property
    def files(self) -> list[str]:
        """The paths of the problem's data as they were written. There are none if it is generated."""
        return []

    @property
    def generated(self) -> bool:
        return not self.files

    def method_defaults(self, method: str) -> dict[str, Any]:
        """Parameters that this kind has for a method, in place of the method's own defaults."""
        return {}

    @property
    def topology(self) -> str | None:
        """The name of the only graph that the problem can run on, if there is one."""
        return None

    def graph(self, folder: Path, read: ReadOptions) -> tuple[Graph, list[str]] | None:
        """On the root: the network and notes on it, if the problem brings its own."""
        return None

    @abstractmethod
    def on_rank(self, context: RankContext) -> "Model":
        """Collective."""


class Model(Kind):
    """A problem on one rank. A method that says "collective" may communicate through `context.world`.

    Set-up calls `names`, `build` and perhaps `scaler`, each with what the one before gave. The other methods
    describe what was built. `mean` is the agents' mean x̄, and `total` is ΣGᵢx̄. They and `x` are in the user's
    variables, under any scaling. They are by entry, as a `Layout` has it, but for the whole `mean` that `details` is
    given. `x` has whole rows.
    """

    # Otherwise the verdict rests on `residual`, `certificate` and `infeasible` alone.
    audited: ClassVar[bool] = True
    may_lose_agents = True  # the sum over some of the agents is a problem of the same kind
    checks_spelling = True  # a shared name that only one agent has may be a slip
    context: RankContext
    agents: Sequence[Agent] = ()  # of this rank, where the user has made them

    def on_rank(self, context: RankContext) -> "Model":
        self.context = context
        return self

    def names(self) -> Sequence[Sequence[Name]] | None:
        """For each of this rank's agents, the parts of x that it uses. None where x is one plain vector."""
        return None

    @abstractmethod
    def build(self) -> Block:
        """This rank's agents, from `self.context`. Collective."""

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        """For `auto`: the agents of `block` in variables that suit the method, with their `Scaling`. Collective."""
        return Scaler(self.context, block)

    def take(self, agents: Sequence[Any]) -> bool:
        """Put the same agents with new values in place, if that needs no new set-up. Collective."""
        return False

    def lose(self, absent: Flags) -> None:
        """From now on in this solve, these rows no longer count. Collective."""

    def reset(self) -> None:
        """Before each solve but the first: forget how the last one went."""

    def start(self, dim: int) -> Vector:
        """The common starting point of the `dim` shared entries. The user's is `context.start`."""
        given = self.context.start
        if given is not None and given.size != dim:
            raise InputError(f"{self.context.start_source} has {given.size} numbers, but x has {dim}. Give {dim}.")
        return self.default_start(dim) if given is None else given

    def default_start(self, dim: int) -> Vector:
        return np.zeros(dim)

    def private_data(self) -> Any:
        """What the root needs of this rank for `reference`."""
        raise InputError("This kind of problem has no central reference. Drop --reference.")

    def reference(self, data: list[Any]) -> Reference:
        """On the root, from each rank's `private_data`. If it raises, the run goes on unscored."""
        raise NotImplementedError

    def local_sums(self, x: Rows, reference: Reference | None) -> Sequence[float] | Vector:
        """Numbers that are added up over the ranks at each sampled round, for `metrics` and `infeasible`."""
        return ()

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        """On the root: the kind's own metrics. An `optimality_gap` here replaces the distance to `reference.x`."""
        return {}

    def costly_metrics(self, converged: bool) -> dict[str, float]:
        """Further metrics of the latest sample, which are taken rarely and at the end. Collective."""
        return {}

    def residual(self, sums: Vector) -> float | None:
        """The kind's own relative residual, in place of the usual one. It is the same on all ranks."""
        return None

    def units(self, dim: int) -> Vector | None:
        """Each entry's own unit, where the kind knows one."""
        return None

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        """The kind's own checks of an answer. Collective, and the same on all ranks."""
        return []

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        """Why the problem has no solution, if a sampled round proves so. Collective, and the same on all ranks."""
        return None

    def diagnosis(self) -> str:
        """For a run that ends undecided, what was seen that may explain it. The same on all ranks."""
        return ""

    def columns(self, dim: int) -> list[str]:
        """On the root: the header of solution.csv after `agent`."""
        return headings(self.context.layout.all_names if self.context.layout else ()) or [f"x{j}" for j in range(dim)]

    def rows(self, x: Rows) -> Rows:
        """This rank's rows of solution.csv. Private entries have been cut off."""
        return x

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        """Collective, once, at the end. The root's is used, but for `values` and what is the rank's own."""
        names = self.context.layout.all_names if self.context.layout else [Name("x", "shared", mean.shape)]
        lines = []
        for noun, is_shared in (("shared name", True), ("price", False)):
            own = (name for name in names if (name.role == "shared") == is_shared)
            lines += first_lines((f"{name.heading} = {shown(name.of(mean))}" for name in own), noun)
        return Details(lines=lines)


def shown(values: Any) -> str:
    """On one short line."""
    return np.array2string(values.ravel(), precision=6, threshold=8, edgeitems=3, max_line_width=10**6)


def first_lines(lines: Iterable[str], noun: str) -> list[str]:
    """For the terminal: a few of them, and how many are left out."""
    found = list(lines)
    if len(found) > _NAMES_SHOWN:
        found[_NAMES_SHOWN:] = [f"and {counted(len(found) - _NAMES_SHOWN, f'more {noun}')}"]
    return found
