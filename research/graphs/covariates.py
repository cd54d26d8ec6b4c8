"""Take covariates, such as age or batch, out of the features, by least squares within each class.

A class of n rows whose covariates have the rank q is then worth n − q rows.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import orth

from sqda.estimators.inputs import TrainingSet
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message
from sqda.solvers.inputs.checks import Names

# A direction of the covariates, or a residual, that is this much smaller is rounding error.
_ROUNDING = 1e-9
_FEWEST_LEFT = 3


def design_matrix(covariates: ArrayLike | None, n_rows: int) -> Floats:
    """Return the covariates as standardised numbers, (n, q). One of categories gives indicators."""
    if covariates is None:
        return np.empty((n_rows, 0))
    given: Any = covariates
    table = pd.DataFrame(given.to_pandas() if hasattr(given, "to_pandas") else given)
    if len(table) != n_rows:
        raise ValueError(f"covariates has {len(table):,} rows and X {n_rows:,}; give one for each.")
    parts = [np.empty((n_rows, 0))]
    for name, column in table.infer_objects().items():
        is_time = column.dtype.kind in "mM"
        is_numeric = is_time or pd.api.types.is_numeric_dtype(column)
        if (unusable := column.isna() | column.isin([np.inf, -np.inf])).any():
            raise ValueError(
                f"The covariate {name!r} is missing or infinite in row {unusable.argmax()}. Drop "
                "such rows, or fill it in."
            )
        if is_numeric:
            values = (pd.to_numeric(column) if is_time else column).to_numpy(float)
            parts.append((values - values.mean())[:, None] / (np.ptp(values) or np.inf))
        else:
            parts.append(pd.get_dummies(column).to_numpy(float))
    return np.hstack(parts)


def regress_out(X: Floats, design: Floats, weights: Floats | None = None) -> tuple[Floats, int]:
    """Return one class's residuals, about their old means, and the rank of its covariates.

    A column with missing values is regressed on the rows that have it.
    """
    weights = np.ones(len(X)) if weights is None else weights
    if not design.size:
        return X, 0
    residuals, seen = X.astype(float), ~np.isnan(X) & (weights > 0)[:, None]
    alike = defaultdict(list)
    for j, rows in enumerate(seen.T):
        alike[rows.tobytes()].append(j)
    for columns in alike.values():
        if (rows := seen[:, columns[0]]).any():
            cells, own = np.ix_(np.flatnonzero(rows), np.array(columns)), weights[rows]
            basis, roots = _basis(design[rows], own), np.sqrt(own)[:, None]
            centred = roots * (residuals[cells] - residuals[cells][0])
            residuals[cells] -= basis @ (basis.T @ centred) / roots
    return residuals, _basis(design[weights > 0], weights[weights > 0]).shape[1]


def adjusted(data: TrainingSet, design: Floats, names: Names) -> tuple[TrainingSet, Indices]:
    """Return the residuals, and each class's q.

    The rows are reweighted and rescaled, so that a class counts as n − q rows, which is also the
    divisor of its covariance.
    """
    X, weights, ranks = np.zeros(data.X.shape), data.counts.copy(), []
    for k in range(len(data.classes)):
        own = np.flatnonzero((data.codes == k) & (weights > 0))
        residuals, rank = regress_out(data.X[own], design[own], weights[own])
        _check_something_is_left(data.X[own], residuals, weights[own].sum(), rank, names, k)
        share = 1 - rank / weights[own].sum()
        sizes = weights[own] @ np.isfinite(residuals)
        means = weights[own] @ np.nan_to_num(residuals) / sizes.clip(1e-300)
        X[own] = means + (residuals - means) / np.sqrt(share)
        weights[own] *= share
        ranks.append(rank)
    return replace(data, X=X, weights=weights), np.array(ranks)


def share_of_groups(design: Floats, groups: Indices) -> float:
    """Return the share of one class's groups that its covariates leave.

    A covariate that is constant within each group costs a whole group. If the covariates name the
    groups, only the variation within them is left, and that is not reduced.
    """
    if not design.size:
        return 1.0
    means = pd.DataFrame(design).groupby(groups).transform("mean").to_numpy()
    ones, n_groups = np.ones(len(design)), len(np.unique(groups))
    within = np.where(np.abs(design - means) > _ROUNDING, design - means, 0)
    between = _basis(design, ones).shape[1] - _basis(within, ones).shape[1]
    return 1 - between / (n_groups - 1) if between < n_groups - 1 else 1.0


def _basis(design: Floats, weights: Floats) -> Floats:
    """Return orthonormal columns that span the centred, weighted covariates."""
    moved = design - design[0]  # so that a constant one is exactly zero
    centred = np.sqrt(weights)[:, None] * (moved - weights @ moved / weights.sum())
    return np.asarray(orth(centred, _ROUNDING)) if centred.any() else centred[:, :0]


def _check_something_is_left(
    X: Floats, residuals: Floats, n_rows: float, rank: int, names: Names, k: int
) -> None:
    where = names.of_class(k)
    if rank and n_rows - rank < _FEWEST_LEFT:
        cause = f"The covariates take {rank:,} degrees of freedom from the {n_rows:g} rows{where}."
        raise ValueError(Message(cause, "adjust for fewer, or for fewer categories", "add rows"))
    before, after = (np.fmax.reduce(rows) - np.fmin.reduce(rows) for rows in (X, residuals))
    if (explained := after < _ROUNDING * before).any():
        cause = f"The covariates explain all of {names.feature(explained.argmax())}{where}."
        raise ValueError(Message(cause, "leave that feature out"))
