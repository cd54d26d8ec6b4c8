"""The compiled loop of `estimators.missing`: one small Cholesky factorisation for each row."""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.compiling import finite_leaf, kernel, uintp


@kernel
def fill_rows(rows: Floats, precision: Floats, weights: Floats, spread: Floats) -> Floats:
    """Replace each NaN of some centred rows by its conditional mean. Return each log det Θ_mm.

    If there are `weights`, add the weighted Θ_mm⁻¹ to the lower triangle of `spread`.
    """
    n, p = rows.shape
    log_dets, columns, pulls = np.zeros(n), np.empty(p, np.intp), np.empty(p)
    most = 0
    for r in range(n):
        m = 0
        for j in range(p):
            m += np.isnan(rows[r, j])
        most = max(most, m)
    factor, inverse = np.empty((most, most)), np.empty((most, most))
    for r in range(n):
        m = 0
        for j in range(p):
            if np.isnan(rows[r, j]):
                columns[m], rows[r, j] = j, 0.0
                m += 1
        # Θ_mm = L Lᵀ, with the diagonal of L stored as its reciprocal; then L y = −Θ_mo x_o.
        for a in range(m):
            source = precision[columns[a]]
            for b in range(a):
                left = source[columns[b]] - _dot(factor[a], factor[b], 0, b)
                factor[a, b] = left * factor[b, b]
            pivot = source[columns[a]] - _dot(factor[a], factor[a], 0, a)
            factor[a, a] = 1 / np.sqrt(pivot)
            log_dets[r] += np.log(pivot)
            pulls[a] = -(_dot(source, rows[r], 0, p) + _dot(factor[a], pulls, 0, a)) * factor[a, a]
        for a in range(m - 1, -1, -1):
            rows[r, columns[a]] = value = pulls[a] * factor[a, a]
            for b in range(a):
                pulls[b] -= value * factor[a, b]
        if len(weights):
            # Row b of `inverse` is column b of L⁻¹.
            for a in range(m):
                inverse[a, a] = factor[a, a]
                for b in range(a):
                    inverse[b, a] = -_dot(factor[a], inverse[b], b, a) * factor[a, a]
            for a in range(m):
                for b in range(a + 1):
                    entry = _dot(inverse[a], inverse[b], a, m)
                    spread[columns[a], columns[b]] += weights[r] * entry
    return log_dets


@finite_leaf
def _dot(x: Floats, y: Floats, start: int, stop: int) -> float:
    total = 0.0
    for at in range(uintp(start), uintp(stop)):
        total += x[at] * y[at]
    return total
