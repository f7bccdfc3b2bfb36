"""Choosing and coding columns, against pandas and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LinearRegression, LogisticRegression

from dffp_mpi import InputError, solve


@pytest.fixture
def homes():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(60) + 1000, "street": [f"Road {k}" for k in range(60)]})
    table["area"], table["year"] = random.uniform(30, 200, 60).round(1), random.integers(1900, 2020, 60)
    table["town"] = [*random.choice(["Bree", "Dale"], 20), *random.choice(["Arn", "Bree", "Dale"], 40)]
    table["rooms"] = random.choice([2, 3, 10], 60)
    table["price"] = (3e3 * table.area + 4e4 * (table.town == "Dale") + random.normal(0, 5e4, 60)).round()
    return table


def fit(folder, table, kind="least-squares", **keys):
    for agent in range(3):
        table[20 * agent : 20 * agent + 20].to_csv(folder / f"{agent}.csv")
    result = solve(kind, agents=3, keys={"data": folder / "{agent}.csv", "intercept": True} | keys)
    assert result.status == "converged"
    return result.summary["learning"]


def check(found, model, features, targets):
    model.fit(features, targets)
    expected = dict(zip([*features, "intercept"], np.append(model.coef_, model.intercept_), strict=True))
    assert found["coefficients"] == pytest.approx(expected, rel=1e-4)
    assert found.get("r_squared", found.get("accuracy")) == pytest.approx(model.score(features, targets))


def dummies(table, columns):
    coded = pd.get_dummies(table, columns=columns, prefix_sep="=", drop_first=True, dtype=float)
    for column in columns:
        coded.loc[table[column].isna(), coded.columns.str.startswith(f"{column}=")] = np.nan
    return coded


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_categories_and_gaps_where_one_agent_lacks_a_level(tmp_path, homes, missing):
    homes.loc[[0, 7, 33], "area"] = homes.loc[[5, 41], "town"] = homes.loc[[9], "price"] = np.nan
    found = fit(tmp_path, homes, categories=["town", "rooms"], missing=missing)
    rows = homes.dropna(subset=None if missing == "drop" else "price")
    features = dummies(rows[["area", "year", "town", "rooms"]], ["town", "rooms"])
    check(found, LinearRegression(), features.fillna(features.mean()), rows.price)


def test_every_text_column_but_identifiers_and_a_column_that_one_agent_lacks(tmp_path, homes):
    homes.loc[:19, "year"] = np.nan
    found = fit(tmp_path, homes.assign(remark=np.nan), categories=True, missing="mean", target="price")
    features = dummies(homes[["area", "year", "town", "rooms"]], ["town"])
    check(found, LinearRegression(), features.fillna(features.mean()), homes.price)


@pytest.mark.parametrize("keys", [{"features": ["Year", 3]}, {"features": "area,year"}, {"ignore": ["rooms"]}])
@pytest.mark.parametrize("standardize", [False, True])
def test_chosen_columns_in_their_own_units(tmp_path, homes, keys, standardize):
    found = fit(tmp_path, homes, standardize=standardize, **keys)
    check(found, LinearRegression(), homes[["area", "year"]], homes.price)


@pytest.mark.parametrize("header", [False, True])
def test_text_classes_in_files_of_their_own_where_an_agent_has_one_class(tmp_path, homes, header):
    homes = homes.sort_values("price")
    labels = pd.Series(np.where(homes.price > homes.price.median(), "dear", "cheap"), name="class")
    for agent in range(3):
        labels[20 * agent : 20 * agent + 20].to_csv(tmp_path / f"y{agent}.csv", index=False, header=header)
    features = homes[["area", "year"]]
    found = fit(tmp_path, features, "logistic", target_file=tmp_path / "y{agent}.csv", l2=0.1)
    check(found, LogisticRegression(C=1 / 6, solver="newton-cholesky", tol=1e-12), features, labels)


def test_labels_must_match_the_rows(tmp_path, homes):
    homes.to_csv(tmp_path / "x.csv")
    homes.price[1:].to_csv(tmp_path / "y.csv")
    with pytest.raises(InputError, match=r"y\.csv has 59 rows, but .*x\.csv has 60"):
        solve("least-squares", agents=2, keys={"data": tmp_path / "x.csv", "target_file": tmp_path / "y.csv"})


def test_columns_of_sparse_files_by_number(tmp_path, homes):
    features = homes[["area", "rooms", "year"]].set_axis(["x0", "x1", "x2"], axis=1)
    features.loc[:29, "x2"] = 0
    for agent, rows in enumerate((slice(30), slice(30, 60))):
        dump_svmlight_file(features[rows], homes.price[rows], str(tmp_path / f"{agent}.svm"), zero_based=False)
    keys = {"data": tmp_path / "{agent}.svm", "features": [2, 1], "categories": 1, "intercept": True}
    found = solve("least-squares", agents=2, keys=keys).summary["learning"]
    check(found, LinearRegression(), dummies(features[["x2", "x1"]], ["x1"]), homes.price)


@pytest.mark.parametrize(
    ("first", "note"),
    [(["rownames", 1, 2, 3, 4], "identifies the rows"), (["group", "18-29", "30-44", "45-59", "18-29"], "holds text")],
)
def test_counters_and_ranges_are_left_out_with_a_note(tmp_path, first, note):
    rest = ["speed,dist", "4,9", "7,16", "8,17", "10,22"]
    (tmp_path / "cars.csv").write_text("".join(f"{a},{b}\n" for a, b in zip(first, rest, strict=True)))
    result = solve("least-squares", agents=2, keys={"data": tmp_path / "cars.csv", "intercept": True})
    np.testing.assert_allclose(result.x, np.polyfit([4, 7, 8, 10], [9, 16, 17, 22], 1), rtol=1e-5)
    assert note in result.summary["notes"][0]


def test_the_summary_of_a_very_wide_fit_keeps_the_largest_coefficients(tmp_path):
    (tmp_path / "wide.svm").write_text("4 7:1\n-6 15000:1\n0 20000:1\n")
    found = solve("least-squares", agents=2, keys={"data": tmp_path / "wide.svm", "l2": 1 / 3}).summary["learning"]
    assert len(found["coefficients"]) == 10_000
    assert {name: x for name, x in found["coefficients"].items() if x} == pytest.approx({"x6": 2, "x14999": -3})
