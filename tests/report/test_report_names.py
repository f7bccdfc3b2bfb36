"""A solution by the user's names."""

import shutil

import pytest
from launching import ROOT
from reporting import Page, chapter_of, report, small_run

from dffp_mpi import Agent, load, operators

ODD_NAME = "<script>$\\alpha</script>"


def solution_of(folder):
    (section,) = (section for section in chapter_of(folder).sections if section.title.startswith("Solution"))
    return section, {table.title: table for table in section.tables}


def test_a_cvxpy_run_shows_its_objective_variables_and_binding_limits_as_text(tmp_path):
    cp = pytest.importorskip("cvxpy")

    def make_agent(index, count):
        """Each wants (1, 3), and gets 2 of the second, at the price 2."""
        sold = cp.Variable(2, name="sold")
        own = cp.Problem(cp.Maximize(-cp.sum_squares(sold - [1, 3])))
        return operators.from_cvxpy(own, coupled={ODD_NAME: sold <= 2})

    section, tables = solution_of(small_run(tmp_path, make_agent))
    assert [float(section.facts[key]) for key in ("Objective", "The optimum is at most")] == pytest.approx([-3, -3])
    assert section.facts["Binding limits"] == "1 of 2" and tables["Binding limits"].rows[0][:2] == [
        f"{ODD_NAME}[1]",
        "2",
    ]
    assert tables["The agents' own variables"].rows == [["sold", "3", "2", "1", "1.5", "2"]]
    report(tmp_path)
    page = Page((tmp_path / "report.html").read_text())
    assert f"{ODD_NAME}[1]" in page.texts and "script" not in dict(page.elements)
    assert not any("and the central solution" in text for text in page.texts)


def test_many_names_of_python_agents_are_cut_to_a_few(tmp_path):
    def make_agent(index, count):
        return Agent(600, lambda x: x - index, 1.0, shares={f"p{k:03}": 2 for k in range(300)})

    section, tables = solution_of(small_run(tmp_path, make_agent))
    assert [axes.get_title() for axes in section.plots[0].figure.axes] == [f"p00{k}" for k in range(6)]
    assert (
        tables["Shared variables"].rows[0] == ["p000", "2", "1", "1", "1"]
        and tables["Shared variables"].left_out == 100
    )
    assert load(tmp_path).summary["answer"][6:] == ["and 294 more shared names"]


def test_a_released_run_is_shown_by_name(tmp_path):
    section, tables = solution_of(shutil.copytree(ROOT / "tests/release/format-2/cvxpy", tmp_path / "run"))
    assert list(section.facts) == ["Objective"]
    assert [tables[title].rows[0][0] for title in ("Prices", "The agents' own variables")] == [
        "price of feeder",
        "charge",
    ]
