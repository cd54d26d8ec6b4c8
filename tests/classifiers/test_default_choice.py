"""The default gives up little for sparsity, and says when it knows nothing."""

import warnings

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.datasets import load_wine
from sklearn.metrics import brier_score_loss, recall_score, roc_auc_score
from sklearn.model_selection import LeaveOneOut

from sqda import DRDACV, SQDACV, AutoSQDA, CommunityBayesCV, load, save
from sqda.classifiers import NoSignalWarning


def correlated(p, groups, rho):
    covariance = np.eye(p)
    for group in groups:
        covariance[np.ix_(group, group)] = rho + (1 - rho) * np.eye(len(group))
    return covariance


def draw(covariances, sizes, seed):
    rng = np.random.default_rng(seed)
    parts = zip(covariances, sizes, strict=True)
    X = np.vstack([rng.multivariate_normal(np.zeros(len(c)), c, n) for c, n in parts])
    return X, np.repeat(range(len(sizes)), sizes)


def true_densities(covariances, X):
    return np.transpose([multivariate_normal(cov=c).logpdf(X) for c in covariances])


@pytest.mark.parametrize(
    "covariances",
    [
        [np.eye(6), correlated(6, [range(6)], 0.34)],
        [np.eye(4), correlated(4, [[0, 1], [2, 3]], 0.2), correlated(4, [[0, 2], [1, 3]], -0.2)],
    ],
    ids=["six features", "three weak classes"],
)
def test_classes_that_differ_only_in_correlation_reach_the_bayes_rate(covariances):
    sizes = [10_000 // len(covariances)] * len(covariances)
    model, (X, y) = AutoSQDA().fit(*draw(covariances, sizes, 0)), draw(covariances, sizes, 1)
    assert model.score(X, y) > np.mean(true_densities(covariances, X).argmax(axis=1) == y) - 0.015


@pytest.mark.parametrize(
    ("rare", "sizes"),
    [
        (correlated(8, np.arange(8).reshape(4, 2), 0.95), [10_000, 20]),
        (correlated(5, [range(5)], 0.9), [4000, 30]),
    ],
    ids=["four pairs", "one factor"],
)
def test_a_rare_class_keeps_its_correlations(rare, sizes):
    covariances = [np.eye(len(rare)), rare]
    training, (X, y) = draw(covariances, sizes, 0), draw(covariances, [2000, 2000], 1)
    best = roc_auc_score(y, np.diff(true_densities(covariances, X)))
    assert roc_auc_score(y, AutoSQDA().fit(*training).decision_function(X)) > best - 0.02
    even = AutoSQDA(priors={0: 0.5, 1: 0.5}).fit(*training)
    assert recall_score(y, even.predict(X)) > 0.75


def test_a_rare_class_with_fewer_rows_than_features_is_not_taken_for_noise():
    covariances = [np.eye(20), correlated(20, np.arange(8).reshape(4, 2), 0.95)]
    model, (X, y) = (
        AutoSQDA().fit(*draw(covariances, [10_000, 20], 0)),
        draw(covariances, [500] * 2, 1),
    )
    assert roc_auc_score(y, model.decision_function(X)) > 0.9


def spectra(n, p, seed):
    """Six large smooth components, a little noise, and a bump whose place depends on the class."""
    rng, t, y = np.random.default_rng(seed), np.linspace(0, 1, p), np.arange(n) % 3
    smooth = 3 * rng.normal(size=(n, 6)) @ np.cos(np.pi * np.arange(6)[:, None] * t)
    bumps = 0.1 * np.exp(-(((t - 0.25 * (y[:, None] + 1)) / 0.03) ** 2))
    return smooth + bumps + 0.02 * rng.normal(size=(n, p)), y


@pytest.mark.parametrize("shape", [(60, 64), (300, 64), (30, 100)], ids=str)
def test_the_ridge_falls_as_far_as_spectra_need(shape):
    model = AutoSQDA().fit(*spectra(*shape, seed=0))
    assert model.converged_
    assert model.ridge_ <= 1e-3
    assert model.score(*spectra(600, shape[1], seed=1)) > 0.95


def test_two_gauges_that_nearly_agree_need_a_tiny_ridge():
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    X = rng.normal(size=(600, 12))
    X[:, 1] = X[:, 0] + 1e-3 * (X[:, 1] + 4 * y)
    model = AutoSQDA().fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.93
    assert model.ridge_ < 1e-4


def test_the_default_is_the_sparsest_within_its_bound_and_a_price_is_unbounded():
    X, y = draw([np.eye(10), correlated(10, [[0, 1, 2]], 0.6)], [400, 200], 0)
    model = AutoSQDA().fit(X, y)
    edges, scores = model.frontier_["edges"], model.frontier_["brier_score"]
    gain = brier_score_loss(y, np.full(600, 1 / 3)) - scores.min()
    assert model.graph().size() == edges[scores <= scores.min() + 0.03 * gain].min() >= 3
    assert model.select(edge_price=None).best_params_ == model.best_params_
    with pytest.warns(NoSignalWarning, match="edge_price=0"):
        assert AutoSQDA(edge_price=1e6).fit(X, y).graph().size() == 0


def test_a_limit_that_leaves_nothing_is_blamed_also_after_loading(tmp_path):
    save(
        AutoSQDA().fit(*draw([np.eye(2), correlated(2, [[0, 1]], 0.8)], [300] * 2, 0)),
        tmp_path / "m",
    )
    with pytest.warns(NoSignalWarning, match="base rates.*raise `max_edges`"):
        load(tmp_path / "m").select(max_edges=0)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.parametrize("kind", [AutoSQDA, SQDACV, DRDACV, CommunityBayesCV])
def test_every_search_warns_of_shuffled_classes_and_not_of_true_ones(kind):
    X, y = load_wine(return_X_y=True)
    X = (X[:, :5] - X[:, :5].mean(axis=0)) / X[:, :5].std(axis=0)
    assert kind().fit(X, y).cv_signal_ > 6
    with pytest.warns(NoSignalWarning, match="base rates"):
        kind().fit(X, np.random.default_rng(0).permutation(y))


@pytest.mark.parametrize("design", ["balanced", "rare", "subjects"])
def test_noise_is_nearly_always_warned_of_and_then_has_no_edge(design):
    warned = 0
    for seed in range(10):
        rng, groups = np.random.default_rng(seed), np.arange(200) // 5
        X, y = rng.normal(size=(200, 6)), groups % (10 if design == "rare" else 2) == 0
        if design == "subjects":
            X += 2 * rng.normal(size=(40, 6))[groups]
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = AutoSQDA().fit(X, y, groups=groups if design == "subjects" else None)
        warned += [w.category for w in caught] == [NoSignalWarning] and not model.graph().size()
    assert warned >= 8


def test_single_rows_as_folds_and_small_weights_are_not_taken_for_noise():
    X, y = load_wine(return_X_y=True)
    assert AutoSQDA([1], [1], [1], cv=LeaveOneOut()).fit(X[::4], y[::4]).cv_signal_ > 4
    assert AutoSQDA().fit(X, y, np.full(len(y), 1 / len(y))).cv_signal_ > 6


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.parametrize("kind", [AutoSQDA, SQDACV, DRDACV, CommunityBayesCV])
@pytest.mark.parametrize("cv", [2, 3])
def test_a_perfect_classifier_has_its_signal_though_one_fold_is_surer(kind, cv):
    """An area of 1 lies √(3 n₀ n₁ / n) standard errors above chance."""
    y = np.arange(120) % 2
    apart = np.repeat(np.linspace(20, 30, cv), 120 // cv) * (2 * y - 1)
    X = np.random.default_rng(0).normal(size=(120, 2)) + apart[:, None]
    model = kind(cv=cv).fit(X, y)
    assert np.trace(model.cv_confusion_) == 120
    assert model.cv_signal_ == pytest.approx(np.sqrt(90), rel=0.05)
