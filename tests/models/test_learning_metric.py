"""Raw tables under each metric, against scikit-learn and NumPy."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, LassoLars, LinearRegression, LogisticRegression

from dffp_mpi import InputError, solve

DIABETES = load_diabetes(return_X_y=True, scaled=False)
METRICS = ["diagonal", "full"]


@pytest.fixture
def fit(tmp_path):
    def run(features, targets, kind="least-squares", metric="diagonal", keys=None, graph="cycle", agents=5, **options):
        np.save(tmp_path / "rows.npy", np.column_stack([features, targets]))
        keys = {"data": tmp_path / "rows.npy", "intercept": True} | (keys or {})
        return solve(kind, graph, agents, keys=keys, parameters={"metric": metric}, **options)

    return run


def coefficients(model):
    return np.append(model.coef_, model.intercept_)


@pytest.mark.parametrize("metric", ["diagonal", "full"])
def test_unscaled_diabetes(fit, data, metric, ceiling):
    result, model = fit(*DIABETES, metric=metric, graph=data / "Abilene.gml", agents=None), LinearRegression()
    assert result.status == "converged" and result.rounds <= ceiling
    np.testing.assert_allclose(result.x, coefficients(model.fit(*DIABETES)), rtol=1e-5)
    assert result.summary["learning"]["r_squared"] == pytest.approx(model.score(*DIABETES))
    assert (result.summary["metric"]["numbers_shared"] > 11**2) == (metric == "full")
    assert any('"full"' in note for note in result.summary["notes"]) == (metric == "diagonal")


def test_raw_breast_cancer_under_the_full_metric(fit, data, ceiling):
    table = load_breast_cancer(return_X_y=True)
    result = fit(*table, "logistic", "full", {"l2": 1e-3}, graph=data / "Abilene.gml", agents=None)
    model = LogisticRegression(C=1e3 / len(table[1]), solver="newton-cholesky", tol=1e-12).fit(*table)
    assert result.status == "converged" and result.rounds <= ceiling
    np.testing.assert_allclose(result.x, coefficients(model), atol=1e-5)


@pytest.mark.parametrize("metric", METRICS)
def test_a_penalty_keeps_the_users_units(fit, metric):
    result = fit(*DIABETES, metric=metric, keys={"l1": 8.0, "l2": 2.0})
    expected = coefficients(ElasticNet(10.0, l1_ratio=0.8, tol=1e-13, max_iter=10**6).fit(*DIABETES))
    np.testing.assert_allclose(result.x, expected, rtol=1e-5, atol=1e-12 if metric == "diagonal" else 1e-6)
    assert (expected == 0).any() and result.summary["metric"]["name"] == metric


def test_a_lasso_on_nearly_dependent_columns_under_the_full_metric(fit, ceiling):
    features, targets = load_breast_cancer(return_X_y=True)
    result = fit(features, targets, metric="full", keys={"l1": 1e-3})
    expected = coefficients(LassoLars(1e-3).fit(features, targets))
    assert result.status == "converged" and result.rounds < ceiling
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
def test_units_and_offsets_change_neither_rounds_nor_predictions(fit, kind, metric):
    features, targets = DIABETES[0][:, [0, 2, 3, 6, 9]], DIABETES[1] / 100
    targets = targets > 1.4 if kind == "logistic" else targets
    plain = fit(features, targets, kind, metric)
    for twisted in (features * [1e-9, 1e9, 1, 3e4, 7e-6], features + np.array([1e9, 0, 0, 0, 0])):
        result = fit(twisted, targets, kind, metric)
        assert result.status == "converged" and abs(result.rounds / plain.rounds - 1) <= 0.25
        expected = features @ plain.x[:-1] + plain.x[-1]
        np.testing.assert_allclose(twisted @ result.x[:-1] + result.x[-1], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("metric", METRICS)
def test_an_offset_of_the_target_costs_no_digits(fit, metric):
    features, targets = DIABETES[0][:, :4], DIABETES[1]
    result = fit(features, targets + 1e12, metric=metric)
    np.testing.assert_allclose(result.x[:-1], LinearRegression().fit(features, targets).coef_, rtol=1e-5)
    assert result.status == "converged" and result.metrics["consensus_error"] < 1e-2


def test_sparse_rows_with_a_column_of_timestamps(tmp_path):
    random = np.random.default_rng(0)
    features = sparse.random_array((200, 30), density=0.1, rng=random).toarray() * np.logspace(-6, 6, 30)
    features[:, 0], targets = np.arange(200.0), random.standard_normal(200)
    model = LinearRegression().fit(features / features.std(axis=0), targets)
    features[:, 0] += 1.7e9
    sparse.save_npz(tmp_path / "rows.npz", sparse.csr_array(np.column_stack([features, targets])))
    result = solve("least-squares", agents=4, keys={"data": tmp_path / "rows.npz", "intercept": True})
    np.testing.assert_allclose(result.x[:-1] * features.std(axis=0), model.coef_, atol=1e-6)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda a: 0 * a[0], "'x3' is constant"),
        (lambda a: 0 * a[0] + 0.1, "'x3' is constant"),
        (lambda a: 3 - a[0], "'x0', 'x3' are"),
        (lambda a: a[0] + 1e3 * a[2], "'x0', 'x2', 'x3' are"),
    ],
)
def test_a_needless_column_is_harmless_and_named(fit, metric, extra, reason):
    features, targets = DIABETES[0][:, :3], DIABETES[1]
    wider = np.column_stack([features, extra(features.T)])
    result = fit(wider, targets, metric=metric)
    expected = LinearRegression().fit(features, targets).predict(features)
    np.testing.assert_allclose(wider @ result.x[:-1] + result.x[-1], expected, rtol=1e-6)
    assert result.status == "converged" and reason in result.summary["learning"]["not_unique_because"]
    assert fit(features, targets, metric=metric).summary["learning"]["unique"] is True


@pytest.mark.parametrize(("l1", "repeated", "unique"), [(0, False, True), (0, True, False), (1, True, False)])
def test_uniqueness_where_no_agent_has_rows_enough_to_tell(fit, l1, repeated, unique):
    features, targets = DIABETES[0][:60], DIABETES[1][:60]
    features = features[:, [*range(10), *[2] * repeated]]
    found = fit(features, targets, keys={"l1": l1}, graph="complete", agents=20).summary["learning"]
    assert found["unique"] is unique and found["checks"]["reductions"] > 2
    assert unique or "'x2', 'x10' are" in found["not_unique_because"]


@pytest.mark.parametrize("l1", [0, 0.02])
def test_a_checkpoint_goes_on_exactly_across_a_refresh(fit, tmp_path, l1):
    features, species = load_iris(return_X_y=True)
    options = {"kind": "logistic", "metric": "full", "tol": 0, "keys": {"l1": l1}}
    whole = fit(features, species == 2, rounds=170, **options)
    options |= {"out": tmp_path / "run", "checkpoint_every": 1000}
    for rounds in (40, 50, 170):
        resumed = fit(features, species == 2, rounds=rounds, resume=rounds > 40, **options)
    np.testing.assert_array_equal(resumed.local, whole.local)
    assert resumed.summary["metric"] == whole.summary["metric"]


@pytest.mark.parametrize(("overlap", "separated"), [(0.0, True), (1e-5, False), (0.5, False)])
def test_classes_that_touch_have_no_minimiser_but_those_that_overlap_do(fit, overlap, separated):
    result = fit([1, 2, 3 + overlap, 3, 4], [0, 0, 0, 1, 1], "logistic", agents=3, rounds=200)
    assert (result.status == "infeasible") == separated == ("l2" in result.message)


def test_one_rare_column_can_separate(fit):
    features, targets = DIABETES[0], DIABETES[1] > 140
    rare = np.arange(len(targets)) == targets.argmax()
    assert fit(np.column_stack([features, rare]), targets, "logistic").status == "infeasible"
    assert fit(features, targets, "logistic", "full").status == "converged"


def test_an_unknown_metric_is_refused(fit):
    with pytest.raises(InputError, match="diagonal"):
        fit(*DIABETES, metric="ful")
