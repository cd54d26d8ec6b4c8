"""`SQDA`'s options, each against SciPy or scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.datasets import load_wine

from sqda import SQDA
from sqda.explain import communities, interactions
from sqda.solvers import Problem, solve

X, y = load_wine(return_X_y=True)
n = np.bincount(y)


def test_adaptive_weights_are_the_inverse_squares_of_a_ridged_fit():
    S = np.stack([np.cov(X[y == k].T, bias=True) for k in range(3)])
    deviations = np.sqrt(np.average(S, axis=0, weights=n).diagonal())
    units = np.outer(deviations, deviations)
    ridged = S / units + 0.1 * np.eye(13)
    sizes = np.linalg.norm(np.linalg.inv(ridged + 0.3 * np.eye(13)), axis=0)
    given = 1 + np.add.outer(np.arange(13), np.arange(13)) % 3
    problem = Problem(ridged, n, weights=given / sizes**2)
    theta = solve(problem, 0.01 * problem.lam_max, "admm", tol=1e-13).precisions
    model = SQDA(0.01, ridge=0.1, adaptive=True, edge_weights=given, tol=1e-13).fit(X, y)
    np.testing.assert_allclose(model.precisions_ * units, theta, atol=1e-5)
    assert 0 < model.graph().number_of_edges() < 78


def test_normal_scores_are_those_of_the_mid_ranks():
    scores = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X))
    plain, model = SQDA(tol=1e-12).fit(scores, y), SQDA(normal_scores=True, tol=1e-12).fit(X, y)
    np.testing.assert_allclose(model.precisions_, plain.precisions_, atol=1e-6)
    np.testing.assert_allclose(model.predict_proba(X), plain.predict_proba(scores), atol=1e-6)
    ordered, known = np.sort(X, axis=0), np.sort(scores, axis=0)
    new = [(ordered[0] + ordered[1]) / 2, ordered[-1] + 1e6]
    expected = plain.decision_function([(known[0] + known[1]) / 2, known[-1]])
    np.testing.assert_allclose(model.decision_function(new), expected, atol=1e-4)


def test_many_distinct_values_are_interpolated_closely_and_a_heavy_tie_is_exact():
    rng, labels = np.random.default_rng(0), np.arange(6000) % 2
    rows = np.maximum(rng.lognormal(size=(6000, 1)) + labels[:, None] - 1.5, 0)
    scores = stats.norm.ppf((stats.rankdata(rows, axis=0) - 0.5) / 6000)
    ours = SQDA(normal_scores=True).fit(rows, labels)._model.features.of(rows)
    assert np.abs(ours - scores).max() < 0.05
    np.testing.assert_allclose(ours[rows == 0], scores[rows == 0])


@pytest.mark.parametrize("nu", [None, 3])
def test_heavy_tails_and_temperature(nu):
    model = SQDA(degrees_of_freedom=nu, temperature=2.5).fit(X, y)
    laws = [
        stats.multivariate_t(mean, np.linalg.inv(theta), df=nu or np.inf)
        for mean, theta in zip(model.means_, model.precisions_, strict=True)
    ]
    logs = np.transpose([law.logpdf(X) for law in laws])
    np.testing.assert_allclose(
        model.predict_proba(X), softmax(logs / 2.5 + np.log(n), 1), atol=1e-8
    )


def test_a_constant_column_does_not_change_the_heavy_tails():
    padded = np.c_[X, np.ones(len(X))]
    a, b = (SQDA(ridge=1e-9, degrees_of_freedom=3).fit(rows, y) for rows in (X, padded))
    np.testing.assert_allclose(a.predict_proba(X), b.predict_proba(padded), atol=1e-6)


@pytest.mark.parametrize("most", [1, 5, 20])
def test_the_kept_features_have_the_largest_f_of_means_or_of_spreads(most):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(len(y), 60)) * rng.uniform(0.1, 10, 60)
    rows[:, 7] *= 1 + 2 * y
    groups = [rows[y == k] for k in range(3)]
    f = np.maximum(
        stats.f_oneway(*groups).statistic, stats.levene(*groups, center="mean").statistic
    )
    kept = SQDA(max_features=most).fit(rows, y).kept_features_
    assert 7 in kept
    assert kept.tolist() == sorted(np.argsort(-f)[:most])


def test_a_model_of_kept_features_is_that_of_those_columns_and_names_them():
    table = pd.DataFrame(X, columns=list("abcdefghijklm"))
    weights = 1.0 + np.add.outer(np.arange(13), np.arange(13)) % 4
    model = SQDA(0.2, max_features=5, edge_weights=weights).fit(table, y)
    kept = model.kept_features_
    part = table.iloc[:, kept]
    plain = SQDA(0.2, edge_weights=weights[np.ix_(kept, kept)]).fit(part, y)
    np.testing.assert_allclose(model.precisions_, plain.precisions_)
    np.testing.assert_allclose(model.predict_proba(table), plain.predict_proba(part))
    pd.testing.assert_frame_equal(interactions(model), interactions(plain))
    assert communities(model) == communities(plain)
    assert list(model.graph()) == list(part)
    assert list(model.graph().edges) == list(plain.graph().edges) != []


def test_an_error_names_a_kept_feature_by_its_own_position():
    with pytest.raises(ValueError, match="feature 13 is constant within class 0"):
        SQDA(ridge=0, max_features=2).fit(np.c_[X, y], y)


@pytest.mark.parametrize(
    "bad",
    [
        {"adaptive": "yes"},
        {"normal_scores": None},
        {"max_features": 0},
        {"max_features": 0.5},
        {"degrees_of_freedom": 0},
        {"temperature": -1},
    ],
    ids=str,
)
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} is"):
        SQDA(**bad).fit(X, y)
