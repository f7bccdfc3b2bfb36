"""What a release offered keeps working, and what it stored keeps opening."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from documented import exists
from launching import history, solution, summary
from stored_runs import RUNS, STOPPED_AT, run
from surface import recorded, surface

from dffp_mpi import load
from dffp_mpi.report.destination import Destination
from dffp_mpi.report.page import write_report
from dffp_mpi.results.checkpoint_file import checkpoints_in, round_of
from dffp_mpi.results.load_run import load_run

HERE = Path(__file__).parent
STORED = sorted(str(path.relative_to(HERE)) for path in HERE.glob("format-*/*"))


def test_nothing_public_is_lost_or_changed():
    assert not recorded() - surface()


def test_what_becomes_public_is_recorded():
    assert not surface() - recorded(), "if these are meant to be public, run python tests/release/surface.py"


@pytest.mark.parametrize("line", ["in a Method: links.row", "every result: summary.links", "import: dffp_mpi.arrays:X"])
def test_a_name_that_some_object_lacks_is_missed(line):
    assert not exists(line)


def test_every_kind_and_method_has_a_stored_run():
    assert {Path(name).name for name in STORED} == set(RUNS)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_opens_whole(name):
    folder = HERE / name
    opened = load_run(folder)
    assert opened.summary.rounds == STOPPED_AT and summary(folder).items() <= opened.content.items()
    np.testing.assert_array_equal(opened.solution.values, solution(folder))
    for column, values in history(folder).items():
        np.testing.assert_array_equal(opened.history[column], values)


def test_stored_results_give_a_report(tmp_path):
    runs = [load_run(HERE / name) for name in STORED if Path(name).name in ("matrix-game", "logistic", "vpp")]
    write_report(runs, Destination(tmp_path / "report.html"))
    assert f"{len(runs)} runs side by side" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in STORED if "method" in RUNS[Path(name).name]])
def test_a_named_method_has_the_iterates_that_it_had(name):
    again = run(Path(name).name, rounds=STOPPED_AT, tol=0)
    np.testing.assert_allclose(again.local, solution(HERE / name), rtol=0, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in STORED if (HERE / name / "state.npz").exists()])
def test_a_stored_state_starts_a_run(name):
    means = []
    warm = run(Path(name).name, rounds=1, tol=0, start=HERE / name, callback=lambda _, x, __: means.append(x))
    if name == "format-2/opf":  # its stored mean is over columns that stand for other ties in each area
        np.testing.assert_allclose(warm.x, load(HERE / name).x, rtol=0.02)
    else:
        np.testing.assert_allclose(means[0], load(HERE / name).warm_state.mean, rtol=1e-6, atol=1e-12)
    assert not any("alone" in note for note in warm.summary["notes"])


@pytest.mark.parametrize(
    "name", [name if name.startswith("format-1") else pytest.param(name, marks=pytest.mark.long) for name in STORED]
)
def test_a_stored_checkpoint_goes_on(name, tmp_path):
    stored, folder = HERE / name, shutil.copytree(HERE / name, tmp_path / "run")
    # A named method goes on as if unbroken. auto may take another way to the answer.
    named = "method" in RUNS[stored.name]
    settings = {"rounds": 300, "tol": 0} if named else {"tol": 1e-9}
    resumed = run(stored.name, resume=True, out=folder, **settings)
    assert resumed.summary["resumed_from"] == STOPPED_AT
    assert resumed.history["residual"][1] == history(stored)["residual"][1]
    np.testing.assert_allclose(resumed.local, run(stored.name, **settings).local, rtol=1e-7, atol=1e-7)
    assert named or resumed.status == "converged"
    assert summary(stored).keys() <= resumed.summary.keys()


@pytest.mark.parametrize("name", sorted(str(path.relative_to(HERE)) for path in HERE.glob("solved/*/*")))
def test_auto_keeps_the_points_and_multipliers_of_a_release(name, tmp_path):
    """These checkpoints are of runs that had reached 1e-7. Without its multipliers a run would leave the solution."""
    folder = shutil.copytree(HERE / name, tmp_path / "run")
    reached = round_of(checkpoints_in(folder)[0])
    for rounds in (reached + 10, reached + 40):  # the second goes on from the present format
        resumed = run(Path(name).name, rounds=rounds, tol=0, sample_every=1, resume=True, out=folder)
    since = resumed.history["residual"][resumed.history["round"] > reached]
    assert since.size == 40 and since.max() < 1e-6
