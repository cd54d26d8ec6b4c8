"""`missing="model"`, against SciPy's densities and a general optimiser."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import softmax
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from sqda import (
    DRDA,
    DRDACV,
    SQDA,
    SQDACV,
    AutoSQDA,
    CommunityBayes,
    CommunityBayesCV,
    JointGraphicalLasso,
    load,
    save,
)
from sqda.compare.missing import compare_missing, ratios
from sqda.compare.tables import with_missing_values
from sqda.estimators.missing import IncompleteRows, Prior
from sqda.explain import contributions, edge_stability, importance, write_report
from sqda.solvers import DifferenceNorm, SingularCovarianceError

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")

WHOLE, y = load_wine(return_X_y=True)
X = with_missing_values(WHOLE, np.random.default_rng(0))
QUICK = {"alphas": [0.3, 0], "ridges": [0.1], "poolings": [0.5], "cv": 3}
MODELS = [SQDA(), DRDA(), SQDACV(**QUICK), DRDACV(**QUICK), AutoSQDA(), JointGraphicalLasso()]


def modelling(model):
    return clone(model).set_params(missing="model")


def observed_log_density(row, mean, covariance, df=None):
    seen = ~np.isnan(row)
    own = mean[seen], covariance[np.ix_(seen, seen)]
    law = stats.multivariate_t(*own, df) if df else stats.multivariate_normal(*own)
    return law.logpdf(row[seen])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_complete_rows_give_the_same_model_and_the_default_refuses_others(model):
    plain, modelled = clone(model).fit(WHOLE, y), modelling(model).fit(WHOLE, y)
    np.testing.assert_array_equal(modelled.precisions_, plain.precisions_)
    for call in (clone(model).fit, plain.score):
        with pytest.raises(ValueError, match=r"NaN in column 1, row 0\. Give missing='model'"):
            call(np.where(np.arange(13) == 1, np.nan, WHOLE), y)
    with pytest.raises(ValueError, match="infinity"):
        modelling(model).fit(np.where(np.isnan(X), np.inf, X), y)
    with pytest.raises(ValueError, match="give 'error' or 'model'"):
        clone(model).set_params(missing="median").fit(X, y)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_saved_model_takes_incomplete_rows(model, tmp_path):
    fitted = modelling(model).fit(X, y)
    save(fitted, tmp_path / "m")
    assert load(tmp_path / "m").score(X, y) == fitted.score(X, y)
    assert not hasattr(fitted, "predict") or fitted.score(X, y) > 0.95


@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_accepts_it():
    check_estimator(SQDA(missing="model"))


@pytest.mark.parametrize("rows", [0, 0.01, 30])
@pytest.mark.parametrize("shared", [True, False])
def test_the_likelihood_never_falls(rows, shared):
    z = (X - np.nanmean(X, axis=0))[:, :5] / np.nanstd(X, axis=0)[:5]
    data = IncompleteRows(z, y, np.random.default_rng(0).uniform(0.5, 2, len(y)), 3)
    start = data.expect(np.zeros((3, 5)), np.eye(5)[None])
    steps = islice(data.steps(start, Prior(rows, np.eye(5), shared)), 30)
    gains = np.diff([step.log_likelihood for step in steps])
    assert gains[0] > 0.1
    assert gains.min() > -1e-9


def test_that_likelihood_is_the_one_of_the_observed_entries():
    z, covariance = np.log(X[:, :4]), np.cov(np.log(WHOLE[:, :4]).T)
    means, weights = np.tile(np.nanmean(z, axis=0), (3, 1)), 1 + y / 2
    data = IncompleteRows(z, y, weights, 3)
    each = [observed_log_density(r, means[0], covariance) if r[r == r].size else 0 for r in z]
    expected = weights @ each + data.n_cells * np.log(2 * np.pi) / 2
    assert data.expect(means, covariance[None]).log_likelihood == pytest.approx(expected)
    assert data.log_likelihood(means, covariance[None]) == pytest.approx(expected)


def test_with_no_penalty_it_is_the_maximum_that_a_general_optimiser_finds():
    rows, labels = load_iris(return_X_y=True)
    rows = with_missing_values(rows[:, :3], np.random.default_rng(1))
    own, lower = rows[(labels == 1) & ~np.isnan(rows).all(axis=1)], np.tril_indices(3)

    def gaussian(parameters):
        factor = np.zeros((3, 3))
        factor[lower] = parameters[3:]
        return parameters[:3], factor @ factor.T

    def loss(parameters):
        mean, covariance = gaussian(parameters)
        parts = ((r[r == r] - mean[r == r], covariance[np.ix_(r == r, r == r)]) for r in own)
        return sum(v @ np.linalg.solve(C, v) + np.linalg.slogdet(C)[1] for v, C in parts)

    start = np.append(np.nanmean(own, axis=0), 0.4 * np.eye(3)[lower])
    mean, covariance = gaussian(optimize.minimize(loss, start).x)
    for model in (SQDA(0, ridge=0), DRDA(0, ridge=0), JointGraphicalLasso(lam=0)):
        fitted = modelling(model).fit(rows, labels)
        np.testing.assert_allclose(fitted.means_[1], mean, atol=1e-5)
        np.testing.assert_allclose(np.linalg.inv(fitted.precisions_[1]), covariance, atol=1e-5)
    dense = SQDA(ridge=0, missing="model").path(rows, labels, [0.5, 0])[1]
    np.testing.assert_allclose(dense.precisions_, fitted.precisions_, rtol=1e-6)


def test_a_likelihood_with_no_maximum_is_refused():
    with pytest.raises(SingularCovarianceError, match=r"no maximum.*ridge"):
        SQDA(0, ridge=0, missing="model").fit(X[::4], y[::4])


@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize("alpha", [1, 0.6, 0.05])
def test_a_row_is_classified_by_the_marginal_density_of_what_it_has(alpha, df):
    model = SQDA(alpha, degrees_of_freedom=df, missing="model").fit(X, y)
    classes = list(zip(model.means_, np.linalg.inv(model.precisions_), strict=True))
    densities = [[observed_log_density(row, *own, df) for own in classes] for row in X[::9]]
    expected = softmax(densities + np.log(model.priors_), axis=1)
    np.testing.assert_allclose(model.predict_proba(X[::9]), expected, atol=1e-8)
    np.testing.assert_allclose(model.predict_proba(np.full((1, 13), np.nan))[0], model.priors_)


def test_a_graph_scores_the_observed_entries():
    model = JointGraphicalLasso(0.3, missing="model").fit(X)
    each = [observed_log_density(row, model.location_, model.covariance_) for row in X]
    assert model.score(X) == pytest.approx(np.mean(each))


def test_a_search_scores_its_folds_as_a_plain_fit_to_them_would():
    """So EM sees only a fold's training rows."""
    folds = [(np.flatnonzero(np.arange(178) % 3), np.arange(0, 178, 3))]
    search = AutoSQDA([0], [0.1], [0.3], normal_scores=True, cv=folds, missing="model").fit(X, y)
    ((train, test),) = folds
    probabilities = SQDA(**search.best_params_).fit(X[train], y[train]).predict_proba(X[test])
    brier = np.square(probabilities - np.eye(3)[y[test]]).sum(axis=1).mean()
    assert -search.best_score_ == pytest.approx(brier)


def test_wide_folds_that_are_complete_can_score_a_row_that_is_not():
    rows = np.random.default_rng(0).normal(size=(24, 60)) + np.arange(24)[:, None] % 2
    rows[0, :3] = np.nan
    model = DRDACV([0.5], [0.1], [0], cv=3, missing="model")
    assert model.fit(rows, np.arange(24) % 2).best_score_ > -0.1


def test_values_missing_by_another_column_do_not_bias_the_moments():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20_000)
    rows[rows[:, 0] > 0.5, 1] = np.nan
    model = JointGraphicalLasso(0, ridge=1e-6, missing="model").fit(rows)
    assert np.nanmean(rows[:, 1]) < -0.35
    np.testing.assert_allclose(model.location_, 0, atol=0.03)
    np.testing.assert_allclose(model.covariance_, [[1, 0.8], [0.8, 1]], atol=0.04)


@pytest.mark.parametrize("ridge", [0.03, 3])
def test_a_class_that_lacks_more_values_is_not_made_to_differ(ridge):
    rng, labels = np.random.default_rng(0), np.arange(2000) % 2
    rows = rng.normal(size=(2000, 20))
    rows[labels == 0] = with_missing_values(rows[labels == 0], rng)
    variances = 1 / SQDA(1, ridge=ridge, missing="model").fit(rows, labels).precisions_.diagonal(
        0, 1, 2
    )
    assert variances[0].mean() == pytest.approx(variances[1].mean(), abs=0.05)


def test_units_do_not_matter_and_a_row_without_weight_is_absent():
    model, units = SQDA(missing="model", tol=1e-10), 10.0 ** np.arange(-60, 70, 10)
    expected = clone(model).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(
        clone(model).fit(X * units, y).predict_proba(X * units), expected, atol=1e-5
    )
    model.fit(np.vstack([X, -X]), np.tile(y, 2), np.repeat([1, 0], len(y)))
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-5)


@pytest.mark.parametrize("model", [SQDA(tol=1e-12), DRDA(), JointGraphicalLasso(0.1, tol=1e-12)])
@pytest.mark.parametrize("values", ["continuous", "two", "two, in few columns"])
def test_order_does_not_matter_and_weights_are_copies(model, values):
    rng, rows = np.random.default_rng(0), X
    if values != "continuous":
        rows = np.sign(X - np.nanmean(X, axis=0))[:, : 13 if values == "two" else 3]
    model = modelling(model).set_params(ridge=0.03)
    for copies in (np.ones(len(y), int), np.full(len(y), 2), rng.integers(0, 4, len(y))):
        expected = clone(model).fit(rows, y, copies)
        repeated = rng.permutation(np.repeat(np.arange(len(y)), copies))
        model.fit(rows[repeated, ::-1], y[repeated])
        np.testing.assert_allclose(model.means_[:, ::-1], expected.means_, atol=1e-8)
        np.testing.assert_allclose(
            model.precisions_[:, ::-1, ::-1], expected.precisions_, rtol=1e-4, atol=1e-4
        )


def test_columns_with_two_values_keep_their_correlation():
    """Holding out all the copies of a row would leave the others a false picture."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        whole = np.sign(rng.normal(size=(5000, 1)) + 0.5 * rng.normal(size=(5000, 3)))
        model = JointGraphicalLasso(0, ridge=1e-6, missing="model")
        model.fit(with_missing_values(whole, rng))
        np.testing.assert_allclose(model.covariance_, np.cov(whole.T), atol=0.03)


def test_features_are_chosen_and_scored_from_their_observed_values():
    rng = np.random.default_rng(0)
    rows = with_missing_values(np.column_stack([rng.normal(size=(178, 40)), WHOLE]), rng)
    model = SQDA(max_features=8, normal_scores=True, missing="model").fit(rows, y)
    assert model.kept_features_.min() >= 40
    assert model.score(rows, y) > 0.9
    np.testing.assert_allclose(model.priors_ @ model.means_, 0, atol=0.15)


def test_what_the_rows_cannot_tell_is_named():
    table = pd.DataFrame(WHOLE[:, :4], columns=list("abcd"))
    cases = {
        "No row of class 1 has a value of feature 'a'": table.assign(a=table.a.where(y != 1)),
        "No row has a value of feature 'c'": table.assign(c=np.nan),
        "No row has both feature 'a' and feature 'b'": table.assign(
            a=table.a[::2], b=table.b[1::2]
        ),
    }
    for message, rows in cases.items():
        with pytest.warns(UserWarning, match=message):
            assert SQDA(missing="model").fit(rows, y).score(rows, y) > 0.6
        with pytest.raises(SingularCovarianceError, match=r"No row.* has .*no single maximum"):
            SQDA(0, ridge=0, missing="model").fit(rows, y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 1},
        {"degrees_of_freedom": 4, "normal_scores": True},
        {"norm": DifferenceNorm()},
    ],
    ids=str,
)
def test_the_terms_add_up_and_a_missing_feature_has_none(options):
    model = SQDA(missing="model", **options).fit(X, y)
    terms, logs = contributions(model, X, 0, 2), model.predict_log_proba(X)
    np.testing.assert_allclose(terms.sum(axis=1), logs[:, 0] - logs[:, 2], atol=1e-7)
    assert not terms["feature"].to_numpy()[np.isnan(X)].any()
    assert contributions(model, WHOLE).shape[1] == terms.shape[1] - 1


def test_the_terms_are_those_of_a_model_that_never_had_the_column():
    model, rows = DRDA(0, ridge=0, missing="model").fit(WHOLE, y), WHOLE.copy()
    rows[:, -1] = np.nan
    expected = contributions(DRDA(0, ridge=0).fit(WHOLE[:, :-1], y), WHOLE[:, :-1], 0, 1)
    np.testing.assert_allclose(
        contributions(model, rows, 0, 1)[expected.columns], expected, atol=1e-6
    )


def test_the_report_and_stability_take_incomplete_rows(tmp_path):
    model = SQDA(0.4, missing="model").fit(X, y)
    assert importance(model, X, y)["support"].iloc[0] > 1
    assert edge_stability(model, X, y, n_subsamples=5)["stability"].iloc[0] == 1
    write_report(model, tmp_path / "r.html", X, y)
    assert "nan" not in (tmp_path / "r.html").read_text("utf-8").lower().split()


@pytest.mark.parametrize(
    "member",
    [
        SQDA(missing="model"),
        HistGradientBoostingClassifier(max_iter=20),
        make_pipeline(SimpleImputer(), DRDA()),
    ],
    ids=repr,
)
def test_community_bayes_passes_missing_values_to_members_that_take_them(member):
    for model in (
        CommunityBayes(member, 3, correlation="kendall"),
        CommunityBayesCV(member, [1, 3], cv=2),
    ):
        assert model.fit(X, y).score(X, y) > 0.9
        np.testing.assert_allclose(model.predict_proba(np.full((1, 13), np.nan))[0], model.priors_)
    with pytest.raises(ValueError, match=r"NaN.*members that take missing values"):
        CommunityBayes(LogisticRegression()).fit(X, y)


def test_communities_are_found_from_the_observed_values():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1200, 3)).repeat(3, axis=1) + rng.normal(size=(1200, 9))
    rows[:800, [0, 3, 6]] = np.nan  # in the same rows, which makes their correlations noisier
    model = CommunityBayes(DRDA(missing="model"), significance=0.01, linkage="single")
    found = model.fit(rows, np.arange(1200) % 2).communities_
    assert [c.tolist() for c in found] == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]


def test_a_slice_of_the_benchmark():
    results = compare_missing(["model", "median"], ["wine", "digits"], 1, n_jobs=1)
    summary = ratios(results, "Brier score").query("tables == 'all' and method == 'median'")
    assert (summary["ours / it"] < 1).tolist() == [True, True]
