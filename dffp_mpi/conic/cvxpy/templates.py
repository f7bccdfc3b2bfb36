"""Agents whose problems differ only in some data share one compilation, in which those data are parameters.

A program from a template has the bits that its own compilation would give. So it does not matter which agents share
a rank. Three things ensure that, and an agent for which one fails is compiled by itself:

1. The expression trees are the same in all that their nodes hold, and the data have the same shapes and signs.
2. Each number of the program is fixed, or is a copy of a datum or the sum of two. No order of operations rounds those
   differently.
3. The template has given the very program of an agent that was compiled by itself.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from scipy import sparse

from dffp_mpi.conic.cvxpy.conic_form import ConicForm
from dffp_mpi.conic.program import Program, same_matrix
from dffp_mpi.errors import InputError

Compiled = tuple[Program, Any]  # and its readout

_FIRST_ALONE = 3  # agents of a structure. A template costs two or three compilations, which a few would not repay
_NO_PART = {"args", "id", "constr_id", "dual_variables", "_expr", "_label"}  # `_expr` is made from the `args`


class _Unknown(Exception):
    """A tree holds something whose equality we cannot vouch for."""


class Structure:
    """Of expressions and constraints, in nested lists.

    Attributes:
        key: all but the values of the `data`, which are the largest subtrees without variables.
    """

    def __init__(self, trees: list[Any]) -> None:
        self.data: list[Any] = []
        self._variables: dict[int, Hashable] = {}
        self._curved: list[Hashable] = []
        self.key = self._of_tree(trees)
        if len(set(self._curved)) < len(self._curved):  # CVXPY would merge two atoms where their data are equal
            raise _Unknown

    def _of_tree(self, node: Any) -> Hashable:
        if isinstance(node, list):
            return tuple(map(self._of_tree, node))
        if isinstance(node, cp.Variable):
            if id(node) not in self._variables:
                self._variables[id(node)] = len(self._variables), _frozen([node.shape, node.attributes])
            return self._variables[id(node)]
        if _is_datum(node):
            self.data.append(value := node.value)
            if sparse.issparse(value) or np.asarray(value).dtype != np.float64 or not np.isfinite(value).all():
                return node.shape, _frozen(value)
            return node.shape, bool(np.all(value >= 0)), bool(np.all(value <= 0))
        if not isinstance(node, Atom | cp.Constraint) or not type(node).__module__.startswith("cvxpy."):
            raise _Unknown
        state = {name: one for name, one in vars(node).items() if name not in _NO_PART and "__cache" not in name}
        key = type(node), _frozen(state), self._of_tree(list(node.args))
        self._curved += [key] * (not isinstance(node, AffAtom | cp.Constraint))
        return key


def _is_datum(node: Any) -> bool:
    return isinstance(node, cp.Expression) and node.is_constant()


def _frozen(value: Any) -> Hashable:
    if value is None or isinstance(value, int | float | str | Fraction | np.number | np.bool_):
        return value
    if isinstance(value, tuple | list):
        return type(value), *map(_frozen, value)
    if isinstance(value, dict):
        return tuple(value), *map(_frozen, value.values())
    if isinstance(value, slice) or value is Ellipsis:
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value.shape, value.dtype, hashlib.blake2b(value.tobytes()).digest()
    if sparse.issparse(value):
        return _frozen([value.shape, (entries := value.tocoo()).coords, entries.data])
    if isinstance(value, cp.Constant | cp.Parameter):
        return cp.Constant, _frozen(value.value)
    raise _Unknown


def _with_data(node: Any, data: Iterator[Any]) -> Any:
    if isinstance(node, list):
        return [_with_data(one, data) for one in node]
    if _is_datum(node):
        return next(data)
    return node if isinstance(node, cp.Variable) else node.copy(_with_data(list(node.args), data))


class Template:
    """For the agents of one `Structure`. The data in which any has differed from the first become parameters."""

    def __init__(self, first: list[Any]) -> None:
        self._first, self._count = list(map(_frozen, first)), 0
        self._differing: set[int] = set()
        self._parameters: dict[int, Any] = {}
        self._form: ConicForm | None = None
        self._has_failed = False

    def compiled(self, trees: list[Any], data: list[Any], form_of: Callable[[list[Any]], ConicForm]) -> Compiled:
        self._count += 1
        self._differing |= {
            k for k, one in enumerate(data) if k not in self._differing and _frozen(one) != self._first[k]
        }
        if self._form and self._differing == self._parameters.keys():
            return self._filled(self._form, data) or form_of(trees).program()
        own = form_of(trees).program()
        if self._count > _FIRST_ALONE and not self._has_failed:
            self._form = None
            with suppress(Exception):  # CVXPY refuses parameters in many places, each in its own way
                self._form = self._proven_form(trees, data, form_of, own)
            self._has_failed = not self._form
        return own

    def _proven_form(self, trees: list[Any], data: list[Any], form_of: Any, own: Compiled) -> ConicForm | None:
        self._parameters = {k: _parameter_for(data[k]) for k in self._differing}
        leaves = (self._parameters[k] if k in self._differing else cp.Constant(one) for k, one in enumerate(data))
        form: ConicForm = form_of(_with_data(trees, leaves))
        if not form.keep_parameters() or (self._parameters and not (form.has_parameters and form.only_copies())):
            return None
        found = self._filled(form, data)
        return form if found and _are_equal(found, own) else None

    def _filled(self, form: ConicForm, data: list[Any]) -> Compiled | None:
        """Data that are 0 leave stored zeros in a matrix, where the agent's own would have no entry."""
        for k, parameter in self._parameters.items():
            parameter._value = np.asarray(data[k])
        with suppress(InputError):
            found = form.program()
            if all(matrix.data.all() for matrix in form.matrices):
                return found
        return None


def _parameter_for(value: Any) -> Any:
    signs: dict[str, Any] = {"nonneg": True} if np.all(value >= 0) else {"nonpos": True} if np.all(value <= 0) else {}
    return cp.Parameter(np.shape(value), value=value, **signs)


def _are_equal(first: Compiled, second: Compiled) -> bool:
    (one, readout), (other, others_readout) = first, second
    vectors = np.array_equal(one.q, other.q) and np.array_equal(one.b, other.b) and one.offset == other.offset
    return vectors and one.has_matrices_of(other) and same_matrix(readout, others_readout)


def compiled_with(
    templates: dict[Hashable, Any], trees: list[Any], form_of: Callable[[list[Any]], ConicForm]
) -> Compiled:
    """As `form_of(trees).program()`. The `templates` are those of the agents before."""
    try:
        structure = Structure(trees)
    except Exception:  # if it is the problem's fault, compiling says so
        return form_of(trees).program()
    if not (template := templates.get(structure.key)):
        template = templates[structure.key] = Template(structure.data)
    return template.compiled(trees, structure.data, form_of)
