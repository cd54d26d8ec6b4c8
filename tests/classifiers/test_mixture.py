"""`MixtureSQDA`, against the Bayes rule of known mixtures and against `AutoSQDA`."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal, norm
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score, brier_score_loss
from sklearn.model_selection import GroupKFold, cross_val_predict

from sqda import DRDA, AutoSQDA, MixtureSQDA
from sqda.classifiers import NoSignalWarning
from sqda.explain import (
    centrality,
    class_differences,
    contributions,
    edge_stability,
    edge_tests,
    importance,
    interactions,
)
from sqda.runtime.progress import listening

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")

QUICK = {"alphas": [0], "ridges": [0.1], "poolings": [0.5], "normal_scores": False, "cv": 3}
CORNERS = np.array([[a, b, c] for a in (0, 4) for b in (0, 4) for c in (0, 4)])
# Each class's centres and deviations. In each design the classes have one mean and one covariance.
DESIGNS = {
    "cross": ([[[4, 0], [-4, 0]], [[0, 4], [0, -4]]], [[1, 17**0.5], [17**0.5, 1]]),
    "line": ([[[0], [12], [20], [24]], [[4], [8], [16], [28]]], [[1], [1]]),
    "cube": ([CORNERS[CORNERS.sum(axis=1) % 8 == rest] for rest in (0, 4)], np.ones((2, 3))),
}


def draw(design, n, seed, n_noise=0):
    """Return rows, their classes, their clusters, and the Bayes rule's error on them."""
    centres, deviations = map(np.array, DESIGNS[design])
    rng, y = np.random.default_rng(seed), np.arange(n) % 2
    cluster = rng.integers(centres.shape[1], size=n)
    X = rng.normal(centres[y, cluster], deviations[y])
    densities = [norm.pdf(X[:, None], centres[k], deviations[k]).prod(2).sum(1) for k in (0, 1)]
    bayes = np.mean(np.argmax(densities, axis=0) != y)
    return np.hstack([X, rng.normal(size=(n, n_noise))]), y, 2 * cluster + y, bayes


X, y, CLUSTERS, _ = draw("line", 240, 0, n_noise=2)


@pytest.fixture(scope="module")
def fitted():
    return MixtureSQDA(4, **QUICK).fit(X, y)


@pytest.mark.parametrize("design", DESIGNS)
def test_it_nears_the_bayes_error_where_one_gaussian_is_at_chance(design):
    rows, labels, *_ = draw(design, 800, 1, n_noise=4)
    new_rows, new_labels, _, bayes = draw(design, 5000, 2, n_noise=4)
    assert DRDA(0).fit(rows, labels).score(new_rows, new_labels) < 0.55
    model = MixtureSQDA().fit(rows, labels)
    assert 1 - model.score(new_rows, new_labels) < bayes + 0.02
    assert model.n_parts_.min() >= len(DESIGNS[design][0][0])


def test_gaussian_classes_stay_whole_and_can_be_explained():
    rng = np.random.default_rng(0)
    labels = np.arange(300) % 2
    rows = rng.normal(size=(300, 4)) @ (np.eye(4) + 0.5) + labels[:, None] * [1, 0, 0, -1]
    model = MixtureSQDA().fit(rows, labels)
    assert model.n_components_ == 1
    assert "edge_meaning" not in model.graph().graph
    terms = contributions(model, rows).sum(axis=1)
    np.testing.assert_allclose(terms, model.decision_function(rows), atol=1e-9)
    assert len(edge_stability(model, rows, labels, n_subsamples=2))


def test_one_part_is_auto_sqda():
    rows, labels = load_wine(return_X_y=True)
    expected = AutoSQDA().fit(rows, labels).predict_proba(rows)
    np.testing.assert_allclose(
        MixtureSQDA(1).fit(rows, labels).predict_proba(rows), expected, atol=5e-3
    )


def test_noise_is_warned_of():
    with pytest.warns(NoSignalWarning):
        MixtureSQDA(**QUICK).fit(X[:, 1:], y)


def test_the_parts_are_the_clusters(fitted):
    assert adjusted_rand_score(CLUSTERS, fitted.predict_part(X, y)) > 0.9
    assert fitted.parts_[[0, -1]].tolist() == ["0, part 1", "1, part 4"]
    assert [int(name[0]) for name in fitted.predict_part(X)] == fitted.predict(X).tolist()
    assert all(name[0] == "1" for name in fitted.predict_part(X, 1))


def test_the_probabilities_are_those_of_the_parts_added_up(fitted):
    """These clusters are so clear that every split is the main one."""
    chosen = fitted.best_params_
    assert chosen["degrees_of_freedom"] is None
    parts = zip(fitted.means_, np.linalg.inv(fitted.precisions_), strict=True)
    logs = np.transpose([multivariate_normal(*part).logpdf(X) for part in parts])
    by_part = softmax(logs / chosen["temperature"] + np.log(fitted.priors_), axis=1)
    np.testing.assert_allclose(fitted.predict_proba(X)[:, 1], by_part[:, 4:].sum(axis=1), atol=1e-6)


def test_the_seed_changes_arbitrary_splits_and_the_workers_do_not():
    def probabilities(**options):
        return MixtureSQDA(7, **QUICK, **options).fit(X, y).predict_proba(X)

    first = probabilities(n_jobs=1)
    np.testing.assert_allclose(probabilities(n_jobs=2), first, atol=1e-9)
    assert np.abs(probabilities(random_state=1) - first).max() > 1e-3


def test_the_score_is_of_the_real_classes_in_whole_groups():
    groups, options = np.arange(240) // 40, QUICK | {"cv": GroupKFold(3)}
    model = MixtureSQDA(4, **options).fit(X, y, groups=groups)
    held_out = cross_val_predict(
        MixtureSQDA(4, **QUICK), X, y, groups=groups, cv=GroupKFold(3), method="predict_proba"
    )
    assert -model.best_score_ == pytest.approx(brier_score_loss(y, held_out[:, 1]), abs=0.01)
    assert model.cv_confusion_.sum(axis=1).tolist() == [120, 120]


def test_priors_are_shared_among_a_class_s_parts():
    model = MixtureSQDA(4, priors={0: 0.9, 1: 0.1}, **QUICK).fit(X, y)
    shares = np.unique_counts(model.predict_part(X, y)).counts / 120
    np.testing.assert_allclose(model.priors_, shares * np.repeat([0.9, 0.1], 4), atol=0.01)
    never = MixtureSQDA(4, priors=[1, 0], **QUICK)
    with pytest.warns(NoSignalWarning):
        never.fit(X, y)
    assert not never.predict(X).any()
    assert adjusted_rand_score(CLUSTERS, never.predict_part(X, y)) > 0.9


def test_a_weight_is_so_many_copies():
    weights = np.random.default_rng(0).integers(0, 4, 240)
    rows, folds = np.repeat(np.arange(240), weights), np.arange(240) // 80

    def fit(at, sample_weight=None):
        splits = [
            (np.flatnonzero(folds[at] != f), np.flatnonzero(folds[at] == f)) for f in range(3)
        ]
        return MixtureSQDA(**QUICK | {"cv": splits}).fit(X[at], y[at], sample_weight)

    weighted = fit(np.arange(240), weights)
    assert weighted.n_components_ > 1
    np.testing.assert_allclose(weighted.predict_proba(X), fit(rows).predict_proba(X), atol=1e-7)


def test_missing_values():
    rows = np.hstack([X, X[:, :1] + np.random.default_rng(0).normal(size=(240, 1)) / 2])
    rows[::5, 0] = rows[1::5, 3] = rows[::3, 1] = np.nan
    model = MixtureSQDA(4, missing="model", **QUICK).fit(rows, y)
    assert model.score(rows, y) > 0.9


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit, fitted):
    model = MixtureSQDA(4, **QUICK).fit(X * unit, y)
    np.testing.assert_allclose(model.predict_proba(X * unit), fitted.predict_proba(X), atol=1e-7)


def test_a_small_class_stays_whole_and_repeated_rows_are_one_part():
    small = np.random.default_rng(0).normal(size=(19, 3)) + np.array([50, 0, 0])
    rows = np.vstack([X, small, np.repeat([[-20, 0, 0], [70, 0, 0]], 30, axis=0)])
    labels = np.concatenate([y, [2] * 19, [3] * 60])
    model = MixtureSQDA(4, **QUICK).fit(np.hstack([rows, np.ones((len(rows), 1))]), labels)
    assert model.n_parts_.tolist() == [4, 4, 1, 2]
    assert model.cv_confusion_.trace() > 0.9 * len(rows)


def test_the_edges_are_those_within_parts():
    """Columns 0 and 1 share only their clusters. Columns 2 and 3 are truly dependent."""
    rng = np.random.default_rng(0)
    rows = np.column_stack([X[:, 0], rng.normal(8 * CLUSTERS), X[:, 1], X[:, 1] + X[:, 2]])
    model = MixtureSQDA(4, **QUICK | {"alphas": [0.3]}).fit(rows, y)
    assert list(model.graph().edges) == [(2, 3)]
    table = interactions(model)
    assert (
        "within those parts" in table.attrs["edge_meaning"] == model.graph().graph["edge_meaning"]
    )
    assert list(table)[3:] == [f"class {name}" for name in model.parts_]
    assert centrality(model)["degree"].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "explain", [contributions, importance, edge_tests, class_differences, edge_stability]
)
def test_what_a_mixture_lacks_is_refused_by_name(explain, fitted):
    with pytest.raises(ValueError, match=f"A mixture has no .*{explain.__name__}.* AutoSQDA"):
        explain(fitted, X, y)


def test_no_more_parts_are_tried_than_the_rows_allow():
    assert MixtureSQDA(10**9, **QUICK).fit(X, y).n_components_ == 12


def test_progress_is_reported():
    heard = set()
    with listening(lambda *report: heard.add(report)):
        MixtureSQDA(2, **QUICK).fit(X, y)
    assert {("Numbers of parts", 1, 1), ("Splits", 3, 3)} <= heard


@pytest.mark.parametrize("bad", [0, 2.5, "many", None, [2, 4]])
def test_a_bad_number_of_parts(bad):
    with pytest.raises(ValueError, match=r"n_components is .* or 'auto'"):
        MixtureSQDA(bad).fit(X, y)
