"""The block of agents given as plain Python functions."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import IndexRows, Rows, Vector
from dffp_mpi.errors import AgentFault, InputError, describe_failure, suppress_failure
from dffp_mpi.files.limits import MAX_DIMENSION
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.operators.adapters import (
    Tallied,
    as_resolvent,
    checked,
    is_linear,
    unchecked_operator,
    unchecked_resolvent,
)
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import Layout
from dffp_mpi.operators.lending import Lender, take_row
from dffp_mpi.operators.lipschitz import HUGE, estimate_lipschitz, spectral_norm
from dffp_mpi.operators.resolvent import Resolvent
from dffp_mpi.operators.sampling import check_declaration, check_values, noisy_lipschitz, steepest_term
from dffp_mpi.operators.secants import first_beyond
from dffp_mpi.operators.watch import SecantWatch

_BLOWN_UP = 1e30  # past this, an overflow is the run's fault and not the agent's


def check_agent(agent: Any) -> None:
    if not isinstance(agent, Agent):
        raise InputError(f"the function returned {agent!r:.60}. It must return a dffp_mpi.Agent.")
    if not isinstance(agent.dim, numbers.Integral) or not 1 <= agent.dim <= MAX_DIMENSION:
        raise InputError(f"dim is {agent.dim!r}. Give a whole number from 1 to {MAX_DIMENSION:,}.")
    if not isinstance(agent.private, numbers.Integral) or isinstance(agent.private, bool) or agent.private < 0:
        raise InputError(f"private is {agent.private!r}. Give a whole number, 0 or more.")
    if agent.private >= agent.dim:
        raise InputError(
            f"private is {agent.private} and dim is {agent.dim}, so no entry is shared. Let dim count both kinds."
        )
    if agent.shares is not None:
        _check_shares(agent)
    check_declaration(agent)
    for name in ("lipschitz", "cocoercivity"):
        value = getattr(agent, name)
        if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
            raise InputError(f"{name} is {value!r}. Give a finite number, 0 or more, or leave it out.")


def _check_shares(agent: Agent) -> None:
    shares = agent.shares
    if not isinstance(shares, Mapping) or not all(isinstance(name, str) and name for name in shares):
        raise InputError(f'shares is {shares!r:.60}. Give names with their sizes, such as {{"left": 3, "right": 3}}.')
    for name, size in shares.items():
        if not isinstance(size, numbers.Integral) or isinstance(size, bool) or size < 1:
            raise InputError(f"shares[{name!r}] is {size!r:.60}. Give its size, a whole number from 1.")
    if (named := sum(shares.values())) + agent.private != agent.dim:
        raise InputError(
            f"shares names {named} entries and private is {agent.private}, but dim is {agent.dim}. "
            "Let dim be their sum."
        )


class FunctionBlock(Block):
    """Calls each agent's functions in turn, and watches that G is what the agent declared.

    Attributes:
        agents: as they were given.
        set_up_calls: of each operator, to check it and find its constant. Each resolvent was called once.
    """

    watch: SecantWatch

    def __init__(
        self, agents: Sequence[Agent], start: Vector | Rows, labels: Sequence[str], layout: Layout | None = None
    ) -> None:
        """`start` is a whole row, for all agents or for each. Without a `layout` every agent has all its columns."""
        dim, given, agents = start.shape[-1], agents, list(agents)
        operators, resolvents, known, constants, undeclared = [], [], [], [], []
        first, starts = np.zeros((len(agents), 2, dim)), np.broadcast_to(start, (len(agents), dim))
        for row, agent in enumerate(given):
            with setting_up(row, labels[row]):
                if layout and (agent.dim < dim or agent._names()):
                    from dffp_mpi.operators.embedding import embedded

                    agent = agents[row] = embedded(agent, layout.columns_of(row), dim)
                operators.append(Tallied(agent.operator, dim))
                resolvents.append(as_resolvent(agent.resolvent, dim))
                point, value = first[row]
                point[:] = resolvents[row](starts[row], 1.0)  # G may be defined on T's domain alone
                _require_finite(point, "resolvent")
                value[:] = operators[row](point)
                _require_finite(value, "operator")
                if check_values(agent, operators[row], resolvents[row], point, value):
                    agent = agents[row] = replace(agent, noisy=True)
                    undeclared.append(row)
                known.append(constant := _known_constant(given[row]))
                estimate = noisy_lipschitz if agent.noisy else estimate_lipschitz
                constants.append(estimate(operators[row], point) if constant is None else constant)
        super().__init__(dim, np.array(constants))
        self.terms[:], self.noisy[:] = [agent.terms or 1 for agent in agents], [agent.noisy for agent in agents]
        self._in_rows, self._first_points, self._steepest_terms = agents, first[:, 0].copy(), np.empty(0)
        self.layout = layout or self.layout
        if self.layout.is_plain:
            self.resolvent_name = _shared_name([agent.resolvent for agent in agents], resolvents, starts[0])
        self.agents, self._labels, self.set_up_calls = given, labels, [own.calls for own in operators]
        estimated = np.array([constant is None for constant in known]) & ~self.noisy
        self.watch = SecantWatch(self, agents, operators, estimated, first)
        self.watch.is_random = dict.fromkeys(undeclared, True)
        self._operators = [unchecked_operator(agent.operator, dim) for agent in agents]
        self._resolvents = [unchecked_resolvent(agent.resolvent) for agent in agents]
        self._for_operators, self._for_resolvents = Lender(self.size, dim), Lender(self.size, dim)
        self._take_row, self._first_beyond = bind(take_row), bind(first_beyond)

    def measure(self, x: Rows, out: Rows) -> None:
        self._evaluate(enumerate(self._operators), x, out)

    def _evaluate(self, operators: Iterable[tuple[int, Any]], x: Rows, out: Rows) -> None:
        points, take = self._for_operators.lend(x), self._take_row
        for row, operator in operators:
            try:
                value = operator(points[row])
                try:
                    if take(value, out, row):
                        continue
                except TypeError:
                    pass
                out[row] = checked(value, self.dim, "operator")
            except BaseException as error:
                if not (isinstance(error, OverflowError) and self.watch.stand_in(row, x[row], out[row])):
                    raise AgentFault(row, describe_failure(error)) from error
        if self._first_beyond(out, HUGE) >= 0:
            for row in np.flatnonzero(~(np.abs(out).sum(axis=1) <= HUGE)).tolist():
                self.watch.stand_in(row, x[row], out[row])
            _blame_not_finite(x, out, "operator")

    def apply(self, x: Rows, out: Rows) -> None:
        self._evaluate(enumerate(self._operators), x, out)
        self.watch.observe(x, out, self.noisy)

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        def operator(row: int) -> Any:
            own, sampled = picks[row], self._in_rows[row].sampled
            return (lambda point: sampled(point, own[own >= 0])) if sampled else self._operators[row]

        out[:], has_picks = 0.0, (picks >= 0).any(axis=1)
        self._evaluate(((row, operator(row)) for row in np.flatnonzero(has_picks).tolist()), x, out)
        self.watch.observe(x, out, self.noisy | (self.terms > 1) | ~has_picks)

    def term_lipschitz(self) -> Vector:
        if not self._steepest_terms.size:
            self._steepest_terms = np.zeros(self.size)
            for row in np.flatnonzero(self.terms > 1).tolist():
                with setting_up(row, self._labels[row]):
                    self._steepest_terms[row] = steepest_term(self._in_rows[row], self._first_points[row])
        return np.maximum(self._steepest_terms, self.lipschitz)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        points, take, resolvents = self._for_resolvents.lend(argument), self._take_row, self._resolvents
        for row, step in enumerate(steps.tolist()):
            try:
                value = resolvents[row](points[row], step)
                try:
                    if take(value, out, row):
                        continue
                except TypeError:
                    pass
                out[row] = checked(value, self.dim, "resolvent")
            except BaseException as error:
                raise AgentFault(row, describe_failure(error)) from error
        if self._first_beyond(out, HUGE) >= 0:
            _blame_not_finite(argument, out, "resolvent")

    def state(self) -> dict[str, NDArray[Any]]:
        return self.watch.state()


def _known_constant(agent: Agent) -> float | None:
    if agent.operator is None:
        return 0.0
    if agent.lipschitz is not None:
        return float(agent.lipschitz)
    if agent.cocoercivity:
        return 1 / float(agent.cocoercivity)
    if is_linear(agent.operator) and hasattr(agent.operator, "astype") and hasattr(agent.operator, "sum"):
        return spectral_norm(agent.operator.astype(np.float64))
    return None


@contextmanager
def setting_up(row: int, label: str) -> Iterator[None]:
    """Name the agent in any error of its functions or its declarations."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except BaseException as error:
        raise AgentFault(row, describe_failure(error)) from error


def _require_finite(value: Vector, source: str) -> None:
    if not np.isfinite(value).all():
        raise ArithmeticError(f"its {source} returned NaN or infinity at the starting point")


def _blame_not_finite(given: Rows, returned: Rows, source: str) -> None:
    rows = np.flatnonzero(~np.isfinite(returned).all(axis=1)).tolist()
    if rows and np.abs(given[rows[0]]).max() < _BLOWN_UP:
        raise AgentFault(rows[0], f"its {source} returned a non-finite value (NaN or infinity)")


def _shared_name(given: Sequence[Any], resolvents: Sequence[Any], start: Vector) -> str | None:
    """A name that is equal on two ranks only if their agents have the same T."""
    if all(resolvent is None for resolvent in given):
        return "zero"
    if all(isinstance(resolvent, Resolvent) for resolvent in given):
        return repr(given[0]) if len(set(given)) == 1 else None
    # Functions cannot be compared, but their values can, near the start and far from it.
    import hashlib

    direction = np.random.default_rng(0).standard_normal(start.size)
    probes = [start + reach * direction for reach in (1.0, -1.0, 1e3, -1e3)]
    values = set()
    with suppress_failure(), np.errstate(all="ignore"):
        values = {b"".join(resolve(probe, 1.0).tobytes() for probe in probes) for resolve in resolvents}
    return hashlib.sha256(values.pop()).hexdigest() if len(values) == 1 else None
