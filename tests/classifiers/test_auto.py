import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning, NotFittedError
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import GroupKFold, cross_val_predict

from sqda import SQDA, SQDACV, AutoSQDA
from sqda.classifiers import GridEdgeWarning, SmallClassWarning
from sqda.classifiers.tuning import prepared_folds
from sqda.solvers import BlockTooLargeError, FusedNorm

X, y = load_wine(return_X_y=True)


@pytest.fixture(scope="module")
def model():
    return AutoSQDA().fit(X, y)


def edges(fitted):
    return fitted.graph().number_of_edges()


def chains(n, p, seed=0):
    """Two classes that differ only in the sign of their neighbours' correlation."""
    rows, labels = np.random.default_rng(seed).normal(size=(n, p)), np.arange(n) % 2
    for j in range(1, p):
        rows[:, j] = (labels - 0.5) * 0.6 * rows[:, j - 1] + np.sqrt(0.91) * rows[:, j]
    return rows, labels


def test_it_finds_a_planted_graph_and_beats_the_full_one():
    train, test = chains(400, 20), chains(4000, 20, seed=1)
    fitted = AutoSQDA().fit(*train)
    found = set(fitted.graph().edges)
    assert len(found & {(j, j + 1) for j in range(19)}) >= 18
    assert len(found) < 60
    assert fitted.score(*test) > SQDA(0).fit(*train).score(*test) + 0.01


def test_every_model_of_the_frontier_is_certified_and_refits_from_its_parameters(model):
    assert isinstance(model, SQDACV)
    assert len(model.frontier_["edges"]) > 2
    assert (np.diff(model.frontier_["edges"]) > 0).all()
    assert (np.diff(model.frontier_["brier_score"]) < 0).all()
    for count in model.frontier_["edges"]:
        other = model.select(max_edges=count)
        assert edges(other) == count
        assert other.gap_ <= 1e-6
        again = SQDA(**other.best_params_).fit(X, y)
        np.testing.assert_allclose(again.predict_proba(X), other.predict_proba(X), atol=5e-3)


def test_select_needs_no_search_and_agrees_with_the_constructor(model):
    before, counts = model.predict_proba(X), model.frontier_["edges"]
    assert edges(model.select()) == counts[-1]
    assert edges(model.select(edge_price=1e6)) == 0
    limited = model.select(max_edges=counts[2] - 1)
    assert edges(limited) == counts[1]
    np.testing.assert_array_equal(model.predict_proba(X), before)
    refitted = AutoSQDA(**limited.get_params()).fit(X, y)
    np.testing.assert_array_equal(refitted.predict_proba(X), limited.predict_proba(X))
    with pytest.raises(NotFittedError):
        AutoSQDA().select()


@pytest.mark.parametrize("classes", [2, 3])
def test_the_scores_are_those_of_whole_fits_inside_each_fold(classes):
    rows, labels = X[y < classes], y[y < classes]
    folding = {"cv": GroupKFold(3), "groups": np.arange(len(labels)) % 7}
    search = AutoSQDA(max_features=6, normal_scores=True, cv=folding["cv"], cv_tol=1e-12, tol=1e-12)
    search.fit(rows, labels, groups=folding["groups"])
    for count, error in zip(search.frontier_["edges"], search.frontier_["error"], strict=True):
        chosen = search.select(max_edges=count)
        fixed = SQDA(**chosen.best_params_)
        held_out = cross_val_predict(fixed, rows, labels, method="predict_proba", **folding)
        assert -chosen.best_score_ == pytest.approx(brier_score_loss(labels, held_out), abs=1e-5)
        assert error == pytest.approx(np.mean(held_out.argmax(axis=1) != labels))


@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_features_chosen_from_noise_do_not_flatter_the_error():
    rows, labels = np.random.default_rng(0).normal(size=(60, 3000)), np.arange(60) % 2
    fitted = AutoSQDA(max_features=30).fit(rows, labels)
    assert fitted.frontier_["error"].min() > 0.25
    assert fitted.precisions_.shape[1] == len(fitted.kept_features_) <= 30


def test_normal_scores_are_taken_where_they_clearly_pay():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    rows = rng.normal(size=(400, 5)) + labels[:, None]
    assert not AutoSQDA().fit(rows, labels).best_params_["normal_scores"]
    assert AutoSQDA().fit(np.exp(3 * rows), labels).best_params_["normal_scores"]


def test_classes_that_the_folds_separate_do_not_make_it_certain():
    labels = np.arange(40) % 2
    rows = np.random.default_rng(0).uniform(size=(40, 1)) + 1.5 * labels[:, None]
    fitted = AutoSQDA().fit(rows, labels)
    assert fitted.frontier_["error"].max() == 0
    assert fitted.best_params_["temperature"] > 0.2


def test_the_ridges_extend_themselves():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    common = rng.normal(size=400)
    rows = np.c_[common, common + 0.02 * (rng.normal(size=400) + 3 * labels)]
    assert AutoSQDA().fit(rows, labels).score(rows, labels) > 0.9
    shaped = np.c_[common, common + 0.02 * rng.normal(size=400) * (1 + 9 * labels)]
    assert AutoSQDA().fit(shaped, labels).ridge_ < 0.03


@pytest.mark.parametrize("load", [load_iris, load_breast_cancer, load_digits])
def test_ordinary_tables_raise_no_warning(load):
    rows, labels = load(return_X_y=True)  # some of the digits' pixels are constant
    fitted = AutoSQDA().fit(rows[::2], labels[::2])
    assert fitted.converged_
    assert fitted.score(rows[1::2], labels[1::2]) > 0.92


def test_given_grids_are_kept_to_and_their_edges_reported():
    with pytest.warns(GridEdgeWarning, match="best of the ridges, 50"):
        fitted = AutoSQDA([0.1], [50, 500], [0.25]).fit(X, y)
    assert (fitted.alpha_, fitted.ridge_, fitted.pooling_) == (0.1, 50, 0.25)


@pytest.mark.parametrize(
    "changed",
    [X * 1e-8, X * 1e8, X + 1e9 * np.eye(13)[0], X * np.geomspace(1e-200, 1e200, 13)],
    ids=["small", "large", "offset", "mixed"],
)
def test_units_do_not_matter(model, changed):
    other = AutoSQDA().fit(changed, y)
    assert list(other.graph().edges) == list(model.graph().edges)
    np.testing.assert_allclose(other.predict_proba(changed), model.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("most_rows", [10_000, 100])
def test_weights_are_copies_even_where_the_search_samples(most_rows, monkeypatch):
    monkeypatch.setattr(prepared_folds, "_MOST_TRAINING_ROWS", most_rows)
    monkeypatch.setattr(prepared_folds, "_MOST_HELD_OUT_ROWS", most_rows)
    copies, groups = np.random.default_rng(0).integers(0, 4, len(y)), np.arange(len(y)) % 3
    folds = [(np.flatnonzero(groups != g), np.flatnonzero(groups == g)) for g in range(3)]
    rows = np.repeat(np.arange(len(y)), copies)
    repeated = [
        (np.flatnonzero(groups[rows] != g), np.flatnonzero(groups[rows] == g)) for g in range(3)
    ]
    a = AutoSQDA(cv=folds, max_features=8, normal_scores=True).fit(X, y, copies)
    b = AutoSQDA(cv=repeated, max_features=8, normal_scores=True).fit(X[rows], y[rows])
    np.testing.assert_allclose(a.predict_proba(X), b.predict_proba(X), atol=1e-7)
    assert a.n_held_out_ == b.n_held_out_ <= most_rows + 12


@pytest.mark.filterwarnings("ignore::sqda.classifiers.SmallClassWarning")
@pytest.mark.parametrize("shape", [(2, 5), (10, 50), (31, 2000)], ids=str)
@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_far_fewer_rows_than_features(shape):
    rows, labels = np.random.default_rng(0).normal(size=shape), np.arange(shape[0]) % 2
    fitted = AutoSQDA().fit(rows, labels).select()
    assert fitted.converged_
    assert np.linalg.eigvalsh(fitted.precisions_).min() > 0
    np.testing.assert_allclose(fitted.predict_proba(rows).sum(axis=1), 1)


@pytest.mark.parametrize("normal_scores", [False, True])
def test_duplicated_collinear_tied_and_constant_columns(normal_scores):
    rows = np.c_[X, X[:, 0], X[:, 1] - X[:, 2], np.ones(len(y)), (y > 0) * X[:, 3], X[:, 4] > 130]
    fitted = AutoSQDA(normal_scores=normal_scores).fit(rows, y)
    assert fitted.converged_
    assert fitted.score(rows, y) > 0.97
    np.testing.assert_allclose(fitted.predict_proba(rows * 1e300).sum(axis=1), 1)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_nothing_but_constants_gives_the_priors():
    with pytest.warns(SmallClassWarning, match="no spread"):
        fitted = AutoSQDA().fit(np.ones((30, 3)), np.arange(30) % 3 > 0)
    np.testing.assert_allclose(fitted.predict_proba([[1, 2, 3]]), [[1 / 3, 2 / 3]])


def test_without_a_ridge_a_singular_class_is_named():
    table = pd.DataFrame(X).add_prefix("x").assign(flat=(y > 0) * X[:, 0])
    with pytest.raises(ValueError, match=r"feature 'flat' is constant within class 0.*ridge"):
        AutoSQDA(ridges=[0], poolings=[0]).fit(table, y)
    with pytest.raises(ValueError, match=r"class 0 is singular.*ridge"):
        AutoSQDA([0], [0], [0]).fit(X[::5], y[::5])
    with pytest.warns(FitFailedWarning, match="singular"):
        assert AutoSQDA([1, 0], [0], [0]).fit(X[::5], y[::5]).alpha_ == 1


def test_a_class_of_one_row_warns():
    with pytest.warns(SmallClassWarning, match="Class 7"):
        fitted = AutoSQDA().fit(X, np.r_[7, y[1:]])
    assert fitted.score(X, y) > 0.95


def test_unconverged_folds_are_counted_and_passed_over():
    with pytest.warns(ConvergenceWarning, match="inside cross-validation.*passed over"):
        fitted = AutoSQDA([1, 1e-3], [0.1], [0], solver="cd", max_iter=1, cv_tol=1e-12).fit(X, y)
    assert fitted.alpha_ == 1
    assert fitted.cv_results_["n_unconverged"].tolist() == [0, 5]


def test_known_structure_and_another_norm():
    weights = np.ones((13, 13))
    weights[0, 1] = weights[1, 0] = 0
    weights[5, 6] = weights[6, 5] = np.inf
    fitted = AutoSQDA(poolings=[0], norm=FusedNorm(), edge_weights=weights).fit(X, y)
    assert list(fitted.select(max_edges=1).graph().edges) == [(0, 1)]
    assert not fitted.select().graph().has_edge(5, 6)
    again = SQDA(**fitted.best_params_).fit(X, y)
    np.testing.assert_allclose(again.predict_proba(X), fitted.predict_proba(X), atol=5e-3)
    with pytest.raises(ValueError, match="sparsest model has 1 edges, above the limit of 0"):
        fitted.select(max_edges=0)


def test_workers_change_nothing(model):
    other = AutoSQDA(n_jobs=2).fit(X, y)
    np.testing.assert_array_equal(other.predict_proba(X), model.predict_proba(X))


def test_too_many_features_for_memory(monkeypatch):
    monkeypatch.setenv("SQDA_MAX_MEMORY", "20MB")
    with pytest.raises(BlockTooLargeError, match="Lower `max_features`"):
        AutoSQDA(max_features=None).fit(*chains(20, 2000))


@pytest.mark.parametrize(
    "bad",
    [
        {"edge_price": -1},
        {"max_edges": 1.5},
        {"max_features": 0},
        {"normal_scores": "no"},
        {"ridges": [-1]},
    ],
    ids=str,
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} is"):
        AutoSQDA(**bad).fit(X, y)
