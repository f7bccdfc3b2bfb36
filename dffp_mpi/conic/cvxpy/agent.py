"""A CVXPY problem as an agent. It is compiled once, and no round calls CVXPY."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.agent import Agent

if TYPE_CHECKING:
    from dffp_mpi.conic.cvxpy.compiling import Compiler
    from dffp_mpi.conic.cvxpy.formulation import Formulation
    from dffp_mpi.conic.program import Port, Program

_SET_UP = ContextVar[tuple[bool, dict[Any, Any] | None]]("set_up", default=(False, None))


@contextmanager
def keeping_parameters(wanted: bool) -> Iterator[None]:
    """Have `from_cvxpy` compile for new values to come. That takes longer once, and far less for each.

    Either way, the agents that are made meanwhile share the compilations that they can.
    """
    token = _SET_UP.set((wanted, {}))
    try:
        yield
    finally:
        _SET_UP.reset(token)


@dataclass(frozen=True, kw_only=True, eq=False)
class CvxpyAgent(Agent):
    """`dim` counts the entries of its own ports. The layout of x is agreed when all agents are known.

    Attributes:
        readout: the map from w to the entries of the user's variables, which have these `shapes`.
        maximises: the program's cost is the user's objective, negated.
        formulation: what the user wrote, with the values that its parameters had.
        compiler: which makes the program again for other values.
    """

    model: ClassVar[str] = "dffp_mpi.models.cvxpy.model:CvxpyModel"
    program: "Program" = field(repr=False)
    ports: tuple["Port", ...] = field(repr=False)
    readout: Any = field(repr=False)
    shapes: dict[str, tuple[int, ...]]
    maximises: bool
    formulation: "Formulation" = field(repr=False)
    compiler: "Compiler" = field(repr=False)

    def warnings(self) -> list[str]:
        """Where the compiled problem is not the one that the user may have in mind."""
        found = [
            f"its parameter {parameter.name()!r} has changed since from_cvxpy, and the old value counts. "
            "Call from_cvxpy again to use the new one."
            for parameter in self.formulation.changed_parameters()
        ]
        if self.formulation.rounded_exponents:
            found.append(
                "CVXPY has rounded an exponent to a fraction. Give that atom approx=False or a larger max_denom."
            )
        return found

    def _check_values(self, values: Mapping[str, Any]) -> None:
        """`_with_values` checks them, and changes nothing."""

    def _with_values(self, values: Mapping[str, Any]) -> Agent:
        return CvxpyAgent(**self.compiler.with_data(self.formulation.with_values(values)))

    def _placeholder(self) -> Agent:
        import cvxpy as cp

        return from_cvxpy(cp.Problem(cp.Maximize(0) if self.maximises else cp.Minimize(0)))

    def variables(self, w: Vector) -> dict[str, Any]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()], dtype=int)
        pieces = np.split(self.readout @ w, ends)
        return {name: piece.reshape(shape) for (name, shape), piece in zip(self.shapes.items(), pieces, strict=False)}


def from_cvxpy(
    problem: Any, shared: Iterable[Any] | Mapping[str, Any] = (), coupled: Mapping[str, Any] | None = None
) -> Agent:
    """An agent whose cost and own constraints are a convex CVXPY `problem`. Parameters count at their present values.

    Args:
        shared: named variables, or affine expressions by name. The agents that use a name agree on its value.
        coupled: by name, an expression whose sum over the agents is 0, or a constraint with `<=`, `>=` or `==` that
            holds with both sides summed. Python swaps the sides of `3.0 == v`, so prefer `supply - demand`.
    """
    if not find_spec("cvxpy"):
        raise InputError(
            'from_cvxpy needs CVXPY. Install it with pip install ".[cvxpy]" in the folder of dffp-mpi, '
            "or with pip install cvxpy."
        )
    from dffp_mpi.conic.cvxpy.compiling import compiled

    return CvxpyAgent(**compiled(problem, shared, coupled, *_SET_UP.get()))
