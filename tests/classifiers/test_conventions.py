"""What scikit-learn's and joblib's users take for granted, in every estimator."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    ExtraTreesClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.metrics import hinge_loss, make_scorer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sqda import (
    DRDA,
    DRDACV,
    SQDA,
    SQDACV,
    AutoSQDA,
    CommunityBayes,
    CommunityBayesCV,
    JointGraphicalLasso,
)
from sqda.explain import interactions

X, y = load_wine(return_X_y=True)
X = X[:, :6]
TUNED = [
    SQDACV([0.2], [0.1], [0]),
    DRDACV([0.2], [0.1], [0]),
    AutoSQDA([0.2], [0.1], [0], normal_scores=False),
    CommunityBayesCV(GaussianNB(), [2]),
    JointGraphicalLasso("cv", alphas=[0.2]),
]
ALL = [*TUNED, SQDA(), DRDA(), CommunityBayes()]


def name(model):
    return type(model).__name__


@pytest.mark.parametrize("model", TUNED, ids=name)
@pytest.mark.parametrize("groups", [None, np.arange(len(y)) % 7], ids=["rows", "groups"])
def test_cv_none_is_five_folds(model, groups):
    none, five = (clone(model).set_params(cv=cv).fit(X, y, groups=groups) for cv in (None, 5))
    results = "path_" if isinstance(model, JointGraphicalLasso) else "cv_results_"
    np.testing.assert_equal(getattr(none, results), getattr(five, results))


@pytest.mark.parametrize("labels", [y, y == 1], ids=["three classes", "two"])
@pytest.mark.parametrize(
    "scoring",
    [None, make_scorer(hinge_loss, greater_is_better=False, response_method="decision_function")],
    ids=["none", "hinge"],
)
@pytest.mark.parametrize(("tuned", "fixed"), [(SQDACV, SQDA), (DRDACV, DRDA)])
def test_scorers_have_scikit_learns_meaning(tuned, fixed, scoring, labels):
    exact = {"tol": 1e-10, "cv_tol": 1e-10} if tuned is SQDACV else {}
    model = tuned([0.2], [0.1], [0], scoring=scoring, **exact).fit(X, labels)
    expected = cross_val_score(fixed(0.2, ridge=0.1), X, labels, scoring=scoring).mean()
    assert model.best_score_ == pytest.approx(expected, abs=2e-3)


def test_community_bayes_takes_those_scorers_too():
    member = LogisticRegression(max_iter=1000)
    hinge = make_scorer(hinge_loss, greater_is_better=False, response_method="decision_function")
    for scoring in (None, hinge):
        model = CommunityBayesCV(member, [1], scoring=scoring).fit(X[:, :3], y)
        expected = cross_val_score(member, X[:, :3], y, scoring=scoring).mean()
        assert model.best_score_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="one scorer's name"):
        CommunityBayesCV(GaussianNB(), [1], scoring=["accuracy"]).fit(X, y)


@pytest.mark.parametrize("model", ALL, ids=name)
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_fit_that_fails_changes_nothing(model, error, monkeypatch):
    def fail(*_, **__):
        raise error

    fresh, fitted = clone(model), clone(model).fit(X, y)
    before = dict(vars(fitted))
    monkeypatch.setattr("sqda.estimators.summary.class_moments", fail)
    monkeypatch.setattr("sqda.classifiers.community_bayes.similarity_of", fail)
    for each in (fresh, fitted):
        with pytest.raises(error):
            each.fit(X[:, :4], np.array(["p", "q", "r"])[y])
    assert vars(fitted).keys() == before.keys()
    assert all(value is before[key] for key, value in vars(fitted).items())
    with pytest.raises(NotFittedError):
        fresh.score(X, y)


def test_a_refit_on_a_constant_feature_keeps_the_old_labels():
    model = SQDA(ridge=0).fit(X, y)
    expected = model.predict(X)
    with pytest.raises(ValueError, match="constant"):
        model.fit(np.c_[X[:, 1:], np.ones(len(X))], y + 10)
    np.testing.assert_array_equal(model.predict(X), expected)


@pytest.mark.parametrize("model", [*ALL, CommunityBayesCV(None, [2], scoring="f1_macro")], ids=name)
def test_metadata_routing_changes_nothing(model):
    weights = 1 + np.arange(len(y)) % 3
    off = clone(model).fit(X, y, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        on = clone(model).fit(X, y, sample_weight=weights)
    answer = "predict_proba" if hasattr(model, "predict") else "score"
    np.testing.assert_array_equal(getattr(on, answer)(X), getattr(off, answer)(X))


@pytest.mark.parametrize(
    "member",
    [
        DecisionTreeClassifier(),
        HistGradientBoostingClassifier(max_iter=2),
        LogisticRegression(),
        SGDClassifier("log_loss", learning_rate="constant", eta0=1e-3, max_iter=200, tol=None),
        ExtraTreesClassifier(2),
        RandomForestClassifier(40),
    ],
    ids=name,
)
@pytest.mark.parametrize("class_weight", ["balanced", "balanced_subsample", {0: 1, 1: 3}], ids=str)
def test_features_that_say_nothing_leave_the_members_priors(member, class_weight):
    if class_weight == "balanced_subsample" and not hasattr(member, "bootstrap"):
        class_weight = None
    labels, blank = np.repeat([0, 1], [200, 100]), np.zeros((300, 4))
    member = clone(member).set_params(class_weight=class_weight, random_state=0)
    model = CommunityBayes(member, 4).fit(blank, labels, sample_weight=1 + 4 * labels)
    expected = member.fit(blank, labels, sample_weight=1 + 4 * labels).predict_proba(blank[:1])
    np.testing.assert_allclose(model.predict_proba(blank[:1]), expected, atol=0.04)


@pytest.mark.filterwarnings("ignore:.*probab.*deprecated:FutureWarning")
def test_an_svms_probabilities_follow_no_weights():
    labels = np.repeat([0, 1], [200, 100])
    noise = np.random.default_rng(0).normal(size=(300, 4))
    member = SVC(probability=True, class_weight="balanced", random_state=0)
    model = CommunityBayes(member, 4).fit(noise, labels, sample_weight=1 + 4 * labels)
    own = model.estimators_[0].predict_proba(noise[:, :1]).mean(axis=0)
    np.testing.assert_allclose(model.priors_, own, atol=0.02)


def test_the_edges_of_a_member_inside_a_pipeline_or_a_search():
    def edges(member, rows=X):
        return interactions(CommunityBayes(member, 1).fit(rows, y))

    bare = edges(SQDA(0.2))
    assert len(bare)
    for member in (make_pipeline(StandardScaler(), SQDA(0.2)), GridSearchCV(SQDA(0.2), {})):
        np.testing.assert_allclose(edges(member)["strength"], bare["strength"], atol=1e-3)
    kept = {f"x{j}" for j in SelectKBest(k=3).fit(X, y).get_support(indices=True)}
    found = edges(make_pipeline(SelectKBest(k=3), SQDA(0.01)))
    assert {*found["source"], *found["target"]} == kept
    assert edges(make_pipeline(PCA(3), SQDA(0.01))).empty


def test_a_feature_that_is_constant_in_a_large_class_is_blamed():
    flat = np.c_[X[:, 0], np.where(y == 0, 1, X[:, 1])]
    with pytest.warns(UserWarning, match="Class 0 has no spread") as caught:
        CommunityBayes(SQDA(), 2).fit(flat, y)
    assert "rows" not in str(caught[0].message)


class Moody(GaussianNB):
    """Fails to converge on one feature alone, while another thread is inside its own fit."""

    together = None

    def fit(self, X, y):
        self.meet()
        if X.shape[1] == 1:
            warnings.warn("gave up", ConvergenceWarning, stacklevel=1)
        self.meet()
        return super().fit(X, y)

    def meet(self):
        if self.together and threading.current_thread() is not threading.main_thread():
            self.together.wait(30)


@pytest.mark.filterwarnings("ignore:.*inside cross-validation did not converge")
@pytest.mark.filterwarnings("ignore:The best of the n_communities")
def test_threads_blame_the_same_candidates_and_leave_the_filters(monkeypatch):
    def failures(sizes):
        return CommunityBayesCV(Moody(), sizes).fit(X, y).cv_results_["n_unconverged"].tolist()

    filters, show = list(warnings.filters), warnings._showwarnmsg_impl
    assert failures([1, 6]) == [5, 0]
    with joblib.parallel_config("threading", n_jobs=2):
        assert failures([1, 6]) == [5, 0]

    def in_step(p):  # one fold, so that the two threads meet in each of their fits
        split = [(np.arange(0, len(y), 2), np.arange(1, len(y), 2))]
        model = CommunityBayesCV(Moody(), [1], cv=split).fit(X[:, :p], y)
        return model.cv_results_["n_unconverged"].tolist()

    monkeypatch.setattr(Moody, "together", threading.Barrier(2))
    with warnings.catch_warnings(record=True) as shown, ThreadPoolExecutor(2) as pool:
        warnings.filterwarnings("always", "gave up")
        assert list(pool.map(in_step, [1, 2])) == [[1], [0]]
    assert [str(warning.message) for warning in shown] == ["gave up"]  # the final fit's
    assert (warnings.filters, warnings._showwarnmsg_impl) == (filters, show)
