"""A masked cell is a missing value. A masked or missing label, weight or group is refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GroupKFold

from sqda import (
    DRDA,
    DRDACV,
    SQDA,
    SQDACV,
    AutoSQDA,
    CommunityBayes,
    CommunityBayesCV,
    JointGraphicalLasso,
    MixtureSQDA,
)
from sqda.classifiers import feature_similarity, find_communities, rank_correlation
from sqda.explain import contributions
from sqda.explain.evidence import confusion_table
from sqda.solvers import Problem

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")

WHOLE, y = load_iris(return_X_y=True)
WHOLE = (10 * WHOLE).round()
HIDDEN = np.random.default_rng(0).random(WHOLE.shape) < 0.1
X = np.where(HIDDEN, np.nan, WHOLE)
MASKED = np.ma.array(np.where(HIDDEN, -999, WHOLE), mask=HIDDEN)
GROUPS = np.arange(len(y)) % 10

QUICK = {"alphas": [0.3], "ridges": [0.1], "poolings": [0.5], "cv": 2, "missing": "model"}
SEARCHES = [
    SQDACV(**QUICK),
    DRDACV(**QUICK),
    AutoSQDA(**QUICK),
    MixtureSQDA(2, **QUICK),
    CommunityBayesCV(DRDA(missing="model"), [2], cv=2),
]
MODELS = [
    SQDA(missing="model"),
    DRDA(missing="model"),
    CommunityBayes(DRDA(missing="model")),
    JointGraphicalLasso(0.3, missing="model"),
    *SEARCHES,
]
METHODS = "predict", "predict_proba", "predict_log_proba", "decision_function", "predict_part"


def name_of(model):
    return type(model).__name__


def masked_in_row_7(values):
    return np.ma.array(values, mask=np.arange(len(values)) == 7)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_masked_cell_is_missing(model):
    expected, fitted = clone(model).fit(X, y), clone(model).fit(MASKED, y)
    assert fitted.score(MASKED, y) == expected.score(X, y)
    for method in filter(lambda name: hasattr(model, name), METHODS):
        np.testing.assert_array_equal(getattr(fitted, method)(MASKED), getattr(expected, method)(X))
    assert (MASKED.data[HIDDEN] == -999).all()


@pytest.mark.parametrize(
    "rows",
    [
        MASKED.astype(int),
        MASKED.astype(object),
        list(MASKED),
        np.ma.fix_invalid(X, fill_value=np.inf),
    ],
    ids=["integers", "objects", "list of rows", "over infinity"],
)
def test_every_form_of_mask_is_read(rows):
    expected = SQDA(missing="model").fit(X, y)
    fitted = SQDA(missing="model").fit(rows, y)
    np.testing.assert_array_equal(fitted.predict_proba(rows), expected.predict_proba(X))
    pd.testing.assert_frame_equal(contributions(fitted, rows), contributions(expected, X))


def test_an_empty_mask_changes_nothing():
    fitted = SQDA().fit(np.ma.array(WHOLE, mask=False), np.ma.array(y), np.ma.ones(len(y)))
    np.testing.assert_allclose(fitted.means_, SQDA().fit(WHOLE, y).means_)


@pytest.mark.parametrize(
    "call",
    [
        lambda rows: SQDA().fit(rows, y),
        lambda rows: SQDA().fit(WHOLE, y).predict(rows),
        lambda rows: CommunityBayes().fit(rows, y),
        lambda rows: JointGraphicalLasso(0.3).fit(rows),
        lambda rows: feature_similarity(rows, y),
        lambda rows: find_communities(rows, y, 2),
        rank_correlation,
    ],
)
def test_where_nan_is_refused_a_masked_cell_gets_the_same_error(call):
    with pytest.raises(ValueError, match="NaN") as expected:
        call(X)
    with pytest.raises(ValueError, match="NaN") as found:
        call(MASKED)
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_masked_labels_and_weights_are_refused(model):
    fitted = clone(model).fit(WHOLE, y)
    for call in (fitted.fit, fitted.score):
        with pytest.raises(ValueError, match=r"y is masked in row 7.*Drop such rows"):
            call(WHOLE, masked_in_row_7(y))
    with pytest.raises(ValueError, match="sample_weight is masked in row 7"):
        fitted.fit(WHOLE, y, masked_in_row_7(np.ones(len(y))))


@pytest.mark.parametrize("model", SEARCHES, ids=name_of)
@pytest.mark.parametrize("cv", [2, GroupKFold(2)])
def test_a_row_without_a_group_is_refused(model, cv):
    model, known = clone(model).set_params(cv=cv), np.arange(len(y)) != 7
    names = [f"site {group}" for group in GROUPS]
    incomplete = [
        np.where(known, GROUPS, np.nan),
        *([*names[:7], blank, *names[8:]] for blank in (None, np.nan, pd.NA)),
        *(pd.Series(GROUPS).astype(kind).where(known) for kind in ("Int64", "string", "category")),
        pd.to_datetime(pd.Series(GROUPS), unit="D").where(known),
    ]
    for groups in incomplete:
        with pytest.raises(ValueError, match=r"groups has a missing value in row 7\. Drop"):
            model.fit(WHOLE, y, groups=groups)
    with pytest.raises(ValueError, match="groups is masked in row 7"):
        model.fit(WHOLE, y, groups=masked_in_row_7(GROUPS))


def test_no_other_entrance_reads_the_values_under_a_mask():
    labels = np.ma.array(y, mask=HIDDEN[:, 0])
    with pytest.raises(ValueError, match="X contains NaN"):
        Problem.from_samples(MASKED, y)
    with pytest.raises(ValueError, match="y is masked"):
        Problem.from_samples(WHOLE, labels)
    with pytest.raises(ValueError, match="sample_weight is masked"):
        Problem.from_samples(WHOLE, y, labels)
    with pytest.raises(ValueError, match="y is masked"):
        confusion_table(SQDA().fit(WHOLE, y), WHOLE, labels)
