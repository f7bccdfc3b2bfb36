"""How a comparison's figures are taken together, typeset, and held against printed ones."""

import math

import numpy as np
import pytest

from dffp_mpi import InputError
from dffp_mpi.compare.cell import Outcome, RowKey
from dffp_mpi.compare.formats import TextTable, for_latex, for_markdown, for_terminal
from dffp_mpi.compare.keys import PrintedKeys
from dffp_mpi.compare.printed import agrees, read_printed
from dffp_mpi.compare.rows import Row
from dffp_mpi.report.comparison import on_one_grid

PLACE = RowKey("cycle", 4, "mine")


def row_with(*residuals):
    costs = {"rounds": 1, "messages": 1, "bytes": 8, "seconds": {"iterate": 0.1}}
    summaries = (costs | {"metrics": {"residual": residual}} for residual in residuals)
    return Row(PLACE, {seed: Outcome("completed", "", summary=summary) for seed, summary in enumerate(summaries)})


def test_a_failed_seed_shows_in_the_status_and_not_in_the_mean():
    row = row_with(1.0, 3.0)
    row.outcomes[2] = Outcome("failed", "")
    assert row.status == "2 completed, 1 failed"
    assert row.statistics("residual") == pytest.approx((2, math.sqrt(2), 1, 3))


def test_a_seed_that_overflowed_is_not_averaged_away():
    assert row_with(1e-9, None).statistics("residual") is None
    assert row_with(1e300, 3e300).statistics("residual").sd == pytest.approx(math.sqrt(2) * 1e300)


@pytest.mark.parametrize(
    ("typeset", "label", "expected"),
    [
        (for_latex, r"\emph{a}_1 & 5% β", r"\textbackslash{}emph\{a\}\_1 \& 5\% $\beta$"),
        (for_latex, "[1] Λ", r"{[}1{]} $\Lambda$"),
        (for_markdown, "a|b <i> *c* [d](e)\nf", r"a\|b &lt;i&gt; \*c\* \[d\](e) f"),
        (for_terminal, "a\x1b[31m\nb", r"a\x1b[31m b"),
    ],
)
def test_labels_stay_text(typeset, label, expected):
    assert expected in typeset(TextTable(["method", "gap"], [[label, "1"]], labels=1))


@pytest.mark.parametrize(
    ("ours", "printed", "verdict"),
    [
        (1.4e-3, 1e-3, True),
        (1.6e-3, 1e-3, False),
        (0.6e-3, 1e-3, False),
        (9e-5, 1e-5, True),
        (9e-7, 1e-5, False),
        (0.0, 5e-13, True),
        (1e-10, 1e-16, False),
        (-1.0, 1.0, False),
        (math.nan, 1.0, False),
    ],
)
def test_a_miss_is_too_far_in_either_direction(ours, printed, verdict):
    assert agrees(ours, printed, PrintedKeys()) is verdict


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph,agents,mine\ncycle,4,1", "must have the columns"),
        ("graph,agents,metric,mine\ncycle,4,residual,1,5", "line 2: there are 5 cells"),
        ("graph;agents;metric;mine\ncycle;4;residual;1,234", "may be 1234 or 1.234"),
        ("# credit\ngraph,agents,metric,mine\ncycle,4,residual,n/a", "line 3: 'n/a' is not a finite number"),
        ("graph,agents,metric,mine\ncycle,4,residual,1\ncycle,4,residual,2", "twice"),
        ("graph,agents,metric,theirs\ncycle,4,residual,1", "no figures under any of 'mine'"),
    ],
)
def test_bad_printed_figures_are_refused(tmp_path, text, cause):
    (tmp_path / "printed.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_printed(tmp_path / "printed.csv", [PLACE])


@pytest.mark.parametrize(
    "text",
    [
        "graph,agents,metric,mine\ncycle,4,optimality_gap,2.5e-3\ncycle,4,residual,",
        "Table 1\r\n\r\nMetric;Graph;Agents;Mine;checked\r\nOptimality gap;Cycle;4,0;0,0025;yes\r\n",
        "sep=\t\ngraph\tagents\tmetric\tmine\t\ncycle\t4\toptimality_gap\t2.5E-03\t\n",
    ],
)
def test_printed_figures_are_read_as_people_save_them(tmp_path, text):
    (tmp_path / "printed.csv").write_bytes(text.encode("utf-16"))
    assert read_printed(tmp_path / "printed.csv", [PLACE]) == {PLACE: {"optimality_gap": 2.5e-3}}


def test_a_run_that_has_stopped_keeps_its_last_error_in_the_plot():
    short, long = (np.array([0.0, 10]), np.array([1, 1e-4])), (np.array([0.0, 20]), np.array([1, 1e-4]))
    cost, errors = on_one_grid([short, long])
    assert cost.tolist() == [0, 10, 20]
    np.testing.assert_allclose(errors, [[1, 1e-4, 1e-4], [1, 1e-2, 1e-4]])
