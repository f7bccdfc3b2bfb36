"""`converged` holds entry by entry, whatever the units and offsets."""

import numpy as np
import pytest
from launching import script

from dffp_mpi import Agent, operators, solve, solve_central
from dffp_mpi.run.verdict.newton import newton_step

COUPLING = np.array([[2.0, 1.0], [-0.5, 1.0]])


def around(solution, spread=1.0):
    """Agents whose own zeros lie about the solution."""
    return lambda index, count: Agent(2, lambda x: COUPLING @ (x - solution - spread * (index - (count - 1) / 2)), 2.5)


def checks(result):
    return {check["name"]: check for check in result.summary["checks"]}


@pytest.mark.parametrize("spread", [1.0, 0.0])
@pytest.mark.parametrize("offset", [0.0, 1e5, 1e9])
def test_an_offset_hides_neither_its_own_entry_nor_another(offset, spread):
    solution = np.array([offset + 0.25, 0.5])
    result = solve(around(solution, spread), agents=5)
    assert result.status == "converged" and np.abs(result.local - solution).max() < 1e-4
    assert list(checks(result)) == ["residual", "disagreement", "imbalance", "distance", "precision"]
    assert all(check["passed"] for check in checks(result).values())


def test_a_centralized_run_is_audited_too():
    solution = np.array([1e9, 0.5])
    result = solve_central(Agent(2, lambda x: [1, 0.1] * (x - solution), 1.0, gradient=True), "ffp2")
    assert result.status == "converged" and np.abs(result.x - solution).max() < 1e-6
    assert checks(result)["distance"]["passed"]


def test_what_double_precision_cannot_resolve_is_said():
    result = solve(around(np.array([1e13, 0.5])), agents=5)
    assert result.status == "stalled" and result.message.startswith("Double precision cannot resolve")
    assert not checks(result)["precision"]["passed"]


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("offset", "status"), [(0, "converged"), (1e8, "converged"), (1e12, "stalled")])
def test_under_a_constant_g_the_kinks_tell_an_offset_from_a_size(unit, offset, status):
    def make_agent(index, count):
        center = unit * (offset + np.array([index, index**2]) / 3)
        return Agent(2, resolvent=lambda x, step: center + operators.l1()(x - center, step))

    result = solve(make_agent, agents=3, start=np.full(2, unit * offset))
    assert result.status == status
    if status == "converged":
        assert np.abs(result.local / unit - offset - 1 / 3).max() < 1e-6
    else:
        assert result.message.startswith("Double precision cannot resolve")


@pytest.mark.parametrize("unit", np.geomspace(1e5, 1e9, 9))
def test_the_step_does_not_grow_until_its_round_off_stalls_the_run(unit):
    centers = [unit * np.array([index, index**2]) / 3 for index in range(3)]
    agents = [Agent(2, resolvent=lambda x, step, c=c: c + operators.l1()(x - c, step)) for c in centers]
    result = solve(lambda index, _: agents[index], agents=3, rounds=1500)
    assert result.status == "converged" and np.abs(result.local / unit - 1 / 3).max() < 1e-12


def test_equations_show_no_scale_and_are_held_to_the_users_unit():
    def make_agent(index, count):
        return Agent(2, resolvent=operators.affine_set(COUPLING[index], COUPLING[index] @ [1e12 + 1 / 3, 1e12]))

    assert solve(make_agent, agents=2).message.startswith("Double precision cannot resolve")
    assert solve(make_agent, agents=2, tol=1e-4).status == "converged"


@pytest.mark.parametrize("dim", [2, 40])
def test_a_small_residual_far_from_the_solution_is_not_converged(dim):
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    matrix, solution = axes * np.append(1e-11, random.uniform(0.3, 1, dim - 1)) @ axes.T, axes.sum(axis=1)

    def make_agent(index, count):
        return Agent(dim, lambda x: matrix @ (x - solution) + (index - 1), 1.0, gradient=True)

    result = solve(make_agent, agents=3, rounds=600, parameters={"metric": "none"})
    assert checks(result)["residual"]["passed"] and np.linalg.norm(result.x - solution) > 0.9
    assert result.status == "round_limit" and result.message.startswith("The distance check")


def test_one_solution_of_many_is_converged():
    row = np.array([1.0, 2.0, -1.0])
    result = solve(lambda index, count: Agent(3, lambda x: row * (row @ x - index), 6.0, gradient=True), agents=3)
    assert result.status == "converged" and row @ result.x == pytest.approx(1)


def test_a_huge_multiplier_hides_no_other_entry():
    def make_agent(index, count):
        return Agent(2, lambda x: x - [-1e12, index], 1.0, operators.box(0, 10), gradient=True)

    result = solve(make_agent, agents=4)
    assert result.status == "converged" and np.abs(result.local - [0, 1.5]).max() < 1e-5


def test_the_audit_leaves_no_trace_on_the_iterates():
    make_agent = around(np.array([1e9, 0.5]))
    audited = solve(make_agent, agents=5, sample_every=10)
    unaudited = solve(make_agent, agents=5, sample_every=10, tol=0, rounds=audited.rounds)
    assert audited.summary["probes"] > unaudited.summary["probes"]
    np.testing.assert_array_equal(audited.local, unaudited.local)


def test_a_reference_that_disagrees_is_said_first():
    right = solve("affine", agents=3)
    assert checks(right)["reference"]["passed"]
    result = solve("affine", agents=3, reference=right.x + 1)
    assert result.status == "converged" and result.message.startswith("The central reference disagrees")
    assert not checks(result)["reference"]["passed"]


def test_newtons_step_solves_a_linear_system_and_knows_one_without_a_solution():
    random = np.random.default_rng(0)
    matrix, target, zero = random.normal(size=(6, 6)), random.normal(size=6), np.zeros(6)
    settings = np.full(6, 1e-10), np.ones(6), 10
    step = newton_step(lambda x, y: matrix @ (x - y), zero, -target, *settings)
    np.testing.assert_allclose(step.change, np.linalg.solve(matrix, target))
    matrix[0] = 0
    assert not step.flat.any() and newton_step(lambda x, y: matrix @ (x - y), zero, -target, *settings).flat[0]


def test_ranks_reach_the_same_verdicts(tmp_path):
    source = """
        import numpy as np
        from dffp_mpi import Agent, operators, solve

        def far(index, count):
            return Agent(2, lambda x: x - [1e9, 0] - index, 1.0)

        def apart(index, count):
            return Agent(2, lambda x: x, 1.0, operators.ball(1, [3 * (index == 4), 0]) if index in (1, 4) else None)

        def falling(index, count):
            def operator(x):
                if index == 3 and abs(x[1]) > 1e20:
                    raise ValueError("off the path")
                return np.array([x[0] - index, 1.0])
            return Agent(2, operator, 1.0)

        result = solve(far, agents=5)
        assert result.status == "converged" and np.abs(result.local - [1e9 + 2, 2]).max() < 1e-4
        result = solve(apart, agents=5)
        assert result.status == "infeasible" and "agent 1 and agent 4" in result.message
        assert solve(falling, agents=5, rounds=300).status == "round_limit"
    """
    script(tmp_path, source, ranks=3)


@pytest.mark.parametrize(("offset", "status"), [(0.0, "converged"), (1.7e9, "stalled")])
def test_a_named_method_does_not_take_timestamps_for_the_intercept(tmp_path, offset, status):
    hours = np.random.default_rng(0).normal(size=40)
    np.save(tmp_path / "rows.npy", np.column_stack([offset + hours, 3 + 2 * hours]))
    keys = {"data": str(tmp_path / "rows.npy"), "intercept": True}
    result = solve("least-squares", agents=4, method="ni-dfb", keys=keys, reference=False)
    assert result.status == status and (abs(result.x[0] - 2) < 1e-5) == checks(result)["centred gradient"]["passed"]


def median_agent(point):
    return Agent(1, resolvent=lambda x, step: point + np.sign(x - point) * np.maximum(np.abs(x - point) - step, 0))


@pytest.mark.parametrize(("method", "unit"), [("auto", 1e-6), ("auto", 1.0), ("auto", 1e6), ("admm", 1.0)])
@pytest.mark.parametrize("points", [[-3, 0, 2, -1, 5], [-1, 0, 3], [-2, -1, 1, 2], [-1, 0.01, 3], [0.1, 0.7, 2.9, 5]])
def test_a_median_converges_though_it_is_zero_or_not_unique(points, unit, method):
    """With no G and a solution at the start, only the subgradients give a scale."""
    result = solve(lambda i, _: median_agent(unit * points[i]), "cycle", len(points), method=method, rounds=3000)
    low, high = np.quantile(points, 0.5, method="lower"), np.quantile(points, 0.5, method="higher")
    assert result.status == "converged"
    assert low - 1e-9 <= result.x[0] / unit <= high + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_round_off_of_terms_that_cancel_is_seen(seed):
    """Two entries of G move in steps of 2⁻⁴⁰, so a last digit of x leaves them as they are."""
    random, large = np.random.default_rng(seed), np.array([4096.0, 0, 4096, 0])
    root, solution = np.eye(4) + 0.3 * random.normal(size=(4, 4)), random.uniform(1, 2, 4)
    matrix = root @ root.T
    agent = Agent(4, lambda x: (matrix @ x + large) - (matrix @ solution + large))
    result = solve(lambda index, count: agent, agents=3, rounds=3000)
    assert result.status == "converged" and result.x == pytest.approx(solution, abs=1e-7)
