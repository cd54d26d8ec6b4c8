import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB

from sqda import DRDA, DRDACV, SQDA, SQDACV
from sqda.classifiers import GridEdgeWarning, SmallClassWarning
from sqda.solvers import Problem, solve

X, y = load_wine(return_X_y=True)
PAPER = {"standardize": False, "ridge": 0}
PRIORS = [0.2, 0.1, 0.7]


@pytest.mark.parametrize("kind", [SQDA, DRDA])
@pytest.mark.parametrize(
    ("settings", "classical"),
    [
        ({"alpha": 0}, QuadraticDiscriminantAnalysis(solver="eigen")),
        ({"alpha": 1}, GaussianNB(var_smoothing=0)),
        ({"alpha": 1, "priors": PRIORS}, GaussianNB(var_smoothing=0, priors=PRIORS)),
        ({"alpha": 0, "pooling": 1}, LinearDiscriminantAnalysis(solver="lsqr")),
    ],
)
def test_the_ends_are_the_classical_rules(kind, settings, classical):
    ours = kind(**settings, **PAPER).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(ours, classical.fit(X, y).predict_proba(X), atol=1e-7)


def test_standardizing_pooling_and_ridge_follow_the_formulas():
    n = np.bincount(y)
    S = np.stack([np.cov(X[y == k].T, bias=True) for k in range(3)])
    pooled = np.average(S, axis=0, weights=n)
    units = np.sqrt(np.outer(np.diag(pooled), np.diag(pooled)))
    problem = Problem((0.7 * S + 0.3 * pooled) / units + 0.2 * np.eye(13), n)
    theta = solve(problem, 0.4 * problem.lam_max, "admm", tol=1e-13).precisions
    model = SQDA(0.4, ridge=0.2, pooling=0.3, tol=1e-13).fit(X, y)
    np.testing.assert_allclose(model.precisions_ * units, theta, atol=1e-5)
    np.testing.assert_allclose([m.toarray() for m in model.sparse_precisions_], model.precisions_)
    Ws = np.linalg.inv(model.precisions_)
    logs = [multivariate_normal(X[y == k].mean(0), Ws[k]).logpdf(X) for k in range(3)]
    np.testing.assert_allclose(
        model.predict_proba(X), softmax(np.log(n) + np.transpose(logs), 1), atol=1e-8
    )


def test_the_path_has_the_papers_s():
    fits = SQDA(**PAPER).path(X, y, [0, 1, 0.001])
    mass = [np.triu(np.linalg.norm(fit.precisions_, axis=0), 1).sum() for fit in fits]
    assert [fit.s_ for fit in fits] == pytest.approx([1, 0, mass[2] / mass[0]])
    assert [fit.alpha for fit in fits] == [0, 1, 0.001]
    assert np.isnan(SQDA(**PAPER).fit(X[::8], y[::8]).s_)


def test_the_graph_is_named_and_holds_partial_correlations():
    model = SQDA(0.5).fit(pd.DataFrame(X, columns=list("abcdefghijklm")), y)
    theta = model.precisions_
    assert model.graph().number_of_edges() == np.triu(theta.any(axis=0), 1).sum()
    expected = -theta[:, 5, 6] / np.sqrt(theta[:, 5, 5] * theta[:, 6, 6])
    assert model.graph()["f"]["g"]["partial_correlations"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("standardize", "changed"),
    [
        *((s, X * f) for s in (True, False) for f in (1e-8, 1e8)),
        *((s, X + 1e9 * np.eye(13)[0]) for s in (True, False)),
        (True, X * np.geomspace(1e-200, 1e200, 13)),
    ],
)
def test_units_do_not_matter(standardize, changed):
    a, b = (SQDA(0.05, standardize=standardize).fit(rows, y) for rows in (X, changed))
    assert list(a.graph().edges) == list(b.graph().edges)
    np.testing.assert_allclose(a.predict_proba(X), b.predict_proba(changed), atol=1e-4)


def test_constant_features_need_the_default_ridge():
    pixels, digit = load_digits(return_X_y=True)
    model = SQDA().fit(pixels, digit)
    assert model.score(pixels, digit) > 0.95
    moved = pixels + 1e12 * np.eye(64)[0]  # this pixel is always blank
    np.testing.assert_allclose(model.predict_proba(moved), model.predict_proba(pixels))
    table = pd.DataFrame({"a": [1, 2, 3, 4, 6, 9], "b": [1, 2, 4, 0.1, 0.1, 0.1]})
    with pytest.raises(ValueError, match=r"feature 'b' is constant within class 'z'.*ridge"):
        SQDA(ridge=0).fit(table, list("yyyzzz"))


@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_classes_of_one_row():
    with pytest.warns(SmallClassWarning):
        assert SQDACV([1], [0.1], [0]).fit([[0, 1], [1, 1]], [4, 5]).predict([[0.9, 1]]) == [5]


def test_ties_go_to_the_simplest_model():
    rows, labels = (a[:100] for a in load_iris(return_X_y=True))
    with pytest.warns(GridEdgeWarning, match="best of the alphas, 0.9, is at the end"):
        model = SQDACV([0.1, 0.9], [0.01], [0, 1], scoring="accuracy").fit(rows, labels)
    assert (model.alpha_, model.pooling_) == (0.9, 1)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
def test_a_close_call_is_scored_at_the_final_tolerance():
    def scores(alphas, cv_tol):
        model = SQDACV(alphas, [0.1], [0], cv_tol=cv_tol, tol=1e-12).fit(X, y)
        return model.cv_results_["mean_test_score"]

    close = [0.2002, 0.2001]
    np.testing.assert_allclose(scores(close, 1e-4), scores(close, 1e-12), atol=1e-6)
    assert abs(scores(close[:1], 1e-4) - scores(close[:1], 1e-12)) > 1e-5


def test_unconverged_folds_are_counted_and_passed_over():
    with pytest.warns(ConvergenceWarning, match="5 fits inside cross-validation.*passed over"):
        model = SQDACV([1, 0.05], [0.01], [0], max_iter=1, cv_tol=1e-12).fit(X, y)
    assert model.alpha_ == 1
    assert model.cv_results_["n_unconverged"].tolist() == [0, 5]


def test_a_singular_end_of_the_path_is_left_out():
    with pytest.warns(FitFailedWarning, match="singular"):
        assert SQDACV([1, 0], [0], [0]).fit(X[::5], y[::5]).alpha_ == 1


def test_the_default_path_stops_once_it_has_turned():
    labels = np.repeat([0, 1], 100)
    noise = np.random.default_rng(0).normal(size=(200, 40)) + 0.4 * labels[:, None]
    model = SQDACV(ridges=[0.001], poolings=[0]).fit(noise, labels)
    assert model.alpha_ > 0.3
    assert np.isnan(model.cv_results_["mean_test_score"][-1])


@pytest.mark.parametrize("bad", [{"alpha": 2}, {"ridge": -1}, {"pooling": "a"}, {"priors": [1]}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} is"):
        SQDA(**bad).fit(X, y)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_the_search_on_wide_data_scores_as_the_dense_models_do(ridge):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [8, 10, 12])
    rows = (rng.normal(size=(30, 80)) + rng.normal(size=(30, 1))) * rng.uniform(0.1, 9, 80)
    settings = {"cv": 2, "scoring": "neg_log_loss"}
    table = DRDACV([0.99, 0.9], [ridge], [0, 0.4], **settings).fit(rows, labels).cv_results_
    expected = [
        cross_val_score(DRDA(a, ridge=ridge, pooling=w), rows, labels, **settings).mean()
        for a, w in zip(table["alpha"], table["pooling"], strict=True)
    ]
    np.testing.assert_allclose(table["mean_test_score"], expected, rtol=1e-8)
