"""Projections and warm solves with curved cones, against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from dffp_mpi.conic.certificates import is_ray
from dffp_mpi.conic.cones import DAMPING, project
from dffp_mpi.conic.interior import solve_cold
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.conic.newton import Conditions
from dffp_mpi.conic.program import Cone, Program

CONES = [
    Cone("second order", 4),
    Cone("semidefinite", 6),
    Cone("exponential", 3),
    Cone("power", 3, (0.3, 0.7)),
    Cone("power", 4, (0.2, 0.5, 0.3)),
]
each_cone = pytest.mark.parametrize("cone", CONES, ids=lambda cone: f"{cone.kind} {cone.size}")


def projected(cone, points):
    return project(cone.kind, points, np.tile(cone.exponents, (len(points), 1)))


@each_cone
def test_a_projection_lies_in_the_cone_and_is_as_near_as_clarabels(cone):
    points, identity = np.random.default_rng(0).normal(size=(40, cone.size)), sparse.eye_array(cone.size, format="csc")
    cones = Cone("zero", 0), Cone("nonnegative", 0), cone
    inner = projected(cone, points)[0]
    for v, ours in zip(points, inner, strict=True):
        program = Program(identity, -v, 0.0, -identity, 0 * v, cones)
        assert is_ray(replace(program, P=0 * identity), ours + 1e-9 * inner.mean(axis=0))
        assert program.cost(ours) <= program.cost(solve_cold(program).w) + 1e-9


@each_cone
def test_a_projection_splits_entries_of_any_size_at_a_right_angle(cone):
    random, shape = np.random.default_rng(1), (20_000, cone.size)
    points = random.normal(size=shape) * 10.0 ** random.integers(-12, 3, shape) * (random.random(shape) < 0.9)
    points /= np.maximum(np.abs(points).max(axis=1, keepdims=True), 1e-300)
    inner, blocks = projected(cone, points)
    assert np.isfinite(blocks()).all()
    np.testing.assert_allclose((inner * (points - inner)).sum(axis=1), 0.0, atol=1e-13)
    np.testing.assert_allclose(projected(cone, inner)[0], inner, atol=1e-13)
    np.testing.assert_allclose(projected(cone, points - inner)[0], 0.0, atol=1e-13)


@each_cone
def test_newtons_blocks_follow_from_the_slope_of_the_projection(cone):
    points, identity = np.random.default_rng(2).normal(size=(100, cone.size)), np.eye(cone.size)
    slope = [(projected(cone, points + move)[0] - projected(cone, points - move)[0]) / 2e-6 for move in 1e-6 * identity]
    blocks = projected(cone, points)[1]()
    np.testing.assert_allclose(
        (1 + DAMPING) * np.linalg.solve(identity + blocks, blocks), np.stack(slope, 2), atol=1e-6
    )


def random_program(random, cones):
    """In a box, with a point inside all its cones."""
    n, inner = 8, []
    for cone in cones:
        near = projected(cone, random.normal(size=(30, cone.size)))[0]
        inner.append(near.mean(axis=0))
    rows = random.normal(size=(sum(cone.size for cone in cones), n))
    A = np.vstack([random.normal(size=(1, n)), np.eye(n), -np.eye(n), rows])
    b = A @ random.normal(size=n) + np.concatenate([[0.0], random.random(2 * n), *inner])
    flat = Cone("zero", 1), Cone("nonnegative", 2 * n)
    return Program(sparse.csc_array((n, n)), random.normal(size=n), 0.0, sparse.csc_array(A), b, (*flat, *cones))


def solver_of(programs, penalty):
    solver = LocalSolver(programs, max(sum(program.A.shape) for program in programs))
    each = np.tile(penalty, (len(programs), 1, 1))
    solver.set_penalty(each.nonzero(), each[each != 0])
    return solver


@pytest.mark.parametrize("level", [1e-3, 1.0, 1e3])
def test_a_sequence_of_solves_finds_clarabels_costs(level):
    random, penalty = np.random.default_rng(3), level * np.array([[1.0, 0.9], [0.9, 1.0]])
    programs = [random_program(random, cones) for cones in (CONES, *([cone] * 2 for cone in CONES))]
    solver = solver_of(programs, penalty)
    for move in (1.0, 1e-3, 10.0, 1e-8):
        solver.linear[:, :2] += move * random.normal(size=(len(programs), 2))
        assert not solver.solve(0.0)
        assert solver.errors.max() < 1e-11
        for row, program in enumerate(programs):
            posed = replace(program, P=sparse.csc_array(np.pad(penalty, (0, 6))), q=program.q + solver.linear[row, :8])
            assert posed.cost(solver.answer(row)[0]) == pytest.approx(posed.cost(solve_cold(posed).w), rel=1e-7)


@each_cone
def test_newtons_method_alone_follows_a_small_move(cone):
    random = np.random.default_rng(4)
    program = random_program(random, [cone] * 3)
    cold, conditions = solve_cold(replace(program, P=sparse.eye_array(8))), Conditions(program, *np.empty((2, 0), int))
    conditions.set_penalty(np.ones(8), np.empty(0), 1.0)
    linear = 0.01 * random.normal(size=8)
    assert conditions.refined(conditions.at(np.append(cold.w, cold.y), linear), linear, 1e-13).error <= 1e-13


def test_an_answer_rests_on_the_last_one_alone():
    random = np.random.default_rng(5)
    programs = [random_program(random, CONES) for _ in range(3)]
    used = solver_of(programs, np.eye(2))
    for _ in range(10):
        fresh = solver_of(programs, np.eye(2))
        used.linear[:, :2] += 0.1 * random.normal(size=(len(programs), 2))
        fresh.answers[:], fresh.linear[:] = used.answers, used.linear
        used.solve(1e-3), fresh.solve(1e-3)
        np.testing.assert_array_equal(fresh.answers, used.answers)
