"""The algebra of a Gaussian row that has missing entries.

Let x be a centred row with the entries o observed and m missing, and Θ its precision. Then

    the missing entries have the mean −Θ_mm⁻¹ Θ_mo x_o and the covariance Θ_mm⁻¹;
    the observed entries have the precision Θ_oo − Θ_om Θ_mm⁻¹ Θ_mo, whose determinant is
    det Θ / det Θ_mm.

So a row costs one factorisation of Θ_mm, which is small where little is missing. Prediction uses
the second line, and EM both.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from sqda.runtime.arrays import Floats, Indices


class Filled(NamedTuple):
    """Rows with their missing entries at the conditional means, and each row's log det Θ_mm.

    A filled row's xᵀ Θ x is the squared distance of its observed entries. `spread` is the weighted
    sum of the conditional covariances, if weights were given.
    """

    rows: Floats
    log_dets: Floats
    spread: Floats


def fill(X: Floats, mean: Floats, precision: Floats, weights: Floats | None = None) -> Filled:
    """Centre some rows, in which NaN marks a missing entry, and fill them in."""
    from sqda.solvers.kernels.conditioning import fill_rows

    rows = np.subtract(X, mean, order="C")
    spread = np.zeros((0, 0) if weights is None else precision.shape)
    shares = np.empty(0) if weights is None else weights
    log_dets = fill_rows(rows, np.require(precision, requirements=["C", "W"]), shares, spread)
    return Filled(rows, log_dets, spread if weights is None else spread + np.tril(spread, -1).T)


def marginals(X: Floats, means: Floats, precisions: Floats) -> Floats:
    """Return the observed entries' squared distances, and the log det Θ_mm, as (2, n, K).

    The K `means` may share one precision.
    """
    parts = np.empty((2, len(X), len(means)))
    for k, (mean, precision) in enumerate(zip(means, cycle(precisions))):
        rows, parts[1, :, k], _ = fill(X, mean, precision)
        parts[0, :, k] = np.einsum("ij,ij->i", rows @ precision, rows)
    return parts


def precision_lost(precision: csr_array, missing: Indices) -> tuple[Indices, Floats]:
    """Return the `missing` features with their neighbours, and Θ_·m Θ_mm⁻¹ Θ_m· among those."""
    own = precision[missing]
    touched = np.unique(own.indices).astype(np.intp)
    rows = own.toarray()[:, touched]
    factor = np.linalg.cholesky(rows[:, touched.searchsorted(missing)])
    root = solve_triangular(factor, rows, lower=True, check_finite=False)
    return touched, root.T @ root
