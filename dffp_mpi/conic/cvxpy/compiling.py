"""Check a CVXPY problem, and give each name through which agents meet its own columns."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils

from dffp_mpi.conic.cvxpy.conic_form import ConicForm
from dffp_mpi.conic.cvxpy.formulation import Formulation, nodes
from dffp_mpi.conic.cvxpy.templates import compiled_with
from dffp_mpi.conic.program import Port, Program
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.operators.layout import Name, Role

_TIED_ENTRIES = ("symmetric", "PSD", "NSD", "diag", "sparsity")  # attributes under which CVXPY stores fewer entries
_BYTES_AN_ENTRY = 500  # compiling takes more, for each entry of a variable or a constraint


def compiled(problem: Any, shared: Any, coupled: Any, keeps_parameters: bool, templates: Any) -> dict[str, Any]:
    """The fields of a `CvxpyAgent`. `templates` are those of the agents before it, or None."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}.")
    terms = _checked_shared(shared) | _checked_coupled(coupled)
    _require_convex(problem, terms)
    maximises = isinstance(problem.objective, cp.Maximize)
    cost = -problem.objective.expr if maximises else problem.objective.expr
    parts = nodes([cost, problem.constraints, list(terms.values())])
    _require_values(parts)
    _require_no_choices(parts)
    entries = sum(part.size for part in parts if isinstance(part, cp.Variable | cp.Constraint))
    require_memory(_BYTES_AN_ENTRY * entries, f"its problem, with {entries:,} variables and constraints,")
    compiler = Compiler(problem.constraints, _by_name(parts), maximises)
    formulation = Formulation.of(cost, problem.constraints, terms, parts)
    if templates is None or (keeps_parameters and formulation.parameters) or _ids_collide(parts):
        return compiler.alone(formulation, keeps_parameters, parts)
    return compiler.among(templates, formulation, parts)


class Compiler:
    """Attributes:
    follows_rules: whether new values can go into the compiled form, as far as is known. CVXPY calls those rules DPP.
    """

    def __init__(self, constraints: list[Any], variables: dict[str, Any], maximises: bool) -> None:
        self._constraints, self._variables, self._maximises = constraints, variables, maximises
        self._kept: ConicForm | None = None
        self._read: dict[str, Any] = {}  # the fields that are the same for all values
        self.follows_rules = True

    def with_data(self, formulation: Formulation) -> dict[str, Any]:
        with formulation.as_compiled():
            return self.alone(formulation, True)

    def alone(self, formulation: Formulation, keeps_parameters: bool, parts: Any = None) -> dict[str, Any]:
        """For the values that the parameters have now."""
        if not (form := self._kept):
            parts = parts or nodes(self._trees(formulation))
            _skip_ids(parts)
            form, self._read = _form(formulation, self._trees(formulation), _ids_collide(parts)), {}
            if keeps_parameters and self.follows_rules:
                self.follows_rules = form.keep_parameters()
        found = self._fields(formulation, *form.program())
        self._kept = form if form.has_parameters else None
        return found

    def among(self, templates: dict[Any, Any], formulation: Formulation, parts: list[Any]) -> dict[str, Any]:
        _skip_ids(parts)
        by_roles = templates.setdefault(tuple(name.role for name in formulation.terms), {})
        return self._fields(
            formulation, *compiled_with(by_roles, self._trees(formulation), partial(_form, formulation))
        )

    def _trees(self, formulation: Formulation) -> list[Any]:
        return [formulation.cost, self._constraints, list(formulation.terms.values()), list(self._variables.values())]

    def _fields(self, formulation: Formulation, program: Program, readout: Any) -> dict[str, Any]:
        if not self._read:
            ends = np.cumsum([0, *(name.size for name in formulation.terms)])
            ports = (
                Port(name, readout.indices[readout.indptr[first] : readout.indptr[last]].astype(np.int64))
                for name, first, last in zip(formulation.terms, ends, ends[1:], strict=False)
            )
            self._read = {"dim": int(ends[-1]), "ports": tuple(ports), "readout": readout[ends[-1] :]}
        shapes = {name: variable.shape for name, variable in self._variables.items()}
        found = {"program": program, "shapes": shapes, "maximises": self._maximises}
        return found | self._read | {"formulation": formulation, "compiler": self}


def _form(formulation: Formulation, trees: list[Any], renumbers: bool = False) -> ConicForm:
    cost, constraints, terms, variables = trees
    ports, ties = _ports(dict(zip(formulation.terms, terms, strict=True)))
    trees = [cost, constraints + ties, [*ports.values(), *variables]]
    return ConicForm(*(_renumbered(trees) if renumbers else trees))


def require_solvable(problem: Any) -> None:
    """Of a whole problem."""
    _require_convex(problem, {})
    parts = nodes([problem.objective.expr, problem.constraints])
    _require_values(parts)
    _require_no_choices(parts)
    if problem.is_mixed_integer() or not any(variable.size for variable in problem.variables()):
        raise InputError("it has no variable, or some are integer or boolean. Relax them to a range.")


def _checked_shared(shared: Any) -> dict[Name, Any]:
    if not isinstance(shared, Mapping):
        is_many = isinstance(shared, Iterable) and not isinstance(shared, cp.Expression | str)
        shared = {_name_of(variable): variable for variable in (shared if is_many else [shared])}
    for name, value in shared.items():
        if not isinstance(name, str) or not isinstance(value, cp.Expression):
            raise InputError(f'shared[{name!r}] must be a CVXPY expression under a name, as in {{"tie": angle[:2]}}.')
        if not value.is_affine() or (value.is_complex() and not isinstance(value, cp.Variable)):
            raise InputError(f"shared[{name!r}] is not real and affine, so agreeing on it is not convex. Rewrite it.")
    return {Name(name, "shared", value.shape): value for name, value in shared.items()}


def _name_of(variable: Any) -> str:
    if not isinstance(variable, cp.Variable):
        raise InputError(
            f"a list of shared variables takes whole CVXPY variables, not {type(variable).__name__}. To share a part "
            'or a function of one, give it a name: shared={"tie": angle[:2]}.'
        )
    if _is_unnamed(variable):
        raise InputError('a shared variable has no name, by which agents match it. Use cp.Variable(..., name="x").')
    return str(variable.name())


def _checked_coupled(coupled: Any) -> dict[Name, Any]:
    """The terms that are to be at most 0, or 0, in the sum."""
    if not isinstance(coupled, Mapping | None) or not all(isinstance(name, str) for name in coupled or {}):
        raise InputError('coupled takes constraints by name, such as {"feeder": u <= limit / count}.')
    limits: dict[str, tuple[Role, Any]] = {}
    for name, constraint in (coupled or {}).items():
        if isinstance(constraint, cp.constraints.Equality | cp.Zero):
            limits[name] = "==", constraint.expr
        elif isinstance(constraint, cp.constraints.Inequality | cp.NonPos):
            limits[name] = "<=", constraint.expr
        elif isinstance(constraint, cp.NonNeg):
            limits[name] = "<=", -constraint.expr
        elif isinstance(constraint, cp.Expression):
            limits[name] = "==", constraint
        elif (
            isinstance(constraint, int | float | np.number | np.ndarray) and np.asarray(constraint).dtype.kind in "iuf"
        ):
            limits[name] = "==", cp.Constant(constraint)
        else:
            raise InputError(
                f"coupled[{name!r}] must be an expression whose sum is 0, or one CVXPY constraint with <=, >= or ==, "
                f"not {type(constraint).__name__}. If a constraint has no variable, put one side in cp.Constant."
            )
        if limits[name][1].is_complex():
            raise InputError(f"coupled[{name!r}] is complex. Couple its cp.real and its cp.imag, under two names.")
    return {Name(name, role, term.shape): term for name, (role, term) in limits.items()}


def _require_convex(problem: Any, terms: dict[Name, Any]) -> None:
    parts = {"its objective": problem.objective.is_dcp()}
    parts |= {f"its constraint {k} (counting from 0)": own.is_dcp() for k, own in enumerate(problem.constraints)}
    for name, term in terms.items():
        parts[f"coupled[{name.name!r}]"] = term.is_convex() if name.role == "<=" else term.is_affine()
    for part in (part for part, convex in parts.items() if not convex):
        if not problem.is_dcp() and problem.variables() and problem.is_dgp():
            raise InputError(
                "its problem is a geometric program, which is convex only in the logarithms of its variables. Make "
                "y = log x the variable: a monomial is then cp.exp of an affine expression, and a posynomial their sum."
            )
        raise InputError(f"{part} is not convex by CVXPY's rules (DCP). Rewrite it so that is_dcp() holds.")


def _require_values(parts: list[Any]) -> None:
    for parameter in (part for part in parts if isinstance(part, cp.Parameter) and part.value is None):
        raise InputError(f"its parameter {parameter.name()!r} has no value. Set it before from_cvxpy.")


def _require_no_choices(parts: list[Any]) -> None:
    """CVXPY counts a finite set as convex, and would give Clarabel its relaxation."""
    if any(isinstance(part, cp.FiniteSet) and part.vec.size > 1 for part in parts):
        raise InputError("its cp.FiniteSet has integer choices, which are not convex. Relax them to a range.")


def _skip_ids(parts: list[Any]) -> None:
    """CVXPY tells objects apart by ids from a counter, and unpickled objects have those of another process."""
    counter = lin_utils.ID_COUNTER
    counter.count = max(counter.count, 1 + max(getattr(part, "id", 0) for part in parts))


def _ids_collide(parts: list[Any]) -> bool:
    ids = [part.id for part in parts if isinstance(part, cp.Variable | cp.Parameter | cp.Constraint)]
    return len(set(ids)) < len(ids)


def _renumbered(trees: list[Any]) -> list[Any]:
    """A copy with new ids, and with the parameters' values in their places."""
    parts, by_name = nodes(trees), dict[str, Any]()
    copies = {id(part): cp.Constant(part.value) for part in parts if isinstance(part, cp.Parameter)}
    for variable in (part for part in parts if isinstance(part, cp.Variable)):
        bounds = variable.bounds and [getattr(bound, "value", bound) for bound in variable.bounds]
        attributes: dict[str, Any] = variable.attributes | {"bounds": bounds}
        fresh = cp.Variable(variable.shape, **attributes)
        copies[id(variable)] = by_name.setdefault(variable.name(), fresh)
    cost, constraints, watched = trees
    trees = [cost.tree_copy(copies), *([part.tree_copy(copies) for part in group] for group in (constraints, watched))]
    for constraint in trees[1]:
        constraint.constr_id = lin_utils.get_id()
    return trees


def _is_unnamed(variable: Any) -> bool:
    return bool(variable.name() == f"{cp.settings.VAR_PREFIX}{variable.id}")


def _by_name(parts: list[Any]) -> dict[str, Any]:
    """Two objects with one id and one given name are one variable that was unpickled twice."""
    variables: dict[str, Any] = {}
    for variable in (part for part in parts if isinstance(part, cp.Variable)):
        name = variable.name()
        first = variables.setdefault(name, variable)
        if first is not variable and (first.id != variable.id or first.shape != variable.shape or _is_unnamed(first)):
            raise InputError(f"two of its variables are named {name!r}. Give each a name of its own.")
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(f"its variable {name!r} is integer or boolean, which is not convex. Relax it to a range.")
        if variable.is_complex():
            raise InputError(f"its variable {name!r} is complex. Use one for the real part and one for the imaginary.")
    return variables


def _ports(terms: dict[Name, Any]) -> tuple[dict[Name, Any], list[Any]]:
    """Variables with a column of their own for each entry, and the constraints that tie them to the problem."""
    ports, ties, taken = {}, [], set()
    for name, term in terms.items():
        is_whole = isinstance(term, cp.Variable) and not any(map(term.attributes.get, _TIED_ENTRIES))
        if name.role == "shared" and is_whole and term.name() not in taken:
            ports[name] = term
            taken.add(term.name())
        else:
            port = ports[name] = cp.Variable(term.shape)
            ties.append(term <= port if name.role == "<=" else term == port)
    return ports, ties
