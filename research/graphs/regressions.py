"""Regress each feature on its neighbours in a graph.

In a Gaussian graphical model a feature depends on the others only through its neighbours. So these
regressions refit a graph with no penalty, and unlike its maximum-likelihood fit they have a closed
form. eBIC uses their residual variances, and the tests of edges their residuals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.inputs.checks import has_missing

# The most entries of the normal equations that are solved at once.
_BATCH_ENTRIES = 2**22


class Regressions(NamedTuple):
    """For each feature: a row of `coefficients`, its share of variance left, and its `degrees`."""

    coefficients: Floats
    unexplained: Floats
    degrees: Indices


def regress_on_neighbours(
    correlations: Floats, precision: Floats, n_rows: float, shrinkage: float
) -> Regressions:
    """Regress each standardised feature on those with which it has an entry in `precision`.

    A feature with more neighbours than half of the rows keeps only so many, the strongest. The
    correlations are shrunk by the share `shrinkage`, so that collinear neighbours have a solution.
    """
    p, linked = len(precision), _neighbours(precision, n_rows)
    degrees, coefficients, unexplained = linked.sum(axis=1), np.zeros((p, p)), np.ones(p)
    for degree in np.unique(degrees[degrees > 0]):
        alike = np.flatnonzero(degrees == degree)
        n_batches = min(len(alike), 1 + len(alike) * degree**2 // _BATCH_ENTRIES)
        for nodes in np.array_split(alike, n_batches):
            others = np.nonzero(linked[nodes])[1].reshape(len(nodes), degree)
            among = (1 - shrinkage) * correlations[others[:, :, None], others[:, None, :]]
            among[:, range(degree), range(degree)] = 1
            own = (1 - shrinkage) * correlations[nodes[:, None], others]
            solved = np.linalg.solve(among, own[..., None])[..., 0]
            coefficients[nodes[:, None], others] = solved
            unexplained[nodes] -= np.einsum("ij,ij->i", solved, own)
    return Regressions(coefficients, unexplained, degrees)


def regress_rows(
    z: Floats, precision: Floats, n_rows: float, shrinkage: float
) -> tuple[Regressions, Floats]:
    """Do the same from standardised rows, and return the residuals too.

    A feature's regression uses the rows that have it and all of its neighbours. In the other rows,
    or in all if those are too few, its residual is NaN.
    """
    if not has_missing(z):
        fit = regress_on_neighbours(z.T @ z / len(z), precision, n_rows, shrinkage)
        return fit, z - z @ fit.coefficients.T
    linked, missing = _neighbours(precision, n_rows), np.isnan(z)
    coefficients, residuals = np.zeros(linked.shape), np.full(z.shape, np.nan)
    unexplained = np.ones(len(linked))
    for i, others in enumerate(map(np.flatnonzero, linked)):
        columns = np.append(others, i)
        rows = np.flatnonzero(~missing[:, columns].any(axis=1))
        if len(rows) > len(others) + 1:
            own = z[np.ix_(rows, columns)]
            own -= own.mean(axis=0)
            products = own.T @ own / len(rows) + shrinkage * np.eye(len(others) + 1)
            solved = np.linalg.solve(products[:-1, :-1], products[-1, :-1])
            coefficients[i, others] = solved
            unexplained[i] -= solved @ products[-1, :-1] / products[-1, -1]
            residuals[rows, i] = own[:, -1] - own[:, :-1] @ solved
    return Regressions(coefficients, unexplained, linked.sum(axis=1)), residuals


def pairwise_correlations(residuals: Floats, floor: float) -> tuple[Floats, Floats | float]:
    """Return each pair's correlation about 0 in the rows that have both, and their share of all.

    `floor` is added to each variance.
    """
    e, seen = np.nan_to_num(residuals), 1.0 - np.isnan(residuals)
    shares: Floats | float
    if seen.all():
        squares, shares = np.sum(e**2, axis=0)[:, None], 1.0
    else:
        squares, shares = (e**2).T @ seen, seen.T @ seen / len(e)
    squares += floor * len(e)
    return e.T @ e / np.sqrt(squares * squares.T), shares


def _neighbours(precision: Floats, n_rows: float) -> NDArray[np.bool_]:
    linked, most = precision != 0, max(int(n_rows / 2), 1)
    np.fill_diagonal(linked, False)
    for i in np.flatnonzero(linked.sum(axis=1) > most):
        sizes = linked[i] * np.abs(precision[i]) / np.sqrt(precision.diagonal())
        linked[i, np.argsort(-sizes, kind="stable")[most:]] = False
    return np.asarray(linked)
