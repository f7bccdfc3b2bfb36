"""The public names, the constructors of agents, and the messages for bad arguments."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproximal
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from dffp_mpi import InputError
from dffp_mpi import operators as op


def test_the_public_names_load_neither_numba_nor_scipy():
    script = (
        "import sys; from dffp_mpi.operators import *; product((2, l1()), (1, ball()))([1, 2, 3]); "
        "print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_a_type_checker_sees_every_public_name():
    declared = {}
    exec(Path(op.__file__).with_suffix(".pyi").read_text(), declared)
    assert declared["__all__"] == op.__all__
    assert all(declared[name] is getattr(op, name) for name in op.__all__)


def test_simplex_stays_the_function_once_its_kernel_is_loaded():
    op.simplex()
    assert op.simplex(2)([0, 0]).tolist() == [1, 1]


def test_resolvents_are_equal_exactly_when_their_data_are():
    def build(last):
        return op.product((20, op.l1([1.0] * 19 + [last])), (2, op.ball()))

    assert build(1) == build(1.0) == pickle.loads(pickle.dumps(build(1)))
    assert build(1) != build(1 + 1e-15)
    assert op.product((2, pyproximal.L1(1.0))) != op.product((2, pyproximal.L1(2.0)))


def test_a_product_takes_functions_and_free_blocks():
    resolve = op.product((1, None), (2, lambda x, step: list(x * step)), (1, op.nonnegative()))
    assert resolve([-1, 1, 2, -1], 3.0).tolist() == [-1, 3, 6, 0]


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, aslinearoperator])
def test_affine_map_takes_every_form_of_matrix(form):
    operator = op.affine_map(form(np.array([[1.0, 2], [3, 4]])), [10, 20])
    assert operator(np.array([1.0, -1])).tolist() == [9, 19]


def test_minimax_turns_the_sign_of_the_maximiser_and_keeps_the_blocks_apart():
    agent = op.minimax((2, 1), lambda u, v: (u * v, u.sum()), prox_max=op.box(0, 1))
    assert agent.operator(np.array([1.0, 2, 3])).tolist() == [3, 6, -3]
    assert agent.resolvent([5, 5, 5]).tolist() == [5, 5, 1]


def test_fixed_point_constants_are_sharp_for_a_reflection():
    agent = op.fixed_point(2, -0.5 * np.eye(2), lipschitz=0.5)
    x = np.array([3.0, 4])
    value = agent.operator(x)
    assert np.linalg.norm(value) == pytest.approx(agent.lipschitz * 5)
    assert value @ x == pytest.approx(agent.cocoercivity * value @ value)


def test_a_fixed_point_mapping_may_work_in_place():
    agent = op.fixed_point(1, lambda x: np.multiply(x, 0.25, out=x))
    assert agent.operator(np.array([4.0])).tolist() == [3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: op.box([0, 2], [1, 1]), "at entry 1"),
        (lambda: op.box([0, 0], [1, 1, 1]), "lengths 2 and 3"),
        (lambda: op.box("0"), "lower must be a number or a vector"),
        (lambda: op.ball(-1), "radius must be 0 or more"),
        (lambda: op.ball(1, [0, np.nan]), "center holds NaN"),
        (lambda: op.ball(1, [0, 0])([1, 2, 3]), "takes a vector of 2 entries"),
        (lambda: op.half_space([0, 0]), "normal is zero"),
        (lambda: op.affine_set([[1, 1], [2, 2]], [1, 3]), "rows that conflict"),
        (lambda: op.affine_set([[1, 1], [2]]), "rows differ in length"),
        (lambda: op.polyhedron([[1], [-1]], [0, -1e-30]), "rows that conflict"),
        (lambda: op.polyhedron([[0, 0]], -1), "rows that conflict"),
        (lambda: op.l1([1, -1]), "l1: weight must be 0 or more"),
        (lambda: op.elastic_net([1, 1], [1, 1, 1]), "lengths 2 and 3"),
        (lambda: op.group_norm([0, 0, 1]), "lists of positions"),
        (lambda: op.group_norm([[0], []]), "none empty"),
        (lambda: op.group_norm([[0, 1], [1, 2]]), "position 1 is listed more than once"),
        (lambda: op.group_norm([[0], [1]], [1, 2, 3]), "lengths 2 and 3"),
        (lambda: op.group_norm([[1, 2]])([0, 0]), "Count positions from 0"),
        (lambda: op.product(op.ball(), op.ball()), r"pair \(length, resolvent\)"),
        (lambda: op.product((3, op.l1([1, 1]))), "block 0 has length 3"),
        (lambda: op.affine_map(np.ones((2, 3))), "must be square"),
        (lambda: op.affine_map(np.eye(2), [1, 2, 3]), "lengths 2 and 3"),
        (lambda: op.minimisation(2.5, abs), "dim must be a whole number"),
        (lambda: op.minimax(3, abs), "lengths of u and v"),
        (lambda: op.minimax((2, 1), lambda u, v: (v, u)).operator(np.ones(3)), "lengths 2 and 1"),
        (lambda: op.fixed_point(2, abs, 1.5), "non-expansive"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_polyhedron_whose_entries_have_very_different_units_is_not_empty():
    rows, units = np.array([[1.0, 1], [-1, 1], [1, -2]]), np.array([2.0**-12, 2.0**12])
    corner = np.array([3.0, 4e6])
    project = op.polyhedron(rows / units, rows @ corner + [1, 0, 0])
    assert (rows @ (project([0, 0]) / units - corner) <= [1.001, 0.001, 0.001]).all()


@pytest.mark.parametrize("offset", [0.0, 2.0**30, 2.0**40, 2.0**50])
def test_one_huge_entry_does_not_loosen_the_other_rows_of_a_polyhedron(offset):
    project = op.polyhedron([[1, 0, 0], [1, 1, 0], [0, 0, 1]], [0, 1, offset], equal=[0])
    assert project([1e-3, 1.002, offset + 2]) == pytest.approx([0, 1, offset], rel=0, abs=1e-12)


def test_a_row_whose_terms_are_all_zero_does_not_fail_a_projection_on_nearly_parallel_rows():
    """A bus's balance, its fixed angle and a full line. What the line cannot bring comes from the last two entries."""
    last = np.array([3 * 2.0**-18, 2.0**-10])
    rows = np.array([[-8, 2048, *last], [8, 0, 0, 0], [2, -2048, 0, 0], [0, 0, 0, last[1]]])
    project = op.polyhedron(np.vstack([rows, -rows]), [1.875, 0, 0.5625, 2, -1.875, 0, 0.5625, 0])
    assert project(np.zeros(4)) == pytest.approx([0, 0.5625 / 2048, *(1.3125 * last / (last @ last))])
