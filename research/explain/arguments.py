"""Check the model to explain, and the rows with which it is explained."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sqda.data.tables import Table
from sqda.estimators.base import Estimator
from sqda.estimators.inputs import TrainingSet, check_labelled, check_rows, given_names
from sqda.runtime.messages import Remedy, refusal
from sqda.solvers.inputs.checks import check_weights


def check_model(model: BaseEstimator) -> Estimator:
    """Return the model if it is one of ours, and fitted."""
    if not isinstance(model, Estimator):
        raise ValueError(
            f"A {type(model).__name__} is not one of sqda's estimators, so it cannot be explained. "
            "Pass the one inside it, such as pipeline[-1] or search.best_estimator_."
        )
    check_is_fitted(model)
    return model


def labelled_rows(
    model: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
    covariates: ArrayLike | None,
) -> TrainingSet:
    """Return the rows, which have the model's columns and may lack values.

    A model of one class needs no labels, and an adjusted one needs the rows' covariates.
    """
    if covariates is None and isinstance(model, Estimator) and model._outline().adjusted:
        raise ValueError(
            "This model was adjusted for covariates; give the rows' own too, as covariates."
        )
    if len(model.classes_) == 1:
        rows = check_rows(model, X, allow_missing=True)
        weights = check_weights(sample_weight, len(rows))
        return TrainingSet(rows, np.zeros(len(rows), np.intp), model.classes_, weights)
    if y is None:
        raise ValueError(f"This model has {len(model.classes_)} classes; give the rows' labels, y.")
    return check_labelled(model, X, y, sample_weight, reset=False, allow_missing=True)


def columns_for(model: BaseEstimator, table: Table) -> Any:
    """Return a table's features as the model takes them: named only if it was fitted so."""
    return table.X if given_names(model) else table.X.to_numpy()


def labels_for(model: BaseEstimator, table: Table) -> Any:
    """Return a table's labels, which are text, as the model's classes; None if it has none."""
    if table.target_name is None:
        return None
    classes = {str(label): k for k, label in enumerate(model.classes_.tolist())}
    if unknown := sorted(set(table.y.tolist()) - set(classes)):
        raise refusal(
            f"The model has no class {unknown[0]!r}, only {', '.join(classes)}.",
            Remedy("check {}", "target"),
            "remove those rows",
        )
    return model.classes_[[classes[label] for label in table.y]]
