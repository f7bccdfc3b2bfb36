"""Cases against the costs that MATPOWER finds, and DC lines and lines with no reactance against a model in CVXPY."""

import re

import numpy as np
import pytest
from launching import ROOT, dffp, summary

from dffp_mpi import InputError, solve

GRIDS = ROOT / "tests/models/grids"
REFUSED_AT = {"deal_code": 26, "for_oneline": 26, "iflims": 28, "reserves": 30, "scale_load_call": 26}
SOLVED = sorted({path.stem for path in GRIDS.glob("*.m")} - set(REFUSED_AT))


def right_cost(name):
    return pytest.approx(float((GRIDS / f"{name}.m").read_text().split()[-1]), rel=1e-6)


def changed(folder, name, old, new, **keys):
    text = (GRIDS / f"{name}.m").read_text()
    assert old in text
    (folder / "case.m").write_text(text.replace(old, new))
    return solve("opf", keys={"case": str(folder / "case.m"), "areas": 2} | keys)


@pytest.mark.parametrize("name", SOLVED)
def test_the_cost_is_matpowers(name):
    result = solve("opf", keys={"case": str(GRIDS / f"{name}.m"), "areas": 2})
    assert result.status == "converged" and result.objective == right_cost(name)


@pytest.mark.parametrize("name", REFUSED_AT)
def test_code_that_is_not_understood_is_refused(name):
    with pytest.raises(InputError, match=f"line {REFUSED_AT[name]}: "):
        solve("opf", keys={"case": str(GRIDS / f"{name}.m"), "areas": 2})


@pytest.mark.parametrize("areas", [1, "bus"])
def test_dc_lines_have_matpowers_flows_and_prices(tmp_path, areas):
    result = solve("opf", keys={"case": str(GRIDS / "with_code.m"), "areas": areas}, reference=True, out=tmp_path / "o")
    assert result.objective == right_cost("with_code") and result.summary["reference"]["cost"] == right_cost(
        "with_code"
    )
    lines, buses = (np.genfromtxt(tmp_path / f"o/{name}.csv", delimiter=",", names=True) for name in ("lines", "buses"))
    dc = lines[lines["dc"] > 0]
    np.testing.assert_allclose(np.bincount(dc["line"].astype(int), dc["flow"])[1:], [10, -14.6465], atol=1e-3)
    np.testing.assert_allclose(buses["price"], [12.716, 20.128, 42.365, 34.953], atol=1e-3)
    assert buses["generation"].sum() == pytest.approx(buses["load"].sum() + lines["loss"].sum(), rel=1e-5)


def test_dc_lines_need_the_switch(tmp_path):
    toggle = "mpc = toggle_dcline(mpc, 'on');"
    without = changed(tmp_path, "with_code", toggle, "")
    assert without.objective == right_cost("base") and "dc_lines = true" in " ".join(without.summary["notes"])
    assert changed(tmp_path, "with_code", toggle, "", dc_lines=True).objective == right_cost("with_code")


def test_version_1_as_a_struct_has_no_angle_limits(tmp_path):
    assert changed(tmp_path, "base", "% Right", "mpc.version = '1'; mpc.branch(:, 12:13) = 1; %").objective == (
        right_cost("base")
    )


def test_a_variable_of_version_1_is_no_field(tmp_path):
    assert changed(tmp_path, "v1_solved_quiet", "areas = ", "N = 4; A = ").objective == right_cost("base")


def random_case(path, seed):
    """Writes it, and returns its least cost, which is infinite if it has no dispatch."""
    import cvxpy as cp

    random, n = np.random.default_rng(seed), 7
    ends = np.array([random.choice(n, 2, replace=False) for _ in range(13)])
    (start, end), (source, sink) = ends[:10].T, ends[10:].T
    bus, gen, branch, dcline = np.zeros((n, 13)), np.zeros((n, 21)), np.zeros((10, 13)), np.zeros((3, 17))
    bus[:, 0], bus[:, 1], bus[:, 2] = 1 + np.arange(n), 1, random.uniform(0, 60, n)
    gen[:, 0], gen[:, 7], gen[:, 8] = bus[:, 0], 1, random.uniform(0, 120, n)
    branch[:, :2], branch[:, 5], branch[:, 10] = 1 + ends[:10], random.uniform(3, 30, 10), 1
    branch[:, 3] = random.uniform(0.05, 0.3, 10) * (random.random(10) < 0.55)
    branch[:, 9] = random.uniform(-0.3, 0.3, 10) * (random.random(10) < 0.1)
    dcline[:, :2], dcline[:, 2], dcline[:, 10] = 1 + ends[10:], 1, random.uniform(5, 30, 3)
    dcline[:, 15:] = random.uniform(0, [1, 0.1], (3, 2)) * (seed % 3 > 0)
    costs = np.tile([2.0, 0, 0, 3, 0, 0, 0], (n + 3, 1))
    costs[:, 4:6] = random.uniform([0, 5], [0.1 * (seed % 2), 40], (n + 3, 2)) * np.repeat([[1], [0.1]], [n, 3], axis=0)
    tables = {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline, "gencost": costs[:n], "dclinecost": costs[n:]}
    rows = (f"mpc.{name} = {str(table.tolist()).replace('],', '];')};\n" for name, table in tables.items())
    path.write_text("mpc.baseMVA = 100;\n" + "".join(rows))

    paid, flows, angles, at = cp.Variable(n + 3), cp.Variable(10), cp.Variable(n), np.eye(n)
    arriving = cp.multiply(1 - dcline[:, 16], paid[n:]) - dcline[:, 15]
    laws = [
        paid[:n] + (at[end] - at[start]).T @ flows + at[sink].T @ arriving - at[source].T @ paid[n:] == bus[:, 2],
        angles[start] - angles[end] == 100 * np.radians(branch[:, 9]) + cp.multiply(branch[:, 3], flows),
        cp.abs(flows) <= branch[:, 5],
        paid >= 0,
        paid <= np.concatenate([gen[:, 8], dcline[:, 10]]),
    ]
    return cp.Problem(cp.Minimize(costs[:, 4] @ paid**2 + costs[:, 5] @ paid), laws).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 20))])
def test_dc_lines_and_lines_with_no_reactance(tmp_path, seed):
    cost = random_case(tmp_path / "case.m", seed)
    for areas in (1, 2, 3, "bus"):
        keys = {"case": str(tmp_path / "case.m"), "areas": areas, "dc_lines": True}
        result = solve("opf", keys=keys, reference=bool(cost < np.inf))
        assert result.status == ("converged" if cost < np.inf else "infeasible")
        if cost < np.inf:
            assert [result.objective, result.summary["reference"]["cost"]] == pytest.approx([cost, cost], rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("name", [*SOLVED, *REFUSED_AT])
def test_cases_on_two_ranks(tmp_path, name):
    words = "run", "opf", "--set", f"case={GRIDS / name}.m", "--set", "areas=2", "--ranks", 2, "--out", tmp_path / "out"
    if name in REFUSED_AT:
        assert re.search(f"line {REFUSED_AT[name]}: ", dffp(*words, code=2).stderr)
    else:
        dffp(*words)
        assert summary(tmp_path / "out")["opf"]["cost"] == right_cost(name)
