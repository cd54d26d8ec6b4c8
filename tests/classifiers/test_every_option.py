"""No option of an estimator is left out of its model file, its `best_params_` or its refits.

Each test takes the options from the constructors. A new one fails here until `VALUES` has it.
"""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris

import sqda
from sqda import DRDA, SQDA, AutoSQDA, load, save
from sqda.solvers import FusedNorm

pytestmark = pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")

X, y = load_iris(return_X_y=True)
ESTIMATORS = [kind for kind in map(sqda.__getattr__, sqda.__all__) if isinstance(kind, type)]
# For each option, a value that is no estimator's default.
VALUES = {
    "adaptive": True,
    "alpha": 0.37,
    "alphas": [0.37, 0.11],
    "communities": [[0, 3], [1, 2]],
    "correlation": "kendall",
    "cv": np.int64(3),
    "cv_tol": 1e-5,
    "degrees_of_freedom": 7.0,
    "edge_price": 0.1,
    "edge_weights": np.add.outer(np.arange(1.0, 5), np.arange(1.0, 5)),
    "estimator": DRDA(0.37),
    "false_share": 0.3,
    "gamma": 0.8,
    "instability": 0.2,
    "l1": 0.05,
    "lam": 3.0,
    "latent": 0.7,
    "linkage": "single",
    "max_edges": 2,
    "max_features": 3,
    "max_iter": 4000,
    "missing": "model",
    "n_communities": 3,
    "n_components": 2,
    "n_jobs": 1,
    "n_subsamples": 3,
    "norm": FusedNorm(0.5),
    "normal_scores": True,
    "param_grid": {"logistic__C": [0.5]},
    "pooling": 0.25,
    "poolings": [0.25],
    "priors": [0.5, 0.3, 0.2],
    "random_state": np.int64(7),
    "ridge": 0.21,
    "ridges": [0.21],
    "scoring": "accuracy",
    "significance": 0.2,
    "solver": "admm",
    "standardize": False,
    "temperature": 2.0,
    "threshold": 30.0,
    "tol": 1e-7,
}
# These say how to search, or how fast. Every other option shapes the model that is found.
OF_THE_SEARCH = {
    "alphas",
    "ridges",
    "poolings",
    "cv",
    "cv_tol",
    "edge_price",
    "max_edges",
    "n_jobs",
}
QUICK = {"alphas": [0.3], "ridges": [0.1], "poolings": [0.5], "cv": 2}


def fitted(kind, option):
    model, value = kind(), VALUES[option]
    assert repr(value) != repr(getattr(model, option))
    if kind is sqda.CommunityBayesCV and option == "n_communities":
        value = [value]
    quick = {name: QUICK[name] for name in model.get_params() if name in QUICK}
    quick |= {"n_components": 3} if kind is sqda.MixtureSQDA else {}
    quick |= {"alphas": [1, 0.3]} if option == "max_edges" else {}
    quick |= {"alphas": None} if option == "false_share" else {}
    return clone(model.set_params(**quick | {option: value})).fit(X, y)


def plain(model):
    return {
        k: repr(v) if isinstance(v, BaseEstimator) else v for k, v in model.get_params().items()
    }


@pytest.mark.parametrize(
    ("kind", "option"), [(kind, option) for kind in ESTIMATORS for option in kind().get_params()]
)
def test_a_model_file_keeps_the_option_and_all_that_was_fitted(kind, option, tmp_path):
    model = fitted(kind, option)
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m")
    np.testing.assert_equal(plain(loaded), plain(model))
    assert vars(loaded).keys() == vars(model).keys()
    answer = "predict_proba" if hasattr(model, "predict") else "score"
    np.testing.assert_array_equal(getattr(loaded, answer)(X), getattr(model, answer)(X))


@pytest.mark.parametrize("option", sorted(AutoSQDA().get_params().keys() - OF_THE_SEARCH))
def test_best_params_has_the_option_and_fits_the_same_model(option):
    model = fitted(AutoSQDA, option)
    np.testing.assert_equal(model.best_params_[option], VALUES[option])
    again = SQDA(**model.best_params_).fit(X, y)
    np.testing.assert_allclose(again.predict_proba(X), model.predict_proba(X), atol=5e-3)


def test_every_option_of_sqda_is_searched_or_can_be_given():
    known = AutoSQDA(**QUICK).fit(X, y).best_params_.keys() | AutoSQDA().get_params().keys()
    assert SQDA().get_params().keys() <= known
