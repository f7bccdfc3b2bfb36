"""Ordinary files that could be read in two ways, or that hold more than numbers."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from dffp_mpi import InputError, solve
from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.reading import read_table

GAME = [[2, -1, 0], [-1, 1, 1], [0, 2, -2]]


def game(header, labels):
    rows = [[*header], *([*labels[i : i + 1], *row] for i, row in enumerate(GAME))]
    return "".join(",".join(map(str, row)) + "\n" for row in rows if row)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (["Price", 10, 20, 30], ["Low", "Mid", "High"]),
        (["Strategy", 3, 1, 2], ["Low", "Mid", "High"]),
        (["Price", 10, 20, 30], [10, 20, 30]),
        (["", 10, 20, 30], [0.5, 1.5, 4]),
        ([2019, 2020, 2022], []),
    ],
)
def test_numbers_that_may_be_names_are_asked_about(save, header, labels):
    path = save(game(header, labels))
    with pytest.raises(InputError, match=r"line 1: .*read\.header=true"):
        read_payoff(path)
    assert read_payoff(path, ReadOptions(header=True)).values.tolist() == GAME


@pytest.mark.parametrize(
    ("text", "rows", "note"),
    [
        ("Price|10|20\nLow|5|15\nMid|8|25\nHigh|12|18\n", 4, r"line 1: .*read\.header=true"),
        (game(["Price", 3, 1, 2], ["Low", "Mid", "High"]), 4, r"line 1: .*read\.header=true"),
        (game([0, 1, 2], []), 4, r"line 1: .*read\.header=true"),
        (game(["bid", "a", "b", "c"], [1, 2, 3]), 3, "column 'bid' is read as payoffs"),
        (game(["", "a", "b", "c"], ["x", "#tag", "y"]), 2, "line 3: skipped as a comment: '#tag'"),
    ],
)
def test_a_note_names_the_doubt(save, text, rows, note):
    table = read_payoff(save(text))
    assert len(table.values) == rows and re.search(note, "\n".join(table.notes))


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ([], ["Low", "Mid", "High"]),
        (["", "a", "b", "c"], [0.5, 1.5, 4]),
        (["", "a", "b", "c"], [1, -1, 0]),
        (["strategy", "a", "b", "c"], [3, 1, 2]),
        (["", "18-29", "30-44", "45+"], ["1st", "12 Main St", "7590-VHV"]),
        (["shop", "a", "b", "c"], ["Corner", "#1 Pizza", '"%share"']),
        (["rank", "a", "b", "c"], ["#1", "#2", "#3"]),
        (["shop", "a", "b", "c"], ["12 #5", "12 #b", "Corner"]),
    ],
)
def test_labels_are_no_payoffs(save, header, labels):
    assert read_payoff(save(game(header, labels))).values.tolist() == GAME


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n0.5,1.5,0.1\n2.5,0.3,1.1\n", r"line 1: .*read\.header=true"),
        ('[\n {\n  "a": 1,\n  "b": 2\n }\n]', "JSON.*read_json"),
    ],
)
def test_refusal_names_the_doubt(save, text, message):
    with pytest.raises(InputError, match=message):
        read_payoff(save(text))


@pytest.mark.parametrize("repeats", [1, 30])
def test_a_marked_row_is_kept_and_a_commented_one_is_reported(save, workbook, repeats):
    rows = [["shop", "staff", "sales"], *[["Corner", 2, 21]] * repeats, ["#1 Pizza", 9, 40], ["# Closed", 3, 30]] + [
        ["Market", 4, 39]
    ] * repeats
    for path in (save("".join(",".join(map(str, row)) + "\n" for row in rows)), workbook(Sheet=rows)):
        table = read_table(path)
        assert table.column("staff").tolist() == [2] * repeats + [9] + [4] * repeats
        assert "read as a row: '#1 Pizza'" in table.notes[0] and "skipped as a comment: '# Closed'" in table.notes[1]


@pytest.mark.parametrize(
    ("text", "first_column"),
    [
        ("1,?,3\n4,5,6\n7,8,9\n", [1, 4, 7]),
        ("name,town,age\nAnn,Bree,\nBob,Dale,3\nCy,Dale,4\n", [np.nan, 3, 4]),
        ("name,age,sex\n" + "Ann,NA,f\n" * 9 + "Bob,3,m\n", [np.nan] * 9 + [3]),
    ],
)
def test_gaps_in_the_first_rows_do_not_hide_the_header(save, text, first_column):
    table = read_table(save(text), raw=True)
    np.testing.assert_array_equal(table.column("age" if "age" in text else 0), first_column)


@pytest.mark.parametrize(
    "matrix",
    [[[0, 1], [-2.5, -0.3]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]], [[1, 2, 3], [4, 5, 6]], [[1, 2], [3, 4], [5, 6]]],
)
def test_small_matrices_are_not_taken_for_headers(save, matrix):
    assert read_payoff(save("\n".join(",".join(map(str, row)) for row in matrix))).values.tolist() == matrix


def test_a_number_among_words_is_a_level(save):
    assert read_table(save("drive,y\nfront,1\n4,2\nrear,3\nfront,5\n"), raw=True).words[0].is_text


def test_unsigned_matrix_market(save):
    text = "%%MatrixMarket matrix coordinate unsigned-integer symmetric\n2 2 1\n2 1 7\n"
    assert read_table(save(text)).dense().tolist() == [[0, 7], [7, 0]]


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        (lambda xml: xml, "row 2: the formula in B2 has no stored value"),
        (lambda xml: re.sub(rb"(A(\d)</f><v>)0", rb"\1\2", xml), [2, 3, 4, 5]),
        (lambda xml: xml.replace(b' fullCalcOnLoad="1"', b""), [0, 0, 0, 0]),
        (lambda xml: xml.replace(b"A4</f><v>0</v>", b"A4</f>").replace(b"</f><v>0", b"</f><v>1"), "formula in B4"),
    ],
    ids=["zeros from a script", "computed", "computed zeros", "one lacking"],
)
def test_formulas_count_only_with_their_values(tmp_path, change, outcome):
    with zipfile.ZipFile(Path(__file__).parent / "formulas.xlsx") as old, zipfile.ZipFile(tmp_path / "f", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_table(tmp_path / "f", raw=True)
    else:
        assert read_table(tmp_path / "f").column(1).tolist() == outcome


def test_a_huge_libsvm_index_is_refused_before_anything_is_built(save, monkeypatch):
    monkeypatch.setattr("dffp_mpi.files.limits.memory_bytes", lambda: 2**33)
    monkeypatch.delattr("dffp_mpi.models.learning.reading.choose_columns")
    with pytest.raises(InputError, match="has 20,000,000 features"):
        solve("logistic", agents=2, keys={"data": save("1 1:1 20000000:1\n-1 2:1\n", "wide.svm")})


def test_a_run_says_how_it_read_a_table(save):
    path = save("x;y\n1,5;2\n2;4,5\n3;6\n")
    summary = solve("least-squares", agents=2, keys={"data": path}).summary
    assert summary["read"] == [f"{path}: semicolon-separated text, decimal commas, a header; 2 columns; 3 rows"]
