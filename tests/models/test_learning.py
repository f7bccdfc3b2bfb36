"""The learning kinds against scikit-learn."""

import numpy as np
import pytest
from scipy.sparse import random_array
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.preprocessing import StandardScaler

from dffp_mpi import InputError, solve


def fitted(kind, features, targets, l1=0.0, l2=0.0, standardize=False, intercept=False):
    features = StandardScaler().fit_transform(features) if standardize else features
    shared = {"l1_ratio": l1 / (l1 + l2), "fit_intercept": intercept, "tol": 1e-11, "max_iter": 10**6}
    if kind == "least-squares":
        model = ElasticNet(l1 + l2, **shared)
    else:
        model = LogisticRegression(C=1 / (len(targets) * (l1 + l2)), solver="saga", random_state=0, **shared)
    model.fit(features, targets)
    return np.append(model.coef_, np.ravel(model.intercept_)[: int(intercept)])


def check(kind, path, features, targets, graph="cycle", agents=None, **keys):
    result = solve(kind, graph, agents, keys={"data": path} | keys, reference=True)
    expected = fitted(kind, features, targets, **{key: keys[key] for key in keys.keys() - {"target"}})
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-5
    assert np.linalg.norm(result.x - expected) < 1e-5 * np.linalg.norm(expected)
    return result


def test_heart_scale(data):
    features, targets = load_svmlight_file(str(data / "heart_scale"))
    check("logistic", data / "heart_scale", features.toarray(), targets, data / "Abilene.gml", l1=1e-2)


def test_wine_quality(data):
    path = data / "winequality-red.csv"
    table = np.loadtxt(path, delimiter=";", skiprows=1)
    result = check(
        "least-squares", path, table[:, :-1], table[:, -1], data / "germany50.gml", l1=1e-2, standardize=True
    )
    np.testing.assert_allclose(result.summary["learning"]["scales"], table[:, :-1].std(axis=0))


def test_breast_cancer(data):
    path = data / "breast_cancer.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    check("logistic", path, table[:, :-1], table[:, -1], data / "Abilene.gml", l1=1e-3, l2=1e-3, standardize=True)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
def test_sparse_files_of_differing_width(tmp_path, kind, standardize):
    random = np.random.default_rng(0)
    features = random_array((120, 15), density=0.12, rng=random).toarray()
    features[:40, -1] = features[:, 3] = 0
    targets = 3.0 + (features @ random.standard_normal(15) + 0.3 * random.standard_normal(120) > 0)
    for agent, rows in enumerate(np.split(np.arange(120), 3)):
        dump_svmlight_file(features[rows], targets[rows], str(tmp_path / f"{agent}.svm"), zero_based=False)
    keys = {"l1": 2e-3, "l2": 1e-2, "intercept": True, "standardize": standardize}
    check(kind, tmp_path / "{agent}.svm", features, targets, agents=3, **keys)


def test_columns_are_matched_by_name_and_a_constant_one_is_harmless(tmp_path):
    table = np.random.default_rng(0).standard_normal((20, 4))
    table[:, 2] = 0.1
    np.savetxt(tmp_path / "0.csv", table[:10], delimiter=",", header="y,a,b,c", comments="")
    np.savetxt(tmp_path / "1.csv", table[10:, ::-1], delimiter=",", header="C,B,A,Y", comments="")
    keys = {"target": "y", "l1": 0.01, "standardize": True}
    check("least-squares", tmp_path / "{agent}.csv", table[:, 1:], table[:, 0], agents=2, **keys)


def test_more_agents_than_rows(tmp_path):
    table = np.random.default_rng(0).standard_normal((3, 6))
    np.save(tmp_path / "few.npy", table)
    check("least-squares", tmp_path / "few.npy", table[:, :-1], table[:, -1], agents=7, l1=0.05, l2=0.05)


def test_separable_classes_without_a_penalty_have_no_solution(tmp_path):
    (tmp_path / "easy.csv").write_text("x,y\n-2,0\n-1,0\n1,1\n3,1\n")
    result = solve("logistic", agents=2, keys={"data": tmp_path / "easy.csv"})
    assert result.status == "infeasible" and "Set l2" in result.message


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,y\n1,0\n2,2\n3,1.5\n", {}, "line 4: the label 1.5 is not a whole number"),
        ("x,y\n1,1\n2,1\n", {}, "every label is 1"),
        ("x,label\n1,0\n2,1\n", {"target": "lable"}, "Did you mean 'label'"),
        ("x,y\n" + "".join(f"1,{k}\n" for k in range(30)), {}, "30 rows have 30 different labels"),
        ("x,y\n1,0\n2,1\n", {"split": 0}, "split = 0"),
        ("x,y\n1,0\n2,1\n", {"split": "sortd"}, "sorted"),
        ("x,y\n1,0\n2,1\n", {"split": "sorted", "data": "{agent}.csv"}, "a file an agent"),
        ("x,y\n1,a\n2,A\n", {}, "every label is 'a'"),
        ("x,y\n1,a\n2,NA\n3,b\n", {}, 'line 3: .* has no value.*missing = "drop".*missing = "mean"'),
        ("x,z,y\n1,,0\n,2,1\n", {"missing": "drop"}, "every row has a gap"),
        ("x,y\n1,0\n2o,1\n3,1\n", {"missing": "drop"}, "line 3: '2o'"),
        ("x,y\n1,0\n2,1\n", {"features": ["x", "y"]}, "'y' is the target"),
        ("x,y\n1,0\n2,1\n", {"features": "x", "ignore": 0}, "Keep one"),
        ("x,y\n1,0\n2,1\n", {"target_file": "y{agent}.csv"}, "in both, or neither"),
        ("y\n0\n1\n", {}, "no features"),
        ("x,y\n1,0\n2,1\n", {"l1": -1}, "l1 = -1"),
    ],
)
def test_bad_data_are_named(tmp_path, text, keys, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        solve("logistic", agents=2, keys={"data": tmp_path / "data.csv"} | keys)
