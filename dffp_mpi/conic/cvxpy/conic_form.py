"""From the data that CVXPY would give Clarabel to a `Program`."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Flags, Vector
from dffp_mpi.conic.faces import on_faces
from dffp_mpi.conic.program import LARGEST, Cone, Program, same_matrix
from dffp_mpi.errors import InputError

_MOST_PARAMETERS = 5000  # entries. With more, CVXPY compiles anew sooner than once with them


class ConicForm:
    """CVXPY replaces a variable that has attributes. So the `watched` are set equal to a marker, which finds them.

    Attributes:
        has_parameters: CVXPY keeps its compiled form, and `program` only puts the present values in.
        matrices: CVXPY's own, for the latest `program`.
    """

    def __init__(self, cost: Any, constraints: list[Any], watched: list[Any]) -> None:
        entries = cp.hstack([cp.reshape(one, (one.size,), order="C") for one in watched] or [np.zeros(1)])
        self._marker = cp.Variable(entries.size)
        self._whole = cp.Problem(cp.Minimize(cost), [entries == self._marker, *constraints])
        self.matrices: list[Any] = []
        self._no_limit: Any = None
        self.has_parameters = False

    def keep_parameters(self) -> bool:
        """Returns whether CVXPY's rules allow it."""
        count = sum(parameter.size for parameter in self._whole.parameters())
        allowed = not count or self._whole.is_dpp()
        self.has_parameters = allowed and 0 < count <= _MOST_PARAMETERS
        return allowed

    def only_copies(self) -> bool:
        """Whether each number is fixed, or the sum of at most two parameters' entries, each times ± a power of 2."""
        compiled = self._whole.get_problem_data(cp.CLARABEL)[0]["param_prob"]
        for tensor in (getattr(compiled, name, None) for name in ("A", "P", "q", "c")):  # `q` was once `c`
            if tensor is not None:
                (number, column), factors = (entries := sparse.coo_array(tensor)).coords, entries.data
                is_fixed = column == tensor.shape[1] - 1
                varying = number[~is_fixed & (factors != 0)]
                if (
                    np.isin(varying, number[is_fixed & (factors != 0)]).any()
                    or np.unique(varying, return_counts=True)[1].max(initial=0) > 2
                    or not np.isin(np.frexp(factors[~is_fixed])[0], (-0.5, 0.0, 0.5)).all()
                ):
                    return False
        return True

    def program(self) -> tuple[Program, Any]:
        """And the map from its w to the entries of the watched variables."""
        try:
            data, _, inverse = self._whole.get_problem_data(cp.CLARABEL, ignore_dpp=not self.has_parameters)
        except MemoryError:
            raise InputError("its problem is too large for the memory here. Split it among more agents.") from None
        except (cp.SolverError, ValueError) as error:
            raise InputError(f"CVXPY cannot compile its problem: {' '.join(str(error).split())}") from None
        q, b = np.asarray(data["c"], dtype=np.float64), np.asarray(data["b"], dtype=np.float64)
        no_limit = rows_without_limit(b, data["dims"])
        matrices = [data[name] for name in ("A", "P") if name in data]
        if not (
            self.matrices and all(map(same_matrix, matrices, self.matrices)) and (no_limit == self._no_limit).all()
        ):
            self._take_matrices(data, no_limit)
            self.matrices, self._no_limit = matrices, no_limit
        program = replace(self._program, q=q[self._columns], offset=float(inverse[-1]["offset"]), b=b[self._rows])
        numbers = program.P.data, program.q, program.A.data, program.b, program.offset
        if not all(np.isfinite(part).all() for part in numbers):
            raise InputError(
                "its problem holds a NaN or an infinity, or numbers whose products overflow. Only a bound may be "
                "infinite."
            )
        return program if program.is_polyhedral else on_faces(program), self._readout

    def _take_matrices(self, data: dict[str, Any], no_limit: Any) -> None:
        A, dims, size = sparse.csr_array(data["A"]), data["dims"], self._marker.size
        marked = data["param_prob"].var_id_to_col[self._marker.id] + np.arange(size)
        marks = A[:, marked].tocsc()
        columns = self._columns = np.setdiff1d(np.arange(A.shape[1]), marked)
        rows = self._rows = np.setdiff1d(np.flatnonzero(~no_limit), marks.indices)
        self._readout = (sparse.diags_array(-1 / marks.data) @ A[marks.indices][:, columns]).tocsr()
        self._readout.eliminate_zeros()
        upper = sparse.triu(sparse.csr_array(data.get("P", (A.shape[1],) * 2))[columns][:, columns])
        cones = Cone("zero", dims.zero - size), Cone("nonnegative", int(dims.nonneg - no_limit.sum()))
        P, A = sparse.csc_array(upper + sparse.triu(upper, 1).T), A[rows][:, columns].tocsc()
        self._program = Program(P, np.empty(0), 0.0, A, np.empty(0), cones + curved_cones(dims))


def rows_without_limit(b: Vector, dims: Any) -> Flags:
    """The inequalities whose bound is so large that it stands for none."""
    place = np.arange(b.size) - dims.zero
    return (place >= 0) & (place < dims.nonneg) & (b >= LARGEST)


def curved_cones(dims: Any) -> tuple[Cone, ...]:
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
