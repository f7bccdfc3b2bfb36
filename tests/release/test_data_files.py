"""A file that a release solved is solved again, and its checkpoint goes on with the columns that it had."""

import shutil
from pathlib import Path

import pytest
from data_files import FILES, solved

from dffp_mpi import solve


@pytest.mark.parametrize("case", FILES.values(), ids=FILES)
def test_a_file_gives_what_a_release_gave(case, tmp_path):
    value, notes = solved(case, tmp_path)
    assert value == (case["value"] if case["as"] == "graph" else pytest.approx(case["value"], rel=1e-4))
    assert case["note"] in notes if "note" in case else "though" not in notes


@pytest.mark.parametrize(
    ("name", "releases_x"),
    [
        ("idcol.csv", [0.0193004225286, 0.0672390007549, 0.0193293255062, 0.0261545482737]),
        ("strategies.csv", [0.180866220798, 0.452633575234, 0.366500203968, 0.303546240371, 0.696453759629]),
        ("unnamed.csv", [0.191600747598, 0.463916161871]),
        ("dose.parquet", [0.191600747598, 0.463916161871]),
    ],
)
def test_a_checkpoint_keeps_a_column_that_is_now_left_out(name, releases_x, tmp_path, monkeypatch):
    """`releases_x` is after 30 rounds: that of 31e0092 for Parquet, and else that of 9c7a35b."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "columns", tmp_path / "copy"))
    kind, key = ("matrix-game", "payoff") if name == "strategies.csv" else ("least-squares", "data")
    settings = {"agents": 2, "keys": {key: name}, "method": "ni-dffp", "tol": 0, "reference": False}
    for rounds in (20, 30):
        resumed = solve(kind, rounds=rounds, resume=True, out=Path(name).stem, **settings)
    assert resumed.summary["resumed_from"] == 20
    assert resumed.x.tolist() == pytest.approx(releases_x, rel=1e-10)
    assert solve(kind, rounds=0, **settings).x.size == len(releases_x) - 1
