"""Graphs from a matrix, with covariates, and with missing values."""

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_wine

from sqda import JointGraphicalLasso, load, save
from sqda.compare.graph_designs import ALIKE, chain
from sqda.compare.graphs import measure, try_tests
from sqda.compare.tables import with_missing_values
from sqda.explain import class_differences, edge_stability, edge_tests

WINE, CULTIVAR = load_wine(return_X_y=True, as_frame=True)
CHAIN = [[j, j + 1] for j in range(9)]


def rng():
    return np.random.default_rng(0)


def edges(model):
    return model.partial_correlations()[0].tolist()


def test_matrices_give_the_fit_of_their_rows():
    by_class = WINE.groupby(CULTIVAR.map({0: "c", 1: "a", 2: "b"}))
    matrices = {label: rows.cov(ddof=0) for label, rows in by_class}
    matrices["b"] = matrices["b"].iloc[::-1, ::-1]
    model = JointGraphicalLasso(0.3, tol=1e-12).fit_covariances(matrices, by_class.size()[::-1])
    expected = JointGraphicalLasso(0.3, tol=1e-12).fit(WINE, by_class.ngroup())
    np.testing.assert_allclose(model.precisions_, expected.precisions_, rtol=1e-4, atol=1e-9)
    assert model.classes_.tolist() == ["a", "b", "c"]
    assert list(model.graph()) == list(WINE)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("side", [np.tril, np.triu])
def test_a_triangle_is_the_whole_matrix(side, blank):
    R = WINE.corr().to_numpy()
    triangle = np.where(side(np.ones((13, 13))), R, blank)
    model = JointGraphicalLasso(lam=0.2 * 178, tol=1e-12).fit_covariances(triangle, 178)
    np.testing.assert_allclose(
        model.precision_, graphical_lasso(R, 0.2, tol=1e-8, enet_tol=1e-10)[1], atol=1e-4
    )
    with pytest.raises(ValueError, match=r"not rows. Call fit_covariances"):
        JointGraphicalLasso(missing="model").fit(triangle)


def test_ebic_finds_a_chain_from_its_printed_correlations(tmp_path):
    R = np.corrcoef(chain(rng(), [2000], p=10).X.T).round(2)
    model = JointGraphicalLasso().fit_covariances([R.tolist()], [2000])
    save(model, tmp_path / "m")
    assert edges(load(tmp_path / "m")) == CHAIN


def test_rounding_is_mended_and_a_mistyped_entry_is_not():
    R = np.corrcoef(rng().normal(size=(12, 30)).T).round(2)
    with pytest.warns(UserWarning, match="slightly indefinite"):
        model = JointGraphicalLasso(0.01).fit_covariances(R, 12)
    assert model.converged_
    np.testing.assert_allclose(model.covariance_, R, atol=0.04)
    with pytest.raises(ValueError, match="mistyped"):
        JointGraphicalLasso().fit_covariances([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], 50)


@pytest.mark.parametrize(
    ("options", "matrix", "counts", "message"),
    [
        ({"alpha": "cv"}, np.eye(3), 9, "resamples rows"),
        ({"alpha": "stars"}, np.eye(3), 9, "resamples rows"),
        ({"normal_scores": True}, np.eye(3), 9, "made from rows"),
        ({}, np.ones((5, 3)), 9, "square"),
        ({}, [np.eye(3), np.eye(4)], [9, 9], "differ in size"),
        ({}, [np.eye(3)] * 2, 9, "each of the 2"),
        ({}, np.eye(3), 1, "at least 2"),
        ({}, [[1, 0.2], [0.5, 1]], 9, "not symmetric"),
        ({}, [["a", 1], ["b", 2]], 9, "numbers alone"),
    ],
)
def test_what_a_matrix_cannot_do_is_said(options, matrix, counts, message):
    with pytest.raises(ValueError, match=message):
        JointGraphicalLasso(**options).fit_covariances(matrix, counts)


@pytest.fixture
def study():
    """A chain, with an effect of age and of site on every column, which differs by class."""
    g, (X, y, *_) = rng(), chain(rng(), [1000, 600], p=10)
    Z = pd.DataFrame({"age": g.uniform(20, 80, 1600), "site": g.choice(list("abcd"), 1600)})
    design = pd.get_dummies(Z, dtype=float).to_numpy() / [20, 1, 1, 1, 1]
    return X + np.einsum("nq,nqp->np", design, g.normal(size=(2, 5, 10))[y]), y, Z, design


def test_the_covariance_is_that_of_the_residuals_with_their_degrees_of_freedom(study):
    X, y, Z, design = study
    model = JointGraphicalLasso(0).fit(X, y, covariates=Z)
    assert model.covariate_ranks_.tolist() == [4, 4]
    np.testing.assert_allclose(model.priors_, [0.625, 0.375])
    for k, n in enumerate([1000, 600]):
        left = X[y == k] - design[y == k] @ np.linalg.lstsq(design[y == k], X[y == k])[0]
        np.testing.assert_allclose(model.covariances_[k], left.T @ left / (n - 4), atol=1e-9)
        np.testing.assert_allclose(model.means_[k], X[y == k].mean(axis=0))


@pytest.mark.parametrize("incomplete", [False, True])
def test_adjusting_leaves_the_true_graph(study, incomplete, tmp_path):
    X, y, Z, _ = study
    X = with_missing_values(X, rng()) if incomplete else X
    assert len(edges(JointGraphicalLasso(missing="model").fit(X, y))) > 20
    save(JointGraphicalLasso(missing="model").fit(X, y, covariates=Z), tmp_path / "m")
    model = load(tmp_path / "m")
    assert edges(model) == CHAIN
    assert (edge_tests(model, X, y, covariates=Z)["q_value"] < 1e-3).sum() == 9
    assert class_differences(model, X, y, covariates=Z)["p_adjusted"].min() > 0.05
    assert (edge_stability(model, X, y, covariates=Z, n_subsamples=4)["stability"] == 1).sum() >= 8
    for call in (edge_tests, class_differences, edge_stability, type(model).score):
        with pytest.raises(ValueError, match="covariates"):
            call(model, X, y)


def test_a_tested_pair_is_the_partial_correlation_given_the_covariates_too():
    g = rng()
    Z = g.normal(size=(60, 8))
    X = Z @ g.normal(size=(8, 2)) + g.normal(size=(60, 2)) + g.normal(size=(60, 1))
    theta = np.linalg.inv(np.cov(np.column_stack([X, Z]).T))
    (test,) = edge_tests(JointGraphicalLasso(1).fit(X), X, covariates=Z).itertuples()
    assert test.partial_correlation == pytest.approx(
        -theta[0, 1] / np.sqrt(theta[0, 0] * theta[1, 1])
    )
    assert np.arctanh(test.upper) - np.arctanh(test.lower) >= 2 * 2.009 / np.sqrt(60 - 3 - 8)


def test_covariates_that_cannot_be_used_are_named(study):
    X, y, Z, _ = study
    cases = {
        "'age' is missing or infinite in row 3": Z.assign(age=Z.age.where(Z.index != 3)),
        "has 5 rows and X 1,600": Z[:5],
        "999 degrees of freedom from the 1000 rows of class 0": Z.index.astype(str),
        "explain all of feature 2 of class 0": X[:, 2],
    }
    for message, covariates in cases.items():
        with pytest.raises(ValueError, match=message):
            JointGraphicalLasso().fit(X, y, covariates=covariates)


def test_a_pair_is_tested_on_the_rows_that_have_it():
    X = with_missing_values(rng().multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 300), rng())
    model, both = JointGraphicalLasso(missing="model").fit(X), X[~np.isnan(X).any(axis=1)]
    (test,), (complete,) = (edge_tests(model, rows).itertuples() for rows in (X, both))
    assert test.partial_correlation == pytest.approx(np.corrcoef(both.T)[0, 1])
    assert test.lower == pytest.approx(complete.lower, abs=0.02)


def test_pairs_with_too_few_such_rows_are_counted_aloud():
    X = with_missing_values(rng().normal(size=(300, 1)) + rng().normal(size=(300, 30)), rng())
    with pytest.warns(UserWarning, match="pairs could not be tested"):
        tests = edge_tests(JointGraphicalLasso(1, missing="model").fit(X), X)
    assert (tests["p_value"][tests["lower"].isna()] == 1).all()


@pytest.mark.parametrize("name", [name for name in ALIKE if name.startswith("200 + 200")])
def test_the_intervals_hold(name):
    draws = measure(try_tests, {name: ALIKE[name]}, 8, n_jobs=1)
    assert draws["of edges"].mean() > 0.9
    assert draws["false difference"].sum() <= 3


@pytest.mark.parametrize("rule", ["ebic", "stars", "cv"])
def test_every_rule_finds_a_chain_with_a_fifth_missing(rule):
    X = with_missing_values(chain(rng(), [400], p=10).X, rng())
    found = edges(
        JointGraphicalLasso(rule, normal_scores=True, missing="model", instability=0.3).fit(X)
    )
    assert sum(edge in found for edge in CHAIN) >= 8
    assert rule == "cv" or len(found) <= 16


def test_a_list_of_counts_follows_the_order_of_the_dict():
    matrices = {"control": np.eye(3), "case": np.eye(3)}
    model = JointGraphicalLasso(0.5).fit_covariances(matrices, [500, 20])
    shares = dict(zip(model.classes_, model.priors_, strict=True))
    assert shares == pytest.approx({"control": 500 / 520, "case": 20 / 520})


def test_many_categories_give_the_residuals_of_their_indicators():
    g = rng()
    family, weights = g.integers(40, size=400), g.integers(1, 4, 400)
    Z = pd.DataFrame({"sex": g.choice(["f", "m"], 400), "family": family.astype(str)})
    Z["age"], Z["income"] = g.normal(size=400), np.sqrt(family)  # which the families explain
    X = g.normal(size=(400, 3)) + g.normal(size=(40, 3))[family] + Z[["age"]].to_numpy()
    model = JointGraphicalLasso(0).fit(X, sample_weight=weights, covariates=Z)
    design, rows = (
        pd.get_dummies(Z, dtype=float).to_numpy().repeat(weights, 0),
        X.repeat(weights, 0),
    )
    left = rows - design @ np.linalg.lstsq(design, rows)[0]
    assert model.covariate_ranks_.tolist() == [41]
    np.testing.assert_allclose(model.covariance_, left.T @ left / (len(rows) - 41), atol=1e-9)


def test_a_category_for_every_other_row_needs_no_indicators():
    """Those would take 40 GB."""
    pairs = np.arange(100_000) // 2
    X = rng().normal(size=(100_000, 2)) + np.sin(pairs)[:, None]
    model = JointGraphicalLasso(0).fit(X, covariates=pairs.astype(str))
    np.testing.assert_allclose(model.covariance_, np.eye(2), atol=0.03)
