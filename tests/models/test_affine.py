"""The kind `affine`: its files, what it finds out about a matrix, and its reference."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from dffp_mpi import InputError, solve
from dffp_mpi import operators as op
from dffp_mpi.models.affine.reference import solve_affine
from dffp_mpi.operators.monotonicity import matrix_constants

EXAMPLE = Path(__file__).parents[2] / "problems" / "affine" / "problem.toml"
TURN = np.array([[0.0, 1], [-1, 0]])
# The keys of each constraint, and its projection.
CONSTRAINTS = {
    "none": ({}, None),
    "nonnegative": ({}, op.nonnegative()),
    "box": ({"lower": [-1, 0, -np.inf, 0.5], "upper": 0.5}, op.box([-1, 0, -np.inf, 0.5], 0.5)),
    "ball": ({"radius": 0.5, "center": [1, 0, 0, 0]}, op.ball(0.5, [1, 0, 0, 0])),
    "simplex": ({"total": 2}, op.simplex(2)),
}


def planted(matrix, project, point):
    """A solution, and the offset that makes it one: −G there is a normal of the set."""
    solution = project(point) if project else point
    return solution, solution - point - matrix @ solution


def monotone(random, size):
    factor, turn = random.normal(size=(2, size, size))
    return factor @ factor.T / size + turn - turn.T


def test_the_example_has_the_solution_that_it_states():
    result = solve(EXAMPLE, reference=True)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [0.5, 1, 0], atol=1e-6)
    assert result.metrics["optimality_gap"] < 1e-6
    assert result.summary["restricted_gap"] < 1e-6


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("form", ["a{agent}.csv", "a{agent}.mtx", "a0.csv", "a0.mtx"])
def test_a_run_and_its_reference_find_a_planted_solution(tmp_path, constraint, form):
    random, (keys, project) = np.random.default_rng(0), CONSTRAINTS[constraint]
    matrices = [monotone(random, 4) for _ in range(3)]
    total = sum(matrices) if "{" in form else 3 * matrices[0]
    solution, offset = planted(total, project, np.array([1.5, -1, 0.9, 0.2]))
    shares = random.normal(size=(3, 4))
    for i, share in enumerate(shares - shares.mean(axis=0) + offset / 3):
        np.savetxt(tmp_path / f"a{i}.csv", matrices[i], delimiter=",")
        io.mmwrite(tmp_path / f"a{i}.mtx", sparse.coo_array(matrices[i]))
        np.save(tmp_path / f"b{i}.npy", share)
    files = {"matrix": tmp_path / form, "offset": tmp_path / "b{agent}.npy", "constraint": constraint}
    result = solve("affine", agents=3, keys=keys | files, reference=True)
    np.testing.assert_allclose(result.x, solution, atol=1e-6)
    assert result.metrics["optimality_gap"] < 1e-6


def test_a_generated_family_fits_the_methods_that_it_should():
    def run(family, method):
        return solve("affine", agents=3, method=method, keys={"size": 6, "family": family}, tol=1e-5)

    assert run("cocoercive", "ni-dffp2").metrics["optimality_gap"] < 1e-3
    assert run("gradient", "nids").metrics["optimality_gap"] < 1e-3
    with pytest.raises(InputError, match="co-coercive"):
        run("monotone", "ni-dffp2")
    with pytest.raises(InputError, match="gradient"):
        run("cocoercive", "nids")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (np.ones((2, 2)), (2, 0.5, True)),
        (TURN, (1, 0, False)),
        (TURN + np.diag([1.5, 0]), (2, 0, False)),
        (np.pad(3 * np.eye(2) + 4 * TURN, (0, 1)), (5, 3 / 25, False)),
        (np.zeros((2, 2)), (0, np.inf, True)),
    ],
)
def test_the_constants_of_a_matrix(form, scale, matrix, expected):
    lipschitz, cocoercivity, gradient = matrix_constants(form(scale * matrix), "A")
    assert (lipschitz / scale, cocoercivity * scale, gradient) == pytest.approx(expected)


def test_a_singular_matrix_saved_with_six_digits_is_monotone():
    rounded = np.outer([1, 2 / 3], [1, 2 / 3]).round(6)
    assert np.linalg.eigvalsh(rounded)[0] < 0
    assert matrix_constants(rounded, "A").gradient


def test_a_large_sparse_matrix_is_judged_without_making_it_dense():
    def repeated(block):
        return sparse.kron(sparse.eye_array(1000), block, "csr")

    found = matrix_constants(repeated(3 * np.eye(2) + 4 * TURN), "A")
    assert found == pytest.approx((5, 3 / 25, False), rel=1e-3)
    assert matrix_constants(repeated([[1.0, 2], [2, 4]]), "A").gradient
    with pytest.raises(InputError, match="not monotone"):
        matrix_constants(repeated([[1.0, 2], [2, 3.9]]), "A")


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_reference_is_exact_also_at_ties(constraint, scale):
    random, (_, project) = np.random.default_rng(1), CONSTRAINTS[constraint]
    for _ in range(5):
        matrix = monotone(random, 4)
        solution, offset = planted(matrix, project, random.integers(-2, 3, 4) / 2)
        reference = solve_affine(scale * matrix, scale * offset, project)
        np.testing.assert_allclose(reference.x, solution, rtol=0, atol=1e-11)
        assert not reference.note


@pytest.mark.parametrize("region", [None, op.nonnegative(), op.ball(5), op.simplex()])
def test_the_reference_says_when_there_are_many_solutions(region):
    reference = solve_affine(np.ones((2, 2)), -np.ones(2), region)
    assert reference.x.sum() == pytest.approx(1)
    assert "not be unique" in reference.note


@pytest.mark.parametrize("region", [None, op.nonnegative()])
def test_the_reference_does_not_make_up_a_solution(region):
    with pytest.raises(ArithmeticError, match="no solution"):
        solve_affine(np.diag([1.0, 0]), -np.ones(2), region)


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ({"a1.csv": "1,3\n0,1"}, {}, r"a1\.csv: the matrix is not monotone.* -0\.5 "),
        ({"a1.csv": "1,0,0\n0,1,0"}, {}, r"a1\.csv: the matrix is 2 × 3"),
        ({"a1.csv": "1"}, {}, r"a1\.csv has size 1, but .*a0\.csv has 2"),
        ({"b.csv": "1\n2\n3"}, {"offset": "b.csv"}, r"b\.csv has 3 numbers"),
        ({}, {"matrix": None, "offset": "b.csv"}, "without 'matrix'"),
        ({}, {"size": 2}, "Drop 'size'"),
        ({}, {"constraint": "cube"}, "give one of .*'box'"),
        ({}, {"constraint": "box"}, "no bounds"),
        ({}, {"constraint": "box", "lower": 1, "upper": 0}, "lower ≤ upper"),
        ({}, {"constraint": "box", "lower": [0, 0, 0]}, "lists of 3 numbers, but x has 2"),
        ({}, {"radius": 2}, 'Set constraint = "ball"'),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, files, keys, message):
    monkeypatch.chdir(tmp_path)
    for name, text in ({"a0.csv": "1,0\n0,1", "a1.csv": "1,0\n0,1"} | files).items():
        Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        solve("affine", agents=2, keys={"matrix": "a{agent}.csv"} | keys)
