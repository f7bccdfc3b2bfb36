"""The warm solver against Clarabel, on random programs that are degenerate, redundant and badly scaled."""

import numpy as np
import pytest
from scipy import sparse

from dffp_mpi.conic.interior import solve_cold
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.conic.program import Cone, Program

PENALTY = np.array([[1.0, 0.999, 0.0], [0.999, 1.0, 0.0], [0.0, 0.0, 5.0]])


def set_penalty(solver, matrix):
    each = np.tile(matrix, (len(solver.programs), 1, 1))
    solver.set_penalty(each.nonzero(), each[each != 0])


def random_program(random, curved):
    """Feasible and bounded. Many rows pass through one point, and one equation comes twice."""
    n = random.integers(4, 30)
    point, equations = random.normal(size=n), random.integers(0, n // 2)
    rows = random.normal(size=(equations + 2 * n, n)) * (random.random((equations + 2 * n, n)) < 0.3)
    rows *= 10.0 ** random.integers(-2, 3, (len(rows), 1))
    A = np.vstack([rows[:1] * bool(equations), rows, np.eye(n), -np.eye(n)])
    room = np.append(np.zeros(equations + 1), random.random(4 * n) * (random.random(4 * n) < 0.8))
    factor = random.normal(size=(2, n)) * curved
    cones = Cone("zero", equations + 1), Cone("nonnegative", 4 * n)
    P = sparse.csc_array(factor.T @ factor)
    return Program(P, random.normal(size=n), 0.0, sparse.csc_array(A), A @ point + room, cones)


@pytest.mark.parametrize("level", [1e-3, 1.0, 1e3])
def test_a_sequence_of_solves_finds_clarabels_costs(level):
    random = np.random.default_rng(0)
    programs = [random_program(random, k % 2) for k in range(12)]
    solver = LocalSolver(programs, max(sum(program.A.shape) for program in programs))
    set_penalty(solver, level * PENALTY)
    for move in (1.0, 1e-3, 10.0, 1e-8):
        solver.linear[:, :3] += move * random.normal(size=(len(programs), 3))
        assert not solver.solve(0.0)
        for row, program in enumerate(programs):
            n, w = program.q.size, solver.answer(row)[0]
            P, q = program.P + sparse.csc_array(np.pad(level * PENALTY, (0, n - 3))), program.q + solver.linear[row, :n]
            posed = Program(P, q, 0.0, program.A, program.b, program.cones)
            assert posed.cost(w) == pytest.approx(posed.cost(solve_cold(posed).w), rel=1e-7, abs=1e-7)
            assert (program.A @ w - program.b).max() < 1e-8


def test_an_answer_does_not_depend_on_the_factors_that_were_kept():
    random = np.random.default_rng(1)
    programs = [random_program(random, k % 2) for k in range(6)]
    used = LocalSolver(programs, max(sum(program.A.shape) for program in programs))
    set_penalty(used, PENALTY)
    for _ in range(10):
        fresh = LocalSolver(programs, used.answers.shape[1])
        used.linear[:, :3] += random.normal(size=(len(programs), 3))
        set_penalty(fresh, PENALTY)
        fresh.answers[:], fresh.linear[:] = used.answers, used.linear
        used.solve(1e-3), fresh.solve(1e-3)
        np.testing.assert_array_equal(fresh.answers, used.answers)
