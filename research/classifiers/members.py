"""Fit any probabilistic classifier to one community, and combine what the communities say.

log p(k | x) = Σ_l log p(k | x_l) + (1 − L) log π_k + constant
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sklearn
from numpy.typing import NDArray
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import has_fit_parameter

from sqda.runtime.arrays import Floats, Indices

# What a member's probability of exactly 0 counts as, so that no member has a veto. It lies just
# below the least 1 − p that does not round to 0: a member that grows surer must not count for less.
_LOG_FLOOR = np.log(1e-16)
# Their probabilities are the softmax of their decision function, which does not underflow.
_SOFTMAX_MEMBERS = (LogisticRegression, LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis)
# The parameters that move a classifier's priors, each with the value that does not.
_PRIOR_PARAMETERS = {"priors": None, "class_prior": None, "class_weight": None, "fit_prior": True}
# class_weight="balanced" counts their rows, and not the rows' weights. So did forests' before 1.9.
_COUNTING_MEMBERS = {"DecisionTreeClassifier", "HistGradientBoostingClassifier", "SGDClassifier"}
if sklearn.__version__.startswith("1.8."):
    _COUNTING_MEMBERS |= {"RandomForestClassifier", "ExtraTreesClassifier"}


def check_member(estimator: BaseEstimator | None) -> BaseEstimator:
    """Return the member to clone; by default, logistic regression on standardised features."""
    if estimator is None:
        logistic = LogisticRegression(max_iter=1000)
        return Pipeline([("scale", StandardScaler()), ("logistic", logistic)])
    if not hasattr(estimator, "predict_proba"):
        raise ValueError(
            f"{type(estimator).__name__} has no predict_proba, and community Bayes multiplies "
            "probabilities. Wrap it in sklearn.calibration.CalibratedClassifierCV."
        )
    return estimator


def takes_missing_values(member: Any) -> bool:
    """Tell whether a member does. In a pipeline, every step must up to the first imputer."""
    if not isinstance(member, Pipeline):
        if hasattr(member, "param_grid") or hasattr(member, "param_distributions"):
            return member.estimator is not None and takes_missing_values(member.estimator)
        return hasattr(member, "__sklearn_tags__") and get_tags(member).input_tags.allow_nan
    for _, step in member.steps:
        if type(step).__module__.startswith("sklearn.impute"):
            return True
        if step not in (None, "passthrough") and not takes_missing_values(step):
            return False
    return True


def fit_member(
    estimator: BaseEstimator, X: NDArray[Any], y: NDArray[Any], weights: Floats | None
) -> BaseEstimator:
    """Fit a clone. In a pipeline, the weights go to every step that takes them."""
    member = clone(estimator)
    if weights is None:
        return member.fit(X, y)
    if not has_fit_parameter(_classifier(member), "sample_weight"):
        raise ValueError(
            f"{type(_classifier(member)).__name__} takes no sample_weight. Repeat the rows "
            "instead, or choose another estimator."
        )
    with sklearn.config_context(enable_metadata_routing=False):
        return member.fit(X, y, **dict.fromkeys(_weight_parameters(member), weights))


def member_priors(member: BaseEstimator, y: NDArray[Any], weights: Floats | None) -> Floats:
    """Return the class probabilities under which a member was fitted to these labels."""
    classifier = _classifier(member)
    for name in ("priors_", "class_prior_"):
        if hasattr(classifier, name):
            return np.asarray(getattr(classifier, name), dtype=float)
    if hasattr(classifier, "class_log_prior_"):
        return np.asarray(np.exp(classifier.class_log_prior_))
    _refuse_hidden_priors(classifier)
    classes, codes = np.unique(y, return_inverse=True)
    # By name, so that loading a model does not import trees and ensembles.
    kinds = {c.__name__ for c in type(classifier).__mro__ if c.__module__.startswith("sklearn.")}
    if kinds & {"SVC", "NuSVC"}:  # libsvm fits its sigmoid without any weights
        return np.asarray(np.bincount(codes) / len(codes))
    mass = np.bincount(codes, weights).astype(float)
    if (class_weight := getattr(classifier, "class_weight", None)) is not None:
        setting = "balanced" if isinstance(class_weight, str) else class_weight
        seen = None if kinds & _COUNTING_MEMBERS else weights
        mass *= compute_class_weight(setting, classes=classes, y=y, sample_weight=seen)
    return np.asarray(mass / mass.sum())


def common_priors(priors: Sequence[Floats]) -> Floats:
    """Return the priors that every community's member was fitted under."""
    if not np.allclose(priors, priors[0]):
        raise ValueError(
            "The communities' members chose different class priors, so they cannot be combined. "
            "Fix the priors or class weights, or tune them with CommunityBayesCV's param_grid."
        )
    return priors[0]


def log_factor(member: BaseEstimator, X: Floats, priors: Floats) -> Floats:
    """Return a member's log probabilities, which may be −∞. A row with no value gets its priors."""
    with np.errstate(divide="ignore"):
        return np.where(
            np.isnan(X).all(axis=1, keepdims=True), np.log(priors), _log_proba(member, X)
        )


def _log_proba(member: BaseEstimator, X: Floats) -> Floats:
    if isinstance(_classifier(member), _SOFTMAX_MEMBERS):
        scores = member.decision_function(X)
        if scores.ndim == 1:
            return np.asarray(log_expit(np.column_stack([-scores, scores])))
        return np.asarray(log_softmax(scores, axis=1))
    if hasattr(member, "predict_log_proba"):
        return np.asarray(member.predict_log_proba(X), dtype=float)
    return np.asarray(np.log(member.predict_proba(X)), dtype=float)


def combine(factors: Sequence[Floats], priors: Floats) -> Floats:
    """Return the log posterior from each community's log probabilities."""
    if len(factors) == 1:
        return factors[0]
    possible = priors > 0
    total = np.where(possible, (1 - len(factors)) * np.log(np.where(possible, priors, 1)), -np.inf)
    return np.asarray(log_softmax(sum(map(floored, factors), total), axis=1))


def floored(factor: Floats) -> Floats:
    """Return log probabilities with no −∞, as they count beside other communities'."""
    finite = np.isfinite(factor)
    floor = factor.min(axis=1, keepdims=True, where=finite, initial=_LOG_FLOOR)
    return np.where(finite, factor, floor)


def inner_classifier(
    member: BaseEstimator, features: Indices
) -> tuple[BaseEstimator, Indices | None]:
    """Return the classifier inside a member, and which of the member's `features` its columns are.

    They are None if a step of a pipeline makes new columns, or does not say what it makes.
    """
    if hasattr(member, "best_estimator_"):
        return inner_classifier(member.best_estimator_, features)
    if not isinstance(member, Pipeline):
        return member, features
    for _, step in member.steps[:-1]:
        positions = {f"x{at}": j for at, j in enumerate(features)}
        if step not in (None, "passthrough"):
            try:
                names = step.get_feature_names_out(list(positions))
                features = np.array([positions[name] for name in names])
            except (AttributeError, KeyError):
                return _classifier(member), None
    return inner_classifier(member[-1], features)


def _classifier(estimator: BaseEstimator) -> BaseEstimator:
    """Return the classifier inside any pipelines and fitted parameter searches."""
    if isinstance(estimator, Pipeline):
        return _classifier(estimator[-1])
    if hasattr(estimator, "best_estimator_"):
        return _classifier(estimator.best_estimator_)
    return estimator


def _refuse_hidden_priors(classifier: BaseEstimator) -> None:
    """Refuse an ensemble whose parts have priors of their own, unless calibration undoes them."""
    if isinstance(classifier, CalibratedClassifierCV):
        return
    for path, value in classifier.get_params().items():
        part, _, name = path.rpartition("__")
        if part and name in _PRIOR_PARAMETERS and value is not _PRIOR_PARAMETERS[name]:
            raise ValueError(
                f"{type(classifier).__name__} sets {path}, so the class priors behind its "
                "probabilities are unknown. Unset it and pass sample_weight, or wrap the "
                "estimator in sklearn.calibration.CalibratedClassifierCV."
            )


def _weight_parameters(estimator: Any) -> list[str]:
    if isinstance(estimator, Pipeline):
        return [f"{name}__{p}" for name, step in estimator.steps for p in _weight_parameters(step)]
    takes = hasattr(estimator, "fit") and has_fit_parameter(estimator, "sample_weight")
    return ["sample_weight"] if takes else []
