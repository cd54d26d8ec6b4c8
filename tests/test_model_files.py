import warnings
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from sqda import (
    DRDA,
    SQDA,
    SQDACV,
    AutoSQDA,
    CommunityBayes,
    CommunityBayesCV,
    JointGraphicalLasso,
    load,
    save,
)
from sqda.explain import interactions, write_report
from sqda.solvers import ADMM, FusedNorm, GroupNorm

X, y = load_iris(return_X_y=True, as_frame=True)
y = np.array(["a", "=b", "c"], dtype=object)[y]
STORED = Path(__file__).parent / "models"
# tests/models holds each of these, fitted to X and y, in every released format. Never rewrite one.
MODELS = {
    "sqda": SQDA(0.5),
    "sqda-cv": SQDACV(np.array([0.2]), [0.1], [0], cv=KFold(3, shuffle=True, random_state=0)),
    "drda": DRDA(),
    "community-logistic": CommunityBayesCV(n_communities=range(2, 3)),
    "community-unpenalised": CommunityBayes(LogisticRegression(C=np.inf), 4),
    "community-sqda": CommunityBayes(SQDA()),
    "community-lda": CommunityBayes(LinearDiscriminantAnalysis()),
    "community-qda": CommunityBayes(QuadraticDiscriminantAnalysis()),
    "community-naive": CommunityBayes(GaussianNB()),
}
KNOWN = pd.DataFrame(
    [[1, 0, 2, 1], [0, 1, 1, np.inf], [2, 1, 1, 1], [1, np.inf, 1, 1]], X.columns, X.columns
)
SINCE_VERSION_2 = {
    "fused": SQDA(0.3, norm=FusedNorm(0.5), edge_weights=KNOWN[::-1]),
    "weighted-cv": SQDACV([0.2], [0.1], [0], norm=GroupNorm(), edge_weights=KNOWN.to_numpy()),
}
# One of each estimator, saved and dumped by bf1d31c.
VERSION_2_ANSWERS = dict(np.load(STORED / "v2-answers.npz"))


@pytest.mark.parametrize("name", MODELS | SINCE_VERSION_2)
def test_a_loaded_model_is_the_same(name, tmp_path):
    model = clone((MODELS | SINCE_VERSION_2)[name]).fit(X, y)
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert vars(loaded).keys() == vars(model).keys()


@pytest.mark.parametrize("name", MODELS)
def test_version_1_files_open(name):
    expected = np.load(STORED / "v1-probabilities.npz")[name]
    model = load(STORED / f"v1-{name}.sqda")
    np.testing.assert_allclose(model.predict_proba(X[::10]), expected, atol=1e-9)
    assert model.classes_.tolist() == ["=b", "a", "c"]


@pytest.mark.parametrize("name", SINCE_VERSION_2)
def test_version_2_files_open_and_refit_to_the_same_model(name):
    expected = np.load(STORED / "v2-probabilities.npz")[name]
    model = load(STORED / f"v2-{name}.sqda")
    np.testing.assert_allclose(model.predict_proba(X[::10]), expected, atol=1e-9)
    assert model.norm == SINCE_VERSION_2[name].norm
    np.testing.assert_allclose(clone(model).fit(X, y).predict_proba(X[::10]), expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", MODELS)
def test_models_dumped_by_the_first_release_predict_and_clone(name):
    expected = np.load(STORED / "v1-probabilities.npz")[name]
    model = joblib.load(STORED / "v1-dumped.joblib")[name]
    np.testing.assert_allclose(model.predict_proba(X[::10]), expected, atol=1e-9)
    if name.endswith(("-lda", "-qda")) and sklearn.__version__.startswith("1.8."):
        expected = clone(MODELS[name]).fit(X, y).predict_proba(X[::10])  # 1.9 changed their fits
    np.testing.assert_allclose(clone(model).fit(X, y).predict_proba(X[::10]), expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["v2-auto.sqda", "v2-auto.joblib", None])
def test_a_stored_auto_model_keeps_its_features_and_its_frontier(name, tmp_path):
    if name is None:
        model = AutoSQDA(max_features=3, normal_scores=True).fit(X, y)
        expected = [model.select(max_edges=most).predict_proba(X[::10]) for most in (0, 3)]
        save(model, tmp_path / "m")
        stored = load(tmp_path / "m")
        assert vars(stored).keys() == vars(model).keys()
        assert stored.best_params_ == model.best_params_
    else:
        expected = np.load(STORED / "v2-auto-probabilities.npy")
        stored = (load if name.endswith("sqda") else joblib.load)(STORED / name)
    actual = [stored.select(max_edges=most).predict_proba(X[::10]) for most in (0, 3)]
    np.testing.assert_allclose(actual, expected, atol=1e-9)
    assert len(stored.kept_features_) == 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
@pytest.mark.filterwarnings("ignore:StARS stopped")
@pytest.mark.parametrize("way", ["saved", "dumped"])
@pytest.mark.parametrize("name", [name for name in VERSION_2_ANSWERS if " " not in name])
def test_every_estimator_of_version_2_opens_whole(name, way, tmp_path):
    dumped = joblib.load(STORED / "v2-dumped.joblib")[name]
    model = dumped if way == "dumped" else load(STORED / f"v2-{name}.sqda")
    save(model, tmp_path / "again")
    for each in (model, load(tmp_path / "again")):
        answer = each.predict_proba(X[::10]) if is_classifier(each) else each.precisions_
        np.testing.assert_allclose(answer, VERSION_2_ANSWERS[name], atol=1e-9)
        strengths = interactions(each)["strength"]
        np.testing.assert_allclose(strengths, VERSION_2_ANSWERS[f"{name} strengths"], atol=1e-9)
        assert vars(each).keys() == vars(dumped).keys()
    write_report(model, tmp_path / "report.html")
    assert clone(model).fit(X, y).classes_.tolist() == ["=b", "a", "c"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("way", ["saved", "dumped"])
@pytest.mark.parametrize("name", ["differences", "latent"])
def test_version_3_keeps_the_new_kinds_of_edge(name, way):
    answers, dumped = np.load(STORED / "v3-answers.npz"), joblib.load(STORED / "v3-dumped.joblib")
    model = dumped[name] if way == "dumped" else load(STORED / f"v3-{name}.sqda")
    np.testing.assert_allclose(model.precisions_, answers[name], atol=1e-9)
    np.testing.assert_array_equal(model.partial_correlations()[0], answers[f"{name} edges"])
    again = clone(model).fit(X, y)
    np.testing.assert_allclose(again.priors_, model.priors_)
    assert again.graph().graph == model.graph().graph != {}


def test_version_3_keeps_missing_values_and_covariates():
    rows = X.where(np.arange(X.size).reshape(X.shape) % 7 > 0)
    answers = np.load(STORED / "v3-incomplete.npz")
    np.testing.assert_allclose(
        load(STORED / "v3-missing.sqda").predict_proba(rows), answers["missing"], atol=1e-9
    )
    graph = load(STORED / "v3-adjusted.sqda")
    np.testing.assert_allclose(graph.precisions_, answers["adjusted"])
    assert graph.covariate_ranks_.tolist() == [1, 1, 1]


def test_version_4_keeps_every_split_of_a_mixture():
    rows, answers = load_iris(return_X_y=True)[0], np.load(STORED / "v4-mixture.npz")
    for model in (load(STORED / "v4-mixture.sqda"), joblib.load(STORED / "v4-mixture.joblib")):
        np.testing.assert_allclose(model.predict_proba(rows), answers["probabilities"], atol=1e-9)
        assert model.predict_part(rows).tolist() == answers["parts"].tolist()


def test_version_3_keeps_a_sparse_block():
    rows = np.cos(np.outer(np.arange(5), np.arange(600)))
    model, answers = load(STORED / "v3-sparse.sqda"), np.load(STORED / "v3-sparse.npy")
    for stored in (model, joblib.load(STORED / "v3-sparse.joblib")):
        np.testing.assert_allclose(stored.predict_log_proba(rows), answers, atol=1e-8)


def test_a_refit_forgets_how_the_last_table_was_read():
    model = load(STORED / "v2-table.sqda")
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.fit(X, y[1:])
    assert {"fill_values_", "reading_"} <= set(vars(model))
    with warnings.catch_warnings(action="ignore"):  # of its grids
        model.set_params(priors=None, cv=3).fit(X, y)
    assert not {"fill_values_", "reading_"} & set(vars(model))


def test_numpy_integers_are_saved_as_parameters(tmp_path):
    model = JointGraphicalLasso(0.5, cv=np.int64(3), random_state=np.int32(7)).fit(X, y)
    save(model, tmp_path / "m")
    assert (load(tmp_path / "m").cv, load(tmp_path / "m").random_state) == (3, 7)


def test_a_users_norm_saves_and_predicts_but_is_not_replaced_in_a_refit(tmp_path):
    class Mine(FusedNorm):
        pass

    model = SQDA(norm=Mine(), solver=ADMM()).fit(X, y)
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    with pytest.raises(ValueError, match="Mine, whose code a model file does not hold"):
        clone(loaded).fit(X, y)
    refitted = loaded.set_params(norm=Mine()).fit(X, y)
    np.testing.assert_allclose(refitted.predict_proba(X), model.predict_proba(X), atol=2e-3)


def test_another_member_is_refused_and_nothing_is_lost(tmp_path):
    (tmp_path / "m").write_text("kept")
    with pytest.raises(ValueError, match=r"DecisionTreeClassifier.*joblib"):
        save(CommunityBayes(DecisionTreeClassifier()).fit(X, y), tmp_path / "m")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_truncated_foreign_and_newer_files(tmp_path):
    path = tmp_path / "m"
    for content in ((STORED / "v1-sqda.sqda").read_bytes()[:-40], b"a,b\n", b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a sqda model file, or is damaged"):
            load(path)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("model.json", '{"format": "sqda model", "version": 5}')
    with pytest.raises(ValueError, match="Upgrade sqda"):
        load(path)
