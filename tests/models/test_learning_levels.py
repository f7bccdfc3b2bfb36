"""Levels are compared as they are written, and an index is no feature. Each table is an exact fit."""

import sys
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pytest
from launching import dffp, launch, summary
from pyarrow import parquet

from dffp_mpi import solve

EFFECTS = [1.0, -4.0, 9.0]


def rows(levels, count=12):
    a = np.random.default_rng(0).normal(size=count).round(3).tolist()
    return [(levels[k % len(levels)], a[k], 2 * a[k] + EFFECTS[k % len(levels)]) for k in range(count)]


def write(path, table):
    path.write_text("t,a,y\n" + "".join(",".join(map(str, row)) + "\n" for row in table), encoding="utf-8")
    return path


def fit(path, **keys):
    result = solve("least-squares", agents=2, keys={"data": path} | keys)
    assert result.status == "converged"
    return pytest.approx(result.summary["learning"]["coefficients"], abs=1e-5), "\n".join(result.summary["notes"])


def expected(levels):
    return {f"t={level}": effect for level, effect in zip(levels, EFFECTS, strict=False)} | {"a": 2}


@pytest.mark.parametrize("count", [12, 90], ids=["cell by cell", "in pieces"])
@pytest.mark.parametrize(
    ("levels", "note"),
    [
        (["1.1", "1.10", "1.2"], "equal as numbers, and are kept apart: '1.1', '1.10'"),
        (["01234", "1234", "00501"], "equal as numbers"),
        (["1", "1.0", "1e0"], "equal as numbers"),
        ([2**60, 2**60 + 1, 2**60 + 2], ""),
        (["Bree", "bree", "Dale"], "differ only in case, and are kept apart: 'Bree', 'bree'"),
    ],
)
def test_every_level_is_kept(tmp_path, levels, note, count):
    found, notes = fit(write(tmp_path / "t.csv", rows(levels, count)), categories="t")
    assert found == expected(levels) and note in notes


@pytest.mark.parametrize("suffix", ["parquet", "npy"])
def test_large_whole_numbers_in_a_binary_file(tmp_path, suffix):
    levels, path = [2**60, 2**60 + 1, 2**60 + 2], tmp_path / f"t.{suffix}"
    frame = pd.DataFrame(rows(levels), columns=["t", "a", "y"])
    frame.to_parquet(path) if suffix == "parquet" else np.save(path, frame.to_records(index=False))
    assert fit(path, categories="t")[0] == expected(levels)


def test_decimals_in_parquet(tmp_path):
    levels = [Decimal(2**60) + Decimal(tail) for tail in ("0.1", "0.2")]
    pd.DataFrame(rows(levels), columns=["t", "a", "y"]).to_parquet(tmp_path / "t.parquet")
    assert fit(tmp_path / "t.parquet", categories="t")[0] == expected(levels)


@pytest.mark.parametrize(
    ("first", "second", "categories", "levels"),
    [
        (["1.1"], ["1.1", "1.10"], "t", ["1.1", "1.10"]),
        (["2", "3"], ["2.0", "3.0"], "t", ["2", "3"]),
        (["007"], ["007", "B1", "C2"], True, ["007", "B1", "C2"]),
        (["Zürich", "Bern"], [unicodedata.normalize("NFD", "Zürich"), "Bern"], "t", ["Zürich", "Bern"]),
    ],
)
def test_agents_agree_on_the_levels(tmp_path, first, second, categories, levels):
    write(tmp_path / "0.csv", rows(first))
    write(tmp_path / "1.csv", rows(second))
    assert fit(tmp_path / "{agent}.csv", categories=categories)[0] == expected(levels)


@pytest.mark.long
def test_ranks_agree_on_the_levels(tmp_path):
    write(tmp_path / "0.csv", rows(["1.1"]))
    write(tmp_path / "1.csv", rows(["1.1", "1.10"]))
    keys = "--set", f"data={tmp_path}/{{agent}}.csv", "--set", "categories=t"
    dffp("run", "least-squares", "--agents", 2, *keys, "--out", tmp_path / "out", ranks=2)
    assert summary(tmp_path / "out")["learning"]["coefficients"] == pytest.approx(expected(["1.1", "1.10"]), abs=1e-5)


def test_a_class_in_two_spellings_is_one(tmp_path):
    labels = ["sí", unicodedata.normalize("NFD", "sí"), "no", "No"]
    path = write(tmp_path / "t.csv", [(k % 3, k / 7, labels[k % 4]) for k in range(12)])
    found = solve("logistic", agents=2, keys={"data": path, "l2": 1}).summary
    assert found["learning"]["classes"] == ["No", "sí"]
    assert "These labels differ only in case, and are one class: 'No', 'no'." in found["notes"]


@pytest.fixture
def frame():
    a, b = np.random.default_rng(0).normal(size=(2, 12))
    return pd.DataFrame({"a": a, "b": b, "y": 2 * a - b})


@pytest.mark.parametrize("names", [[None], [None, None], ["dose"], ["dose", None]])
@pytest.mark.parametrize("described", [True, False], ids=["with metadata", "without"])
def test_an_index_is_never_data(tmp_path, frame, names, described):
    names = names if described else [None] * len(names)
    levels = np.random.default_rng(1).normal(size=(len(names), 12))
    table = pyarrow.Table.from_pandas(frame.set_index(list(levels)).rename_axis(names))
    parquet.write_table(table if described else table.replace_schema_metadata(), tmp_path / "t.parquet")
    found, notes = fit(tmp_path / "t.parquet")
    assert found == {"a": 2, "b": -1} and notes.count("labels the rows") == len(names)


def test_an_index_is_a_feature_by_name(tmp_path, frame):
    frame.set_index("b").to_parquet(tmp_path / "t.parquet")
    assert fit(tmp_path / "t.parquet", features=["a", "b"])[0] == {"a": 2, "b": -1}


def test_nanoseconds_need_no_pandas(tmp_path, frame):
    kinds = {"at": pyarrow.timestamp("ns"), "time": pyarrow.time64("ns"), "took": pyarrow.duration("ns")}
    times = {name: pyarrow.array(range(1, 13), kind) for name, kind in kinds.items()}
    parquet.write_table(pyarrow.table(times | dict(frame.items())), tmp_path / "t.parquet")
    (tmp_path / "pandas.py").write_text("raise ImportError\n")
    source = "from dffp_mpi.files.tables.reading import read_table; print(read_table('t.parquet').names)"
    assert launch([sys.executable, "-c", source], cwd=tmp_path).stdout == "['a', 'b', 'y']\n"
