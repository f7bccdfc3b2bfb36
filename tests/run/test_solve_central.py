"""How `solve_central` stops, what it reports and what it refuses."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator

from dffp_mpi import Agent, AgentError, InputError, solve_central
from dffp_mpi import operators as op

MATRIX, OFFSET = np.array([[2.0, 1, 0], [-1, 1, 2], [0, -2, 0]]), np.array([1.0, -2, 0.5])
MONOTONE = Agent(3, op.affine_map(MATRIX, OFFSET), 3)
GRADIENT = op.minimisation(2, lambda x: x - [1, 2], 1)


def test_the_result_records_the_run():
    result = solve_central(MONOTONE, parameters={"r": 4}, tol=0, rounds=25, sample_every=10)
    assert (result.status, result.rounds) == ("completed", 25)
    assert result.history["round"].tolist() == [0, 10, 20, 25]
    assert result.metrics["residual_norm"] == pytest.approx(np.linalg.norm(MATRIX @ result.x + OFFSET))
    assert result.metrics["restricted_gap"] is None
    assert result.summary["parameters"]["t0"] == 5
    again = solve_central(MONOTONE, parameters=result.summary["parameters"], tol=0, rounds=25)
    np.testing.assert_array_equal(again.x, result.x)


@pytest.mark.parametrize("name", ["ffp2", "ffp3"])
@pytest.mark.parametrize(("unit", "force"), [(1e-9, 1e12), (1e9, 1e-12)])
def test_the_units_of_x_and_of_g_change_nothing(name, unit, force):
    agent = op.minimisation(2, lambda x: force * (x - [unit, 2 * unit]), force)
    scaled, plain = (solve_central(one, name, tol=1e-5) for one in (agent, GRADIENT))
    assert scaled.status == "converged"
    # A size may be an offset, so the checks ask more digits of a larger x.
    assert scaled.rounds >= plain.rounds if unit > 1 else scaled.rounds <= plain.rounds
    np.testing.assert_allclose(scaled.history["residual"][:3], plain.history["residual"][:3], rtol=1e-6)
    np.testing.assert_allclose(scaled.x / unit, plain.x, rtol=1e-4)


@pytest.mark.parametrize(("solution", "start"), [(0.0, 0.0), (0.0, 1.0), (0.1, 0.1)])
def test_a_solution_at_zero_or_at_the_start_is_recognised(solution, start):
    agent = op.minimisation(1, lambda x: 3 * x - 3 * solution, 3)
    result = solve_central(agent, "ffp2", start=[start], rounds=3000)
    assert result.status == "converged"
    assert result.x[0] == pytest.approx(solution, abs=1e-12)


@pytest.mark.parametrize("solution", [1e-170, 1e160])
def test_a_solution_whose_square_is_out_of_range(solution):
    result = solve_central(op.minimisation(2, lambda x: x - solution, 1), "ffp2")
    assert result.status == "converged" and result.history["residual"][1] > 0
    np.testing.assert_allclose(result.x, solution, rtol=1e-8)


def test_an_agent_may_be_of_a_subclass_and_have_private_entries():
    class Target(Agent):
        def __init__(self, target):
            super().__init__(2, lambda x: x - target, gradient=True, private=1)

    np.testing.assert_allclose(solve_central(Target(3), "ffp2").x, [3, 3])


def test_a_huge_lipschitz_constant_does_not_pass_for_convergence():
    result = solve_central(Agent(1, lambda x: x - 2, 1e9), start=[1.0], rounds=100)
    assert result.status == "round_limit"


def test_a_lipschitz_constant_that_is_too_small_is_raised(capsys):
    result = solve_central(Agent(1, lambda x: 100 * (x - 2), 1), tol=1e-5)
    assert result.x[0] == pytest.approx(2, abs=1e-4)
    assert "constant 1 is too small" in capsys.readouterr().err


def test_a_wrong_sign_is_reported():
    result = solve_central(Agent(1, lambda x: 1 - x, 1))
    assert result.status == "diverged"
    assert "not monotone" in result.summary["warnings"][0]


def test_a_failing_function_is_an_agent_error():
    with pytest.raises(AgentError, match="non-finite"):
        solve_central(Agent(1, lambda x: x - 2 if x[0] < 1 else x * np.nan, 1))


def test_a_failing_second_resolvent_is_named():
    def second(x, step):
        return x if abs(x[0] - 1) > 0.1 else x * np.nan

    with pytest.raises(AgentError, match=r"second_resolvent.*non-finite"):
        solve_central(GRADIENT, "ffp3+", second_resolvent=second, start=[-5, 0])


def test_a_round_evaluates_each_function_once():
    calls = Counter()
    agent = Agent(2, lambda x: calls.update("G") or x - 3, 1, lambda x, step: calls.update("T") or x.clip(0))
    options = {"second_resolvent": lambda x, step: calls.update("C") or x.clip(max=1), "sample_every": 1000}
    solve_central(agent, "ffp3", tol=0, rounds=1000, **options)
    assert all(1000 <= calls[name] < 1200 for name in "GTC")  # set-up and the last checks take the rest


def test_the_gap_of_a_game_is_its_duality_gap():
    payoff = np.array([[1.0, -1, 3], [-2, 4, 0]])
    matrix = sparse.block_array([[None, payoff.T], [-payoff, None]])
    game = Agent(5, matrix, resolvent=op.product((3, op.simplex()), (2, op.simplex())))
    result = solve_central(game, tol=0, rounds=20)
    duality_gap = (payoff @ result.x[:3]).max() - (result.x[3:] @ payoff).min()
    assert result.metrics["restricted_gap"] == pytest.approx(duality_gap)
    assert duality_gap > 0.01


def test_the_gap_is_the_maximum_that_scipy_finds():
    agent = Agent(3, MONOTONE.operator, resolvent=op.box(-1, 1))
    for x in np.random.default_rng(0).uniform(-1, 1, (5, 3)):
        found = minimize(lambda u, x=x: (MATRIX @ u + OFFSET) @ (u - x), x, bounds=[(-1, 1)] * 3, tol=1e-12)
        gap = solve_central(agent, start=x, rounds=0).metrics["restricted_gap"]
        assert -found.fun - 1e-9 <= gap <= -found.fun * 1.001


@pytest.mark.parametrize("operator", [np.tanh, LinearOperator((3, 3), matvec=MATRIX.dot)])
def test_there_is_no_gap_without_a_matrix_and_its_transpose(operator):
    assert solve_central(Agent(3, operator, resolvent=op.ball()), rounds=0).metrics["restricted_gap"] is None


@pytest.mark.parametrize(
    ("agent", "method", "options", "message"),
    [
        (MONOTONE, "ffp2", {}, r"co-coercive.*Use ffp\."),
        (MONOTONE, "ffp3+", {"second_resolvent": op.ball()}, r"co-coercive.*Use ffp3\."),
        (GRADIENT, "ffp", {"second_resolvent": op.ball()}, r"one resolvent.*Use ffp3\+"),
        (GRADIENT, "ffp3", {"second_resolvent": op.l1([1, 1, 1])}, "second_resolvent.* 3 entries"),
        (GRADIENT, "fpp", {}, "Did you mean 'ffp'"),
        (GRADIENT, "ffp", {"start": [1]}, "start has 1 numbers"),
        (GRADIENT, "ffp", {"tol": -1}, "tol is -1"),
        (lambda index, count: GRADIENT, "ffp", {}, "use solve"),
    ],
)
def test_what_does_not_fit_is_refused(agent, method, options, message):
    with pytest.raises(InputError, match=message):
        solve_central(agent, method, **options)


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("ffp", {"r": 2}, r"r must be a number in \(2, inf\)"),
        ("ffp", {"r": "3"}, "r must be a number"),
        ("ffp", {"r": 3, "delta": 1}, r"delta .* \(0, 1\)"),
        ("ffp", {"r": 3, "eta": 0.26}, r"eta .* \(0, 0.25\]"),
        ("ffp+", {"r": 3, "delta": 0.5, "eta": 0.25, "nu": 0.125}, r"nu .* \(0, 0.125\)"),
        ("ffp", {"t0": "theory"}, 't0 .* "theorem"'),
        ("ffp", {"tau": 1}, "no parameter 'tau'"),
        ("ffp2", {"r": 1}, r"r .* \(1, inf\)"),
        ("ffp2", {"rho": 1}, r"rho .* \(0, 1\)"),
        ("ffp2", {"rho": 0.25, "eta": 0.5}, r"eta .* \(0.5, 2\)"),
        ("ffp2+", {"r": 3, "eta": 1, "nu": 2}, r"nu .* \(0, 2\)"),
        ("ffp3", {"r": 3, "tau": 0.25}, r"tau .* \(0, 0.25\)"),
        ("ffp3", {"r": 3, "tau": 0.2, "sigma": 1.1}, r"sigma .* \(0, 1\]"),
        ("ffp3+", {"tau": 1, "sigma": 0.5}, r"sigma .* \(0, 0.5\)"),
    ],
)
def test_a_parameter_out_of_range_is_named_with_its_range(method, parameters, message):
    with pytest.raises(InputError, match=message):
        solve_central(GRADIENT, method, parameters=parameters)
