"""The kind `program`, beside SciPy's solver, and one CVXPY problem beside its central solve."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, dffp
from scipy.optimize import linprog

pytest.importorskip("highspy")

from dffp_mpi import InputError, load, solve

WORKSHOPS = ROOT / "problems/program"
MPS = """NAME demo
ROWS
 N cost
 G need
 L =cap
 E mix
COLUMNS
 a cost 2 need 1
 a =cap 1 mix 1
 b cost 3 need 1
 b mix -1
 c cost 1 need 1
 c =cap 2
RHS
 rhs need 10 =cap 8
 rhs mix 1 cost -5
RANGES
 r =cap 6
BOUNDS
 UP b c 3
 MI b b
ENDATA
"""


def solved(folder, text, name="model.mps", agents=2, **keys):
    (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    return solve(
        "program", agents=agents, keys={"model": str(folder / name), **keys}, out=folder / "out", overwrite=True
    )


@pytest.mark.parametrize("agents", [1, 2, 3])
def test_values_and_prices_come_back_by_name(tmp_path, agents):
    central = linprog(
        [2, 3, 1],
        [[-1, -1, -1], [1, 0, 2], [-1, 0, -2]],
        [-10, 8, -2],
        [[1, -1, 0]],
        [1],
        [(0, None), (None, None), (0, 3)],
    )
    first = solved(tmp_path, MPS, "model.mps.gz", agents)
    for result in (first, load(tmp_path / "out")):
        assert result.status == "converged" and result.objective == pytest.approx(central.fun + 5)
        values = {name: value for own in result.variables.values() for name, value in own.items()}
        assert [values[name] for name in "abc"] == pytest.approx(central.x) and result.x == pytest.approx(central.x)
        need, cap, _ = central.ineqlin.marginals
        assert result.prices == pytest.approx({"need": -need, "=cap": cap, "mix": central.eqlin.marginals[0]}, abs=1e-6)
    assert "'=cap" in (tmp_path / "out/prices.csv").read_text()


def test_a_users_cut_couples_the_rows_that_it_leaves_out(tmp_path):
    result = solve(WORKSHOPS / "workshops.toml", out=tmp_path, reference=True)
    assert result.metrics["optimality_gap"] < 1e-7 and result.prices["timber"] > 0
    assert (result.summary["program"]["shared"], result.summary["program"]["coupled"]) == (0, 2)
    assert sorted(result.variables[1]) == ["chairs2", "tables2"] and dffp("report", tmp_path).returncode == 0


def test_a_cut_may_have_a_title_and_its_columns_in_any_order(tmp_path):
    rows = [line.split(",")[::-1] for line in (WORKSHOPS / "parts.csv").read_text().splitlines()]
    text = "\n".join(["Our cut", *map(";".join, rows)]).replace("workshop 1", "workshop\xa01", 1)
    (tmp_path / "cut.csv").write_text(text, encoding="utf-8")
    result = solve(WORKSHOPS / "workshops.toml", keys={"parts": str(tmp_path / "cut.csv")}, rounds=1)
    assert (result.summary["agents"], result.summary["program"]["coupled"]) == (4, 2)


def test_parts_that_share_nothing_and_a_quadratic_cost(tmp_path):
    text = "Minimize\n obj: - 4 a + [ 2 a^2 + 2 a * b + 2 b^2 + 2 c^2 + 2 d^2 ] / 2\n"
    text += "Subject To\n one: a + b <= 1\n two: c + d >= 2\nEnd\n"
    assert solved(tmp_path, text, "model.lp").objective == pytest.approx(-3 + 2)


@pytest.mark.parametrize(
    "old, new",
    [("need 10", "need 100"), (" UP b c 3", " UP b c 3\n LO b c 4"), ("a =cap 1 mix 1", "a mix 1\n d cost -1")],
)
def test_a_model_with_no_solution_is_infeasible(tmp_path, old, new):
    assert solved(tmp_path, MPS.replace(old, new)).status == "infeasible"


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("ENDATA\n", "", "cut short"),
        ("need 10", "need 1O", "line 15: '1O' stands where a number belongs"),
        ("b mix -1", "b mixx -1", "mixx"),
        ("RANGES", "SOS", "no section"),
        ("MI b b", "BV b b", "relax = true"),
        ("ENDATA", "QUADOBJ\n a a 1\n a b 2\n b b 1\nENDATA", "not convex"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        solved(tmp_path, MPS.replace(old, new))


def test_integers_may_be_relaxed(tmp_path):
    result = solved(tmp_path, MPS.replace(" UP b c 3", " UI b c 3"), relax=True)
    assert result.status == "converged" and "relaxed" in result.summary["notes"][0]


NEWSVENDOR = (
    "NAME n\nROWS\n N cost\n L most\n L stock\n L demand\nCOLUMNS\n buy cost 1 most 1\n buy stock -1\n"
    " sell cost -3 stock 1\n sell demand 1\nRHS\n rhs most 99 demand 1\nENDATA\n"
)
SCENARIOS = {
    "INDEP": " rhs demand 10 two 0.5\n rhs demand 20 two 0.5\n sell cost -2 0.5\n sell cost -4 0.5",
    "BLOCKS": " BL b two 0.5\n rhs demand 10\n sell cost -3\n BL b two 0.5\n rhs demand 20",
    "SCENARIOS": " SC s ROOT 0.5 two\n rhs demand 10\n SC t s 0.5 two\n rhs demand 20",
}


@pytest.mark.parametrize("section", SCENARIOS)
def test_a_newsvendor_buys_for_the_higher_demand(tmp_path, section):
    (tmp_path / "n.tim").write_text("TIME n\nPERIODS\n buy most one\n sell stock two\nENDATA\n")
    (tmp_path / "n.sto").write_text(f"STOCH n\n{section} DISCRETE\n{SCENARIOS[section]}\nENDATA\n")
    result = solved(tmp_path, NEWSVENDOR, "n.cor", None)
    assert result.summary["agents"] == (4 if section == "INDEP" else 2)
    assert result.variables[0]["buy"] == pytest.approx(20) and result.objective == pytest.approx(20 - 3 * 15)
    (tmp_path / "n.sto").write_text(
        "STOCH n\nINDEP DISCRETE\n" + " rhs demand 1 0.005\n sell cost 1 0.005\n" * 200 + "ENDATA\n"
    )
    with pytest.raises(InputError, match="40000 scenarios"):
        solved(tmp_path, NEWSVENDOR, "n.cor", None)


@pytest.mark.parametrize(
    "model, scenarios, cost",
    [
        ("netlib/afiro.mps.gz", None, -464.7531429),
        ("qp/HS118.QPS", None, 664.82045),
        ("smps/lands.cor", None, 381.853333),
    ],
)
def test_public_programs_have_their_published_costs(model, scenarios, cost):
    if not (path := Path(os.environ.get("DFFP_DATA", ""), model)).exists():
        pytest.skip("DFFP_DATA names no folder with the public programs")
    result = solve("program", keys={"model": str(path)}, tol=1e-6, rounds=2000)
    assert result.status == "converged" and result.objective == pytest.approx(cost, rel=1e-5)


def blocks(seed):
    """Four blocks of one cone's sort, which share a variable and a budget."""
    cp = pytest.importorskip("cvxpy")
    random, common, own = np.random.default_rng(seed), cp.Variable(2), cp.Variable((4, 5), nonneg=True)
    limits, cost = [cp.sum(own) <= 3, common <= 2, common >= -2], 0
    for x in own:
        rows = random.normal(size=(6, 7)) @ cp.hstack([x, common]) - random.normal(size=6)
        cost += [cp.norm1, cp.sum_squares, cp.norm2, cp.log_sum_exp][seed % 4](rows) - random.uniform(size=5) @ x
        limits.append(random.uniform(size=5) @ x == 0.2)
    return cp.Problem(cp.Maximize(-cost) if seed % 3 else cp.Minimize(cost), limits)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 20))])
def test_a_cvxpy_problem_gets_the_central_values_and_duals(seed):
    problem, central = blocks(seed), blocks(seed)
    central.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    result = solve(problem, agents=4, ranks=2 if seed == 5 else None, rounds=5000)
    assert problem.status == "optimal" and [result.objective, problem.value] == pytest.approx(
        [central.value] * 2, rel=1e-6
    )
    for ours, theirs in zip(problem.variables(), central.variables(), strict=True):
        np.testing.assert_allclose(ours.value, theirs.value, atol=1e-4)
    for ours, theirs in zip(problem.constraints, central.constraints, strict=True):
        np.testing.assert_allclose(ours.dual_value, theirs.dual_value, atol=1e-4, rtol=1e-4)


def test_a_cvxpy_problem_with_no_solution_says_so():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.diff(x) >= 1, x[0] >= x[3], x >= 0])
    assert solve(problem, agents=2).status == problem.status == "infeasible" and x.value is None
    with pytest.raises(InputError, match="integer"):
        solve(cp.Problem(cp.Minimize(cp.Variable(boolean=True))))
