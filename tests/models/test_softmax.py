"""More than two classes against scikit-learn, and the splits of one table."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import random_array
from sklearn.datasets import dump_svmlight_file, load_digits, load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from dffp_mpi import InputError, load, solve
from dffp_mpi.cli.main import main


def saved(path, features, labels):
    np.savetxt(path, np.column_stack([features, labels]), delimiter=",")
    return path


def fitted(features, labels, l1=0.0, l2=0.0):
    solver = {"solver": "saga", "random_state": 0} if l1 else {"solver": "newton-cholesky"}
    strength = {"C": 1 / (len(labels) * (l1 + l2)), "l1_ratio": l1 / (l1 + l2)}
    model = LogisticRegression(**strength, **solver, tol=1e-11, max_iter=10**5).fit(features, labels)
    return np.column_stack([model.coef_, model.intercept_ - model.intercept_.mean()])


def assert_agrees(result, expected):
    assert result.status == "converged" and result.metrics.get("optimality_gap", 0) < 1e-6
    assert np.linalg.norm(result.x - expected.ravel()) < 1e-6 * np.linalg.norm(expected)


@pytest.mark.long
def test_digits_with_one_class_an_agent(tmp_path):
    features, labels = load_digits(return_X_y=True)
    for digit in range(10):
        saved(tmp_path / f"{digit}.csv", features[labels == digit], labels[labels == digit])
    keys = {"data": tmp_path / "{agent}.csv", "l2": 0.01, "intercept": True, "standardize": True}
    result = solve("logistic", agents=10, keys=keys, reference=True)
    assert_agrees(result, fitted(StandardScaler().fit_transform(features), labels, l2=0.01))


@pytest.mark.parametrize("l1", [0.0, 0.02])
@pytest.mark.parametrize("metric", ["diagonal", "full", "none"])
def test_iris_with_one_class_an_agent(tmp_path, metric, l1):
    features, labels = load_iris(return_X_y=True)
    features = features - features.mean(axis=0) + 0.5
    keys = {"data": saved(tmp_path / "iris.csv", features, labels), "l1": l1, "l2": 0.02, "intercept": True}
    settings = {"parameters": {"metric": metric}, "reference": True, "out": tmp_path / "run"}
    result = solve("logistic", agents=3, keys=keys | {"split": "sorted"}, **settings)
    assert_agrees(result, expected := fitted(features, labels, l1, 0.02))
    assert_agrees(load(tmp_path / "run"), expected)
    predicted = (features @ expected[:, :-1].T + expected[:, -1]).argmax(axis=1)
    assert result.summary["learning"]["accuracy"] == pytest.approx((predicted == labels).mean())


def test_a_resumed_run_under_the_full_metric_repeats_an_unbroken_one(tmp_path):
    keys = {"data": saved(tmp_path / "iris.csv", *load_iris(return_X_y=True)), "l1": 0.01, "intercept": True}
    settings = {"agents": 4, "keys": keys | {"split": 0.3}, "parameters": {"metric": "full"}, "tol": 0}
    solve("logistic", rounds=90, out=tmp_path / "run", checkpoint_every=30, **settings)
    resumed = solve("logistic", rounds=120, out=tmp_path / "run", resume=True, **settings)
    assert resumed.summary["resumed_from"] == 90
    np.testing.assert_allclose(resumed.x, solve("logistic", rounds=120, **settings).x, rtol=1e-10, atol=1e-13)


def test_sparse_rows_that_are_standardized(tmp_path):
    random = np.random.default_rng(0)
    features = random_array((150, 12), density=0.15, rng=random).toarray()
    labels = (features @ random.standard_normal((12, 4)) + 0.3 * random.gumbel(size=(150, 4))).argmax(axis=1)
    dump_svmlight_file(features, labels, str(tmp_path / "rows.svm"), zero_based=False)
    keys = {"data": tmp_path / "rows.svm", "l2": 0.05, "intercept": True, "standardize": True}
    expected = fitted(StandardScaler().fit_transform(features), labels, l2=0.05)
    for method, parameters in {"auto": {}, "nids": {}, "gt-saga": {"batch": 8}}.items():
        settings = {"method": method, "parameters": parameters, "reference": True}
        assert_agrees(solve("logistic", agents=4, keys=keys, **settings), expected)


@pytest.mark.long
def test_named_classes_in_the_files_units_on_ranks_and_in_the_report(tmp_path):
    features, labels = load_wine(return_X_y=True)
    features, words = features[:, :2], np.array(["Barolo", "grignolino", "barbera"])[labels]
    rows = (f"{alcohol},{acid},{word}\n" for (alcohol, acid), word in zip(features, words, strict=True))
    (tmp_path / "wine.csv").write_text("alcohol,acid,grape\n" + "".join(rows))
    keys = {"data": tmp_path / "wine.csv", "intercept": True, "standardize": True, "split": 0.2}
    result = solve("logistic", agents=5, keys=keys, reference=True, ranks=2, out=tmp_path / "run")
    fit = result.summary["learning"]
    assert fit["classes"] == ["barbera", "Barolo", "grignolino"] and fit["unique"]
    assert list(fit["coefficients"])[2:4] == ["barbera: intercept", "Barolo: alcohol"]
    expected = fitted(features, (labels + 1) % 3, l2=1e-10)
    np.testing.assert_allclose(list(fit["coefficients"].values()), expected.ravel(), rtol=1e-4)
    assert result.summary["reference"]["unique"] and result.metrics["optimality_gap"] < 1e-6
    assert main(["report", str(tmp_path / "run")]) == 0
    page = (tmp_path / "run/report.html").read_text()
    assert "Barolo: alcohol" in page and "2 of 2" in page and "Positive class" not in page


@pytest.mark.parametrize("seed", range(8))
def test_no_solution_is_found_where_a_linear_program_finds_separating_planes(tmp_path, seed):
    random = np.random.default_rng(seed)
    labels = np.arange(40) % 4
    features = 1.3 * random.standard_normal((4, 2))[labels] + random.standard_normal((40, 2))
    rows, signs = np.column_stack([features, np.ones(40)]), np.eye(4)
    margins = np.array([np.kron(signs[own] - signs[k], rows[i]) for i, own in enumerate(labels) for k in range(4)])
    separable = linprog(-margins.sum(axis=0), -margins, np.zeros(160), bounds=(-1, 1)).fun < -1e-6
    keys = {"data": saved(tmp_path / "rows.csv", features, labels), "intercept": True}
    assert solve("logistic", agents=3, keys=keys).status == ("infeasible" if separable else "converged")


LABELS = np.arange(120) // 7 % 4


def rows_held(tmp_path, agents, ranks=None, **keys):
    """Each row has a feature of its own, so an agent's first step of gradient descent shows which it holds."""
    keys |= {"data": saved(tmp_path / "rows.csv", np.eye(120), LABELS), "l2": 0.1}
    held = solve("logistic", agents=agents, keys=keys, method="dgd", rounds=1, tol=0, ranks=ranks).local[:, :120] != 0
    assert (held.sum(axis=0) == 1).all()
    return held


def test_a_sorted_split_gives_each_agent_the_next_rows(tmp_path):
    owners = rows_held(tmp_path, 5, split="sorted").argmax(axis=0)
    assert owners[np.argsort(LABELS, kind="stable")].tolist() == np.repeat(range(5), 24).tolist()


def test_a_dirichlet_split_follows_alpha_and_the_seed_and_leaves_no_agent_empty(tmp_path):
    def largest_shares(held):
        counts = held @ np.eye(4)[LABELS]
        return counts.max(axis=0) / counts.sum(axis=0)

    uneven = rows_held(tmp_path, 8, split=1e-3)
    assert uneven.any(axis=1).all() and largest_shares(uneven).min() > 0.8
    assert largest_shares(rows_held(tmp_path, 8, split=1000)).max() < 0.4
    assert (rows_held(tmp_path, 8, ranks=2, split=1e-3) == uneven).all()
    assert (rows_held(tmp_path, 8, split=1e-3, seed=1) != uneven).any()
    assert rows_held(tmp_path, 130, split=0.5).any(axis=1).sum() == 120


def test_least_squares_has_no_classes_to_draw_over(tmp_path):
    with pytest.raises(InputError, match='Use "sorted"'):
        solve("least-squares", agents=2, keys={"data": saved(tmp_path / "rows.csv", LABELS, LABELS), "split": 0.5})
