"""Choose the columns that a model reads, and map them to normal scores if asked.

A value's normal score is Φ⁻¹ of its rank's share of the rows, so any continuous column becomes
Gaussian (Liu, Lafferty and Wasserman's nonparanormal, 2009). Both steps are learnt from training
rows alone. A missing value takes no part in either, and stays missing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import rankdata

from sqda.estimators.inputs import TrainingSet
from sqda.estimators.parameters import Setting
from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.inputs.checks import has_missing, row_chunks

# A column's normal scores are exact up to this many distinct values, and interpolated beyond.
_KNOTS = 256
# Ranks are learnt from an even sample of at most this many rows.
_MOST_RANKED_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Features:
    """The `kept` columns, in order. With `knots`, each maps to its `scores`, both (m, q)."""

    kept: Indices
    knots: Floats | None = None
    scores: Floats | None = None

    def of(self, X: NDArray[Any]) -> Floats:
        """Return these rows' features. A value beyond the knots gets the score of the nearest."""
        columns = np.ascontiguousarray(X.take(self.kept, axis=1).T, dtype=float)
        if self.knots is not None and self.scores is not None:
            for column, knots, scores in zip(columns, self.knots, self.scores, strict=True):
                column[:] = np.where(np.isnan(column), np.nan, np.interp(column, knots, scores))
        return np.ascontiguousarray(columns.T)


def learn_features(
    data: TrainingSet, setting: Setting, ranked: Indices | None = None
) -> Features | None:
    """Return the features of these training rows, or None if they are the columns as given.

    `ranked` is their `rank_columns`, if that is already known.
    """
    kept, most = np.arange(data.X.shape[1]), setting.max_features
    if most is not None and most < len(kept):
        kept = np.sort((rank_columns(data) if ranked is None else ranked)[:most])
    if not setting.normal_scores:
        return Features(kept) if len(kept) < data.X.shape[1] else None
    return learn_normal_scores(data, kept)


def learn_normal_scores(data: TrainingSet, kept: Indices) -> Features:
    """Return the map of these columns to their normal scores among these rows."""
    sample = data.thinned(_MOST_RANKED_ROWS)
    maps = [_knots(column, sample.counts) for column in sample.columns(kept).T]
    width = max(len(knots) for knots, _ in maps)
    padded = np.array([[part.take(np.arange(width), mode="clip") for part in m] for m in maps])
    return Features(kept, padded[:, 0].copy(), padded[:, 1].copy())


def rank_columns(data: TrainingSet) -> Indices:
    """Order the columns by how much their mean, or else their spread, differs between classes.

    That is the larger of two F statistics with the same degrees of freedom: that of the values, and
    Levene's, of their distances from the class mean. Each grows with its share of the variance,
    and with the share of the rows that have a value.
    """
    sample = data.thinned(_MOST_RANKED_ROWS)
    members = (sample.codes == np.unique(sample.codes)[:, None]).astype(float)
    weights = sample.counts / sample.counts.sum()
    weighted = members * weights

    def explained(values: Floats, seen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        sizes = (weighted @ seen).clip(1e-300)
        values = seen * (values - weights @ values / sizes.sum(axis=0))
        means = seen * (members.T @ (weighted @ values / sizes))
        # The floor is rounding error: distances from the mean of two rows are always equal.
        share = weights @ means**2 / (weights @ values**2 + 1e-24)
        return share * sizes.sum(axis=0), values - means

    shares = np.empty(sample.X.shape[1])
    for columns in row_chunks(*sample.X.shape[::-1]):
        values = sample.X[:, columns].astype(float)
        seen = ~np.isnan(values)
        values = np.nan_to_num(values - values[seen.argmax(axis=0), range(values.shape[1])])
        values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        by_mean, residuals = explained(values, seen)
        shares[columns] = np.maximum(by_mean, explained(np.abs(residuals), seen)[0])
    return np.argsort(-shares.round(10), kind="stable")  # rounding must not order equal columns


def mid_ranks(rows: NDArray[Any], weights: Floats | None = None) -> Floats:
    """Return each value's mid-rank in its column, from 0 to 1. A weight is so many tied rows."""
    seen = ~np.isnan(rows)
    if weights is None:
        ranks = rankdata(np.where(seen, rows, np.inf), axis=0)
        return np.where(seen, (ranks - 0.5) / seen.sum(axis=0).clip(1), np.nan)
    ranks = np.full(rows.shape, np.nan)
    for j in np.flatnonzero(seen.any(axis=0)):
        at = np.unique(rows[seen[:, j], j], return_inverse=True)[1]
        masses = np.bincount(at, weights[seen[:, j]])
        ranks[seen[:, j], j] = ((masses.cumsum() - masses / 2) / masses.sum())[at]
    return ranks


def normal_scores(rows: NDArray[Any], weights: Floats | None = None) -> Floats:
    """Return Φ⁻¹ of the `mid_ranks`."""
    return np.asarray(ndtri(mid_ranks(rows, weights).clip(1e-12, 1 - 1e-12)))


def shuffled(rows: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
    """Shuffle each column's values among the cells that have one."""
    permuted = rng.permuted(rows, axis=0)
    if not has_missing(rows):
        return permuted
    result = rows.copy()
    result.T[~np.isnan(rows.T)] = permuted.T[~np.isnan(permuted.T)]
    return result


def _knots(column: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a column's distinct values, and their normal scores."""
    if not (seen := ~np.isnan(column)).any():
        return np.zeros(1), np.zeros(1)
    values, at = np.unique(column[seen], return_inverse=True)
    masses = np.bincount(at, weights[seen]).astype(float)
    scores = normal_scores(values[:, None], masses)[:, 0]
    if len(values) <= _KNOTS:
        return values, scores
    # Both sides of evenly spaced scores, so that the tails and any heavy tie keep their own.
    above = scores.searchsorted(np.linspace(scores[0], scores[-1], _KNOTS // 2))
    chosen = np.union1d(np.maximum(above - 1, 0), above)
    return values[chosen], scores[chosen]


def members_of(labels: Indices) -> list[Indices]:
    """Turn one label per feature into groups of features, ordered by their first ones."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted(groups, key=lambda group: group[0])
