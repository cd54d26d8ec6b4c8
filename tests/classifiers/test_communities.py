from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.special import log_softmax, softmax
from scipy.stats import kendalltau, multivariate_normal, spearmanr
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from sqda import SQDA, CommunityBayes, CommunityBayesCV
from sqda.classifiers import FeatureTree, feature_similarity, find_communities, rank_correlation
from sqda.data import nonparanormal
from sqda.figures import dendrogram

PLANTED = [[0, 1, 2], [3, 4], [5, 6, 7, 8]]
R = block_diag(*(0.6 + 0.4 * np.eye(len(c)) for c in PLANTED))
X, y = nonparanormal(3 * np.eye(3, 9) + np.eye(3, 9, 4), R, [150, 60, 90], seed=0)
FAMILIES = [
    LinearDiscriminantAnalysis(),
    SQDA(),
    LogisticRegression(),
    make_pipeline(SplineTransformer(), LogisticRegression()),
    DecisionTreeClassifier(min_samples_leaf=10, random_state=0),
]


def lists(communities):
    return [c.tolist() for c in communities]


@pytest.mark.parametrize("name", ["spearman", "kendall"])
def test_rank_correlations_with_ties_weights_and_a_constant(name):
    tied = np.column_stack([np.rint(X[:, :2]), np.full(300, 0.1)])
    w = np.random.default_rng(0).integers(4, size=300)
    a, b, _ = np.repeat(tied, w, axis=0).T
    rho, tau = spearmanr(a, b).statistic, kendalltau(a, b).statistic
    r = 2 * np.sin(np.pi * rho / 6) if name == "spearman" else np.sin(np.pi * tau / 2)
    for found in (rank_correlation(tied, name, w), rank_correlation(np.repeat(tied, w, 0), name)):
        np.testing.assert_allclose(found, [[1, r, 0], [r, 1, 0], [0, 0, 1]], atol=1e-12)


def test_similarity_weighs_classes_by_size():
    terms = [np.sum(y == k) * rank_correlation(X[y == k]) for k in range(3)]
    np.testing.assert_allclose(feature_similarity(X, y), np.linalg.norm(terms, axis=0))


@pytest.mark.parametrize("linkage", ["single", "average", "complete"])
@pytest.mark.parametrize("correlation", ["spearman", "kendall"])
def test_planted_communities_survive_increasing_maps(linkage, correlation):
    rates = np.random.default_rng(1).uniform(0.2, 3, (3, 9))
    for rows in (X, np.exp(rates[y] * X)):
        for cut in ({"n_communities": 3}, {"threshold": 60}):
            found = find_communities(rows, y, **cut, linkage=linkage, correlation=correlation)
            assert lists(found) == PLANTED


def test_tied_heights_give_exactly_the_number_asked():
    tree = FeatureTree.from_similarity(np.eye(6) + 1)
    assert [len(tree.cut(size)) for size in range(1, 7)] == [1, 2, 3, 4, 5, 6]
    assert len(tree.cut(threshold=1)) == 6


@pytest.mark.parametrize("member", FAMILIES)
def test_each_family(member):
    whole = CommunityBayes(member, 1).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(whole, clone(member).fit(X, y).predict_proba(X), atol=1e-10)
    assert CommunityBayes(member, 3).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.85


@pytest.mark.parametrize("size", [1, 2, 5, 9])
@pytest.mark.parametrize("priors", [None, [0.1, 0.1, 0.8]])
@pytest.mark.parametrize("weights", [None, 1.0 + 3 * y])
def test_naive_bayes_members_give_naive_bayes(size, priors, weights):
    member = GaussianNB(priors=priors, var_smoothing=0)
    ours = CommunityBayes(member, size).fit(X, y, weights).predict_log_proba(5 * X)
    np.testing.assert_allclose(ours, member.fit(X, y, weights).predict_log_proba(5 * X), atol=1e-8)


def test_qda_members_give_block_diagonal_qda():
    model = CommunityBayes(QuadraticDiscriminantAnalysis(solver="eigen"), 3).fit(X, y)
    logs = [
        multivariate_normal(X[y == k].mean(0), np.cov(X[y == k].T, bias=True) * (R > 0)).logpdf(X)
        for k in range(3)
    ]
    expected = softmax(np.transpose(logs) + np.log(np.bincount(y)), axis=1)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-9)


def test_class_weights_set_the_priors():
    model = CommunityBayes(LogisticRegression(class_weight="balanced"), 3).fit(X, y)
    np.testing.assert_allclose(model.priors_, 1 / 3)


def test_priors_are_found_inside_a_search_over_a_pipeline():
    member = GaussianNB(priors=[0.1, 0.1, 0.8], var_smoothing=0)
    ours = CommunityBayes(GridSearchCV(make_pipeline(member), {}, cv=2), 3).fit(X, y)
    np.testing.assert_allclose(ours.predict_proba(X), member.fit(X, y).predict_proba(X), atol=1e-9)


def test_priors_hidden_in_an_ensemble_are_refused_unless_calibrated():
    member = BaggingClassifier(GaussianNB(priors=[0.1, 0.1, 0.8]), 2, random_state=0)
    with pytest.raises(ValueError, match=r"sets estimator__priors.*Calibrated"):
        CommunityBayes(member, 3).fit(X, y)
    model = CommunityBayes(CalibratedClassifierCV(member, cv=2), 3).fit(X, y)
    np.testing.assert_allclose(model.priors_, [0.5, 0.2, 0.3])


def test_members_that_choose_different_priors_are_refused():
    def favour_by_width(member, rows, _):
        return member.class_prior_[rows.shape[1] % 2]

    grid = {"priors": [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1]]}
    member = GridSearchCV(GaussianNB(), grid, scoring=favour_by_width, cv=2)
    with pytest.raises(ValueError, match="different class priors"):
        CommunityBayes(member, 3).fit(X, y)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_members_add_their_logits_however_large(n_classes):
    rows, labels = X[y < n_classes], y[y < n_classes]
    model = CommunityBayes(LogisticRegression(), 3).fit(rows, labels)
    far = 1000 * np.random.default_rng(0).normal(size=(50, 9))
    parts = zip(model.estimators_, model.communities_, strict=True)
    logits = sum(far[:, c] @ m.coef_.T + m.intercept_ for m, c in parts)
    if n_classes == 2:
        logits = np.column_stack([np.zeros(50), logits])
    expected = log_softmax(logits - 2 * np.log(np.bincount(labels)), axis=1)
    np.testing.assert_allclose(model.predict_log_proba(far), expected, atol=1e-8)


@pytest.mark.parametrize("member", [None, OneVsRestClassifier(LogisticRegression())])
def test_stronger_evidence_never_counts_for_less(member):
    labels = np.repeat([0, 1], 100)
    rows = np.random.default_rng(0).normal(size=(200, 2)) + 2 * labels[:, None]
    model = CommunityBayes(member, 2).fit(rows, labels)
    growing = np.column_stack([np.geomspace(1, 1000, 50), np.full(50, -10)])
    assert (np.diff(model.predict_proba(growing)[:, 1]) >= -1e-12).all()


def test_the_default_member_ignores_units():
    expected = CommunityBayes().fit(X, y).predict_proba(X)
    rows = X * np.geomspace(1e-8, 1e8, 9) + 1e9 * (np.arange(9) == 4)
    found = CommunityBayes().fit(rows, y).predict_proba(rows)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("size", [1, 3, 9])
def test_the_fitted_threshold_gives_the_same_cut(size):
    model = CommunityBayes(GaussianNB(), size).fit(X, y)
    assert lists(find_communities(X, y, threshold=model.threshold_)) == lists(model.communities_)


def test_a_similarity_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("SQDA_MAX_MEMORY", "1kB")
    with pytest.raises(MemoryError, match="9 features needs about"):
        find_communities(X, y, 3)


@pytest.mark.parametrize("matrix", [np.zeros((2, 2)), np.ones((3, 2)), np.tri(3), [[np.nan]]])
def test_a_matrix_that_is_no_similarity_is_refused(matrix):
    with pytest.raises(ValueError, match="square, symmetric, finite"):
        FeatureTree.from_similarity(matrix)


def test_the_ties_of_the_spam_data_get_average_ranks(data_dir):
    rows = np.loadtxt(data_dir / "spam.data")[:, :-1]
    expected = 2 * np.sin(np.pi / 6 * spearmanr(rows).statistic)
    np.testing.assert_allclose(rank_correlation(rows), expected, atol=1e-12)


def test_members_that_rule_each_other_out():
    model = CommunityBayes(DecisionTreeClassifier(), 2).fit([[0, 0], [1, 1]], [0, 1])
    np.testing.assert_allclose(model.predict_proba([[0, 1]]), [[0.5, 0.5]])


def test_a_partition_of_ones_own():
    table = pd.DataFrame(X[:, :3], columns=list("abc"))
    model = CommunityBayes(communities=[["c", "a"], [1]]).fit(table, y)
    assert lists(model.communities_) == [[2, 0], [1]]
    with pytest.raises(ValueError, match="lists 'b' 0 times"):
        CommunityBayes(communities=[["c", "a"]]).fit(table, y)


def test_a_member_needs_probabilities():
    with pytest.raises(ValueError, match=r"LinearSVC has no predict_proba.*Calibrated"):
        CommunityBayes(LinearSVC()).fit(X, y)


class Counting(GaussianNB):
    sizes: ClassVar = []

    def fit(self, X, y):
        self.sizes.append(len(X))
        return super().fit(X, y)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_each_distinct_community_is_fitted_once_per_fold():
    wide = np.random.default_rng(0).normal(size=(300, 20))
    CommunityBayesCV(Counting(), cv=3).fit(wide, y)
    assert Counting.sizes.count(200) == 3 * 39


def test_cross_validation_tunes_the_member_and_reports_failures():
    grid = {"max_iter": [1, 500], "C": [1e-6, 1]}
    with pytest.warns(ConvergenceWarning, match="passed over"):
        model = CommunityBayesCV(LogisticRegression(), [3], param_grid=grid, cv=2).fit(X, y)
    assert model.best_params_ == {"C": 1, "max_iter": 500}
    assert lists(model.communities_) == PLANTED


def test_the_dendrogram_marks_the_cut():
    tree = FeatureTree.from_similarity(feature_similarity(X, y))
    ax = dendrogram(tree.merges, tree.top, 3, [f"${j}^$" for j in range(9)])
    ax.figure.draw_without_rendering()
    assert lists(tree.cut(threshold=ax.lines[-1].get_xdata()[0])) == PLANTED
