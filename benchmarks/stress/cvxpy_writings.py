"""CVXPY models, each written in one of several ways. The judge is CVXPY's own central solve of the plainest writing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi import operators
from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .instance import Instance, Unjudged

_WAYS = ("outside", "attributes", "swapped", "parameters", "bare")
_LOOSE = (1e4, 1e6, 1e9, 1e12, 1e15, 1e20, 1e30)


class Writing(NamedTuple):
    """Attributes:
    outside: all agents use the same variables and parameters, which are made once.
    attributes: bounds are attributes of the variables, not constraints.
    swapped: `b >= a` stands for `a <= b`.
    parameters: hold the data.
    bare: a coupled equation is an expression.
    loose: the bound, in the variable's unit, that stands for none.
    cost, units: the units of the cost, and of each entry of the variables.
    """

    outside: bool = False
    attributes: bool = False
    swapped: bool = False
    parameters: bool = False
    bare: bool = False
    loose: float = np.inf
    cost: float = 1.0
    units: Any = 1.0


@dataclass
class Writer:
    """Collects one agent's problem. A model sees its variables in plain units. `made` has the objects to use again."""

    writing: Writing
    size: int
    made: dict[str, Any]
    own: list[Any] = field(default_factory=list)
    shared: list[Any] = field(default_factory=list)
    coupled: dict[str, Any] = field(default_factory=dict)

    def variable(self, name: str, lower: float | None = None, upper: float | None = None, shared: bool = False) -> Any:
        import cvxpy as cp

        writing, units = self.writing, self.writing.units * np.ones(self.size)
        low, high = (-writing.loose if lower is None else lower), (writing.loose if upper is None else upper)
        bounds = [low * units, high * units] if writing.attributes else None
        x = self.made.setdefault(name, cp.Variable(self.size, name=name, bounds=bounds))
        if not bounds:
            self.own += [self.at_most(low * units, x)] if low > -np.inf else []
            self.own += [self.at_most(x, high * units)] if high < np.inf else []
        self.shared += [x] * shared
        return x / units

    def data(self, name: str, value: Any) -> Any:
        import cvxpy as cp

        if not self.writing.parameters:
            return value
        parameter = self.made.setdefault(name, cp.Parameter(np.shape(value), name=name))
        parameter.value = value
        return parameter

    def at_most(self, left: Any, right: Any) -> Any:
        return right >= left if self.writing.swapped else left <= right

    def limit(self, name: str, use: Any, share: Any) -> None:
        import cvxpy as cp

        self.coupled[name] = self.at_most(cp.multiply(self.writing.units, use), cp.multiply(self.writing.units, share))

    def balance(self, name: str, supply: Any, demand: Any) -> None:
        import cvxpy as cp

        supply, demand = cp.multiply(self.writing.units, supply), cp.multiply(self.writing.units, demand)
        self.coupled[name] = supply - demand if self.writing.bare else supply - demand == 0


# A model returns an agent's cost, from three rows of numbers between 0.5 and 2. Its x is unique.
Model = Callable[[Any, Writer, Rows], Any]


def _fit(cp: Any, writer: Writer, numbers: Rows) -> Any:
    x = writer.variable("x", upper=1.25, shared=True)
    return cp.sum_squares(cp.multiply(numbers[0], x - writer.data("target", numbers[1]))) + cp.norm1(x) / 4


def _ball(cp: Any, writer: Writer, numbers: Rows) -> Any:
    x = writer.variable("x", shared=True)
    writer.own.append(writer.at_most(cp.norm(x - writer.data("centre", numbers[0] / 4)), 1.0))
    return -writer.data("gain", numbers[1]) @ x


def _market(cp: Any, writer: Writer, numbers: Rows) -> Any:
    made, bought = writer.variable("made", 0.0, 1.0), writer.variable("bought", lower=0.0)
    writer.balance("balance", made + bought, writer.data("demand", numbers[0]))
    return cp.sum_squares(cp.multiply(numbers[1], made)) + (2 + numbers[2]) @ bought


def _merit_order(cp: Any, writer: Writer, numbers: Rows) -> Any:
    cheap, dear = writer.variable("cheap", 0.0, 1.5), writer.variable("dear", lower=0.0)
    writer.limit("demand", writer.data("demand", numbers[0]), cheap + dear)
    return writer.data("cost", numbers[1]) @ cheap + (2 + numbers[2]) @ dear


def _utility(cp: Any, writer: Writer, numbers: Rows) -> Any:
    rate = writer.variable("rate", lower=0.0)
    writer.limit("links", rate, writer.data("capacity", numbers[0]))
    return -numbers[1] @ cp.log(rate)


def _entropy(cp: Any, writer: Writer, numbers: Rows) -> Any:
    open_route, closed_route = writer.variable("open", lower=0.0), writer.variable("closed", 0.0, 0.0)
    writer.balance("trips", open_route + closed_route, writer.data("trips", numbers[0]))
    return cp.sum(cp.kl_div(open_route, numbers[1]) + cp.kl_div(closed_route, numbers[2]))


def _recourse(cp: Any, writer: Writer, numbers: Rows) -> Any:
    x, short = writer.variable("x", shared=True), writer.variable("short", lower=0.0)
    writer.own.append(writer.at_most(writer.data("need", numbers[0]), x + short))
    writer.limit("reserve", short, numbers[1] / 8)
    return cp.sum_squares(x) + cp.sum_squares(short + numbers[2])


MODELS: tuple[Model, ...] = (_fit, _ball, _market, _merit_order, _utility, _entropy, _recourse)


def _written(model: Model, writing: Writing, numbers: Rows, made: dict[str, Any]) -> tuple[Any, Writer]:
    import cvxpy as cp

    writer = Writer(writing, numbers.shape[1], made if writing.outside else {})
    cost = writing.cost * model(cp, writer, numbers)
    return cp.Problem(cp.Minimize(cost), writer.own), writer


def _central(model: Model, numbers: Any) -> tuple[Vector, Vector]:
    """The shared variable and the prices, of which a model has one at most."""
    import cvxpy as cp

    problems, writers = zip(*(_written(model, Writing(), own, {}) for own in numbers), strict=True)
    first, ties = writers[0], []
    for name, constraint in first.coupled.items():
        total = sum(writer.coupled[name].expr for writer in writers)
        ties.append(total == 0 if isinstance(constraint, cp.constraints.Equality) else total <= 0)
    agreement = [x == y for writer in writers[1:] for x, y in zip(writer.shared, first.shared, strict=True)]
    whole = sum(problems) + cp.Problem(cp.Minimize(0), ties + agreement)
    try:
        whole.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12, reduced_tol_gap_rel=1e-10)
    except cp.SolverError as error:
        raise Unjudged(str(error)) from None
    if not whole.status.startswith("optimal"):
        raise Unjudged(f"CVXPY's central solve ended {whole.status}.")
    return np.ravel([x.value for x in first.shared]), np.ravel([tie.dual_value for tie in ties])


def rewritten(draw: Draw) -> Instance:
    model, size = MODELS[draw.count(0, len(MODELS) - 1)], draw.count(1, 4)
    numbers = draw.random.uniform(0.5, 2, (draw.agents, 3, size))
    ways = {way: draw.chance(0.5) for way in _WAYS}
    loose = float(draw.random.choice(_LOOSE)) if draw.chance(0.6) else np.inf
    cost, units = draw.scale("values"), draw.scale("unit") * draw.entry_scales(size)
    writing, made = Writing(**ways, loose=loose, cost=cost, units=units), dict[str, Any]()
    if loose < np.inf:
        draw.twists["loose"] = loose

    def make_agent(index: int, count: int) -> Any:
        problem, writer = _written(model, writing, numbers[index], made)
        return operators.from_cvxpy(problem, writer.shared, writer.coupled)

    x, prices = _central(model, numbers)
    solution, scales = np.append(x, prices), np.append(units[: x.size], (cost / units)[: prices.size])

    def error(rows: Any, mean: Vector) -> float:
        return np.abs(rows / scales - solution).max() / max(np.abs(solution).max(), 1.0)

    return Instance(make_agent, error, solution=solution * scales)
