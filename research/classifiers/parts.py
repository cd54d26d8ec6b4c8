"""Split each class into parts by k-means, so that each part can be a class of the convex problem.

Among equally scaled columns, k-means cuts noise as readily as a true gap. So each column is
standardised within the class, and stretched by how much its histogram differs between the classes.

Copies of a row are merged, so neither the rows' order nor a weight in place of copies changes the
parts. A weight above 1 counts as that many rows, and a smaller one as one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import KMeans

from sqda.estimators.features import rank_columns
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.missing import observed_means
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.warning_filters import held_back
from sqda.solvers.inputs.checks import row_chunks

# A class has at most one part for so many rows. A part with fewer than these joins the others.
_ROWS_PER_PART = 10
_FEWEST_ROWS = 5
# The centres are found on an even sample of the rows, and on the most telling columns.
_MOST_ROWS = 20_000
_MOST_COLUMNS = 256
# In standard deviations. No edge is at a round number, where values such as the mean may tie.
_BIN_EDGES = np.linspace(-2.375, 2.375, 20)
# Chance can give a χ² so many standard errors.
_CHANCE = 3
# A class is standardised as if its deviation were at least this share of the whole column's.
_NARROWEST = 0.3


class Parts(NamedTuple):
    """Rows whose classes are the parts, and the parts' priors if the classes were given any.

    With at most m parts a class, those of class k have their slots from k m on.
    """

    data: TrainingSet
    slots: Indices
    priors: Floats | None


class Splitter(NamedTuple):
    """One way to split every class into at most `n_parts`. The default leaves them whole.

    k-means keeps the best of `n_starts`.
    """

    n_parts: int = 1
    seed: int = 0
    n_starts: int = 3

    def parts(self, data: TrainingSet, priors: Floats | None) -> Parts:
        """Split the classes, which have these `priors`."""
        if self.n_parts == 1:
            return Parts(data, np.arange(len(data.classes)), priors)
        used, codes = data.counts > 0, np.full(len(data.X), -1)
        slots, codes[used] = np.unique(self._slots(data)[used], return_inverse=True)
        owners = slots // self.n_parts
        if priors is not None:
            counts = np.bincount(codes[used], data.counts[used])
            priors = priors[owners] * counts / np.bincount(owners, counts)[owners]
        names = np.array(part_names(data.classes, owners))
        return Parts(TrainingSet(data.X, codes, names, data.weights), slots, priors)

    def _slots(self, data: TrainingSet) -> Indices:
        sample, columns = data.thinned(_MOST_ROWS), np.arange(data.X.shape[1])
        if len(columns) > _MOST_COLUMNS:
            columns = rank_columns(sample)[:_MOST_COLUMNS]
        X = sample.columns(columns)
        origin, deviation = observed_means(X, sample.counts), _deviation(X, sample.counts)
        deviation[deviation == 0] = np.inf
        z = (X - origin) / deviation
        relevance, slots = _relevance(z, sample), data.codes.astype(np.intp) * self.n_parts
        for k in np.unique(sample.codes):
            own, rows = sample.codes == k, np.flatnonzero(data.codes == k)
            stretch = np.sqrt(relevance) / _deviation(z[own], sample.counts[own]).clip(_NARROWEST)
            centres = self._centres(z[own] * stretch, sample.counts[own])
            for run in row_chunks(len(rows), data.X.shape[1]):
                values = data.X[np.ix_(rows[run], columns)]
                slots[rows[run]] += _nearest((values - origin) / deviation * stretch, centres)
        return slots

    def _centres(self, z: Floats, weights: Floats) -> Floats:
        """Return the centres of one class's parts."""
        copies, mean = np.maximum(weights, 1), observed_means(z, weights)
        points, at = np.unique(np.where(np.isnan(z), mean, z), axis=0, return_inverse=True)
        n_parts = min(self.n_parts, int(copies.sum() // _ROWS_PER_PART), len(points))
        if n_parts < 2:
            return mean[None]
        k_means = KMeans(n_parts, n_init=self.n_starts, random_state=self.seed)
        with held_back():  # that it found fewer distinct clusters
            k_means.fit(points, sample_weight=np.bincount(at.ravel(), weights))
        sizes = np.bincount(_nearest(z, k_means.cluster_centers_), copies, n_parts)
        return np.asarray(k_means.cluster_centers_[sizes >= _FEWEST_ROWS])


WHOLE = Splitter()


def most_parts(data: TrainingSet) -> int:
    """Return how many parts the largest class has rows for."""
    copies = np.where(data.counts > 0, np.maximum(data.counts, 1), 0)
    return max(int(np.bincount(data.codes + 1, copies).max() // _ROWS_PER_PART), 1)


def part_names(classes: NDArray[Any], owners: Indices) -> list[str]:
    """Name the parts, whose classes are the sorted `owners`."""
    numbers = np.arange(len(owners)) - owners.searchsorted(owners) + 1
    return [f"{label}, part {j}" for label, j in zip(classes[owners], numbers, strict=True)]


def _deviation(X: Floats, weights: Floats) -> Floats:
    """Return each column's standard deviation, which for a constant one is 0 exactly."""
    X = X - np.fmin.reduce(X)
    span = np.fmax(np.fmax.reduce(X), 1e-300)  # in whose units the squares do not overflow
    X /= span
    squares = (X - observed_means(X, weights)) ** 2
    return np.asarray(span * np.sqrt(observed_means(squares, weights)))


def _relevance(z: Floats, rows: TrainingSet) -> Floats:
    """Return each column's χ² of bins against classes, in standard errors beyond chance, or 1."""
    bins, relevance = np.digitize(z, _BIN_EDGES), np.ones(z.shape[1])
    for j, seen in enumerate(~np.isnan(z.T)):
        counts = np.zeros((len(rows.classes), len(_BIN_EDGES) + 1))
        np.add.at(counts, (rows.codes[seen], bins[seen, j]), np.maximum(rows.counts[seen], 1))
        counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
        if min(counts.shape) > 1:
            expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
            chi_square = ((counts - expected) ** 2 / expected).sum()
            df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
            relevance[j] = max((chi_square - df) / np.sqrt(2 * df) - _CHANCE, 1)
    return relevance


def _nearest(z: Floats, centres: Floats) -> Indices:
    """Return each row's nearest centre, in the columns that the row has."""
    distances = ~np.isnan(z) @ centres.T**2 - 2 * np.nan_to_num(z) @ centres.T
    return np.asarray(distances.argmin(axis=1))
