"""Check what users hand to a classifier, and say what is wrong by name."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.inputs.checks import (
    check_finite,
    check_weights,
    encode_labels,
    masked_as_nan,
    refuse_masked,
)


@dataclass(frozen=True)
class TrainingSet:
    """Checked rows. `X` keeps its numeric dtype, so a memory-mapped array is not copied.

    `codes` index `classes`. A class whose rows all weigh zero is not a class; its code is −1.
    """

    X: NDArray[Any]
    codes: Indices
    classes: NDArray[Any]
    weights: Floats | None

    @property
    def labels(self) -> NDArray[Any]:
        """Each row's class."""
        return np.asarray(self.classes[self.codes])

    @property
    def counts(self) -> Floats:
        """How many copies each row counts as."""
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @property
    def sizes(self) -> Indices:
        """The number of rows in each class, whatever they weigh."""
        return np.bincount(self.codes + 1)[1:]

    def thinned(self, most: int, rows: Indices | None = None) -> "TrainingSet":
        """Return those of the rows that have weight, or else `most` of their copies.

        The copies are evenly spaced within each class, and each class keeps at least one.
        """
        rows = np.arange(len(self.X)) if rows is None else rows
        counts, codes = self.counts[rows], self.codes[rows]
        if (total := counts.sum()) > most:
            for k in np.unique(codes[counts > 0]):
                passed = np.ceil(counts[codes == k].cumsum() * most / total)
                counts[codes == k] = np.diff(passed, prepend=0)
        rows = rows[counts > 0]
        X = self.X if np.array_equal(rows, np.arange(len(self.X))) else self.X[rows]
        return TrainingSet(X, self.codes[rows], self.classes, counts[counts > 0])

    def take(self, rows: Indices) -> "TrainingSet":
        """Return a copy of these rows."""
        weights = None if self.weights is None else self.weights[rows]
        return TrainingSet(self.X[rows], self.codes[rows], self.classes, weights)

    def columns(self, features: ArrayLike) -> Floats:
        """Return a copy of these columns, as floats."""
        return np.ascontiguousarray(self.X[:, np.asarray(features)], dtype=float)


def check_training_set(
    estimator: BaseEstimator, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
) -> TrainingSet:
    """Validate the arguments of a classifier's `fit`, and set the feature names and `classes_`."""
    data = check_labelled(estimator, X, y, sample_weight)
    if len(data.classes) < 2:
        raise ValueError(f"y has only one class, {data.classes.tolist()[0]!r}; give at least two.")
    estimator.classes_ = data.classes
    return data


def check_labelled(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None = None,
    reset: bool = True,
    allow_missing: bool = False,
) -> TrainingSet:
    """Validate rows of any number of classes. Where an estimator allows no `y`, all are class 0."""
    refuse_masked(y=y)
    checked = validate_data(estimator, masked_as_nan(X), y, reset=reset, ensure_all_finite=False)
    if reset:
        _note_column_labels(estimator, X)
    rows, labels = (checked, np.zeros(len(checked), np.int8)) if y is None else checked
    _check_cells(estimator, rows, allow_missing)
    weights = check_weights(sample_weight, len(rows))
    classes, codes = encode_labels(labels, weights)
    if classes.dtype.kind == "f" and (classes != np.round(classes)).any():
        raise ValueError(
            "Unknown label type: y is continuous, and must hold classes. Bin the values, or pass "
            "them as strings."
        )
    type_of_target(classes[:2], input_name="y", raise_unknown=True)
    return TrainingSet(rows, codes, classes, weights)


def _note_column_labels(estimator: BaseEstimator, X: Any) -> None:
    """Keep labels such as 400, which scikit-learn does not take as names, to find a header."""
    vars(estimator).pop("column_labels_", None)
    labels = [] if given_names(estimator) else list(getattr(X, "columns", []))
    if labels and labels != list(range(len(labels))):
        estimator.column_labels_ = [str(label) for label in labels]


def check_rows(estimator: BaseEstimator, X: ArrayLike, allow_missing: bool = False) -> NDArray[Any]:
    """Validate rows to predict against what `estimator` was fitted on."""
    check_is_fitted(estimator)
    rows = validate_data(estimator, masked_as_nan(X), reset=False, ensure_all_finite=False)
    _check_cells(estimator, rows, allow_missing)
    return np.asarray(rows)


def check_groups(groups: ArrayLike, n_rows: int) -> None:
    """Refuse `groups` unless every row has one."""
    refuse_masked(groups=groups)
    # As objects, or a NaN in a list of strings would become the string "nan".
    labels = np.asarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
    if labels.shape[:1] != (n_rows,):
        raise ValueError("groups and X differ in length; give one group per row.")
    if len(missing := np.argwhere(pd.isna(labels))):
        raise ValueError(
            f"groups has a missing value in row {missing[0, 0]}. Drop such rows, or give each a "
            "group: one of its own, if it is independent of the others."
        )


def _check_cells(estimator: BaseEstimator, rows: NDArray[Any], allow_missing: bool) -> None:
    """Refuse infinity. Refuse NaN too, unless the caller or the estimator allows it."""
    if not hasattr(estimator, "missing"):
        remedy: Remedy | str = "use members that take missing values, such as SQDA(missing='model')"
    elif isinstance(estimator.missing, str) and estimator.missing in ("error", "model"):
        remedy = Remedy("give {} to use the values that each row has", missing="model")
    else:
        raise ValueError(f"missing is {estimator.missing!r}; give 'error' or 'model'.")
    allowed = allow_missing or get_tags(estimator).input_tags.allow_nan
    check_finite(rows, given_names(estimator), remedy, allow_missing=allowed)


def known_codes(estimator: BaseEstimator, labels: ArrayLike, n_rows: int) -> Indices:
    """Return each row's position in `classes_`. One label may stand for all the rows."""
    refuse_masked(y=labels)
    if np.shape(labels) not in ((), (n_rows,)):
        raise ValueError(f"The labels have shape {np.shape(labels)}; give one per row, {n_rows}.")
    positions = {label: k for k, label in enumerate(estimator.classes_.tolist())}
    given = np.broadcast_to(np.asarray(labels), n_rows).tolist()
    if unknown := [label for label in given if label not in positions]:
        raise ValueError(f"The model has no class {unknown[0]!r}; use those of {list(positions)}.")
    return np.array([positions[label] for label in given], dtype=np.intp)


def given_names(estimator: BaseEstimator) -> list[str] | None:
    """Return a fitted estimator's column names, if it saw any."""
    return list(estimator.feature_names_in_) if hasattr(estimator, "feature_names_in_") else None


def feature_names(estimator: BaseEstimator) -> list[str]:
    """Return a fitted estimator's column names, or x0, x1, … if it saw none."""
    return given_names(estimator) or [f"x{j}" for j in range(estimator.n_features_in_)]


def kept_columns(estimator: BaseEstimator) -> Indices:
    """Return the positions of the columns that a fitted estimator reads."""
    return np.asarray(getattr(estimator, "kept_features_", range(estimator.n_features_in_)))


def kept_names(estimator: BaseEstimator) -> list[str]:
    """Return the `feature_names` of the columns that a fitted estimator reads."""
    names = feature_names(estimator)
    return [names[j] for j in kept_columns(estimator)]


class SmallClassWarning(UserWarning):
    """A class has too few rows for its covariance, or for every fold to hold one."""


def warn_small_classes(classes: Sequence[object], problem: str, *remedies: Remedy | str) -> None:
    """Warn that `classes`, if there are any, have this `problem`."""
    if len(classes):
        listed = ", ".join(map(repr, classes[:5])) + (", …" if len(classes) > 5 else "")
        subject = f"Class {listed} has" if len(classes) == 1 else f"Classes {listed} have"
        warnings.warn(Message(f"{subject} {problem}", *remedies), SmallClassWarning, stacklevel=4)
