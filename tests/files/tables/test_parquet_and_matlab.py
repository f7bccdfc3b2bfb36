"""Parquet as pandas writes it, and matrices as MATLAB does."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from dffp_mpi import InputError, solve
from dffp_mpi.files.games.reading import read_payoff
from dffp_mpi.files.graphs.reading import read_graph
from dffp_mpi.files.tables.reading import read_table


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "day": pd.date_range("2024-01-01", periods=6),
            "town": pd.Categorical(["Arn", "Bree", None, "Arn", "Bree", "Bree"]),
            "rooms": pd.array([1, None, 3, 4, 2, 7], dtype="Int64"),
            "rate": [Decimal(rate) for rate in ("1.250", "2.5", "3", "1.125", "7", "4")],
            "new": [True, False, True, True, False, True],
            "price": np.array([3, 5, 7, 9, 11, 14], dtype=np.float32),
        }
    )


@pytest.mark.parametrize("index", [None, [9, 3, 4, 7, 1, 0], pd.Index(list("abcdef"), name="shop")])
def test_parquet_gives_the_fit_of_the_same_csv(tmp_path, frame, index):
    frame = frame if index is None else frame.set_axis(index)
    frame.to_csv(tmp_path / "t.csv")
    frame.to_parquet(tmp_path / "t.parquet")
    keys = {"categories": "town", "missing": "mean", "l2": 0.1, "intercept": True}
    fits = [solve("least-squares", agents=2, keys=keys | {"data": tmp_path / name}) for name in ("t.csv", "t.parquet")]
    text, parquet = (fit.summary["learning"]["coefficients"] for fit in fits)
    assert parquet == text and list(parquet) == ["town=Bree", "rooms", "rate", "new", "intercept"]


def test_parquet_payoff_with_labels(tmp_path):
    pd.DataFrame([[2, -1], [0.5, 1]], index=[10, 25], columns=["l", "r"]).to_parquet(tmp_path / "game")
    assert read_payoff(tmp_path / "game").values.tolist() == [[2, -1], [0.5, 1]]


@pytest.mark.parametrize(
    ("stored", "edges"),
    [
        (pd.DataFrame({"km": [2.5, 1], "from": ["Arn", "Bree"], "to": ["Bree", "Cork"]}), "Arn-Bree Bree-Cork"),
        (pd.DataFrame([[1, 2**60], [2**60, 2**60 + 1]], index=[7, 4]), f"1-{2**60} {2**60}-{2**60 + 1}"),
        (pd.DataFrame({"id": [7, 8], "a": [1, 2], "b": [2, 3]}).set_index("id"), "1-2 2-3"),
        (pd.DataFrame({"a": [1, 2], "b": [2, 3]}, index=[[7, 8], [5, 6]]), "1-2 2-3"),
        (pd.DataFrame({"u": [1, 2], "v": [2, 3], "km": 5, "kV": 9}).set_index(["u", "v"]), "1-2 2-3"),
        (pd.DataFrame({"u": [1.0, 2.0, 3.0], "v": [2, 3, 4]}), "1-2 2-3 3-4"),
        (pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], index=list("abc"), columns=list("abc")), "a-b b-c"),
        (pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), "0-1 1-2"),
    ],
)
def test_parquet_graph(tmp_path, stored, edges):
    stored.to_parquet(tmp_path / "net")
    graph = read_graph(tmp_path / "net")
    assert " ".join(f"{graph.names[i]}-{graph.names[j]}" for i, j in graph.edges) == edges


def test_parquet_refusals(tmp_path, frame):
    path = tmp_path / "t.parquet"
    frame.to_parquet(path)
    with pytest.raises(InputError, match="row 2: column 'rooms' is empty"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a whole Parquet file"):
        read_table(path)


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
def test_the_only_matrix_of_a_mat_file(tmp_path, store):
    savemat(
        tmp_path / "game.mat", {"A": store([[2, -1, 0], [0, 1, 3]]), "n": 2, "title": "a game"}, do_compression=True
    )
    assert read_payoff(tmp_path / "game.mat").dense().tolist() == [[2, -1, 0], [0, 1, 3]]


def test_features_and_labels_in_one_mat_file(tmp_path):
    features = np.random.default_rng(0).normal(size=(9, 2))
    savemat(tmp_path / "d.mat", {"X": features, "y": features @ [3, -2]})
    keys = {"data": tmp_path / "d.mat"}
    with pytest.raises(InputError, match=r"several variables: 'X', 'y'.*read\.sheet"):
        solve("least-squares", agents=2, keys=keys)
    keys |= {"read": {"sheet": "X"}, "target_file": tmp_path / "d.mat", "target": "y"}
    np.testing.assert_allclose(solve("least-squares", agents=2, keys=keys).x, [3, -2], rtol=1e-6)
