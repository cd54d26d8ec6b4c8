"""`Problem`'s certificate for the group norm, compiled. It shares no code with any solver.

Tests hold it to the plain one, `Problem.certify`.
"""

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.compiling import LOWER, dpotrf, kernel, leaf, uintp

_TILE = 16


@kernel
def certify(
    S: Floats, n: Floats, radii: Floats, thresholds: Floats, precisions: Floats, candidate: Floats
) -> tuple[float, float, Floats, Floats]:
    """Return F, D, and the symmetric Θ and feasible W that they belong to.

    Both are made from their arguments' upper triangles.
    """
    K, p, _ = S.shape
    theta, W = np.empty((K, p, p)), np.empty((K, p, p))
    lengths, shares, objective = np.empty(p), np.empty(p), 0.0
    for i in range(uintp(p)):
        row, first = i % uintp(len(radii)), i + uintp(1)
        lengths[:], shares[:] = 0.0, 0.0
        for k in range(K):
            theta[k, i, i], W[k, i, i] = precisions[k, i, i], S[k, i, i]
            objective += n[k] * S[k, i, i] * precisions[k, i, i]
            for j in range(first, uintp(p)):
                entry, limit = precisions[k, i, j], thresholds[row, j]
                theta[k, i, j] = entry
                objective += 2 * (n[k] * S[k, i, j] * entry + limit * abs(entry))
                lengths[j] += entry * entry
                u = n[k] * (candidate[k, i, j] - S[k, i, j])
                shares[j] += (u - min(max(u, -limit), limit)) ** 2
        for j in range(first, uintp(p)):
            objective += 2 * radii[row, j] * np.sqrt(lengths[j])
            length = np.sqrt(shares[j])
            shares[j] = radii[row, j] / length if length > radii[row, j] else 1.0
        for k in range(K):
            for j in range(first, uintp(p)):
                u, limit = n[k] * (candidate[k, i, j] - S[k, i, j]), thresholds[row, j]
                clipped = min(max(u, -limit), limit)
                W[k, i, j] = S[k, i, j] + (clipped + (u - clipped) * shares[j]) / n[k]
    dual, scratch, sizes = 0.0, np.empty((p, p)), np.empty(3, np.int32)
    for k in range(K):
        objective -= n[k] * _mirrored_log_det(theta[k], scratch, sizes)
        dual += n[k] * (_mirrored_log_det(W[k], scratch, sizes) + p)
    return objective if np.isfinite(objective) else np.inf, dual, theta, W


@leaf
def _mirrored_log_det(A: Floats, scratch: Floats, sizes: NDArray[np.int32]) -> float:
    """Copy A's upper triangle to its lower one. Return log det A, or −∞ unless A ≻ 0."""
    p = len(A)
    for top in range(0, p, _TILE):
        for j in range(uintp(top), uintp(p)):
            for i in range(uintp(top), min(uintp(top + _TILE), j)):
                A[j, i] = A[i, j]
    for i in range(uintp(p)):
        for j in range(i, uintp(p)):
            scratch[i, j] = A[i, j]
    sizes[0], sizes[1], total = LOWER, p, 0.0
    at = np.intp(sizes.ctypes.data)
    dpotrf(at, at + 4, scratch.ctypes.data, at + 4, at + 8)
    for i in range(p):
        total += 2 * np.log(scratch[i, i])
    return total if sizes[2] == 0 and np.isfinite(total) else -np.inf
