"""A baseline does the same sums as we do, and the data files keep what was measured."""

import csv
import itertools
import runpy

import numpy as np
from launching import ROOT

from benchmarks import data_files
from dffp_mpi import solve


def test_stacked_numpy_runs_the_same_iterates():
    iterates = runpy.run_path(ROOT / "benchmarks/baselines/stacked_numpy.py")["iterates"]
    theirs = next(itertools.islice(iterates(7, 12), 200, None))
    ours = solve("matrix-game", "cycle", 7, keys={"size": 12}, method="ni-dffp", rounds=200, tol=0)
    assert np.abs(ours.local - theirs).max() < 1e-9


def test_a_run_of_a_part_replaces_only_its_own_rows(tmp_path, monkeypatch):
    def written():
        return [row[:-1] for row in csv.reader((tmp_path / "table.csv").read_text().splitlines())]

    monkeypatch.setattr(data_files, "DATA", tmp_path)
    header = ["case", "rounds"]
    data_files.write_table("table", header, [["a, b", "1,000"], ["c", 2]])
    data_files.write_table("table", header, [["d", 4], ["a, b", 3]], keys=1)
    data_files.write_table("table", header, [["c", 5]], keys=1, save=False)
    assert written() == [header, ["a, b", "3"], ["c", "2"], ["d", "4"]]
    data_files.write_table("table", header, [["c", 6], ["c", 7]])
    assert written() == [header, ["c", "6"], ["c", "7"]]
