"""The answer is that of the model which the user wrote, however it is written, or the run says that it has none."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import clarabel
import cvxpy as cp
from cvxpy.lin_ops.lin_utils import ID_COUNTER

from dffp_mpi import AgentError, InputError, operators, solve

long = pytest.mark.long


def agent(cost, own=(), shared=(), **coupled):
    return operators.from_cvxpy(cp.Problem(cp.Minimize(cost), list(own)), shared, coupled)


def solved(make, count=2, size=(), rounds=1000, **settings):
    """`make` takes a new variable x and the agent's index."""
    return solve(lambda index, _: make(cp.Variable(size, name="x"), index), "path", count, rounds=rounds, **settings)


def converges_to(objective, *arguments, **settings):
    result = solved(*arguments, **settings)
    assert result.status == "converged" and result.objective == pytest.approx(objective, rel=1e-6)
    return result


@pytest.mark.parametrize(
    "cost, own, term, part",
    [
        (lambda x: cp.sum_squares(x - 1.001), lambda x: x <= 2, cp.sum, "objective"),
        (lambda x: cp.sum_squares(x - 1), lambda x: x <= 0.499, cp.sum, "constraint 0"),
        (lambda x: cp.sum_squares(x - 1), lambda x: x <= 2, lambda x: 1.001 * cp.sum(x), "term in cap"),
        *(
            pytest.param(lambda x: cp.sum_squares(x - 1), own, cp.sum, "constraint 0", marks=long)
            for own in (
                lambda x: x <= [1e20, 0.499],
                lambda x: x == 0.501,
                lambda x: cp.SOC(cp.Constant(0.7), x),
                lambda x: cp.diag(x) >> 0.501 * np.eye(2),
                lambda x: cp.ExpCone(x[0], x[1], cp.Constant(1.35)),
                lambda x: cp.PowCone3D(x[0], x[1], cp.Constant(0.501), 0.3),
                lambda x: cp.PowConeND(x, cp.Constant(0.501), np.array([0.3, 0.7])),
            )
        ),
    ],
)
def test_a_fault_in_the_compiled_problem_keeps_a_run_from_converging(cost, own, term, part):
    def miscompiled(x, index):
        other = agent(cp.sum_squares(x - 1), [x <= 2], cap=cp.sum(x) <= 1)
        return replace(other, formulation=agent(cost(x), [own(x)], cap=term(x) <= 1).formulation) if index else other

    result = solved(miscompiled, size=2, rounds=120)
    assert result.status == "round_limit" and f"{part} of agent 1" in result.message


def test_shared_objects_keep_their_values_and_each_agent_its_own_parameters():
    x, target, width = cp.Variable(name="x", value=7.0), cp.Parameter(), cp.Parameter(nonneg=True)

    def make_agent(index, count):
        target.value, width.value = [(0.0, 1.0), (10.0, 2.0)][index]
        return agent(cp.huber(x - target, width), shared=[x])

    result = solve(make_agent, "path", 2)
    assert result.status == "converged" and result.x == pytest.approx([9.0]) and not result.summary["warnings"]
    assert (x.value, target.value, width.value) == (7.0, 10.0, 2.0)


def test_a_changed_parameter_keeps_its_old_value_with_a_warning(capsys):
    x, target = cp.Variable(2, name="x"), cp.Parameter(2, name="target", value=np.ones(2))
    made = agent(cp.sum_squares(x - target), shared=[x])
    target.value[0] = 5.0
    result = solve(lambda index, count: made, "path", 2)
    assert result.status == "converged" and result.x == pytest.approx([1, 1])
    assert "'target' has changed" in result.summary["warnings"][0] and "'target' has changed" in capsys.readouterr().err


def test_a_rounded_exponent_gets_a_warning():
    result = solved(lambda x, index: agent(cp.power(x, 1.2345) - 2 * x, shared=[x]))
    assert result.status == "converged" and "rounded an exponent" in result.summary["warnings"][0]


@pytest.mark.parametrize("lag", [0, *(pytest.param(lag, marks=long) for lag in range(1, 12))])
def test_unpickled_objects_may_have_the_ids_of_new_ones(lag):
    first = ID_COUNTER.count
    x, low = cp.Variable(name="x"), cp.Parameter(value=2.0)
    packed = pickle.dumps((x, low, x >= low))

    def make_agent(index, count):
        x, low, floor = pickle.loads(packed)
        ID_COUNTER.count = first - lag  # as in a new process
        y, high = cp.Variable(name="y"), cp.Parameter(value=9.0)
        return agent(cp.square(x - index) + cp.square(y - 10) + low, [floor, y <= high], [x])

    try:
        result = solve(make_agent, "path", 2)
    finally:
        ID_COUNTER.count += 10_000
    assert result.status == "converged" and result.objective == pytest.approx(4 + 1 + 2 + 4)


@long
def test_objects_made_outside_the_agents_reach_the_ranks():
    ID_COUNTER.count, count = 1, ID_COUNTER.count  # as in a script
    x, unnamed = cp.Variable(name="x"), cp.Variable()
    made = agent(cp.square(x), shared=[x])
    ID_COUNTER.count = max(count, ID_COUNTER.count)

    def make_agent(index, count):
        y, z = cp.Variable(name="y"), cp.Variable()
        cost = cp.square(x - 1) + cp.square(y - 10) + cp.square(z + 3) + cp.square(unnamed - 3)
        return operators.from_cvxpy(cp.Problem(cp.Minimize(cost)), [x]) if index else made

    result = solve(make_agent, "path", 2, ranks=2)
    assert result.status == "converged" and result.objective == pytest.approx(0.5)


@pytest.mark.parametrize(
    "bound",
    [
        lambda x: cp.abs(x) <= 1e15,
        *(
            pytest.param(bound, marks=long)
            for bound in (
                lambda x: x == cp.Variable(3, bounds=[-1e12, 1e12]),
                lambda x: x == cp.Variable(3, bounds=[-1e30, 1e30]),
                lambda x: x <= sys.float_info.max,
                lambda x: cp.sum_squares(x) <= 1e20,
                lambda x: cp.SOC(cp.Constant(1e15), x),
                lambda x: cp.diag(x) << 1e15 * np.eye(3),
            )
        ),
    ],
)
def test_a_huge_bound_stands_for_none(bound):
    targets = np.array([[1.0, 1, 2], [3, 1, 5], [5, 10 / 3, 2]])
    result = converges_to(33.5, lambda x, i: agent((i + 1) * cp.sum_squares(x - targets[i]), [bound(x)], [x]), 3, 3)
    np.testing.assert_allclose(result.x, [11 / 3, 13 / 6, 3], rtol=1e-6)


@long
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_bounds_give_the_scale_where_nothing_else_does(size):
    converges_to(-4 * size, lambda x, i: agent(-(i + 1) * x, [x >= 0, x <= 1e25], cap=x <= size))


def test_the_rows_of_a_semidefinite_matrix_may_differ_in_scale():
    """A point's place from its distances to three anchors, where Z is [I p; pᵀ p·p]."""
    anchors, point = np.array([[0.0, 0.0], [1e4, 0.0], [0.0, 1e4]]), np.array([3e3, 4e3])

    def make(index, count):
        Z, e = cp.Variable((3, 3), name="Z", PSD=True), np.append(anchors[index], -1.0)
        miss = e @ Z @ e - 0.9 * np.square(point - anchors[index]).sum()
        return cp.Problem(cp.Minimize(cp.abs(miss)), [Z[:2, :2] == np.eye(2)]), [Z]

    # In units of 1e4, with the relaxation written out.
    p, square = cp.Variable(2), cp.Variable()
    misses = square - 2e-4 * anchors @ p + 1e-8 * (np.square(anchors) - 0.9 * np.square(point - anchors)).sum(axis=1)
    central = 1e8 * cp.Problem(cp.Minimize(cp.norm1(misses)), [cp.sum_squares(p) <= square]).solve(cp.CLARABEL)
    result = solve(lambda *place: operators.from_cvxpy(*make(*place)), "cycle", 3, rounds=600)
    assert (result.status, result.objective) == ("converged", pytest.approx(central, rel=1e-6))


def test_a_bare_expression_adds_up_to_zero():
    def make(x, index):
        cost, supply, demand = [(cp.square(x - 5), 3.0, x), (cp.square(x), x, 0.25), (cp.square(x), 0.25, 1.0)][index]
        return agent(cost, balance=supply - demand)

    assert converges_to(4.5, make, 3).prices["balance"] == pytest.approx(-3)


@pytest.mark.parametrize(
    "cost, own, objective",
    [
        (lambda x: -cp.sum(cp.entr(x)), lambda x: x[0] == 0, 4 * 0.5 * np.log(0.5)),
        (lambda x: -cp.sum(cp.sqrt(x)), lambda x: x[0] <= 0, -4 * 0.5**0.5),
        pytest.param(lambda x: -cp.sum(cp.power(x, 0.3)), lambda x: x[0] + x[1] == 0, -2, marks=long),
        pytest.param(lambda x: -cp.sum(cp.entr(1 - x)) + 1, lambda x: x[0] == 1, 2, marks=long),
        pytest.param(lambda x: cp.sum_squares(x), lambda x: cp.PowCone3D(0 * x[0], x[1], x[2], 0.3), 1, marks=long),
    ],
)
def test_an_entry_may_be_held_at_the_edge_of_a_cone(cost, own, objective):
    converges_to(objective, lambda x, index: agent(cost(x), [own(x)], total=cp.sum(x) - 1), size=3, rounds=200)


def test_the_exponents_of_a_power_cone_may_add_up_to_nearly_one():
    def make(x, index):
        z = cp.Variable()
        return agent(-z, [cp.PowConeND(x, z, np.full(3, 0.3333333))], budget=x <= 1)

    converges_to(-2, make, size=3)


def test_a_panic_of_the_solver_names_the_agent(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*arguments):
        raise PanicException

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    with pytest.raises(AgentError, match=r"agent 1 failed.*no solver"):
        solved(lambda x, index: agent(cp.square(x), [cp.exp(x) <= -1] * index, [x]))  # Newton's method must fail too


@pytest.mark.parametrize("utility", [cp.sqrt, pytest.param(cp.log, marks=long)])
def test_a_private_variable_that_runs_off_does_not_converge(utility):
    try:
        result = solved(lambda x, i: agent(cp.square(x - i) - utility(cp.Variable(name="y")), shared=[x]), rounds=200)
    except InputError as error:
        assert "seems unbounded" in str(error)
    else:
        assert result.status == "round_limit" and "The variable 'y' of agent" in result.message


def joules(x, index):
    return agent(cp.sum(x), [x[0] >= 3.6e6 * x[1]] if index else [x[1] >= 1, x[0] >= 0], [x])


def capped_joules(x, index):
    return agent(-cp.sum(x), [x[0] <= 3.6e9 * x[1]] if index else [x[1] <= 1], [x])


def roads(x, index):
    return agent(6 * x[0] + 0.18 * cp.power(x[0], 5) / 5000.0**4, [x[1] == 0], demand=x[0] - 5000)


@pytest.mark.parametrize("make", [joules, pytest.param(capped_joules, marks=long), pytest.param(roads, marks=long)])
def test_a_solution_far_beyond_the_data_is_not_ruled_out(make):
    assert solved(make, size=2, rounds=300).status in ("converged", "round_limit")


@long
def test_a_collapsed_step_does_not_hide_the_cost():
    def two_names(index, count):
        energy, kwh = cp.Variable(name="joules"), cp.Variable(name="kWh")
        limits = [kwh >= 1, energy >= 0] if index else [energy >= 3.6e6 * kwh]
        return operators.from_cvxpy(cp.Problem(cp.Minimize(energy + kwh), limits), [energy, kwh])

    result = solve(two_names, "path", 2, rounds=15_000)
    assert result.status in ("round_limit", "stalled") or result.objective == pytest.approx(7_200_002)


@long
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    "make, words",
    [
        (lambda x, i: (cp.sum_squares(x), [cp.norm(x - 3 * i) <= 1]), "infeasible"),
        (lambda x, i: (cp.sum_squares(x), [x[0] + 2 * x[1] >= 1 if i else x[0] + 2 * x[1] <= 0]), "infeasible"),
        (lambda x, i: (0, [cp.sum(cp.exp(x)) <= 1 if i else cp.sum(x) >= 0]), "infeasible"),
        (lambda x, i: (-x[0], [x[0] == 2 * x[1] + 1 if i else x[1] >= 1]), "unbounded"),
    ],
)
def test_a_proof_is_found_in_any_units(make, words, unit):
    def in_units(x, index):
        return agent(*make(x / np.array([unit, 1.0]), index), [x])

    result = solved(in_units, size=2, rounds=3000)
    assert result.status == "infeasible" and f"problem is {words}" in result.message


def product(x):
    y = cp.Variable(2, pos=True)
    return agent(y[0] * y[1], [y[0] ** -1 <= 2])


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda x: agent(cp.square(x - 1.4), [cp.FiniteSet(x, [0, 1, 2])], [x]), "integer choices"),
        (lambda x: agent(cp.transforms.indicator([cp.FiniteSet(x, [0, 2])]), shared=[x]), "integer choices"),
        (lambda x: agent(cp.square(x), power=(1 + 1j) * x == 1), "cp.real and its cp.imag"),
        (lambda x: agent(cp.square(x), balance=3.0 == 1.0), "not bool"),
        (lambda x: agent(1e300 * cp.square(x - 1), shared=[x]), "double precision"),
        (lambda x: agent(cp.square(x - 1e200), shared=[x]), "double precision"),
        (lambda x: agent(1e-300 * cp.square(x - 1), shared=[x]), "double precision"),
        (lambda x: agent(cp.Variable(10**12)[0], shared=[x]), "memory"),
        pytest.param(lambda x: agent(cp.trace(cp.Variable((500, 500), PSD=True)), shared=[x]), "memory", marks=long),
        (product, "geometric program.*log x"),
    ],
)
def test_what_cannot_be_solved_as_written_is_refused(make, words):
    with pytest.raises(InputError, match=f"agent 0.*{words}"):
        solved(lambda x, index: make(x), 1)
