"""Cross-validation's folds and scores, shared by every classifier that tunes itself."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from sqda.classifiers.inputs import TrainingSet, warn_small_classes
from sqda.solvers.arrays import Floats, Indices

Fold: TypeAlias = tuple[Indices, Indices]
Scoring: TypeAlias = str | Callable[..., float]


def make_folds(cv: Any, data: TrainingSet, groups: ArrayLike | None) -> list[Fold]:
    """Return each fold's training and validation rows, without the rows that weigh nothing.

    An integer gives that many stratified folds in the rows' order, which keep `groups` whole,
    or as many as the data allow. Anything else is a scikit-learn splitter or a list of splits.
    """
    if groups is not None and len(np.asarray(groups)) != len(data.X):
        raise ValueError("groups and X differ in length; give one group per row.")
    splitter = (
        _default_splitter(int(cv), data, groups) if isinstance(cv, Integral) else check_cv(cv)
    )
    rows = np.arange(len(data.X))
    with warnings.catch_warnings():
        # Small classes are reported below, by name.
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        folds = [(rows[a], rows[b]) for a, b in splitter.split(data.X, data.labels, groups)]
    if data.weights is not None:
        folds = [(a[data.weights[a] > 0], b[data.weights[b] > 0]) for a, b in folds]
    folds = [(train, test) for train, test in folds if len(train) and len(test)]
    if not folds:
        raise ValueError("cv gives no fold with both training and validation rows; change it.")
    n_folds = int(cv) if isinstance(cv, Integral) else 2
    scarce = np.bincount(data.codes + 1)[1:] < n_folds
    for train, _ in folds:
        scarce |= np.bincount(data.codes[train], minlength=len(scarce)) == 0
    warn_small_classes(
        data.classes[scarce].tolist(),
        "too few rows to appear in every fold, so the scores are rough. Add rows or lower cv.",
    )
    return folds


def _default_splitter(n_folds: int, data: TrainingSet, groups: ArrayLike | None) -> Any:
    if n_folds < 2:
        raise ValueError(f"cv is {n_folds}; cross-validation needs at least 2 folds.")
    largest = int(np.bincount(data.codes + 1)[1:].max())
    n_folds = min(n_folds, max(largest, 2))
    if groups is not None:
        n_groups = len(np.unique(np.asarray(groups)))
        if n_groups < 2:
            raise ValueError("groups has one value; give at least two groups, or none.")
        return (StratifiedGroupKFold if largest > 1 else GroupKFold)(min(n_folds, n_groups))
    return (StratifiedKFold if largest > 1 else KFold)(n_folds)


def brier_losses(probabilities: Floats, codes: Indices) -> Floats:
    """Return each row's squared distance from its probabilities to its true class."""
    own = probabilities[np.arange(len(codes)), codes]
    losses: Floats = np.einsum("ik,ik->i", probabilities, probabilities) - 2 * own + 1
    return losses


def confusion(predicted: Indices, rows: TrainingSet) -> coo_array:
    """Return the rows' weight by true class and predicted class, (K, K)."""
    counts = coo_array((rows.counts, (rows.codes, predicted)), shape=(len(rows.classes),) * 2)
    counts.sum_duplicates()
    return counts


def error_rate(counts: coo_array | Floats) -> float:
    """Return the share of a `confusion` that lies off its diagonal."""
    return float((counts.sum() - counts.diagonal().sum()) / counts.sum())


def score_fold(
    scoring: Scoring,
    probabilities: Floats,
    codes: Indices,
    classes: NDArray[Any],
    weights: Floats | None,
) -> float:
    """Score held-out probabilities, one column for each of `classes`. Greater is better."""
    if scoring == "neg_brier_score":
        # scikit-learn halves the two-class score.
        halving = 2 if len(classes) == 2 else 1
        return -float(np.average(brier_losses(probabilities, codes), weights=weights)) / halving
    if scoring == "accuracy":
        return float(np.average(probabilities.argmax(axis=1) == codes, weights=weights))
    if scoring == "neg_log_loss":
        own = probabilities[np.arange(len(codes)), codes]
        return float(np.average(np.log(np.maximum(own, np.finfo(float).eps)), weights=weights))
    weighted = {} if weights is None else {"sample_weight": weights}
    return float(get_scorer(scoring)(_Echo(classes), probabilities, classes[codes], **weighted))


class _Echo(ClassifierMixin, BaseEstimator):
    """A classifier whose input is its own probabilities, so that any scorer can read them."""

    def __init__(self, classes: NDArray[Any]) -> None:
        self.classes = self.classes_ = classes

    def predict_proba(self, X: Floats) -> Floats:
        return X

    def predict(self, X: Floats) -> NDArray[Any]:
        return np.asarray(self.classes_[X.argmax(axis=1)])
