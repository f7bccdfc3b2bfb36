"""Plots for a paper, and the counts in a comparison's tables."""

import runpy

import numpy as np
import pytest
from launching import ROOT
from matplotlib import pyplot
from matplotlib.figure import Figure

from dffp_mpi import InputError, compare

ROWS, AGENTS, ROUNDS, BATCH = 60, 3, 40, 4


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    path, random = tmp_path_factory.mktemp("figures") / "rows.npy", np.random.default_rng(0)
    np.save(path, np.column_stack([random.normal(size=(ROWS, 2)), np.arange(ROWS) % 3]))
    methods = [{"name": "dsgd", "batch": BATCH, "label": "_$dsgd$"}, "dgd"]
    settings = {"seeds": 2, "rounds": ROUNDS, "tol": 0, "callback": lambda round, x, _: {"score": round - 7.0}}
    yield compare("logistic", "cycle", AGENTS, keys={"data": path, "l2": 0.1}, methods=methods, **settings)
    pyplot.close("all")


def test_the_tables_count_the_work(found):
    assert [row["terms_mean"] for row in found.table] == [ROUNDS * AGENTS * BATCH, ROUNDS * ROWS]
    assert [run["operator_calls"] for run in found.runs] == [0, 0, ROUNDS * AGENTS, ROUNDS * AGENTS]
    line = found.plot(against="operator_calls").axes[0].lines[1]
    np.testing.assert_array_equal(line.get_xdata(), AGENTS * found.results["dgd"][0].history["round"])
    assert "terms" in repr(found) and "2,400" in repr(found)


@pytest.mark.parametrize(("against", "a_round"), [("rounds", 1), ("terms", AGENTS * BATCH), ("bytes", 6 * 6 * 8)])
def test_the_users_axes_get_the_mean_from_round_0(found, against, a_round):
    figure, open_figures = Figure(), pyplot.get_fignums()
    left, right = figure.subplots(1, 2)
    runs = found.results["_$dsgd$"]
    assert found.plot("residual", against=against, ax=left) is figure and pyplot.get_fignums() == open_figures
    np.testing.assert_allclose(left.lines[0].get_xdata(), a_round * runs[0].history["round"])
    np.testing.assert_allclose(left.lines[0].get_ydata(), np.mean([run.history["residual"] for run in runs], axis=0))
    assert left.lines[0].get_xdata()[0] == 0 and left.get_yscale() == "log" and len(left.get_legend().texts) == 2
    for run in runs:
        assert run.plot(against=against, ax=right) is figure
    np.testing.assert_array_equal(right.lines[1].get_xydata().T[0], left.lines[0].get_xdata())
    np.testing.assert_array_equal(right.lines[1].get_ydata(), runs[1].history["residual"])
    assert right.lines[0].get_color() != right.lines[1].get_color()


def test_a_callbacks_metric_keeps_its_sign_on_a_linear_axis(found):
    for source in (found, found.results["dgd"][0]):
        axes = source.plot("score").axes[0]
        np.testing.assert_allclose(axes.lines[0].get_ydata(), axes.lines[0].get_xdata() - 7)
        assert axes.get_yscale() == "linear" and axes.get_xlim()[0] == axes.lines[0].get_xdata()[0] == 0


@pytest.mark.parametrize(
    ("settings", "kind", "words"),
    [
        ({"against": "term"}, InputError, "Did you mean 'terms'"),
        ({"against": "simulated_seconds"}, InputError, "Give it links"),
        ({"ax": Figure()}, TypeError, "Give one Axes"),
    ],
)
def test_a_wrong_choice_is_named(found, settings, kind, words):
    for source in (found, found.results["dgd"][0]):
        with pytest.raises(kind, match=words):
            source.plot(**settings)


@pytest.mark.long
def test_the_gallerys_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "problems/paper_figure.py", run_name="__main__")
    assert capsys.readouterr().out.count(" converged ") == 3 and (tmp_path / "paper_figure.png").exists()
