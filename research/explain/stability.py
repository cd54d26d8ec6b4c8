"""How often each edge comes back when the model is fitted to another half of the rows.

This is Meinshausen and Bühlmann's stability selection (2010), at the model's own penalty.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from sqda.estimators.inputs import TrainingSet, check_rows, feature_names, given_names
from sqda.estimators.parameters import check_whole
from sqda.explain.arguments import check_model, labelled_rows
from sqda.graphs.covariates import Design, make_design
from sqda.graphs.selection import RESCUE_RIDGE, draw_subsamples
from sqda.runtime.arrays import Indices
from sqda.runtime.tasks import run_tasks
from sqda.runtime.warning_filters import held_back
from sqda.solvers.inputs.checks import SingularCovarianceError


def edge_stability(
    model: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    n_subsamples: int = 50,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return each edge's share of the fits to random halves of the rows, most stable first.

    Each half has half of every class. Kept columns, weights and scales are learnt again.

    Parameters
    ----------
    model : estimator
        A fitted model, whose alpha and other parameters every half gets.
    X, y, groups
        As for `edge_tests`. A half takes whole groups. X may hold NaN only if the model takes it.
    sample_weight, covariates : arrays, optional
        Those with which the model was fitted. A row takes its own into each half.
    n_subsamples : int
        The number of halves.
    random_state, n_jobs
        The seed of the halves, and joblib's workers over them.

    Returns
    -------
    DataFrame
        `source`, `target`, `stability` and `in_model`, for every edge of the model or of a half.

    Raises
    ------
    ValueError
        If the rows are too few to halve.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import edge_stability
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> list(edge_stability(model, X, y, n_subsamples=10))
    ['source', 'target', 'stability', 'in_model']
    """
    model = check_model(model)
    check_rows(model, X)  # since the model itself must take any missing values
    data = labelled_rows(model, X, y, sample_weight, covariates)
    if covariates is not None and not has_fit_parameter(model, "covariates"):
        raise ValueError(f"A {type(model).__name__} takes no covariates; leave them out.")
    design = make_design(covariates, len(data.X))
    n = check_whole(n_subsamples, "n_subsamples", 1)
    halves = draw_subsamples(data, groups, 0.5, n, random_state)
    fixed, names = model._without_search(), given_names(model)
    found = run_tasks(
        _refitted_edges,
        ((fixed, data.take(rows), design.take(rows), names) for rows in halves),
        total=n,
        label="Subsamples",
        n_jobs=n_jobs,
    )
    own = _edge_numbers(model)
    numbers, counts = np.unique(np.concatenate([own, *found]), return_counts=True)
    in_model = np.isin(numbers, own)
    ends = np.array(feature_names(model), dtype=object)[np.stack(divmod(numbers, data.X.shape[1]))]
    columns = {"stability": (counts - in_model) / n, "in_model": in_model}
    table = pd.DataFrame({"source": ends[0], "target": ends[1], **columns})
    return table.sort_values("stability", ascending=False, kind="stable", ignore_index=True)


def _refitted_edges(
    fixed: BaseEstimator, rows: TrainingSet, design: Design, names: list[str] | None
) -> Indices:
    X = rows.X if names is None else pd.DataFrame(rows.X, columns=names)
    covariates = {} if design.is_empty else {"covariates": design}

    def edges(**changes: float) -> Indices:
        with held_back("No row"):  # of this half, where the whole table may have one
            model = clone(fixed).set_params(**changes)
            return _edge_numbers(model.fit(X, rows.labels, rows.weights, **covariates))

    try:
        return edges()
    except SingularCovarianceError:
        if fixed.get_params().get("ridge") != 0:
            raise
        return edges(ridge=RESCUE_RIDGE)


def _edge_numbers(model: BaseEstimator) -> Indices:
    i, j = model._edges()[0].T
    return np.asarray(i * model.n_features_in_ + j)
