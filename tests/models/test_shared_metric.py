"""Games, affine problems and Python agents whose entries are on very different scales."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array, save_npz

from dffp_mpi import Agent, operators, solve

UNITS = np.array([1.0, 1e-5, 3e4, 1e2])
MATRIX = np.array([[2.0, 1, 0, -1], [-1, 3, 1, 0], [0, 0, 2, 1], [1, 0, -1, 1]])
GAME = np.array([[3.0, -1, 0], [-2, 4, 1], [0, -1, 2]])


def play(folder, payoff, **options):
    np.save(folder / "payoff.npy", payoff)
    return solve("matrix-game", agents=3, keys={"payoff": folder / "payoff.npy"}, **{"rounds": 5000} | options)


def value_of(payoff):
    height, width = payoff.shape
    limits = {"A_ub": np.column_stack([payoff, -np.ones(height)]), "b_ub": np.zeros(height)}
    total = {"A_eq": [[1] * width + [0]], "b_eq": [1], "bounds": [(0, None)] * width + [(None, None)]}
    return linprog([0] * width + [1], **limits, **total).fun


def with_entry(place, payoff):
    game = GAME.copy()
    game[place] = payoff
    return game


@pytest.mark.parametrize("place", [(0, 2), (1, 1), (2, 0)])
@pytest.mark.parametrize("penalty", [-1e9, -1e4, 1e6])
def test_a_game_with_one_huge_payoff(tmp_path, place, penalty):
    result = play(tmp_path, with_entry(place, penalty))
    assert result.status == "converged"
    assert result.metrics["value"] == pytest.approx(value_of(with_entry(place, penalty)), abs=1e-6)


def test_a_level_under_all_payoffs_moves_only_the_value(tmp_path):
    plain, raised = play(tmp_path, GAME), play(tmp_path, GAME + 1e9)
    assert plain.summary["metric"]["name"] == "none"
    np.testing.assert_allclose(raised.x, plain.x, atol=1e-5)
    assert raised.metrics["value"] - 1e9 == pytest.approx(value_of(GAME), abs=1e-5)


def test_a_game_goes_on_exactly_after_its_scales_change(tmp_path):
    game, options = with_entry((2, 0), 1e6), {"tol": 0, "checkpoint_every": 1000, "out": tmp_path / "run"}
    for rounds in (200, 250, 450):
        resumed = play(tmp_path, game, rounds=rounds, resume=rounds > 200, **options)
    np.testing.assert_array_equal(resumed.local, play(tmp_path, game, rounds=450, tol=0).local)


@pytest.mark.parametrize(
    ("keys", "solution", "normal"),
    [
        ({}, [1, -2, 3, 1] * UNITS, 0),
        ({"constraint": "box", "lower": 0, "upper": UNITS.tolist()}, [1, 0, 0.5, 0.2] * UNITS, [1, -1, 0, 0] / UNITS),
        ({"constraint": "simplex", "total": 3e4 + 101}, [1, 0, 1, 1] * UNITS, [1e-4, -1e5, 1e-4, 1e-4]),
        ({"constraint": "ball", "radius": np.linalg.norm(UNITS)}, UNITS, 1e-9 * UNITS),
    ],
)
@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_affine_entries_in_their_own_units(tmp_path, keys, solution, normal, suffix):
    """The offset is made so that −G is `normal` to the constraint at `solution`."""
    matrix, path = MATRIX / UNITS / UNITS[:, None], tmp_path / f"matrix.{suffix}"
    np.save(path, matrix) if suffix == "npy" else save_npz(path, csr_array(matrix))
    np.save(tmp_path / "offset.npy", -matrix @ solution - normal)
    result = solve("affine", agents=3, keys={"matrix": path, "offset": tmp_path / "offset.npy"} | keys, rounds=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x / UNITS, solution / UNITS, atol=1e-5)


def test_python_agents_with_separable_resolvents():
    resolvent = operators.product((1, None), (1, operators.box(0, 1e-5)), (2, operators.l1(1 / UNITS[2:])))

    def make_agent(index, count):
        return Agent(4, lambda x: (x / UNITS - index - [1, 2, 3, -1.5]) / UNITS, resolvent=resolvent, gradient=True)

    result = solve(make_agent, agents=3, rounds=1000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x / UNITS, [2, 1, 3, 0], atol=1e-6)


def test_slopes_that_hold_only_near_the_start_give_no_scales():
    result = solve(lambda index, count: Agent(2, lambda x: np.exp(x) - 1, gradient=True), agents=2, start=[12, 0])
    assert result.summary["metric"]["name"] == "none"
    np.testing.assert_allclose(result.x, 0, atol=1e-5)


def test_new_scales_do_not_throw_x_to_where_g_underflows():
    """eˣ has no minimiser, but far enough out its slope is exactly 0."""
    agent = Agent(3, lambda x: np.array([np.exp(x[0] + 1.5), x[1] - 0.25, x[2] + 0.75]), gradient=True)
    assert solve(lambda index, count: agent, agents=1, rounds=1500).status != "converged"


def test_slopes_that_bend_give_scales_later_and_a_resumed_run_keeps_them(tmp_path):
    def make_agent(index, count):
        return Agent(4, lambda x: (np.tanh(x / UNITS - index) - np.tanh(0.5 - index)) / UNITS, gradient=True)

    whole = solve(make_agent, agents=3, rounds=1000)
    assert whole.status == "converged" and whole.summary["metric"]["name"] == "diagonal"
    np.testing.assert_allclose(whole.x / UNITS, 0.5, atol=1e-6)
    options = {"agents": 3, "tol": 0}
    for rounds in (150, 205, 215):
        resumed = solve(make_agent, rounds=rounds, resume=rounds > 150, out=tmp_path, checkpoint_every=500, **options)
    np.testing.assert_array_equal(resumed.local, solve(make_agent, rounds=215, **options).local)


@pytest.mark.parametrize("quadratic", [0.0, 0.01])
def test_power_flow_in_megawatts_and_radians(quadratic):
    """Three buses on a ring of like lines. Bus 2 needs 150 MW, and the cheap bus 0 can send it 80 directly."""
    angles, outputs = np.split(np.eye(6), 2)
    flows = 1000 * (angles - np.roll(angles, -1, axis=0))

    def make_agent(bus, count):
        equal = np.array([outputs[bus] - flows[bus] + flows[bus - 1], angles[0]])
        levels = np.array([150.0 * (bus == 2), 0])
        rows = np.vstack([equal, -equal, flows[bus], -flows[bus], -outputs[bus]])
        limits = operators.polyhedron(rows, [*levels, *-levels, 80, 80, 0])
        price = [10, 20, 100][bus]
        return Agent(6, lambda x: outputs[bus] * (price + quadratic * x), resolvent=limits, gradient=True)

    result = solve(make_agent, agents=3, rounds=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[3:], [90, 60, 0], atol=1e-4)


def test_equations_and_half_spaces_in_their_own_units():
    rows, solution = MATRIX / UNITS, [1, -2, 3, 1] * UNITS
    sets = [operators.affine_set(rows[:3], rows[:3] @ solution)]
    sets += [operators.half_space(sign * rows[3], sign * rows[3] @ solution) for sign in (1, -1)]
    result = solve(lambda index, count: Agent(4, resolvent=sets[index]), agents=3, rounds=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x / UNITS, solution / UNITS, atol=1e-5)
