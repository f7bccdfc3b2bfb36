"""The settings of a run, whether they come from a command or from Python."""

import math
import numbers
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError
from dffp_mpi.transport.environment import usable_cores
from dffp_mpi.transport.launchers import find_launch

ROUNDS = 100_000
TOL = 1e-8
AGENTS = 10
STALL_LIMIT = 600.0
_MOST_PROCESSES_A_CORE = 256


@dataclass(kw_only=True)
class Job:
    """The fields are the flags of `dffp run` and the arguments of `solve`.

    Attributes:
        problem: a problem file, the name of a kind, or a function that makes an agent.
        keys: overrides of the problem file's keys, with dotted names.
        objects: the arguments for `make_agent` that no problem file could hold. They are not recorded.
        own_reference: the solution, or a function that gives it, in place of the central solve.
        fallback_agents: the number of agents if nothing else gives one.
        all_rows: the root's result has the rows of all agents, and not only those of its own.
        stays_alive: new values may come, so the agents are compiled with their parameters.
        command: the command line that repeats the run, if it came from one.
    """

    problem: Any
    keys: dict[str, Any] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)
    graph: Any = None
    agents: int | None = None
    method: Any = None
    rounds: int = ROUNDS
    tol: float = TOL
    reference: bool | None = None
    own_reference: Any = None
    callback: Any = None
    start: Any = None
    mixing: Any = None
    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    checkpoint_every: int | None = None
    sample_every: int | None = None
    stall_limit: float = STALL_LIMIT
    progress: bool = False
    collect: bool = True
    fallback_agents: int = AGENTS
    all_rows: bool = False
    stays_alive: bool = False
    command: str | None = None

    def check(self) -> None:
        for name, least in {"rounds": 0, "agents": 1, "checkpoint_every": 1, "sample_every": 1}.items():
            value = getattr(self, name)
            if value is None and name != "rounds":
                continue
            if not (isinstance(value, numbers.Real) and least <= float(value) < 2**62 and value == value // 1):
                raise InputError(f"{self.spelled(name)} is {value!r}. Give a whole number, {least} or more.")
            setattr(self, name, int(float(value)))
        if not (isinstance(self.tol, numbers.Real) and 0 <= self.tol < math.inf):
            raise InputError(f"{self.spelled('tol')} is {self.tol!r}. Give a finite number, 0 or more.")
        if not (isinstance(self.stall_limit, numbers.Real) and self.stall_limit > 0):
            raise InputError(f"{self.spelled('stall_limit')} is {self.stall_limit!r}. Give seconds above 0.")
        self.tol, self.stall_limit = float(self.tol), float(self.stall_limit)
        if self.resume and self.overwrite:
            raise InputError(f"{self.spelled('resume')} and {self.spelled('overwrite')} conflict. Give one.")
        if self.reference and not self.collect:
            raise InputError(f"{self.spelled('reference')} needs all data on the root, so it needs collect. Drop one.")
        if self.out is None and (self.resume or self.checkpoint_every):
            raise InputError(f"Checkpoints need a folder. Give {self.spelled('out')}.")

    def spelled(self, name: str) -> str:
        """A setting's name as the user types it: a flag of a command, or an argument of `solve`."""
        return as_flag(name) if self.command else name


def check_processes(name: str, count: int) -> None:
    """Refuse a number of processes that this host could not start."""
    most = _MOST_PROCESSES_A_CORE * usable_cores()
    if not 1 <= count <= most:
        raise InputError(f"{name} is {count}. Give a number from 1 to {most}.")


def agents_by_default(ranks: int) -> int:
    """One agent a rank, if the user chose the number of ranks."""
    launch = find_launch()
    return ranks if ranks > 1 or (launch and launch.size == 1) else AGENTS


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")
