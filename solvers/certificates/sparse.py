"""Certify a sparse Θ under the group norm, with no dense factorisation of W.

For a feasible W, with u = n (W − S) and E_k = Θ_k W_k − I,

    F(Θ) − D(W) = P(Θ) − ⟨u, Θ⟩ + Σ_k n_k (tr E_k − log det(I + E_k)).

If Θ_k is positive definite, the eigenvalues of E_k are real, and the root of the sum of their
squares is at most q = ‖E_k‖_F, in any units. If q < 1, W_k is positive definite too, and

    tr E_k − log det(I + E_k) ≤ −q − log(1 − q).

That takes one sparse product, and is mostly one to five times the plain gap. All of it is in double
precision. W may be stored in single precision: the feasible W is then the stored one plus a
rounding Δ, and q gains ‖Θ‖ ‖Δ‖_F.
"""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import Team
from sqda.solvers.blocks import SparseBlock
from sqda.solvers.objective import Objective

_BAND = 64


def grade_sparse(
    problem: Objective, lam: float, precisions: SparseBlock, W: Floats, team: Team
) -> tuple[float, float]:
    """Return F and a bound on F − D, or infinities. W becomes feasible, from its upper triangle."""
    from sqda.solvers.kernels import certificates as kernels

    (K, p), n = precisions.diagonal.shape, problem.counts
    write = problem.source.row_writer(np.float64)
    variances, theta = np.array(problem.variances), precisions.compressed()

    def project(top: int) -> Floats:
        rows, sums = slice(top, min(top + _BAND, p)), np.zeros((K, kernels.N_SUMS))
        S = np.empty((K, rows.stop - top, p))
        write(rows, slice(top, p), S[:, :, top:])
        given = S, n, *problem.penalty.group_radii(lam, p, rows)
        kernels.project_band(given, variances, W, theta, top, rows.stop, sums)
        return sums

    def multiply(top: int) -> Floats:
        sums = np.zeros((K, kernels.N_SUMS))
        kernels.band_residuals(variances, W, theta, top, min(top + _BAND, p), sums)
        return sums

    parts = np.array(team.map(project, range(0, p, _BAND)) + team.map(multiply, range(0, p, _BAND)))
    sums = parts.sum(axis=0)
    sums[:, kernels.NORM] = parts[..., kernels.NORM].max(axis=0)
    if (excess := kernels.excess(sums, n)) == np.inf:
        return np.inf, np.inf
    objective = float(sums[0, kernels.LINEAR] - n @ precisions.log_dets())
    return (objective, excess) if objective < np.inf else (np.inf, np.inf)
