"""Take covariates, such as age or batch, out of the features: by least squares within each class.

A class of n rows whose covariates have the rank q is then worth n − q rows.

The covariate with the most categories is taken out by subtracting each category's mean, from the
features and from the other covariates. By the Frisch–Waugh theorem that is the same as regressing
on its indicators, and it takes linear time however many there are.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sqda.estimators.inputs import TrainingSet
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import refusal
from sqda.solvers.inputs.checks import Names

# A direction of the covariates, or a residual, that is this much smaller is rounding error.
_ROUNDING = 1e-9
_FEWEST_LEFT = 3


@dataclass(frozen=True)
class Design:
    """Some rows' covariates: the `levels` of the one with the most categories, and the others.

    Those `numbers`, (n, q), have a range of 1. Without any categories, every level is 0.
    """

    levels: Indices
    numbers: Floats

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to take out."""
        return not self.numbers.size and not self.levels.any()

    def take(self, rows: NDArray[Any]) -> "Design":
        """Return the covariates of these rows."""
        return Design(self.levels[rows], self.numbers[rows])


def make_design(covariates: ArrayLike | Design | None, n_rows: int) -> Design:
    """Check a user's covariates. A column that holds neither numbers nor times is of categories."""
    if isinstance(covariates, Design):
        return covariates
    levels, parts = np.zeros(n_rows, np.intp), [np.empty((n_rows, 0))]
    if covariates is None:
        return Design(levels, parts[0])
    given: Any = covariates
    table = pd.DataFrame(given.to_pandas() if hasattr(given, "to_pandas") else given)
    if len(table) != n_rows:
        raise ValueError(f"covariates has {len(table):,} rows and X {n_rows:,}; give one for each.")
    categories = []
    for name, column in table.infer_objects().items():
        is_time = column.dtype.kind in "mM"
        if (unusable := column.isna() | column.isin([np.inf, -np.inf])).any():
            raise ValueError(
                f"The covariate {name!r} is missing or infinite in row {unusable.argmax()}. Drop "
                "such rows, or fill it in."
            )
        if is_time or pd.api.types.is_numeric_dtype(column):
            values = (pd.to_numeric(column) if is_time else column).to_numpy(float)
            parts.append((values - values.mean())[:, None] / (np.ptp(values) or np.inf))
        else:
            categories.append(pd.factorize(column)[0])
    if categories:
        *others, levels = sorted(categories, key=np.max)
        parts += [pd.get_dummies(codes).to_numpy(float) for codes in others]
    return Design(levels, np.hstack(parts))


def regress_out(X: Floats, design: Design, weights: Floats | None = None) -> Floats:
    """Return one class's residuals, about their old means.

    A column with missing values is regressed on the rows that have it.
    """
    if design.is_empty:
        return X
    weights = np.ones(len(X)) if weights is None else weights
    residuals, seen = X.astype(float), ~np.isnan(X) & (weights > 0)[:, None]
    alike = defaultdict(list)
    for j, rows in enumerate(seen.T):
        alike[rows.tobytes()].append(j)
    for columns in alike.values():
        if (rows := seen[:, columns[0]]).any():
            cells = np.ix_(np.flatnonzero(rows), np.array(columns))
            residuals[cells] -= _explained(residuals[cells], design.take(rows), weights[rows])
    return residuals


def rank_of(design: Design) -> int:
    """Return how many degrees of freedom the covariates take from these rows, beyond the mean."""
    return len(np.unique(design.levels)) - 1 + _rank_within(design.numbers, design.levels)


def adjusted(data: TrainingSet, design: Design, names: Names) -> tuple[TrainingSet, Indices]:
    """Return the residuals, and each class's q.

    The rows are reweighted and rescaled, so that a class counts as n − q rows, which is also the
    divisor of its covariance.
    """
    if design.is_empty:
        return data, np.zeros(len(data.classes), np.intp)
    X, weights, ranks = np.zeros(data.X.shape), data.counts.copy(), []
    for k in range(len(data.classes)):
        own = np.flatnonzero((data.codes == k) & (weights > 0))
        residuals = regress_out(data.X[own], design.take(own), weights[own])
        rank = rank_of(design.take(own))
        _check_something_is_left(data.X[own], residuals, weights[own].sum(), rank, names, k)
        share = 1 - rank / weights[own].sum()
        sizes = weights[own] @ np.isfinite(residuals)
        means = weights[own] @ np.nan_to_num(residuals) / sizes.clip(1e-300)
        X[own] = means + (residuals - means) / np.sqrt(share)
        weights[own] *= share
        ranks.append(rank)
    return replace(data, X=X, weights=weights), np.array(ranks)


def share_of_groups(design: Design, groups: Indices) -> float:
    """Return the share of one class's groups that its covariates leave.

    A covariate that is constant within each group costs a whole group. If the covariates name the
    groups, only the variation within them is left, and that is not reduced.
    """
    if design.is_empty:
        return 1.0
    # Levels that share a group act as one on the differences between the groups.
    members = _members(groups) @ _members(design.levels).T
    n_merged, merged = connected_components(members.T @ members)
    levels = merged[np.unique(design.levels, return_inverse=True)[1]]
    by_numbers = _rank_within(design.numbers, levels) - _rank_within(design.numbers, groups)
    between, n_groups = int(n_merged) - 1 + by_numbers, len(np.unique(groups))
    return 1 - between / (n_groups - 1) if between < n_groups - 1 else 1.0


def _explained(values: Floats, design: Design, weights: Floats) -> Floats:
    """Return the part of complete columns that the covariates explain. Its mean is 0."""
    values = values - values[0]  # so that a constant column is exactly zero
    means, roots = _level_means(values, design.levels, weights), np.sqrt(weights)[:, None]
    basis = _basis(design.numbers, design.levels, weights)
    by_numbers = basis @ (basis.T @ (roots * (values - means))) / roots
    return np.asarray(means - weights @ values / weights.sum() + by_numbers)


def _members(levels: Indices) -> csr_array:
    """Return a row of indicators for each level that occurs."""
    at = np.unique(levels, return_inverse=True)[1]
    return csr_array((np.ones(len(at)), (at, np.arange(len(at)))))


def _level_means(values: Floats, levels: Indices, weights: Floats) -> Floats:
    """Return, for each row, the weighted mean of the rows of its level."""
    members = _members(levels)
    sums = members @ (weights[:, None] * values)
    return np.asarray(members.T @ (sums / (members @ weights)[:, None]))


def _basis(numbers: Floats, levels: Indices, weights: Floats) -> Floats:
    """Return orthonormal columns that span the weighted numbers, less their levels' means."""
    if not numbers.size:
        return numbers
    centred = np.sqrt(weights)[:, None] * (numbers - _level_means(numbers, levels, weights))
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(vectors[:, sizes > _ROUNDING * np.sqrt(weights.sum())])


def _rank_within(numbers: Floats, levels: Indices) -> int:
    return int(_basis(numbers, levels, np.ones(len(levels))).shape[1])


def _check_something_is_left(
    X: Floats, residuals: Floats, n_rows: float, rank: int, names: Names, k: int
) -> None:
    where = names.of_class(k)
    if rank and n_rows - rank < _FEWEST_LEFT:
        cause = f"The covariates take {rank:,} degrees of freedom from the {n_rows:g} rows{where}."
        raise refusal(cause, "adjust for fewer, or for fewer categories", "add rows")
    before, after = (np.fmax.reduce(rows) - np.fmin.reduce(rows) for rows in (X, residuals))
    if (explained := after < _ROUNDING * before).any():
        cause = f"The covariates explain all of {names.feature(explained.argmax())}{where}."
        raise refusal(cause, "leave that feature out")
