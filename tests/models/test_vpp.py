"""Runs of the power plant, against the game's definition, CVXOPT and HiGHS."""

import csv
import re
import shutil

import cvxopt
import daqp
import numpy as np
import pytest
from launching import ROOT, dffp, history, solution, summary
from scipy.linalg import block_diag
from scipy.optimize import linprog

from dffp_mpi import Agent, InputError, solve
from dffp_mpi.compare.cell import RowKey
from dffp_mpi.compare.printed import read_printed
from dffp_mpi.models.vpp.generator import daily_grid, random_battery
from dffp_mpi.models.vpp.scheduling import COLUMNS

EXAMPLE = ROOT / "problems/plant"
NAMES = ["house", "bakery", "school", "car"]


def fleet(count, periods, seed=0):
    random = np.random.default_rng(seed)
    return np.array([random_battery(random, periods) for _ in range(count)])


def saved(folder, batteries, demand, capacity=None):
    """The keys of a plant with these tables."""
    grid = {"demand": demand} | ({} if capacity is None else {"capacity": capacity + 0 * demand})
    tables = {"grid": grid} | {i: dict(zip(COLUMNS, battery, strict=True)) for i, battery in enumerate(batteries)}
    for name, table in tables.items():
        values = np.column_stack(list(table.values()))
        np.savetxt(folder / f"{name}.csv", values, delimiter=",", header=",".join(table), comments="")
    return {"batteries": str(folder / "{agent}.csv"), "grid": str(folder / "grid.csv")}


def matrices(battery):
    """N, and the matrix that gives the levels."""
    one, running = np.eye(battery.shape[1]), np.tri(battery.shape[1])
    return np.hstack([one, -one]), np.hstack([running * battery[6], -running / battery[7]])


def least_capacity(batteries, demand):
    nets, levels = zip(*map(matrices, batteries), strict=True)
    draw, levels = np.hstack(nets), block_diag(*levels)
    rows = np.vstack([draw, -draw, levels, -levels])
    rows = np.column_stack([rows, -1.0 * (np.arange(len(rows)) < demand.size)])
    limits = np.concatenate([-demand, demand, batteries[:, 9].ravel(), -batteries[:, 8].ravel()])
    bounds = [(0, most) for most in (*batteries[:, :2].ravel(), None)]
    return linprog(np.eye(len(bounds))[-1], rows, limits, bounds=bounds).fun


def best_saving(batteries, demand, capacity, schedules):
    """The most that any battery can save by a feasible change of its own schedule alone."""
    savings = []
    for battery, own in zip(batteries, schedules, strict=True):
        net, levels = matrices(battery)
        others = demand + net @ (schedules.sum(axis=0) - own)
        curvature, linear = 2 * (np.diag(battery[2:4].ravel()) + net.T @ net), battery[4:6].ravel() + others @ net
        high = np.concatenate([*battery[:2], battery[9], capacity - others]) + 1e-8
        low = np.concatenate([0 * own, battery[8], -others]) - 1e-8
        rows = np.vstack([levels, net])
        assert (low <= np.append(own, rows @ own)).all() and (np.append(own, rows @ own) <= high).all()
        best, _, flag, _ = daqp.solve(curvature, linear, rows, high, low, primal_tol=1e-10, eps_prox=1e-3)
        assert flag > 0
        savings.append((own - best) @ (curvature @ (own + best) / 2 + linear))
    return max(savings)


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("form", ["price", "lifted"])
@pytest.mark.parametrize("limit", ["none", "capacity", "floor"])
def test_no_battery_can_lower_its_own_cost(tmp_path, form, limit):
    batteries, demand = fleet(5, 8), daily_grid(8, 0).demand
    if limit == "floor":  # a surplus that is dear to store
        demand[3], batteries[:, 4, 3] = -1.0, 10.0
    capacity = least_capacity(batteries, demand) + 0.1 if limit == "capacity" else None
    result = solve("vpp", agents=5, keys=saved(tmp_path, batteries, demand, capacity) | {"form": form}, tol=1e-11)
    plant = result.summary["vpp"]
    assert result.status == "converged"
    assert bool(plant["at_capacity"]) == (limit == "capacity") and (min(plant["load"]) < 1e-8) == (limit == "floor")
    assert best_saving(batteries, demand, capacity or 1e30, result.local) < 1e-5
    if limit == "none":  # the check can fail
        assert best_saving(batteries, demand, 1e30, 0.9 * result.local) > 1e-2


@pytest.mark.parametrize(
    ("graph", "agents", "headroom", "rounds"),
    [
        ("cycle", 20, 0.55, 1000),
        ("barbell", 20, 0.55, 1500),
        ("grid", 100, 0.55, 1500),
        ("cycle", 100, 0.55, 3500),
        ("barbell", 100, 0.55, 6000),
        ("cycle", 20, -0.6, 2000),
    ],
)
def test_the_price_form_reaches_cvxopts_schedules_in_few_rounds(graph, agents, headroom, rounds):
    result = solve("vpp", graph, agents, keys={"headroom": headroom}, rounds=rounds)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6
    assert result.summary["vpp"]["largest_violation"] < 1e-6
    assert bool(result.summary["vpp"]["at_capacity"]) == (headroom < 0)
    assert result.summary["bytes"] == 8 * 24 * result.summary["messages"]


def test_a_real_day_on_a_real_network(tmp_path, data):
    demand = np.loadtxt(data / "taylor.csv", delimiter=",", skiprows=1, max_rows=48)[:, 1]
    keys = saved(tmp_path, fleet(118, 48), 9 * demand / demand.max(), 8.0)
    result = solve("vpp", data / "pglib_opf_case118_ieee.m", keys=keys, reference=True)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6
    assert result.summary["vpp"]["at_capacity"] and result.summary["vpp"]["largest_violation"] < 1e-6


@pytest.mark.parametrize("case", ["no discharge", "idle", "linear", "pinned", "one period", "watts", "no limits"])
def test_odd_batteries_agree_with_the_reference(tmp_path, case):
    batteries, demand = fleet(3, 1 if case == "one period" else 6), np.array([5.0, 3, 4, 8, 9, 6])
    demand, capacity = demand[: batteries.shape[2]], 8.7
    if case == "no discharge":
        batteries[0, [1, 7]] = 0
    if case == "idle":
        batteries[:, :2], capacity = 0, 9.0
    if case == "linear":
        batteries[:, 2:4] = 0
    if case == "pinned":
        batteries[:, 8:, 1] = batteries[:, :2, 2] = 0
    if case == "watts":
        batteries[:, [0, 1, 4, 5, 8, 9]] *= 1e6
        demand, capacity = 1e6 * demand, 1e6 * capacity
    if case == "no limits":
        batteries[:, [0, 1, 9]], capacity = 1e30, 1e9
    result = solve("vpp", agents=3, keys=saved(tmp_path, batteries, demand, capacity), reference=True)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6


def peaked(folder, linear=0.0, base=0.0):
    """Three like batteries under a peak of 11 and a capacity of 9."""
    battery = np.outer([2, 2, 0.1, 0.1, linear, linear, 0.9, 0.9, -3, 3], np.ones(6))
    battery[8, -1] = 0.0
    keys = saved(folder, [battery] * 3, base + np.array([4.0, 3, 5, 9, 11, 6]), base + 9)
    return solve("vpp", agents=3, keys=keys, rounds=1000)


@pytest.mark.parametrize("twist", [{"linear": 1e4}, {"base": 1e5}])
def test_a_peak_is_shaved_at_any_price(tmp_path, twist):
    result = peaked(tmp_path, **twist)
    load = np.array(result.summary["vpp"]["load"]) - twist.get("base", 0)
    assert result.status == "converged" and load == pytest.approx([4.823, 4.5373, 5.1088, 9, 9, 6], abs=1e-4)


@pytest.mark.parametrize(
    ("twist", "factor"),
    [({"costs": 1e-6}, 3), ({"costs": 1e3}, 3.5), ({"costs": 1e6}, 4.5), ({"base": 1e3}, 1.5), ({"base": 1e6}, 1.5)],
)
def test_costs_and_a_base_load_take_few_more_rounds_where_the_limit_binds(tmp_path, twist, factor):
    """The aim is three times the plain rounds. High costs miss it, as docs/reference/vpp.md says."""
    batteries, demand = fleet(12, 12, 1), daily_grid(12, 0).demand
    plain = solve("vpp", agents=12, keys=saved(tmp_path, batteries, demand, 8.4))
    batteries[:, 2:6] *= twist.get("costs", 1)
    base = twist.get("base", 0)
    result = solve("vpp", agents=12, keys=saved(tmp_path, batteries, demand + base, 8.4 + base), reference=True)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-5
    assert result.rounds <= factor * plain.rounds


@pytest.mark.parametrize(("count", "seed", "share", "graph"), [(10, 7, 0.9, "cycle"), (20, 3, 0.5, "grid")])
def test_periods_at_the_edge_of_the_limit_do_not_upset_a_costly_plant(tmp_path, count, seed, share, graph):
    batteries, demand = fleet(count, 24, seed), daily_grid(24, 0).demand
    capacity = demand.max() - share * (demand.max() - least_capacity(batteries, demand))
    plain = solve("vpp", graph, count, keys=saved(tmp_path, batteries, demand, capacity), reference=False)
    batteries[:, 2:6] *= 1e6
    keys = saved(tmp_path, batteries, demand, capacity)
    result = solve("vpp", graph, count, keys=keys, rounds=3 * plain.rounds, reference=False)
    assert result.status == "converged" and max(result.summary["vpp"]["load"]) == pytest.approx(capacity, abs=1e-5)


def test_a_failed_reference_is_reported_and_the_run_is_kept(monkeypatch):
    def gives_up(*given, solver=cvxopt.solvers.coneqp, **options):
        found = solver(*given, **options)
        return found | {"status": "unknown", "x": found["x"] * np.nan}

    monkeypatch.setattr(cvxopt.solvers, "coneqp", gives_up)
    result = solve("vpp", agents=3, keys={"periods": 4})
    assert result.status == "converged" and "optimality_gap" not in result.metrics
    assert re.search("reference failed.*'unknown'.*KKT residual", result.summary["notes"][0])


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        ("ni-dffp", {"r": 2.8, "delta": 0.115, "tau": 0.3, "sigma": 1 / 30}),
        ("nd-dffp", {"r": 3.0, "delta": 1e-5, "sigma": 10.0}),
        ("ni-dfb", {}),
        ("nd-dfrb", {}),
    ],
)
def test_the_lifted_form_is_the_papers_written_with_matrices(tmp_path, method, parameters):
    count, periods, capacity = 3, 4, 8.0
    batteries, demand = fleet(count, periods), daily_grid(periods, 0).demand

    def make_agent(index, count):
        battery, (net, levels) = batteries[index], matrices(batteries[index])
        both, place = np.vstack([net, -net]), np.eye(count)[index]
        picks = (place, [1, 0]), (place, [0, 1]), (np.ones(count), [1, 0])
        u, v, s = (np.kron(np.kron(*pair), np.eye(2 * periods)) for pair in picks)
        matrix = u.T @ (net.T @ net @ (u + s) + both.T @ v) - v.T @ both @ s
        offset = u.T @ net.T @ demand + v.T @ np.append(capacity - demand, demand)
        limits = levels, np.append(battery[:2], battery[9]), np.append(np.zeros(2 * periods), battery[8])

        def resolvent(x, step):
            curvature, linear = np.diag(1 + 2 * step * battery[2:4].ravel()), step * battery[4:6].ravel() - u @ x
            best = daqp.solve(curvature, linear, *limits, primal_tol=1e-13)[0]
            return x + u.T @ (best - u @ x) - v.T @ (v @ x).clip(None, 0)

        return Agent(len(offset), lambda x: matrix @ x + offset, np.linalg.norm(matrix, 2), resolvent)

    settings = {"agents": count, "method": method, "rounds": 100, "tol": 0}
    ours = solve("vpp", keys=saved(tmp_path, batteries, demand, capacity) | {"form": "lifted"}, **settings)
    np.testing.assert_allclose(ours.x, solve(make_agent, parameters=parameters, **settings).x, atol=1e-9)


def test_the_lifted_form_has_the_price_forms_solution():
    price, lifted = (solve("vpp", agents=3, keys={"periods": 4, "form": form}) for form in ("price", "lifted"))
    np.testing.assert_allclose(lifted.local, price.local, atol=1e-6)
    np.testing.assert_allclose(lifted.summary["vpp"]["price"], price.x, atol=1e-6)
    assert max(lifted.metrics["optimality_gap"], lifted.metrics["schedule_gap"]) < 1e-6


@pytest.mark.parametrize("form", ["price", "lifted"])
def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(tmp_path, form):
    settings = {"agents": 4, "keys": {"periods": 12, "form": form, "headroom": -0.6}, "tol": 0}
    whole = solve("vpp", rounds=90, out=tmp_path / "whole", **settings)
    solve("vpp", rounds=37, out=tmp_path / "broken", checkpoint_every=37, **settings)
    resumed = solve("vpp", rounds=90, out=tmp_path / "broken", resume=True, **settings)
    assert resumed.summary["resumed_from"] == 37
    assert resumed.local.tobytes() == whole.local.tobytes() and resumed.x.tobytes() == whole.x.tobytes()


def test_the_example_on_two_ranks_gives_an_operator_tables_that_fit_its_input(tmp_path):
    done = dffp("run", EXAMPLE / "plant.toml", "--out", tmp_path, ranks=2)
    assert "peak load 8.5 with the batteries and 11.2 without" in done.stdout
    assert "optimality_gap" not in history(tmp_path)  # no private data went to the root
    batteries = np.array([np.loadtxt(EXAMPLE / f"{name}.csv", delimiter=",", skiprows=1).T[1:] for name in NAMES])
    _, demand, capacity = np.loadtxt(EXAMPLE / "grid.csv", delimiter=",", skiprows=1).T
    schedules, rows = solution(tmp_path), table(tmp_path / "batteries.csv")
    assert best_saving(batteries, demand, capacity, solve(EXAMPLE / "plant.toml", tol=1e-11).local) < 1e-5
    np.testing.assert_allclose(schedules, solve(EXAMPLE / "plant.toml").local, atol=1e-9)
    for name, battery, schedule in zip(NAMES, batteries, schedules, strict=True):
        own = [[float(row[key]) for row in rows if row["agent"] == name] for key in ("charge", "discharge", "level")]
        np.testing.assert_allclose(np.ravel(own), np.append(schedule, matrices(battery)[1] @ schedule), atol=1e-12)
    load = demand + matrices(batteries[0])[0] @ schedules.sum(axis=0)
    periods = np.loadtxt(tmp_path / "periods.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(periods[1:4], [demand, load, capacity])
    plant, full = summary(tmp_path)["vpp"], periods[4] > load + 1e-6
    assert plant["at_capacity"] == np.flatnonzero(full).tolist() == [8, 9]
    assert plant["largest_violation"] == pytest.approx(max(0, (load - capacity).max()), abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_the_edge_of_feasibility_is_where_a_linear_program_puts_it(tmp_path, seed):
    batteries, demand = fleet(6, 10, seed), daily_grid(10, 0).demand
    edge = least_capacity(batteries, demand)
    for change, status in ((0.01, "converged"), (-0.01, "infeasible")):
        result = solve("vpp", agents=6, keys=saved(tmp_path, batteries, demand, edge + change), rounds=10_000)
        assert result.status == status
    assert 0 < float(re.search(r"by about (\S+)", result.message)[1]) <= 0.01 * 1.001


@pytest.mark.parametrize("form", ["price", "lifted"])
def test_the_impossible_periods_are_named_and_those_that_only_bind_are_not(tmp_path, form):
    batteries, demand = fleet(4, 12), np.full(12, 20.0)
    batteries[:, :2] = 1.0
    capacity = np.array([30, 30, 15, 30, 30, 30, 19.5, 30, 30, 15.5, 30, 30])
    result = solve("vpp", agents=4, keys=saved(tmp_path, batteries, demand, capacity) | {"form": form}, rounds=2000)
    assert result.status == "infeasible" and "capacity in periods 2, 9 (" in result.message


def test_a_surplus_that_no_battery_can_take_is_infeasible(tmp_path):
    result = solve("vpp", agents=3, keys=saved(tmp_path, fleet(3, 4), np.array([5.0, 5, -40, 5])), rounds=500)
    assert result.status == "infeasible" and "at 0 or more in period 2 (" in result.message


@pytest.fixture
def plant(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "plant")


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_command_ends_infeasible_input_with_its_exit_code(plant, tmp_path, ceiling):
    replace(plant / "grid.csv", "9,11.2,8.5", "9,11.2,5")
    done = dffp("run", plant / "plant.toml", "--out", tmp_path / "a", ranks=2, code=1)
    assert re.search(r"infeasible.*capacity in period 9 \(", done.stderr) and "converged" not in done.stdout
    assert summary(tmp_path / "a")["rounds"] <= ceiling
    replace(plant / "car.csv", "0.92,1,2,4", "0.92,1,3.9,3.8")
    done = dffp("run", plant / "plant.toml", "--out", tmp_path / "b", ranks=2, code=2)
    assert re.search(r"car\.csv, line 4 \(period 2.*infeasible", done.stderr) and not (tmp_path / "b").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("car.csv", "0.92,1,0,4", "0.92,1,2,4", r"car.csv, line 2 \(period 0.*infeasible.*rise to 1.84 at most"),
        ("car.csv", "0.92,1,0,4", "0.92,1,-2,-1", r"car.csv, line 2 .*infeasible.*fall to 0 at most"),
        ("house.csv", "3,1.5,1.5", "3,1.5,-1.5", r"house.csv, line 5 \(period 3.*negative discharge_max"),
        ("house.csv", "0.4,0.4", "-0.4,0.4", "line 2 .*charge_quadratic is negative"),
        ("house.csv", "0.95,0.95", "95,0.95", "line 2 .*charge_efficiency must be above 0 and at most 1"),
        ("house.csv", "0.95,0.95", "0.95,0", "line 2 .*discharge_efficiency must be above 0"),
        ("house.csv", "0.2,0.3", "1e200,0.3", "line 2 .*charge_linear is too large"),
        ("school.csv", "level_max", "level_top", "school.csv: there is no column 'level_max'"),
        ("grid.csv", "11,5.7,8.5\n", "", "house.csv has 12 rows, but the grid has 11 periods"),
        ("grid.csv", "capacity", "capacty", "'capacty' is unknown. Name it 'capacity'"),
        ("grid.csv", "3,5.4,8.5", "3,5.4,-1", r"grid.csv, line 5 \(period 3.*infeasible"),
        ("plant.toml", 'grid = "grid.csv"', "", "The key 'grid' is missing"),
        ("plant.toml", 'kind = "vpp"', 'kind = "vpp"\nperiods = 12', "Drop 'periods'"),
    ],
)
def test_bad_tables_are_refused_with_the_place_and_the_reason(plant, name, old, new, message):
    replace(plant / name, old, new)
    with pytest.raises(InputError, match=message):
        solve(plant / "plant.toml")


def test_agents_with_different_grids_are_refused(plant):
    for name in NAMES:
        shutil.copy(plant / "grid.csv", plant / f"grid-{name}.csv")
    replace(plant / "grid-car.csv", "4.2", "4.3")
    with pytest.raises(InputError, match=r"grid-car\.csv has .* but .*grid-house\.csv"):
        solve(plant / "plant.toml", keys={"grid": str(plant / "grid-{name}.csv")})


def test_one_table_serves_all_batteries(plant):
    result = solve(plant / "plant.toml", keys={"batteries": str(plant / "house.csv")})
    np.testing.assert_allclose(result.local, result.local[[0] * 4], atol=1e-6)
    assert "all agents have the same battery" in result.summary["notes"][0]


def test_the_papers_study_runs_and_has_its_printed_figures(tmp_path):
    study, place = ROOT / "problems/plant_study", RowKey("grid", 20, "nd-dfrb")
    small = "--agents", 4, "--graphs", "grid", "--seeds", 1, "--rounds", 20, "--methods", "nd-dffp"
    dffp("compare", study / "compare.toml", *small, "--jobs", 1, "--no-plots", "--out", tmp_path)
    (row,) = table(tmp_path / "table.csv")
    assert 0 < float(row["schedule_gap_mean"]) < float(row["optimality_gap_mean"]) < 1
    printed = read_printed(study / "printed.csv", [place])
    assert len(printed) == 15 and printed[place] == {"optimality_gap": 3.52}
