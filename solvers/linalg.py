"""Small operations on stacks of K square matrices."""

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csr_array

from sqda.runtime.arrays import Floats

# An eigenvalue of a correlation matrix this close to zero is rounding error.
ROUNDING = 1e-12
# The spacing of floats at 1.
EPSILON = float(np.finfo(float).eps)
# A sparse matrix is factorised as a dense one up to this size, or from this share of its entries.
_SMALL_CORE = 300
_DENSE_CORE = 0.04
# A prime, which breaks ties in no order: along a chain, only one end would be the least.
_SCRAMBLE = 7919


def diagonals(matrices: Floats) -> Floats:
    """Return a writable view of each matrix's diagonal."""
    view = matrices.diagonal(0, -2, -1)
    view.setflags(write=matrices.flags.writeable)
    return view


def diagonal_matrices(entries: Floats) -> Floats:
    """Return the matrices with these diagonals."""
    matrices = np.zeros(entries.shape + entries.shape[-1:])
    diagonals(matrices)[...] = entries
    return matrices


def outers(vectors: Floats) -> Floats:
    """Return each vector's outer product with itself, (K, p) to (K, p, p)."""
    return vectors[:, :, None] * vectors[:, None, :]


def symmetric(matrices: Floats) -> Floats:
    """Return the mean of each matrix and its transpose."""
    total = np.add(matrices, matrices.swapaxes(-1, -2), order="C")
    total *= 0.5
    return total


def with_eigenvalues(vectors: Floats, values: Floats) -> Floats:
    """Return the symmetric matrices with these eigenvectors, in columns, and these eigenvalues."""
    return symmetric((vectors * values[:, None, :]) @ vectors.swapaxes(1, 2))


def unit_diagonal(matrices: Floats) -> Floats:
    """Scale each matrix's rows and columns alike, to a diagonal of ones."""
    scale = np.sqrt(diagonals(matrices))
    return matrices / scale[..., :, None] / scale[..., None, :]


def log_dets(matrices: Floats) -> Floats:
    """Return each log det; all are −∞ unless every matrix is positive definite."""
    values = np.array([_log_det(matrix) for matrix in matrices])
    return values if np.isfinite(values).all() else np.full(len(matrices), -np.inf)


def _log_det(matrix: Floats, overwrite: bool = False) -> float:
    # NumPy's `cholesky` takes four times as long.
    factor, info = dpotrf(matrix.T, overwrite_a=overwrite, clean=False)
    return -np.inf if info else float(2 * np.log(factor.diagonal()).sum())


def sparse_log_det(matrix: csr_array) -> float:
    """Return the log det of a symmetric sparse matrix, or −∞ unless it is positive definite.

    Features with fewer edges than any neighbour share none, so they are eliminated together, round
    after round. LAPACK takes the dense core that is left, which SuperLU is slow to factorise.
    """
    total = 0.0
    while (p := matrix.shape[0]) > _SMALL_CORE and matrix.nnz < _DENSE_CORE * p**2:
        pivots, degrees = matrix.diagonal(), np.diff(matrix.indptr).astype(np.intp)
        if not (pivots > 0).all():
            return -np.inf
        keys = degrees * p + np.arange(p) * _SCRAMBLE % p
        keys = np.argsort(np.argsort(keys))
        least = np.minimum.reduceat(keys[matrix.indices], matrix.indptr[:-1]) == keys
        leaving = least & (degrees <= np.median(degrees))
        total += np.log(pivots[leaving]).sum()
        rest = matrix[~leaving]
        links = rest[:, leaving] * pivots[leaving] ** -0.5
        matrix = csr_array(rest[:, ~leaving] - links.tocsr() @ links.T)
    if p:
        total += _log_det(matrix.toarray(), overwrite=True)
    return float(total) if np.isfinite(total) else -np.inf


def is_positive_definite(matrices: Floats) -> bool:
    """Tell whether every matrix is."""
    return bool(np.isfinite(log_dets(matrices)).all())


def inverses(matrices: Floats) -> Floats:
    """Invert positive definite matrices, as accurately in mixed units as in common ones."""
    scale = np.sqrt(diagonals(matrices))
    inverse = np.linalg.inv(unit_diagonal(matrices))
    return symmetric(inverse / scale[..., :, None] / scale[..., None, :])
