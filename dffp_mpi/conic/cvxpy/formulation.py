"""An agent's problem as the user wrote it, to check an answer with nothing that the compilation made.

CVXPY's atoms give the values. Each value carries its spread: how far it moves when the variables move by a small share
of their sizes. A violation is judged against that spread, so a constant that has no part in it sets no scale.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse, special

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import listing
from dffp_mpi.operators.layout import Name, Role

_SHARES, _NEAR = (1e-6, 1e-9, 1e-12), 10.0
_MOVES: tuple[Callable[[Any, Any], Any], ...] = (
    lambda x, step: x,
    lambda x, step: np.where(np.abs(x) <= step, 0.0, x),
    lambda x, step: x + step,
    lambda x, step: x - step,
    lambda x, step: x + step * np.sin(1.0 + np.arange(np.size(x)) ** 2).reshape(np.shape(x)),
    lambda x, step: x + step * np.sign(x),
)
_SAME_EXPONENT = 1e-7


class Estimate(NamedTuple):
    """`value` moves by about `size`·δ when every variable moves by δ times its own size."""

    value: Any
    size: Any


def nodes(roots: Iterable[Any]) -> list[Any]:
    """All objects in these trees, once each. They are told apart by identity, since CVXPY's ids can collide."""
    found: dict[int, Any] = {}
    waiting = list(roots)[::-1]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting += node[::-1]
        elif hasattr(node, "get_data") and id(node) not in found:
            found[id(node)] = node
            waiting.append(node.bounds if isinstance(node, Leaf) else [node.args, node.get_data()])
    return list(found.values())


@dataclass(frozen=True, eq=False)
class Formulation:
    """Attributes:
    cost: the objective, negated if it is maximised.
    constraints: by what a message calls them.
    terms: what stands for each shared name, and the agent's term in each coupled constraint.
    data: the values that its parameters and constants had when it was compiled.
    """

    cost: Any
    constraints: dict[str, Any]
    terms: dict[Name, Any]
    variables: list[Any]
    data: dict[Any, Any]
    rounded_exponents: bool

    @classmethod
    def of(cls, cost: Any, own: list[Any], terms: dict[Name, Any], parts: list[Any]) -> "Formulation":
        """`parts` are all its `nodes`."""
        variables = [part for part in parts if isinstance(part, cp.Variable)]
        constraints = {f"constraint {k}": one for k, one in enumerate(own)}
        outer = set(map(id, own))
        inner = [part for part in parts if isinstance(part, cp.Constraint) and id(part) not in outer]
        constraints |= {f"inner constraint {k}": one for k, one in enumerate(inner)}
        data = {part: copy.copy(part.value) for part in parts if isinstance(part, cp.Parameter | cp.Constant)}
        rounded = any(_exponent_error(part) > _SAME_EXPONENT for part in parts)
        return cls(cost, constraints, terms, variables, data, rounded)

    @property
    def parameters(self) -> list[Any]:
        return [leaf for leaf in self.data if isinstance(leaf, cp.Parameter)]

    def with_values(self, values: Mapping[str, Any]) -> "Formulation":
        """Of its parameters, by name."""
        parameters = self.parameters
        names = sorted({parameter.name() for parameter in parameters})
        for name in (name for name in values if name not in names):
            known = f"It has {listing(names, 6)}." if names else 'Make one with cp.Parameter(..., name="...").'
            raise InputError(f"it has no parameter {name!r}. {known}")
        new = {one: _checked_value(one, values[one.name()]) for one in parameters if one.name() in values}
        return replace(self, data=self.data | new)

    def changed_parameters(self) -> list[Any]:
        return [one for one in self.parameters if not np.array_equal(_dense(one.value), _dense(self.data[one]))]

    def errors(
        self, variables: Mapping[str, Estimate], terms: Mapping[Name, Estimate], cost: Estimate, enough: float = 0.0
    ) -> dict[str, float]:
        """By part, its relative violation at the `variables`, or its distance from the solver's `terms` and `cost`.

        One that is below `enough` may be overstated.
        """
        checks = {"objective": partial(_Point.excess, role="==", expression=self.cost, bound=cost)}
        for name, term in self.terms.items():
            title = f"{'value of' if name.role == 'shared' else 'term in'} {name.name}"
            checks[title] = partial(_Point.excess, role=name.role, expression=term, bound=terms[name])
        attributes = {f"bound {k} of {x.name()}": one for x in self.variables for k, one in enumerate(x.domain)}
        for title, constraint in (self.constraints | attributes).items():
            checks[title] = partial(_Point.violation, constraint=constraint)
        known = self._known(variables)
        with self.as_compiled(), np.errstate(all="ignore"):
            return {title: _error(check, known, enough) for title, check in checks.items()}

    def inequality_terms(self, variables: Mapping[str, Any]) -> Vector:
        """The entries of all `terms`, with NaN where the name is no inequality or CVXPY has no value."""
        point = _Point(self._known({name: Estimate(value, None) for name, value in variables.items()}), 0.0)
        found = [np.full(name.size, np.nan) for name in self.terms]
        with self.as_compiled(), np.errstate(all="ignore"):
            for values, (name, term) in zip(found, self.terms.items(), strict=True):
                with suppress(_NoValue):
                    values[:] = np.ravel(_dense(point.evaluate(term).value)).real if name.role == "<=" else np.nan
        return np.concatenate(found)

    def _known(self, variables: Mapping[str, Estimate]) -> dict[int, Estimate]:
        known = {id(leaf): Estimate(value, None) for leaf, value in self.data.items()}
        return known | {id(variable): variables[variable.name()] for variable in self.variables}

    @contextmanager
    def as_compiled(self) -> Iterator[None]:
        """Give the parameters and constants their `data` for a while. A few atoms also write to their variables."""
        saved = [(leaf, leaf._value) for leaf in (*self.variables, *self.data)]
        try:
            for leaf, value in self.data.items():
                leaf._value = value
            yield
        finally:
            for leaf, value in saved:
                leaf._value = value


def _checked_value(parameter: Any, value: Any) -> Any:
    """As CVXPY would store it. It reads nested lists by columns, so they become arrays first."""
    before = parameter._value
    try:
        value = (
            value.copy() if sparse.issparse(value) else np.array(value, complex if parameter.is_complex() else float)
        )
        if np.isnan(value.data if sparse.issparse(value) else value).any():
            raise ValueError("It holds a NaN.")
        if value.shape != parameter.shape:
            raise ValueError(f"It has the shape {value.shape}, and the parameter has {parameter.shape}.")
        parameter.value = value
        return parameter._value
    except (TypeError, ValueError) as error:
        raise InputError(f"its parameter {parameter.name()!r} cannot take the new value. {error}") from None
    finally:
        parameter._value = before


def _exponent_error(atom: Any) -> float:
    if (fraction := getattr(atom, "p_rational", None)) is not None:  # in CVXPY 1.6, a power's `approx_error` is 0
        return abs(float(fraction) - float(atom.p.value))
    return getattr(atom, "approx_error", 0) or 0


class _NoValue(Exception):
    """CVXPY has no formula for an atom, or its formula refuses the point."""


def _error(check: Callable[["_Point"], Estimate], known: dict[int, Estimate], enough: float) -> float:
    """The share of their sizes by which the variables must move to explain a violation.

    At the edge of an atom's domain, as for √x at 0, a far smaller move may do than a larger one suggests.
    """
    error = 0.0
    with suppress(_NoValue):  # most parts pass against the size of their terms alone, which takes far less time
        value, size = check(_Point(known, 0.0))
        if (rough := float(np.where(value <= 0, 0.0, value / size).max(initial=0.0))) <= enough:
            return rough
    for share in _SHARES:
        try:
            value, size = check(_Point(known, share))
        except _NoValue:
            break
        relative = np.where(value <= 0, 0.0, value / size)
        found = float(np.nan_to_num(relative, nan=np.inf, posinf=np.inf).max(initial=0.0))
        if found > _NEAR * share:
            return error or found
        if (error := found) < _SHARES[-1]:
            break
    return error


class _Point(NamedTuple):
    """The leaves' estimates by identity, and the share of their sizes by which they are moved.

    With the share 0 nothing is moved, and a size is only a lower bound.
    """

    known: dict[int, Estimate]
    share: float

    def evaluate(self, node: Any) -> Estimate:
        if id(node) in self.known:
            return self.known[id(node)]
        if isinstance(node, cp.Constant):  # made for an attribute
            return Estimate(node.value, None)
        if isinstance(node, PartialProblem):  # its constraints are checked by themselves, as are an indicator's
            return self.evaluate(node.args[0].objective.expr)
        if isinstance(node, cp.transforms.indicator):
            return Estimate(0.0, None)
        arguments = [self.evaluate(argument) for argument in node.args]
        if not self.share and isinstance(node, AddExpression) and all(isinstance(x, np.ndarray) for x, _ in arguments):
            sizes = [size for _, size in arguments if size is not None]
            return Estimate(sum(x for x, _ in arguments), sum(sizes) if sizes else None)
        if exponent := getattr(node, "p_used", None) or getattr(node, "p_rational", None):  # as CVXPY rounded it
            return self._apply(lambda base: np.power(base, float(exponent)), arguments)
        return self._apply(lambda *values: _shaped(node.numeric(list(values)), node.shape), arguments)

    def excess(self, role: Role, expression: Any, bound: Estimate) -> Estimate:
        value, size = self.evaluate(expression)
        excess = np.real(_dense(value)) - bound.value
        return Estimate(excess if role == "<=" else np.abs(excess), bound.size + (0.0 if size is None else size))

    def violation(self, constraint: Any) -> Estimate:
        function, arguments = _as_function(constraint)
        estimates = [Estimate(_dense(value), size) for value, size in map(self.evaluate, arguments)]
        if all(size is None for _, size in estimates):  # the solver has judged a constraint on data alone
            raise _NoValue
        if not self.share and function in (np.abs, np.positive, np.negative):
            return Estimate(function(estimates[0].value), estimates[0].size)
        return self._apply(function, estimates)

    def _apply(self, function: Callable[..., Any], arguments: list[Estimate]) -> Estimate:
        """A point that round-off has put just outside the function's domain gets the value of one just inside."""

        def at(move: Callable[[Any, Any], Any]) -> Any:
            with suppress(ArithmeticError, AssertionError, AttributeError, NotImplementedError, TypeError, ValueError):
                return function(*(x if size is None else move(x, self.share * size) for x, size in arguments))

        is_constant = all(size is None for _, size in arguments)
        values = [
            value for value in map(at, _MOVES if self.share and not is_constant else _MOVES[:1]) if value is not None
        ]
        if not values:
            raise _NoValue
        if is_constant:
            return Estimate(values[0], None)
        if not self.share:
            return Estimate(value := _dense(values[0]), np.abs(value))
        tried = np.array([_dense(value) for value in values])
        value = np.take_along_axis(tried, np.isfinite(tried).argmax(axis=0, keepdims=True), axis=0)[0]
        spread = np.nan_to_num(np.abs(tried - value), posinf=0.0).max(axis=0)
        return Estimate(value, np.maximum(spread / self.share, np.abs(value)))


def _as_function(constraint: Any) -> tuple[Callable[..., Any], list[Any]]:
    """One that is at most 0 where it holds, and its arguments. For most cones CVXPY's `violation` calls a solver."""
    kinds, arguments = cp.constraints, constraint.args
    match constraint:
        case kinds.Equality() | kinds.Zero():
            return np.abs, [constraint.expr]
        case kinds.Inequality() | kinds.NonPos():
            return np.positive, [constraint.expr]
        case kinds.NonNeg():
            return np.negative, arguments
        case kinds.SOC():
            return partial(_outside_ball, constraint.axis), arguments
        case kinds.PSD():
            return _least_eigenvalue_negated, arguments
        case kinds.ExpCone():
            return lambda x, y, z: x + special.rel_entr(y, z), arguments
        case kinds.PowCone3D():
            return lambda x, y, z, a: np.abs(z) - x**a * y ** (1 - a), [*arguments, constraint.alpha]
        case kinds.PowConeND():
            return partial(_outside_power_cone, constraint.axis), [*arguments, constraint.alpha]
    raise _NoValue


def _outside_ball(axis: int, radius: Any, points: Any) -> Any:
    return np.linalg.norm(np.atleast_1d(points), axis=axis if np.ndim(points) > 1 else 0) - np.ravel(radius)


def _least_eigenvalue_negated(matrix: Any) -> Any:
    return -np.linalg.eigvalsh((matrix + np.conj(np.swapaxes(matrix, -1, -2))) / 2)[..., 0]


def _outside_power_cone(axis: int, bases: Any, z: Any, exponents: Any) -> Any:
    axis = axis if np.ndim(bases) > 1 else 0
    return np.abs(z) - np.prod(bases ** (exponents / exponents.sum(axis=axis, keepdims=True)), axis=axis)


def _dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


def _shaped(value: Any, shape: tuple[int, ...]) -> Any:
    if sparse.issparse(value):
        return value
    return np.reshape(value, shape) if np.size(value) == np.prod(shape) else np.broadcast_to(value, shape)
