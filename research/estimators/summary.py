"""Reduce the training rows to class sizes, means and covariances, which is all that a fit needs.

Before a solver sees the covariances, they are standardised, moved toward the pooled covariance, and
given a ridge, in that order. `Shrunk` does so on demand, so one summary serves every setting.

Where values are missing, the moments are those that EM expects the complete rows to have.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from sqda.estimators.features import Features
from sqda.estimators.gaussian import Gaussians
from sqda.estimators.inputs import TrainingSet, given_names
from sqda.estimators.missing import Coverage, expected_moments
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.memory import shortage
from sqda.runtime.messages import Message, Remedy
from sqda.solvers import BlockTooLargeError
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import Names, has_missing, row_chunks
from sqda.solvers.inputs.covariances import Covariances, Moments, class_moments
from sqda.solvers.linalg import diagonals

# Arrays of (K, p, p) floats alive at once while whole covariances are inverted.
_COPIES = 6
# A variance this far below the variance between the classes is rounding error.
_NEGLIGIBLE = 1e-24


@dataclass(frozen=True)
class Shrunk(Covariances):
    """(1 − pooling) S_k + pooling Σ_l share_l S_l + ridge I, where S is in units of `scale`."""

    source: Covariances
    scale: Floats
    shares: Floats
    pooling: float = 0.0
    ridge: float = 0.0

    def diagonal(self) -> Floats:
        return self._pooled(self.source.diagonal() / self.scale**2) + self.ridge

    def tile(self, rows: slice, columns: slice) -> Floats:
        units = np.outer(self.scale[rows], self.scale[columns])
        tile = self._pooled(self.source.tile(rows, columns) / units)
        if rows == columns:
            diagonals(tile)[...] = self.diagonal()[:, rows]
        return tile

    def take(self, features: Indices) -> "Shrunk":
        return replace(self, source=self.source.take(features), scale=self.scale[features])

    def low_rank(self) -> tuple[Sequence[Floats], float] | None:
        if (source := self.source.low_rank()) is None:
            return None
        parts = [F / self.scale for F in source[0]]
        mixtures = (1 - self.pooling) * np.eye(len(parts)) + self.pooling * self.shares
        factors = [
            np.vstack([np.sqrt(w) * F for w, F in zip(mixture, parts, strict=True) if w])
            for mixture in mixtures
        ]
        return factors, self.ridge

    def _pooled(self, values: Floats) -> Floats:
        if self.pooling:
            pooled = np.einsum("k,k...->...", self.shares, values)
            values *= 1 - self.pooling
            values += self.pooling * pooled
        return values


@dataclass(frozen=True)
class Summary:
    """All that a Gaussian classifier needs of its training rows.

    `means` are in the data's units, and `covariances` in units of `scale`. `present` lists the
    classes that these rows hold, which in a fold may not be all. Only rows with missing values have
    a `coverage`.
    """

    present: Indices
    counts: Floats
    means: Floats
    scale: Floats
    covariances: Shrunk
    typical_variance: float
    names: Names
    features: Features | None = None
    coverage: Coverage | None = None

    def shrunk(self, ridge: float, pooling: float) -> Shrunk:
        """Return the covariances, pooled, plus `ridge` times the mean pooled variance."""
        return replace(self.covariances, pooling=pooling, ridge=ridge * self.typical_variance)

    def model(self, precisions: BlockDiagonal, priors: Floats | None) -> Gaussians:
        """Return the model with these precisions. `priors` has an entry for every class."""
        shares = self.counts
        if priors is not None and priors[self.present].any():
            shares = priors[self.present]
        return Gaussians(shares / shares.sum(), self.means, self.scale, precisions, self.features)


def summarize(
    data: TrainingSet,
    standardize: bool,
    names: list[str] | None,
    rows: Indices | None = None,
    features: Features | None = None,
    em_prior: bool = True,
) -> Summary:
    """Summarise the training set, or these rows of it: its columns, or these features of them.

    Without an `em_prior`, rows with missing values get their maximum-likelihood moments.
    """
    if features:
        data = replace(data, X=features.of(data.X))
    codes, present = data.codes, np.arange(len(data.classes))
    if rows is not None:
        present = np.unique(codes[rows]).astype(np.intp)
        codes = np.searchsorted(present, codes)
    units = _magnitudes(data.X) if standardize else np.ones(data.X.shape[1])
    coverage = None
    if has_missing(data.X):
        used = np.arange(len(codes)) if rows is None else rows
        used = used[data.counts[used] > 0]
        shape = len(present), data.X.shape[1]
        check_dense_fits(
            shape, "Modelling missing values", Remedy("set {}", "max_features"), "drop columns"
        )
        X, own = data.X[used] / units, codes[used].astype(np.intp)
        moments, coverage = expected_moments(X, own, data.counts[used], len(present), em_prior)
    else:
        moments = class_moments(data.X, codes, len(present), data.weights, rows, units)
    named = Names(names, data.classes[present].tolist())
    if features:
        named = named.take(features.kept)
    summary = summarize_moments(moments, standardize, named, units)
    return replace(summary, present=present, features=features, coverage=coverage)


def summarize_for_fit(
    estimator: BaseEstimator, data: TrainingSet, features: Features | None, em_prior: bool
) -> Summary:
    """Summarise all the rows for an estimator, and report what missing values leave unknown."""
    names = given_names(estimator)
    summary = summarize(data, estimator.standardize, names, None, features, em_prior)
    if summary.coverage:
        summary.coverage.report(summary.names)
    return summary


def summarize_moments(
    moments: Moments, standardize: bool, names: Names, units: Floats | float = 1.0
) -> Summary:
    """Summarise the moments of some columns, which were first divided by `units`."""
    shares = moments.counts / moments.counts.sum()
    within = shares @ moments.covariances.diagonal()
    apart = moments.means - moments.means[0]
    between = shares @ (apart - shares @ apart) ** 2
    # A feature with no spread within the classes is measured by its spread between them.
    spread = np.where(within > _NEGLIGIBLE * between, within, between)
    scale = np.sqrt(spread, where=standardize & (spread > 0), out=np.ones_like(spread))
    typical = np.mean(within / scale**2) or np.mean(between / scale**2) or 1.0
    return Summary(
        np.arange(len(shares)),
        moments.counts,
        moments.means * units,
        scale * units,
        Shrunk(moments.covariances, scale, shares),
        float(typical),
        names,
    )


def check_dense_fits(shape: tuple[int, ...], task: str, *remedies: Remedy | str) -> None:
    """Raise an error unless there is memory to invert K covariances of p features."""
    K, p = shape
    if cause := shortage(f"{task} on {p:,} features", 8 * _COPIES * K * p**2):
        raise BlockTooLargeError(Message(cause, *remedies))


def _magnitudes(X: NDArray[Any]) -> Floats:
    """Return a power of two near each column's size: dividing by it is exact, and squares fit."""
    largest = np.zeros(X.shape[1])
    for rows in row_chunks(*X.shape):
        np.fmax(largest, np.fmax.reduce(np.abs(X[rows], dtype=float)), out=largest)
    return np.asarray(np.ldexp(1.0, np.frexp(largest)[1] - 1))
