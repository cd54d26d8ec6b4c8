import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine

from sqda import DRDA, DRDACV, SQDA, SQDACV, AutoSQDA, load, save

X, codes = load_wine(return_X_y=True)
y = pd.Series(np.array(["a", "b", "c"])[codes])


@pytest.mark.parametrize(
    "model", [SQDA(), DRDA(), SQDACV([1], [1], [1]), DRDACV([1], [1], [1]), AutoSQDA()], ids=repr
)
def test_value_counts_are_matched_by_label_also_after_loading(model, tmp_path):
    counted = y.value_counts(normalize=True)
    assert list(counted.index) == ["b", "a", "c"]
    save(clone(model).set_params(priors=counted).fit(X, y), tmp_path / "m")
    for fitted in (load(tmp_path / "m"), clone(load(tmp_path / "m")).fit(X, y)):
        np.testing.assert_allclose(fitted.priors_, np.array([59, 71, 48]) / 178)


@pytest.mark.parametrize(
    "priors",
    [
        {3: 0.5, 1: 0.2, 2: 0.3},
        {3.0: 0.5, 1.0: 0.2, 2.0: 0.3, 9.0: 0},
        pd.DataFrame({"kind": [3] * 5 + [2] * 3 + [1] * 2}).value_counts(normalize=True),
        pd.Series([0.2, 0.3, 0.5]),
        [0.2, 0.3, 0.5],
    ],
    ids=["dict", "floats and an absent class", "a frame's counts", "no labels", "list"],
)
def test_classes_that_are_numbers(priors):
    rows, labels = load_iris(return_X_y=True)
    np.testing.assert_allclose(SQDA(priors=priors).fit(rows, labels + 1).priors_, [0.2, 0.3, 0.5])


def test_a_series_of_other_labels_goes_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="taken in the order"):
        model = SQDA(priors=pd.Series({"z": 0.2, "y": 0.3, "x": 0.5})).fit(X, y)
    np.testing.assert_allclose(model.priors_, [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"a": 0.5, "b": 0.5}, "no class 'c'"),
        (pd.Series({"a": 0.5, "b": 0.3, "C": 0.2}), "no class 'c'"),
        ({"a": 0.3, "b": 0.3, "c": 0.3, "d": 0.1}, "has the class 'd'"),
        ({"a": 59, "b": 71, "c": 48}, "sum to 1"),
        ("equal", "sum to 1"),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(ValueError, match=message):
        SQDA(priors=priors).fit(X, y)
