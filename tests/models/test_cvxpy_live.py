"""CVXPY agents in a `Solver`: new values of their parameters, and agents that come and go."""

from unittest.mock import patch

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import cvxpy as cp

from benchmarks.live.control import Chain
from dffp_mpi import InputError, Solver, operators, solve
from dffp_mpi.conic.cvxpy.conic_form import ConicForm
from dffp_mpi.conic.polyhedral import KKTMatrix

long = pytest.mark.long


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=long)])
def test_closed_loop_control_is_central_control_in_fewer_rounds(ranks):
    chain, rounds = Chain(8), []
    with Solver(chain, "path", 8, tol=1e-4, ranks=ranks) as solver:
        for _ in range(6):
            result = solver.solve(chain.values(), shift=1)
            rounds.append(result.rounds)
            assert [own["u"][0] for own in result.variables.values()] == pytest.approx(chain.advance(), abs=1e-3)
    assert np.mean(rounds[1:]) < 0.7 * rounds[0]


def test_new_values_need_no_compiling_and_no_new_analysis():
    chain = Chain(4)
    with Solver(chain, "path", 4) as solver:
        solver.solve()
        chain.advance()
        with patch.object(ConicForm, "__init__"), patch.object(KKTMatrix, "__init__"):
            result = solver.solve(chain.values())
    assert result.objective == pytest.approx(solve(chain, "path", 4).objective, rel=1e-6)


COSTS = {
    "linear term": lambda x, a, b: cp.square(x) - 2 * a * x,
    "curvature": lambda x, a, b: a * cp.square(x) - 2 * x,
    "against the rules": lambda x, a, b: cp.square(x) - 2 * a * b * x,
    "curved cone": lambda x, a, b: cp.exp(x) - a * x,
}


@pytest.mark.parametrize("is_made_before", [False, True])
@pytest.mark.parametrize("name", COSTS)
def test_any_values_give_the_answer_of_a_fresh_solve(name, is_made_before):
    a, b, x = cp.Parameter(nonneg=True, name="a"), cp.Parameter(name="b", value=0.5), cp.Variable(name="x")

    def maker(values):
        def make_agent(index, count):  # all agents use the same objects
            a.value = values[index]
            return operators.from_cvxpy(cp.Problem(cp.Minimize(COSTS[name](x, a, b))), [x])

        return make_agent

    made = [maker([1, 2, 3])(index, 3) for index in range(3)]
    with Solver((lambda index, _: made[index]) if is_made_before else maker([1, 2, 3]), agents=3) as solver:
        results = [solver.solve({0: {"a": first}, 2: {"a": last}}) for first, last in ((1, 3), (1.5, 2.5), (4e4, 1e-3))]
        assert a.value == 3
    assert any("DPP" in note for note in results[-1].summary["notes"]) == (name == "against the rules")
    for result, values in zip(results, ([1, 2, 3], [1.5, 2, 2.5], [4e4, 2, 1e-3]), strict=True):
        assert result.status == "converged" and result.x == pytest.approx(solve(maker(values), agents=3).x, rel=1e-5)


def vehicle(index, count):
    u, need = cp.Variable(2, name="u"), cp.Parameter(nonneg=True, name="need", value=1.0)
    own = cp.Problem(cp.Minimize([1, 2 + index] @ u), [u >= 0, u <= 2, cp.sum(u) == need])
    return operators.from_cvxpy(own, coupled={"feeder": u <= 0.75})


@pytest.mark.parametrize(
    "values, message",
    [
        ({"nead": 1}, "agent 1: it has no parameter 'nead'. It has 'need'"),
        ({"need": [1, 2]}, r"shape \(2,\)"),
        ({"need": -1}, "nonnegative"),
        ({"need": np.nan}, "NaN"),
        ({"need": "much"}, "cannot take the new value"),
        ({"need": 4.5}, "agent 1 is infeasible alone"),
    ],
)
def test_after_bad_values_it_goes_on_from_where_it_was(values, message):
    with Solver(vehicle, agents=3) as solver:
        first = solver.solve()
        with pytest.raises(InputError, match=message):
            solver.solve({0: {"need": 1.2}, 1: values})
        again = solver.solve()
    assert again.objective == pytest.approx(first.objective) and again.rounds < first.rounds / 2


def test_values_that_leave_no_solution_are_infeasible_and_others_may_follow():
    with Solver(vehicle, agents=3) as solver:
        first = solver.solve()
        assert solver.solve({1: {"need": 3.0}}).status == "infeasible"
        assert solver.solve({1: {"need": 1.0}}).objective == pytest.approx(first.objective)


def test_a_parameter_that_is_set_behind_its_back_gets_a_warning():
    target, x = cp.Parameter(name="target", value=1.0), cp.Variable(name="x")
    with Solver(lambda *_: operators.from_cvxpy(cp.Problem(cp.Minimize((x - target) ** 2)), [x]), agents=2) as solver:
        solver.solve()
        target.value = 5.0
        assert "set outside the solver" in solver.solve().summary["warnings"][0]
        assert not solver.solve().summary["warnings"]


@pytest.mark.parametrize("links", [None, {"loss": 0.2, "on_loss": "stale"}])
@pytest.mark.parametrize("ranks", [None, pytest.param(4, marks=long)])
def test_a_fleet_that_changes_has_the_central_cost(ranks, links):
    def cost(members):
        """All but three quarters must be charged in the second period, which the lowest numbers do most cheaply."""
        late = np.diff(np.minimum(np.arange(len(members) + 1), len(members) / 4))
        return len(members) + late @ (1 + np.array(members))

    with Solver(vehicle, "cycle", 4, ranks=ranks, links=links) as solver:
        solver.solve()
        solver.leave(0)
        result = solver.solve()
        assert list(result.variables) == [1, 2, 3] and result.objective == pytest.approx(cost([1, 2, 3]))
        assert [solver.join(vehicle, [1, 3]), solver.join(vehicle, [4])] == [4, 5]
        result = solver.solve({5: {"need": 1.0}})
        assert result.status == "converged" and result.objective == pytest.approx(cost([1, 2, 3, 4, 5]))
