"""Regress each feature on its neighbours in a graph.

In a Gaussian graphical model a feature depends on the others only through its neighbours. So these
regressions refit a graph with no penalty, and unlike its maximum-likelihood fit they have a closed
form. eBIC uses their residual variances, the tests of edges their residuals, and the rule "fdr"
what another feature would add to them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.inputs.checks import has_missing
from sqda.solvers.linalg import diagonals

# The most entries of the normal equations that are solved at once.
_BATCH_ENTRIES = 2**16
# Only so much as to give collinear neighbours a solution.
LEAST_SHRINKAGE = 1e-8


class Regressions(NamedTuple):
    """For each feature: a row of `coefficients`, its share of variance left, and its `degrees`.

    Each has a first axis for the classes, unless it is `of_class`.
    """

    coefficients: Floats
    unexplained: Floats
    degrees: Indices

    def of_class(self, k: int) -> "Regressions":
        """Return one class's."""
        return Regressions(self.coefficients[k], self.unexplained[k], self.degrees[k])


def correlations_of(covariances: Floats) -> Floats:
    """Return the correlations. A constant feature has none, not even with itself."""
    roots = np.sqrt(diagonals(covariances))
    roots[roots == 0] = np.inf
    return np.asarray(covariances / roots[:, None] / roots[:, :, None])


def regress_on_neighbours(
    correlations: Floats, precisions: Floats, counts: Floats, shrinkage: float
) -> Regressions:
    """Regress each standardised feature on those with which it has an entry in `precisions`.

    A feature with more neighbours than half of the rows keeps only so many, the strongest. The
    correlations are shrunk by the share `shrinkage`, so that collinear neighbours have a solution.
    """
    linked = _neighbours(precisions, counts)
    coefficients, unexplained = np.zeros(linked.shape), np.ones(linked.shape[:2])
    for k, i, others, among in _batches(correlations, linked, shrinkage):
        own = (1 - shrinkage) * correlations[k, i, others]
        solved = np.linalg.solve(among, own[..., None])[..., 0]
        coefficients[k, i, others] = solved
        unexplained[k, i] -= np.sum(solved * own, axis=1, keepdims=True)
    return Regressions(coefficients, unexplained, linked.sum(axis=2))


class Partials(NamedTuple):
    """At [k, i, j], once `n_fixed` other neighbours of i are held fixed: what is left of i and j.

    That is their `covariances`, and the variances: i's `own`, and the `other`'s.
    """

    covariances: Floats
    own: Floats
    other: Floats
    n_fixed: Indices


def in_every_class(graph: Floats, n_classes: int) -> Floats:
    """Return a graph's sizes of edges, (p, p), in the form of the classes' precisions."""
    return np.broadcast_to(graph + np.eye(len(graph)), (n_classes, *graph.shape))


def given_neighbours(correlations: Floats, graph: Floats, counts: Floats) -> Partials:
    """Hold each feature's neighbours fixed. `graph` has the sizes of shared edges, (p, p)."""
    linked = _neighbours(in_every_class(graph, len(counts)), counts)
    covariances = correlations.copy()
    own, other = np.ones((2, *linked.shape))
    for k, i, others, among in _batches(correlations, linked, LEAST_SHRINKAGE):
        # Regress every feature on i's neighbours.
        batch, inverse = np.arange(len(k))[:, None], np.linalg.inv(among)
        given = correlations[k, others]
        slopes = inverse @ given
        left = np.maximum(1 - np.einsum("bdp,bdp->bp", given, slopes), LEAST_SHRINKAGE)
        own_slopes, own_left = slopes[batch, :, i], left[batch, i]
        covariances[k, i] -= own_slopes @ given
        own[k, i], other[k, i] = own_left[:, None], left[:, None]
        # A neighbour is not itself held fixed, which undoes its term in the regression.
        slope, spread = own_slopes[:, 0], 1 / np.abs(inverse.diagonal(0, 1, 2))
        covariances[k, i, others] = slope * spread
        own[k, i, others], other[k, i, others] = own_left + slope**2 * spread, spread
    return Partials(covariances, own, other, linked.sum(axis=2, keepdims=True) - linked)


def regress_rows(z: Floats, precision: Floats, n_rows: float) -> tuple[Regressions, Floats]:
    """Do as `regress_on_neighbours` from one class's standardised rows, with the residuals too.

    A feature's regression uses the rows that have it and all of its neighbours. In the other rows,
    or in all if those are too few, its residual is NaN.
    """
    counts = np.array([n_rows])
    if not has_missing(z):
        R = z.T @ z / len(z)
        fit = regress_on_neighbours(R[None], precision[None], counts, LEAST_SHRINKAGE).of_class(0)
        return fit, z - z @ fit.coefficients.T
    linked, missing = _neighbours(precision[None], counts)[0], np.isnan(z)
    coefficients, residuals = np.zeros(linked.shape), np.full(z.shape, np.nan)
    unexplained = np.ones(len(linked))
    for i, others in enumerate(map(np.flatnonzero, linked)):
        columns = np.append(others, i)
        rows = np.flatnonzero(~missing[:, columns].any(axis=1))
        if len(rows) > len(others) + 1:
            own = z[np.ix_(rows, columns)]
            own -= own.mean(axis=0)
            products = own.T @ own / len(rows) + LEAST_SHRINKAGE * np.eye(len(others) + 1)
            solved = np.linalg.solve(products[:-1, :-1], products[-1, :-1])
            coefficients[i, others] = solved
            unexplained[i] -= solved @ products[-1, :-1] / products[-1, -1]
            residuals[rows, i] = own[:, -1] - own[:, :-1] @ solved
    return Regressions(coefficients, unexplained, linked.sum(axis=1)), residuals


def _neighbours(precisions: Floats, counts: Floats) -> NDArray[np.bool_]:
    linked, most = precisions != 0, np.maximum(counts // 2, 1).astype(np.intp)
    diagonals(linked)[...] = False
    for k in np.flatnonzero(linked.sum(axis=2).max(axis=1) > most):
        crowded = np.flatnonzero(linked[k].sum(axis=1) > most[k])
        sizes = linked[k, crowded] * np.abs(precisions[k, crowded])
        order = np.argsort(-sizes / np.sqrt(precisions[k].diagonal()), axis=1, kind="stable")
        linked[k, crowded[:, None], order[:, most[k] :]] = False
    return np.asarray(linked)


def _batches(
    correlations: Floats, linked: NDArray[np.bool_], shrinkage: float
) -> Iterator[tuple[Indices, Indices, Indices, Floats]]:
    """Yield regressions with equally many neighbours: in class k, of feature i, on the others.

    All three are columns, so that they index together. Last come the correlations among the others.
    """
    degrees, p = linked.sum(axis=2), linked.shape[1]
    for degree in np.unique(degrees[degrees > 0]):
        alike, size = np.argwhere(degrees == degree), max(_BATCH_ENTRIES // (degree * p), 1)
        for first in range(0, len(alike), size):
            k, i = alike[first : first + size].T
            others = np.nonzero(linked[k, i])[1].reshape(len(k), degree)
            among = correlations[k[:, None, None], others[:, :, None], others[:, None, :]]
            among *= 1 - shrinkage
            diagonals(among)[...] = 1
            yield k[:, None], i[:, None], others, among
