"""Power flow over many periods, and with a case for each area, beside an independent central model."""

import numpy as np
import pytest
from launching import ROOT, dffp

from benchmarks.convex.day import central_day, write_day
from dffp_mpi import InputError, Solver, load, solve

GRID = ROOT / "problems/power_flow/grid.m"
PROFILE = [0.6, 0.65, 0.9, 1.0, 0.95, 0.7]
BATTERIES = [(7, 40, 100, 0.95), (5, 20, 30, 0.9)]


def column(path, name):
    return np.genfromtxt(path, delimiter=",", names=True)[name]


@pytest.mark.parametrize("ramp, batteries, areas", [(None, [], 2), (0.25, BATTERIES, 4), (0.3, BATTERIES, "bus")])
def test_the_cost_and_the_prices_are_the_central_ones(tmp_path, ramp, batteries, areas):
    keys = write_day(tmp_path, GRID, PROFILE, ramp, batteries) | {"areas": areas}
    result = solve("opf", keys=keys, out=tmp_path / "out", reference=True)
    cost, prices = central_day(GRID, PROFILE, ramp, batteries)
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6
    assert result.objective == pytest.approx(cost, rel=1e-7) and load(tmp_path / "out").x == pytest.approx(result.x)
    assert column(tmp_path / "out/buses.csv", "price") == pytest.approx(prices.ravel(), abs=1e-3)


def test_a_battery_ends_with_its_initial_energy_and_the_report_shows_it(tmp_path):
    keys = write_day(tmp_path, GRID, PROFILE, None, [])
    (tmp_path / "own.csv").write_text("bus,power,capacity,initial\n7,40,100,25\n")
    solve("opf", keys=keys | {"storage": str(tmp_path / "own.csv")}, out=tmp_path / "out")
    charge, discharge, level = (column(tmp_path / "out/storage.csv", name) for name in ("charge", "discharge", "level"))
    assert level == pytest.approx(25 + np.cumsum(charge - discharge), abs=1e-5) and np.ptp(level) > 50
    assert level[-1] == pytest.approx(25)
    assert dffp("report", tmp_path / "out").returncode == 0 and (tmp_path / "out/report-plots/periods.png").exists()


@pytest.mark.parametrize("header", ["7,2", "bus7,Bus 2 (MW)"])
def test_a_column_for_a_bus_has_its_load(tmp_path, header):
    (tmp_path / "load.csv").write_text(f"{header}\n160,40\n100,10\n")
    solve("opf", keys={"case": str(GRID), "load": str(tmp_path / "load.csv")}, out=tmp_path / "out")
    assert column(tmp_path / "out/buses.csv", "load").reshape(-1, 2).sum(axis=0) == pytest.approx([692, 602])


def test_ramps_that_cannot_follow_the_load_are_infeasible(tmp_path):
    assert solve("opf", keys=write_day(tmp_path, GRID, [0.5, 1.0], 0.01, [])).status == "infeasible"


@pytest.mark.parametrize(
    "key, text, message",
    [
        ("load", "a,b\n1,2\n", "one column of factors"),
        ("load", "bus99\n1\n", "bus 99"),
        ("storage", "bus,power,capacity\n99,1,1\n", "line 2 is not valid. Give a bus"),
        ("storage", "bus,power,capacity,efficiency\n7,1,1,90\n", "at most 1"),
        ("storage", "bus,power\n7,1\n", "no column 'capacity'"),
        ("ramp", "generator,ramp\n1,5\n1,6\n", "each generator once"),
    ],
)
def test_bad_tables_are_refused(tmp_path, key, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        solve("opf", keys=write_day(tmp_path, GRID, PROFILE, None, []) | {key: str(tmp_path / "bad.csv")})


def test_a_horizon_that_moves_on_is_solved_sooner(tmp_path):
    profile = [*PROFILE, 0.7]
    with Solver("opf", keys=write_day(tmp_path, GRID, profile[:-1], None, [])) as solver:
        first = solver.solve()
        result = solver.solve(keys=write_day(tmp_path, GRID, profile[1:], None, []), shift=1)
    assert result.rounds < first.rounds / 2
    assert result.objective == pytest.approx(central_day(GRID, profile[1:], None, [])[0], rel=1e-7)


@pytest.mark.parametrize("areas", ["3", "bus"])
def test_a_case_for_each_area_gives_the_whole_cases_answer(tmp_path, areas):
    assert dffp("split", GRID, "--areas", areas, "--out", tmp_path / "cut").returncode == 0
    day = write_day(tmp_path, GRID, PROFILE, 0.3, BATTERIES)
    for keys in ({"case": str(GRID)}, day):
        whole = solve("opf", keys=keys)
        result = solve(tmp_path / "cut/problem.toml", keys={key: keys[key] for key in keys if key != "case"})
        assert result.status == "converged" and result.objective == pytest.approx(whole.objective, rel=1e-7)


def test_areas_whose_files_differ_in_a_tie_are_refused(tmp_path):
    dffp("split", GRID, "--out", tmp_path)
    (path := tmp_path / "area1.m").write_text(path.read_text().replace("\t0.12\t", "\t0.13\t"))
    with pytest.raises(InputError, match="areas 1 and 2 differ"):
        solve(tmp_path / "problem.toml")
