"""Latent variables (Chandrasekaran, Parrilo and Willsky, 2012): sparse minus low rank.

A few hidden factors make every pair of features depend on each other. With the factors held fixed
the precision A_k may still be sparse. That of the features alone is Θ_k = A_k − L_k, where L_k ⪰ 0
has one direction for each factor. So the penalty falls on A, and F gains μ Σ_k n_k tr L_k, which
keeps the rank low.

The dual gains the constraint W_k ⪰ S_k − μ I. Theorem 1 does not hold, so nothing is screened.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, eigvalsh

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.linalg import (
    ROUNDING,
    diagonal_matrices,
    diagonals,
    is_positive_definite,
    outers,
    with_eigenvalues,
)

_FAINTEST_FACTOR = 1e-4
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# With more rounding than this in a row, A might no longer be positive definite.
_COARSEST = 0.01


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
    lowest = min(eigvalsh(move, subset_by_index=(0, 0), check_finite=False)[0] for move in moves)
    return mu / max(-float(lowest), mu)


def semidefinite_part(matrices: Floats) -> Floats:
    """Return the nearest positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return with_eigenvalues(vectors, values.clip(min=0))


def top_factors(
    sparse: Floats, S: Floats, most: int | None = None, error: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Return one class's likeliest factors beside A, with no penalty: d, B and H.

    Let A S have the eigenvectors Z, with Zᵀ A⁻¹ Z = I and eigenvalues d > 1, one for each factor.
    Then L = B Bᵀ with B = Z diag(1 − 1/d)^½. They explain H Hᵀ of S, with H = S B diag(d)^−½.

    Single precision takes half the time. It serves if its rounding of A S is within `error`.
    """
    roots = np.sqrt(sparse.diagonal())
    units = np.outer(roots, roots)
    pair = S * units, sparse / units
    if _SINGLE_EPSILON * np.abs(pair[0]).max() < min(error, _COARSEST / len(S)):
        pair = pair[0].astype(np.float32), pair[1].astype(np.float32)
    d, Z = eigh(*pair, type=3, subset_by_value=(1, np.inf), check_finite=False)
    d, Z = d[::-1][:most].astype(float), roots[:, None] * Z[:, ::-1][:, :most]
    B = Z * np.sqrt(1 - 1 / d)
    return d, B, S @ B / np.sqrt(d)


class Factors(NamedTuple):
    """Each class's B and H, as in `top_factors`."""

    roots: tuple[Floats, ...]
    loadings: tuple[Floats, ...]

    def low_rank(self) -> Floats:
        """Return L."""
        return np.stack([B @ B.T for B in self.roots])

    def explained(self) -> Floats:
        """Return the part G of S that the factors explain."""
        return np.stack([H @ H.T for H in self.loadings])


def best_factors(sparse: Floats, covariances: Floats, mu: float, error: float = 0.0) -> Factors:
    """Return the factors that are best for this A ≻ 0. The penalty only takes μ I from S."""
    lowering = mu * np.eye(covariances.shape[1])
    found = (
        top_factors(A, S - lowering, error=error) for A, S in zip(sparse, covariances, strict=True)
    )
    _, roots, loadings = zip(*found, strict=True)
    return Factors(roots, loadings)


def ranks(low_rank: Floats, precisions: Floats) -> Indices:
    """Return each class's number of factors, less any that may be a solver's error."""
    values = np.linalg.eigvalsh(low_rank / outers(np.sqrt(diagonals(precisions))))
    return np.asarray(np.count_nonzero(values > _FAINTEST_FACTOR, axis=1))
