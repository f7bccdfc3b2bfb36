"""The command, the files that it writes, and the page in a browser."""

import base64
import shutil

import matplotlib
import networkx as nx
import numpy as np
import pytest
from launching import dffp
from matplotlib.image import imread
from reporting import Page, edit_summary, in_chromium, report, small_run

from dffp_mpi import InputError
from dffp_mpi.report.destination import PAGE_MARK, Destination
from dffp_mpi.report.style import COLOURS, line_style, new_figure, plain, save_figure

NAMES = ["<marquee>Oslo</marquee>", "=SUM(A1:A9)", "$x^$", "_north", "北京", 'a, "b" & c', "{{ 1 + 1 }}"]
PLOTS = [f"{name}.{form}" for name in ("convergence", "network", "solution") for form in ("pdf", "png")]


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = small_run(tmp_path_factory.mktemp("page") / "<b>run", graph=nx.cycle_graph(NAMES))
    edit_summary(folder, warnings=["<u>warned</u>"], notes=["<i>noted</i>"])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = dffp("report", folder)
    assert str(folder / "report.html") in done.stdout
    assert "Warning" not in done.stderr
    assert before == {path: path.read_bytes() for path in before}
    return folder


def test_names_stay_text_in_chromium(reported, tmp_path):
    alone = shutil.copy(reported / "report.html", tmp_path / "alone.html")
    page, log, picture = in_chromium(alone, tmp_path)
    assert {*NAMES, "<b>run", "<u>warned</u>", "<i>noted</i>"} <= set(page.texts)
    assert not {tag for tag, _ in page.elements} & {"marquee", "b", "u", "i", "script"}
    assert "CONSOLE" not in log
    # Only the plots have this colour.
    in_plots = np.abs(imread(picture)[..., :3] - matplotlib.colors.to_rgb(COLOURS[0])).max(axis=2) < 0.01
    assert in_plots.sum() > 5000


def test_the_page_needs_no_other_file(reported):
    page = Page((reported / "report.html").read_text(encoding="utf-8"))
    assert all(address.startswith("data:") for address in page.values("src") + page.values("href"))
    embedded = {base64.b64decode(source.partition(",")[2]) for source in page.values("src")}
    assert embedded == {path.read_bytes() for path in reported.glob("report-plots/*.png")}


def test_each_plot_is_a_png_and_a_pdf(reported):
    files = sorted(reported.glob("report-plots/[a-z]*"))
    assert [path.name for path in files] == PLOTS
    assert all(path.suffix[1:].upper().encode() in path.read_bytes()[:4] for path in files)
    assert not any(b"/Type3" in path.read_bytes() for path in files if path.suffix == ".pdf")


def test_several_runs_share_a_page_and_a_second_report_replaces_the_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = [small_run(tmp_path / method / "run", method=method, rounds=60) for method in ("auto", "ni-dffp")]
    report(*runs, runs[0])
    texts = Page((tmp_path / "report.html").read_text(encoding="utf-8")).texts
    assert {"2 runs side by side", "auto/run", "ni-dffp/run", "The same as in auto/run."} <= set(texts)
    plots = tmp_path / "report-plots"
    drawn = {"convergence", "cost", "run1-network", "run1-solution", "run2-solution"}
    assert {path.stem for path in plots.glob("*.pdf")} == drawn

    shutil.copy(plots / "cost.png", plots / "kept.png")
    report(small_run(tmp_path / "start", rounds=0), "--out", "report.html")
    assert {path.stem for path in plots.glob("*.png")} == {"kept", "network", "solution"}


@pytest.mark.parametrize("taken", ["report.html", "report-plots", "report-plots/network.png"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, taken):
    out, draft = tmp_path / "out", tmp_path / "draft"
    draft.write_text("plot")
    (out / taken).parent.mkdir(parents=True)
    (out / taken).write_text("mine")
    before = set(out.rglob("*"))
    with pytest.raises(InputError, match="another --out"):
        Destination.choose([], out).write(PAGE_MARK, {"cost.png": draft, "network.png": draft})
    assert set(out.rglob("*")) == before
    assert (out / taken).read_text() == "mine"


def test_a_refusal_is_one_line_and_writes_nothing(reported, tmp_path):
    done = dffp("report", reported, tmp_path, "--out", tmp_path / "out", code=2)
    assert done.stderr.count("\n") == 1
    assert "no summary.json" in done.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_labels_are_drawn_as_written_whatever_the_users_settings(tmp_path):
    labels = [*NAMES, r"\$5", "\x00\ud800\U0010fffd", "long" * 100]
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams.copy())
        with new_figure() as (figure, (axes,)):
            for index, label in enumerate(labels):
                axes.plot([0, index], label=plain(label), **line_style(index))
            legend = axes.legend()
        save_figure(figure, tmp_path / "v1.0")
        assert dict(matplotlib.rcParams.copy()) == before
    assert len({text.get_text() for text in legend.get_texts()}) == len(labels)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["v1.0.pdf", "v1.0.png"]
