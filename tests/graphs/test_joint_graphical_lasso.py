import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.covariance import GraphicalLasso
from sklearn.datasets import load_iris
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from sqda import SQDA, JointGraphicalLasso, load, save
from sqda.data.simulate import nonparanormal, planted_graph, planted_precisions
from sqda.estimators.inputs import TrainingSet
from sqda.graphs.selection import draw_subsamples
from sqda.solvers import FusedNorm

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")


def planted(counts=(150, 100, 60), p=8, seed=0):
    rng = np.random.default_rng(seed)
    truth = planted_graph("chain", p, rng)
    covariances = np.linalg.inv(planted_precisions(truth, len(counts), rng))
    X, y = nonparanormal(rng.normal(size=(len(counts), p)), covariances, counts, seed=rng)
    return X * rng.uniform(0.5, 2, p), y, truth


X, y, TRUTH = planted()


@pytest.mark.filterwarnings("ignore:The dependence is spread")
@parametrize_with_checks([JointGraphicalLasso(ridge=0.01), JointGraphicalLasso(0.3, ridge=0.01)])
def test_scikit_learn(estimator, check):
    check(estimator)


def test_without_y_it_is_scikit_learns_graphical_lasso():
    train, test = X[:100], X[100:150]
    ours = JointGraphicalLasso(lam=100 * 0.1, standardize=False, tol=1e-12).fit(train)
    theirs = GraphicalLasso(0.1, tol=1e-9, enet_tol=1e-10).fit(train)
    for name in ("precision_", "covariance_", "location_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    assert ours.score(test) == pytest.approx(theirs.score(test), abs=1e-5)
    again = JointGraphicalLasso(ours.alpha_, standardize=False).fit(train)
    assert again.lam_ == pytest.approx(10)


@pytest.mark.parametrize("options", [{}, {"norm": FusedNorm(0.3)}, {"l1": 0.1, "adaptive": True}])
def test_with_y_it_has_the_classifiers_precisions(options):
    model = JointGraphicalLasso(0.2, **options).fit(X, y)
    np.testing.assert_allclose(
        model.precisions_, SQDA(0.2, ridge=0, **options).fit(X, y).precisions_
    )
    parts = zip(model.means_, model.covariances_, strict=True)
    densities = np.array([multivariate_normal(*part).pdf(X) for part in parts])
    assert model.score(X, y) == pytest.approx(np.log(densities[y, np.arange(len(y))]).mean())
    assert model.score(X) == pytest.approx(np.log(np.bincount(y) @ densities / len(y)).mean())
    with pytest.raises(AttributeError, match="use precisions_"):
        _ = model.precision_


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"norm": FusedNorm()}])
def test_ebic_finds_a_clear_graph_and_its_alpha_fits_it_again(options):
    rows, labels, truth = planted((600, 400, 300))
    model = JointGraphicalLasso("ebic", **options).fit(rows, labels)
    assert sorted(model.graph().edges) == [tuple(pair) for pair in np.argwhere(truth)]
    again = JointGraphicalLasso(model.alpha_, **options).fit(rows, labels)
    np.testing.assert_allclose(again.precisions_, model.precisions_, atol=5e-3)
    assert model.gap_ <= 1e-6


def test_ebic_is_that_of_scikit_learns_regressions():
    model = JointGraphicalLasso(alphas=[0.3], gamma=0.7, standardize=False).fit(X, y)
    graph = model.graph()
    expected = 1.4 * np.log(math.comb(28, graph.size()))
    for k, n in enumerate(np.bincount(y)):
        expected += graph.size() * np.log(n)
        for j in (j for j in graph if graph[j]):
            others, own = X[y == k][:, list(graph[j])], X[y == k, j]
            unexplained = 1 - LinearRegression().fit(others, own).score(others, own)
            expected += (n - 2 - len(graph[j]) / 2) * np.log(unexplained) / 2
    # The correlations are shrunk by a thousandth.
    assert model.path_["score"] == pytest.approx([expected], rel=0.01)
    assert 0 < graph.size() < 14


def at_rate(model, rows):
    return JointGraphicalLasso(lam=model.lam_ * len(rows) / len(X)).fit(X[rows], y[rows])


def test_cross_validation_scores_whole_groups_at_the_same_penalty_per_row():
    groups, cv = np.arange(len(X)) % 6, GroupKFold(3)
    model = JointGraphicalLasso("cv", cv=cv).fit(X, y, groups=groups)
    losses = [-at_rate(model, a).score(X[b], y[b]) * len(b) for a, b in cv.split(X, y, groups)]
    assert model.path_["score"].min() == pytest.approx(sum(losses) / len(X), abs=2e-3)
    assert model.path_["chosen"].argmax() == model.path_["score"].argmin()


def test_stars_stops_before_the_instability_of_plain_refits():
    model = JointGraphicalLasso("stars", instability=0.15, n_subsamples=8).fit(X, y)
    data, rng = TrainingSet(X, y, np.arange(3), None), np.random.RandomState(0)
    subsamples = draw_subsamples(data, None, 10 / np.sqrt(len(X)), 8, rng)
    f = np.mean([at_rate(model, rows).precisions_.any(axis=0) for rows in subsamples], axis=0)
    *before, chosen, beyond = model.path_["score"]
    assert chosen == pytest.approx(np.sum(4 * f * (1 - f)) / 56, abs=0.02)
    assert max(*before, chosen) < 0.15 <= beyond
    assert clone(model).set_params(n_jobs=2).fit(X, y).alpha_ == model.alpha_


@pytest.mark.filterwarnings("ignore:Neighbouring rows", "ignore:StARS", "ignore:Chance alone")
@pytest.mark.filterwarnings("ignore:Some columns follow")
@pytest.mark.parametrize("rule", ["fdr", "ebic", "stars", "cv"])
def test_hard_tables(rule):
    rng = np.random.default_rng(0)
    rare = np.column_stack([X[:60], np.arange(60) == 7])
    for rows in (rng.normal(size=(12, 30)), X[:, :1], rare, X[:, [0, 0, 1]]):
        assert JointGraphicalLasso(rule).fit(rows).converged_
    assert JointGraphicalLasso(rule, max_edges=3).fit(X, y).graph().size() <= 3


def test_noise_has_almost_no_edges():
    rows = np.random.default_rng(0).normal(size=(150, 40))
    assert JointGraphicalLasso().fit(rows, np.arange(150) % 3).graph().size() <= 2


@pytest.mark.parametrize("nested", [True, False])
def test_subsamples_keep_groups_whole_and_classes_in_proportion(nested):
    codes = np.repeat([0, 1, 2], [80, 40, 8])
    groups = np.arange(128) // 4 if nested else np.arange(128) % 8
    data = TrainingSet(np.zeros((128, 1)), codes, np.arange(3), None)
    subsamples = draw_subsamples(data, groups, 0.5, 5, np.random.RandomState(0))
    for rows in subsamples:
        assert np.bincount(codes[rows]).tolist() == [40, 20, 4]
        assert np.isin(groups, groups[rows]).sum() == len(rows)
    assert len({tuple(rows) for rows in subsamples}) > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": "bic"}, "or fdr, ebic, stars, cv"),
        ({"false_share": 0}, "between 0 and 1"),
        ({"false_share": 10}, "from 0 to 1"),
        ({"false_share": 0.2, "alpha": "cv"}, "a setting of the rule fdr"),
        ({"latent": "some"}, "a positive number, or auto"),
        ({"gamma": "best"}, "or auto"),
        ({"gamma": -1}, "zero or more"),
        ({"alpha": 2}, "from 0 to 1"),
        ({"alpha": 0.1, "lam": 1}, "one of alpha and lam"),
        ({"alphas": [0.01], "max_edges": 1}, "sparsest graph has"),
        ({"alpha": "stars", "n_subsamples": 1}, "from 2 up"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        JointGraphicalLasso(**options).fit(X, y)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_model_file(labelled, tmp_path):
    rows, labels = load_iris(return_X_y=True, as_frame=True)
    model = JointGraphicalLasso().fit(*((rows, labels) if labelled else (rows[:50],)))
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    assert loaded.score(rows) == model.score(rows)
    assert vars(loaded).keys() == vars(model).keys()
    assert pd.DataFrame(loaded.path_).equals(pd.DataFrame(model.path_))


def test_the_benchmark_runs_the_peers(uncompiled_gglasso):
    pytest.importorskip("gglasso")
    pytest.importorskip("pyhuge")
    from sqda.compare.recovery import try_draw

    rows = pd.DataFrame(
        try_draw([100] * 3, "chain", 14, 0, ["fdr", "stable", "gglasso", "mb"], seed=0)
    )
    assert len(rows) == 5
    assert (rows["F1"] > 0.5).all()


def test_one_class_stands_in_for_a_covariance_estimator():
    rows = load_iris().data[:50]
    theirs = GraphicalLasso(0.01, tol=1e-10, enet_tol=1e-12).fit(rows)
    ours = JointGraphicalLasso(lam=0.5, standardize=False, tol=1e-13, missing="model").fit(rows)
    np.testing.assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-3)
    np.testing.assert_allclose(ours.mahalanobis(rows), theirs.mahalanobis(rows), rtol=1e-4)
    for options in ({}, {"norm": "spectral", "scaling": False, "squared": False}):
        expected = theirs.error_norm(np.cov(rows.T), **options)
        assert ours.error_norm(np.cov(rows.T), **options) == pytest.approx(expected, rel=1e-3)
    alone = (6 - ours.location_[0]) ** 2 / ours.covariance_[0, 0]
    assert ours.mahalanobis([[6, np.nan, np.nan, np.nan]]) == pytest.approx([alone])
