"""What every classifier owes its users."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sqda import DRDA, DRDACV, SQDA, SQDACV, AutoSQDA, CommunityBayes, CommunityBayesCV, MixtureSQDA
from sqda.classifiers import SmallClassWarning

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")

X, y = load_iris(return_X_y=True)
TUNED = [
    SQDACV([1, 0.3, 0], [0.03], [0, 1]),
    DRDACV([1, 0.3], [0.03], [0, 1]),
    CommunityBayesCV(n_communities=[1], cv=2),
    AutoSQDA(),
    MixtureSQDA(2, alphas=[0.3], ridges=[0.1], poolings=[0.5], normal_scores=False, cv=2),
]
OPTIONS = SQDA(0.01, adaptive=True, normal_scores=True, max_features=3, degrees_of_freedom=5)
ALL = [SQDA(), OPTIONS, DRDA(), CommunityBayes(), *TUNED]
every = pytest.mark.parametrize("model", ALL, ids=lambda m: type(m).__name__)


@pytest.mark.filterwarnings("ignore::sqda.classifiers.SmallClassWarning")
@parametrize_with_checks(ALL)
@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_scikit_learn(estimator, check):
    check(estimator)


@every
def test_labels_and_array_kinds_do_not_matter(model):
    whole, two = np.rint(10 * X[50:]), y[50:]
    expected = clone(model).fit(whole, two).predict_proba(whole)
    frozen = whole.copy()
    frozen.flags.writeable = False
    for rows, labels in [
        (whole.astype(np.float32), np.array(["", "a", "b"])[two]),
        (whole.astype(np.int16), two == 2),
        (np.asfortranarray(whole), 7 * two - 100),
        (frozen, two),
    ]:
        fitted = clone(model).fit(rows, labels)
        np.testing.assert_allclose(fitted.predict_proba(rows), expected, atol=1e-9)
        assert np.mean(fitted.predict(rows) == labels) > 0.9


@every
def test_a_missing_value_is_named(model):
    table = pd.DataFrame(X, columns=list("abcd"), copy=True)
    fitted = clone(model).fit(table, y)
    table.loc[3, "c"] = np.nan
    for call in (lambda: clone(model).fit(table, y), lambda: fitted.predict(table)):
        with pytest.raises(ValueError, match="NaN in column 'c', row 3"):
            call()


@every
def test_one_feature_and_a_far_row(model):
    fitted = clone(model).fit(X[:, [3]], y)
    assert fitted.score(X[:, [3]], y) > 0.9
    np.testing.assert_allclose(fitted.predict_proba([[1e6], [-1e300]]).sum(axis=1), 1)


@pytest.mark.parametrize("model", TUNED)
def test_a_fold_that_lacks_a_class_keeps_the_columns_aligned(model):
    rows = np.r_[0, 50:150]
    with pytest.warns(SmallClassWarning, match="Class 0"):
        fitted = clone(model).fit(X[rows], y[rows])
    assert fitted.best_score_ > -0.25
    assert fitted.score(X[rows], y[rows]) > 0.9


@pytest.mark.parametrize(
    ("tuned", "fixed"),
    [
        (SQDACV([0.2], [0.1], [0.5], cv_tol=1e-12), SQDA(0.2, ridge=0.1, pooling=0.5, tol=1e-12)),
        (DRDACV([0.2], [0.1], [0.5]), DRDA(0.2, ridge=0.1, pooling=0.5)),
        (CommunityBayesCV(GaussianNB(), [2]), GaussianNB()),
    ],
)
@pytest.mark.parametrize("scoring", ["neg_brier_score", "accuracy", "neg_log_loss", "f1_macro"])
def test_scores_are_scikit_learns_with_groups(tuned, fixed, scoring):
    groups, cv = np.arange(150) % 7, GroupKFold(3)
    fitted = clone(tuned).set_params(cv=cv, scoring=scoring).fit(X, y, groups=groups)
    expected = cross_val_score(fixed, X, y, groups=groups, cv=cv, scoring=scoring).mean()
    assert fitted.best_score_ == pytest.approx(expected, abs=1e-5)
    accuracy = cross_val_score(fixed, X, y, groups=groups, cv=cv).mean()
    assert fitted.cv_results_["mean_test_error"] == pytest.approx([1 - accuracy])


def test_in_a_pipeline_and_a_grid_search():
    search = GridSearchCV(make_pipeline(StandardScaler(), SQDA()), {"sqda__alpha": [1, 0.05]})
    assert search.fit(X, y).best_params_ == {"sqda__alpha": 0.05}
