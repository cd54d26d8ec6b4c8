"""Regress each feature on its neighbours in a graph.

In a Gaussian graphical model a feature depends on the others only through its neighbours. So these
regressions refit a graph with no penalty, and unlike its maximum-likelihood fit they have a closed
form. eBIC uses their residual variances, and the tests of edges their residuals.
"""

from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Floats, Indices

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
    p, most = len(precision), max(int(n_rows / 2), 1)
    linked = precision != 0
    np.fill_diagonal(linked, False)
    for i in np.flatnonzero(linked.sum(axis=1) > most):
        sizes = linked[i] * np.abs(precision[i]) / np.sqrt(precision.diagonal())
        linked[i, np.argsort(-sizes, kind="stable")[most:]] = False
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
