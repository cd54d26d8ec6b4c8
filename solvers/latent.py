"""Latent variables (Chandrasekaran, Parrilo and Willsky, 2012): sparse minus low rank.

A few hidden factors make every pair of features depend on each other. With the factors held fixed
the precision A_k may still be sparse. That of the features alone is Θ_k = A_k − L_k, where L_k ⪰ 0
has one direction for each factor. So the penalty falls on A, and F gains μ Σ_k n_k tr L_k, which
keeps the rank low.

The dual gains the constraint W_k ⪰ S_k − μ I. Theorem 1 does not hold, so nothing is screened.
"""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import (
    ROUNDING,
    diagonal_matrices,
    diagonals,
    is_positive_definite,
    with_eigenvalues,
)


def low_rank_price(low_rank: Floats, precisions: Floats, counts: Floats, mu: float) -> float:
    """Return μ Σ_k n_k tr L_k, or infinity unless each L_k is semidefinite to within rounding."""
    slack = diagonal_matrices(ROUNDING * (diagonals(precisions) + np.abs(diagonals(low_rank))))
    if not is_positive_definite(low_rank + slack):
        return np.inf
    return float(mu * counts @ diagonals(low_rank).sum(axis=1))


def feasible_share(moves: Floats, mu: float) -> float:
    """Return the largest share, up to 1, of the W_k − S_k that keeps them above −μ I."""
    if not np.isfinite(moves).all():
        return 0.0
    return mu / max(-float(np.linalg.eigvalsh(moves).min()), mu)


def semidefinite_part(matrices: Floats) -> Floats:
    """Return the nearest positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return with_eigenvalues(vectors, values.clip(min=0))
