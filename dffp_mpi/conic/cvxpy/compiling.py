"""Check a CVXPY problem and compile it to numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils
from scipy import sparse

from dffp_mpi.conic.cvxpy.formulation import Formulation, nodes
from dffp_mpi.conic.faces import on_faces
from dffp_mpi.conic.program import LARGEST, Cone, Port, Program
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.operators.layout import Name, Role

_TIED_ENTRIES = ("symmetric", "PSD", "NSD", "diag", "sparsity")  # attributes under which CVXPY stores fewer entries
_BYTES_AN_ENTRY = 500  # compiling takes more, for each entry of a variable or a constraint


def compiled(problem: Any, shared: Any, coupled: Any) -> dict[str, Any]:
    """The fields of a `CvxpyAgent`."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}.")
    terms = _checked_shared(shared) | _checked_coupled(coupled)
    _require_convex(problem, terms)
    maximises = isinstance(problem.objective, cp.Maximize)
    cost = -problem.objective.expr if maximises else problem.objective.expr
    parts = nodes([cost, problem.constraints, list(terms.values())])
    _require_values(parts)
    _require_no_choices(parts)
    _skip_ids(parts)
    variables = _by_name(parts)
    entries = sum(part.size for part in parts if isinstance(part, cp.Variable | cp.Constraint))
    require_memory(_BYTES_AN_ENTRY * entries, f"its problem, with {entries:,} variables and constraints,")
    formulation = Formulation.of(cost, problem.constraints, terms, parts)
    ports, ties = _ports(terms)
    trees = [cost, problem.constraints + ties, [*ports.values(), *variables.values()]]
    program, readout = _compile(*(_renumbered(trees) if _ids_collide(parts) else trees))
    found, dim = [], 0
    for name in ports:
        found.append(Port(name, readout[dim : dim + name.size].indices.astype(np.int64)))
        dim += name.size
    shapes = {name: variable.shape for name, variable in variables.items()}
    fields = {"dim": dim, "program": program, "ports": tuple(found), "readout": readout[dim:]}
    return fields | {"shapes": shapes, "maximises": maximises, "formulation": formulation}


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


def _compile(cost: Any, constraints: list[Any], watched: list[Any]) -> tuple[Program, Any]:
    """The program, and the map from its w to the entries of the `watched` variables.

    CVXPY replaces a variable that has attributes. So all are set equal to a marker, whose rows are the map.
    """
    entries = cp.hstack([cp.reshape(variable, (variable.size,), order="C") for variable in watched] or [np.zeros(1)])
    marker = cp.Variable(entries.size)
    whole = cp.Problem(cp.Minimize(cost), [entries == marker, *constraints])
    try:
        data, _, inverse = whole.get_problem_data(cp.CLARABEL, ignore_dpp=True)
    except MemoryError:
        raise InputError("its problem is too large for the memory here. Split it among more agents.") from None
    except (cp.SolverError, ValueError) as error:
        raise InputError(f"CVXPY cannot compile its problem: {' '.join(str(error).split())}") from None
    A, b, dims = sparse.csr_array(data["A"]), np.asarray(data["b"], dtype=np.float64), data["dims"]
    marked = data["param_prob"].var_id_to_col[marker.id] + np.arange(marker.size)
    marks = A[:, marked].tocsc()
    columns = np.setdiff1d(np.arange(A.shape[1]), marked)
    readout = (sparse.diags_array(-1 / marks.data) @ A[marks.indices][:, columns]).tocsr()
    readout.eliminate_zeros()

    place = np.arange(b.size) - dims.zero
    no_limit = (place >= 0) & (place < dims.nonneg) & (b >= LARGEST)
    rows = np.setdiff1d(np.flatnonzero(~no_limit), marks.indices)
    upper = sparse.triu(sparse.csr_array(data.get("P", (A.shape[1],) * 2))[columns][:, columns])
    cones = (Cone("zero", dims.zero - marker.size), Cone("nonnegative", int(dims.nonneg - no_limit.sum())))
    program = Program(
        P=sparse.csc_array(upper + sparse.triu(upper, 1).T),
        q=np.asarray(data["c"], dtype=np.float64)[columns],
        offset=float(inverse[-1]["offset"]),
        A=A[rows][:, columns].tocsc(),
        b=b[rows],
        cones=cones + _curved_cones(dims),
    )
    if not all(
        np.isfinite(part).all() for part in (program.P.data, program.q, program.A.data, program.b, program.offset)
    ):
        raise InputError(
            "its problem holds a NaN or an infinity, or numbers whose products overflow. Only a bound may be infinite."
        )
    return on_faces(program), readout


def _curved_cones(dims: Any) -> tuple[Cone, ...]:
    powers = [(share, 1 - share) for share in dims.p3d] + [_adding_to_one(each) for each in getattr(dims, "pnd", [])]
    return (
        *(Cone("second order", int(size)) for size in dims.soc),
        *(Cone("semidefinite", int(side * (side + 1) // 2)) for side in dims.psd),
        *[Cone("exponential", 3)] * dims.exp,
        *(Cone("power", len(shares) + 1, shares) for shares in powers),
    )


def _adding_to_one(shares: Any) -> tuple[float, ...]:
    """CVXPY lets the sum be off by 1e-6, and Clarabel only by round-off."""
    first = [float(share / sum(shares)) for share in shares[:-1]]
    return (*first, 1 - sum(first))
