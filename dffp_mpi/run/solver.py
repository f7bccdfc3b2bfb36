"""The Python entry to a problem that is solved again and again."""

import inspect
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

from dffp_mpi.errors import InputError, WrongType
from dffp_mpi.operators.agent import Agent
from dffp_mpi.results.result import Result
from dffp_mpi.run.argument_types import require_types
from dffp_mpi.run.connection import Connection
from dffp_mpi.run.solve import job_of, solve


class Solver:
    """A problem that is set up once. Each solve goes on from the last answer, and replaces the files in `out`.

    It takes the arguments of `solve`. Use it in a `with` block, or `close` it: ranks that it starts stay up until then.
    Under `mpiexec` every rank makes the same calls. After an `InputError` the solver is as it was before that call.
    """

    def __init__(
        self,
        problem: Callable[..., Agent] | str | os.PathLike[str],
        graph: Any = None,
        agents: int | None = None,
        **settings: Any,
    ) -> None:
        given = inspect.signature(solve).bind(problem, graph, agents, **settings)
        given.apply_defaults()
        job = replace(job_of(given.arguments), stays_alive=True)
        self._connection = Connection(job, settings.get("ranks"), settings.get("comm"))

    def solve(
        self,
        values: Mapping[int, Mapping[str, Any]] | None = None,
        *,
        keys: Mapping[str, Any] | None = None,
        shift: int = 0,
    ) -> Result:
        """Solve with these changes, which last. The result's `rounds` are those of this call.

        Args:
            values: by agent, new values of its `cp.Parameter`s by name, or the arguments of its `update`. A rank needs
                only those of its own agents.
            keys: new keys of a built-in kind. Its files are read again.
            shift: first move the points and multipliers so many places forward along their last axis, and repeat the
                last. It suits a horizon that has moved on.
        """
        require_types({"keys": keys}, partly=True)
        if not isinstance(values, Mapping | None) or not all(
            isinstance(own, Mapping) for own in (values or {}).values()
        ):
            raise WrongType(f'values is {values!r:.60}. Give a dict for each agent, such as {{0: {{"state": x}}}}.')
        if _whole("shift", shift) < 0:
            raise InputError(f"shift is {shift}. Give 0 or more.")
        by_number = {_whole("An agent in values", agent): dict(own) for agent, own in (values or {}).items()}
        new_keys = None if keys is None else dict(keys)
        return self._connection.call("solve", values=by_number, keys=new_keys, shift=int(shift))

    def join(self, make_agent: Callable[..., Agent], neighbours: Iterable[int]) -> int:
        """Add the agent `make_agent(number, count)`, with links to these agents. Returns its number, which is new."""
        if not callable(make_agent):
            raise WrongType(
                f"make_agent is {make_agent!r:.60}. Give a function of (index, count) that returns an Agent."
            )
        if not isinstance(neighbours, Iterable):
            raise WrongType(f"neighbours is {neighbours!r:.60}. Give a list of agents.")
        own = sorted({_whole("A neighbour", neighbour) for neighbour in neighbours})
        return self._connection.call("join", make_agent=make_agent, neighbours=own)

    def leave(self, agent: int) -> None:
        """Remove an agent and its links. The others keep their numbers, and must still be connected."""
        self._connection.call("leave", agent=_whole("agent", agent))

    def close(self) -> None:
        """End the ranks that it started. Results stay valid."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise WrongType(f"{name} is {value!r:.60}. Give a whole number.")
    return int(value)
