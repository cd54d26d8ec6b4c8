"""A cross-validated model in brief, beside the two simplest rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import column_or_1d

from sqda.classifiers.diagonal import DRDA
from sqda.classifiers.tuning.chance import CLEAR_SIGNAL
from sqda.classifiers.tuning.scoring import error_rate
from sqda.data.tables import Table
from sqda.estimators.base import Estimator
from sqda.estimators.folds import SummarizedFolds, make_folds
from sqda.estimators.inputs import TrainingSet, check_training_set, kept_names
from sqda.estimators.parameters import RIDGE
from sqda.estimators.summary import Summary
from sqda.explain.structure import communities
from sqda.runtime.warning_filters import held_back
from sqda.solvers.blocks import BlockDiagonal


@dataclass(frozen=True)
class Overview:
    """What was chosen, how well it does, and which features go together. None does not apply."""

    classes: list[Any]
    parameters: dict[str, Any]
    cv_brier_score: float
    cv_error: float
    naive_bayes_error: float
    largest_class_error: float
    beats_base_rates: bool
    training_error: float
    test_error: float | None
    features: list[str]
    edges: int | None
    edge_share: float | None
    edge_meaning: str | None
    components: list[list[str]]
    gap: float | None
    frontier: list[dict[str, Any]] | None


def overview(model: Estimator, training: Table, test: Table | None = None) -> Overview:
    """Describe a model that was fitted to `training` with the default scoring."""
    names, outline, edges, share = kept_names(model), model._outline(), None, None
    if outline.is_gaussian:
        edges = len(model._edges()[0])
        share = edges / max(len(names) * (len(names) - 1) / 2, 1)
    return Overview(
        model.classes_.tolist(),
        outline.chosen,
        -model.best_score_,
        error_rate(model.cv_confusion_),
        *_baseline_errors(training, model.cv),
        model.cv_signal_ >= CLEAR_SIGNAL,
        _error(model, training),
        None if test is None else _error(model, test),
        names,
        edges,
        share,
        outline.edge_meaning or None,
        communities(model),
        outline.gap,
        frontier_rows(model),
    )


def frontier_rows(model: Estimator) -> list[dict[str, Any]] | None:
    """Return any frontier's edges and scores, a model to a row, and which one is chosen."""
    frontier = model._outline().frontier
    return None if frontier is None else list(pd.DataFrame(frontier).to_dict("records"))


def confusion_table(model: BaseEstimator, X: Any, y: Any) -> pd.DataFrame:
    """Return the counts of these rows by true class and predicted class."""
    if y is None:
        raise ValueError("Errors are counted against the rows' classes; give y too.")
    y = column_or_1d(np.asarray(y))
    labels = np.union1d(model.classes_, y)
    counts = pd.crosstab(y, model.predict(X))
    return counts.reindex(labels, columns=labels, fill_value=0)


def _error(model: Estimator, table: Table) -> float:
    return float(np.average(model.predict(table.X) != table.y, weights=table.weights))


def _baseline_errors(table: Table, cv: object) -> tuple[float, float]:
    """Return the held-out error of naive Bayes, `DRDA(1)`, and that of the largest class."""
    data = check_training_set(DRDA(missing="model"), table.X, table.y, table.weights)
    with held_back():  # the search warns
        folds = make_folds(cv, data, table.groups)
    (wrong,) = SummarizedFolds(data, folds, True, None, 1).run([_naive_mistakes], "Naive Bayes")
    weights = np.concatenate([data.counts[test] for _, test in folds])
    largest = np.bincount(data.codes + 1, data.counts).max() / data.counts.sum()
    return float(np.average(np.concatenate(wrong), weights=weights)), 1 - largest


def _naive_mistakes(summary: Summary, held_out: TrainingSet) -> Any:
    model = summary.model(BlockDiagonal(1 / summary.shrunk(RIDGE, 0.0).diagonal()), None)
    return summary.present[model.scores(held_out.X).argmax(axis=1)] != held_out.codes
