"""Power flow, against a case solved by hand, the central duals, and the public cases' costs."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from launching import ROOT, dffp, summary
from reporting import report

from dffp_mpi import InputError, solve
from dffp_mpi.files.graphs.matpower_case import read_case

EXAMPLE = ROOT / "problems/power_flow/grid.m"
# Bus 1's cheap power fills line 1-3 at 90 MW. Buses 4 and 5 are an island, and bus 6 is isolated.
BY_HAND = """function mpc = hand
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 1 0 0 0 0 1 1 0; 3 1 140 0 10 0 1 1 0; 4 1 0 0 0 0 1 1 0; 5 1 30 0 0 0 1 1 0;
           6 4 99 0 0 0 1 1 0];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0; 4 0 0 0 0 1 100 1 50 0; 3 0 0 0 0 1 100 0 200 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.05 0 0 0 0 2 0 1; 1 3 0 0.1 0 90 0 0 0 0 1; 4 5 0 0.1 0 0 0 0 0 0 1;
              3 4 0 0.1 0 0 0 0 0 0 0];
mpc.gencost = [2 0 0 2 10 0 0 0 0 0; 2 0 0 2 20 0 0 0 0 0; 1 0 0 3 0 0 10 50 20 120; 2 0 0 2 1 0 0 0 0 0];
"""


def by_hand(folder, old="", new="", areas="bus", **options):
    (folder / "case.m").write_text(BY_HAND.replace(old, new))
    return solve("opf", keys={"case": str(folder / "case.m"), "areas": areas}, **options)


def prices(folder):
    return np.genfromtxt(folder / "buses.csv", delimiter=",", names=True)["price"]


@pytest.mark.parametrize("areas", [1, 2, "bus"])
def test_a_case_solved_by_hand(tmp_path, areas):
    result = by_hand(tmp_path, areas=areas, out=tmp_path / "out")
    assert result.status == "converged" and result.objective == pytest.approx(1200 + 600 + 190)
    np.testing.assert_allclose(prices(tmp_path / "out"), [10, 20, 30, 7, 7], rtol=1e-6)


@pytest.mark.parametrize(("load", "why"), [(500, "400 MW at most"), (250, "lines cannot carry")])
def test_too_much_load_is_infeasible(tmp_path, load, why):
    result = by_hand(tmp_path, "3 1 140", f"3 1 {load}")
    assert result.status == "infeasible" and why in result.message and result.objective is None


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("20 120", "20 60", "not convex"),
        ("mpc.gen =", "mpc = toggle_softlims(mpc, 'on');\nmpc.gen =", "line 5: the extension 'softlims' adds"),
        ("mpc.gen =", "mpc.A = sparse([1], [7], [1], 1, 10);\nmpc.gen =", "mpc.A adds constraints"),
    ],
)
def test_what_is_not_modelled_is_refused(tmp_path, old, new, why):
    with pytest.raises(InputError, match=why):
        by_hand(tmp_path, old, new)


def test_an_angle_limit_binds(tmp_path):
    """0.08 radians over line 1-3 are 80 MW, so a further 30 MW must come from the dearer generator."""
    lines = BY_HAND[BY_HAND.index("mpc.branch") : BY_HAND.index("];\nmpc.gencost")]
    limited = lines.replace(";", " -360 360;").replace("90 0 0 0 0 1 -360 360", "90 0 0 0 0 1 -5 4.583662361")
    result = by_hand(tmp_path, lines, limited + " -360 360")
    assert result.status == "converged" and result.objective == pytest.approx(900 + 1200 + 190)


def as_mat(path, loads=1.0, **more):
    matrices = {
        name: read_case(EXAMPLE).matrix(name).whole() for name in ("baseMVA", "bus", "gen", "branch", "gencost")
    }
    matrices["bus"][:, 2] *= loads
    scipy.io.savemat(path, {"mpc": matrices | more})
    return {"case": str(path)}


def test_a_guessed_code_page_of_the_areas_is_noted(tmp_path):
    (tmp_path / "areas.csv").write_text("bus,area\n1,Süd\n2,Süd\n3,Höhe\n4,Höhe\n5,Höhe\n", encoding="cp1252")
    summary = by_hand(tmp_path, areas=str(tmp_path / "areas.csv"), rounds=1).summary
    assert summary["network"]["names"] == ["Höhe", "Süd"] and "areas.csv" in " ".join(summary["notes"])


def test_a_mat_file_and_a_table_of_areas(tmp_path):
    buses = read_case(EXAMPLE).matrix("bus").column("BUS_I")
    (tmp_path / "areas.csv").write_text("bus,area\n" + "".join(f"{bus:.0f},{'NS'[int(bus) % 2]}\n" for bus in buses))
    result = solve("opf", keys=as_mat(tmp_path / "grid.mat") | {"areas": str(tmp_path / "areas.csv")})
    assert sorted(result.summary["network"]["names"]) == ["N", "S"]
    assert result.objective == pytest.approx(solve("opf", keys={"case": str(EXAMPLE)}).objective)
    with pytest.raises(InputError, match=r"mpc\.A adds"):
        solve("opf", keys=as_mat(tmp_path / "own.mat", A=scipy.sparse.eye(2).tocsc()))


@pytest.mark.long
def test_a_resume_on_other_ranks_over_lossy_links(tmp_path):
    words = "run", "opf", "--set", f"case={EXAMPLE}", "--set", "links.loss=0.2", "--set", "links.on_loss=stale"
    dffp(*words, "--out", tmp_path / "whole", "--ranks", 1)
    dffp(*words, "--out", tmp_path / "parts", "--ranks", 3, "--rounds", 40, "--checkpoint-every", 40, code=3)
    dffp(*words, "--out", tmp_path / "parts", "--ranks", 2, "--resume")
    whole, parts = summary(tmp_path / "whole"), summary(tmp_path / "parts")
    assert (parts["rounds"], parts["opf"]["cost"]) == (whole["rounds"], pytest.approx(whole["opf"]["cost"], rel=1e-12))


def test_prices_are_the_central_duals(tmp_path, ceiling):
    result = solve("opf", keys={"case": str(EXAMPLE)}, reference=True, out=tmp_path / "out")
    np.testing.assert_allclose(prices(tmp_path / "out"), result.summary["reference"]["prices"], rtol=1e-4)
    assert solve("opf", keys={"case": str(EXAMPLE)}, start=result).rounds <= ceiling


@pytest.mark.parametrize("links", [{"latency": 1}, {"loss": 0.3, "on_loss": "stale"}, {"bits": 8}])
def test_imperfect_links_leave_the_answer_exact(tmp_path, links):
    result = by_hand(tmp_path, links=links)
    assert result.status == "converged" and result.objective == pytest.approx(1990)
    assert result.summary["reductions"] <= 3  # those of the set-up


def test_eight_bits_cost_no_rounds():
    whole, coded = (solve("opf", keys={"case": str(EXAMPLE)}, links={"bits": bits}) for bits in (64, 8))
    assert coded.status == "converged" and coded.rounds <= 1.02 * whole.rounds


@pytest.mark.long
def test_the_report_draws_a_grid_with_islands_and_named_areas(tmp_path):
    (tmp_path / "areas.csv").write_text('bus,area\n1,North\n2,North\n3,"South, coast"\n4,7\n5,7\n')
    by_hand(tmp_path, areas=str(tmp_path / "areas.csv"), out=tmp_path / "out")
    assert report(tmp_path / "out") == 0 and list((tmp_path / "out").rglob("*grid.png"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("buses", "cost", "most_rounds"),
    [
        (14, 2051.526309, {3: 200, "bus": 700}),
        (118, 93132.679288, {3: 450, 8: 650, "bus": 2000}),
        (300, 517585.5349, {10: 1800, "bus": 7000}),
    ],
)
def test_public_cases(data, tmp_path, buses, cost, most_rounds):
    for areas, rounds in most_rounds.items():
        keys = {"case": str(data / f"pglib_opf_case{buses}_ieee.m"), "areas": areas}
        result = solve("opf", keys=keys, rounds=rounds, reference=True, out=tmp_path, overwrite=True)
        assert result.status == "converged" and result.objective == pytest.approx(cost, rel=1e-6)
        assert result.summary["opf"]["largest_mismatch"] < 1e-6 * 100
        np.testing.assert_allclose(prices(tmp_path), result.summary["reference"]["prices"], atol=1e-3)
