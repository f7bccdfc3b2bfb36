"""The page shows the evidence, and leads with what contradicts the run."""

import pytest
from reporting import chapter_of, edit_summary, small_run

PASSED = {"name": "residual", "value": 2e-9, "limit": 1e-8, "passed": True, "where": "x1"}
FAILED = {"name": "duality gap", "value": 1.4, "limit": 1e-6, "passed": False, "where": ""}


def test_each_check_is_shown_with_its_value_and_limit(tmp_path):
    edit_summary(small_run(tmp_path), checks=[PASSED, PASSED | {"name": "distance", "value": None, "limit": None}])
    chapter = chapter_of(tmp_path)
    (section,) = (section for section in chapter.sections if section.title == "Checks")
    assert section.tables[0].rows == [
        ["residual", "passed", "x1", "2.00e-09", "1.00e-08"],
        ["distance", "passed", "x1", "–", "–"],
    ]
    assert chapter.verdict.trust == "yes"


@pytest.mark.parametrize("status", ["converged", "completed"])
def test_a_failed_check_comes_first(tmp_path, status):
    edit_summary(small_run(tmp_path), status=status, checks=[PASSED, FAILED], warnings=["agent 0: something"])
    chapter = chapter_of(tmp_path)
    assert chapter.verdict.trust != "yes" and "duality gap" in chapter.verdict.headline
    assert "1.40e+00" in chapter.verdict.reasons[0] and chapter.sections[0].tables[0].rows[0][0] == "duality gap"


def test_a_withheld_reference_gives_its_reason(tmp_path, monkeypatch):
    def fail(*_):
        raise ArithmeticError("its residual is too large.")

    monkeypatch.setattr("dffp_mpi.models.affine.reference.solve_affine", fail)
    reasons = chapter_of(small_run(tmp_path, "affine", keys={"size": 3})).verdict.reasons
    assert "its residual is too large." in reasons[-1]
