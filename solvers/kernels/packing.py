"""Copy covariances into the forms that the solvers take: exactly symmetric, and packed.

Packed blocks lie end to end in one flat array, each as its (K, m, m) entries. A block's `place` is
the sum of m² over those before it.
"""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels import State
from sqda.solvers.kernels.compiling import helper, intp, kernel, uintp
from sqda.solvers.kernels.simd import transpose_into

_BAND = 32


@kernel
def pack(matrices: Floats, members: Indices, sizes: Indices) -> Floats:
    """Return the blocks of (K, p, p) matrices. `members` lists their features, block by block."""
    K, n_entries = len(matrices), 0
    for m in sizes:
        n_entries += K * m * m
    flat, at, first = np.empty(n_entries), uintp(0), uintp(0)
    for m in sizes:
        for k in range(K):
            for a in range(uintp(m)):
                i = uintp(members[first + a])
                for b in range(uintp(m)):
                    flat[at + b] = matrices[k, i, uintp(members[first + b])]
                at += uintp(m)
        first += uintp(m)
    return flat


@helper
def block_of(packed: State, place: int, m: int) -> State:
    """Return views of one block. The radii and thresholds are packed, or fewer and all alike."""
    (S, n, radii, thresholds), W, B = packed
    start, n_rows = (place, m) if len(radii) >= place + m * m else (0, 1)
    rows = slice(start, start + n_rows * m)
    limits = radii[rows].reshape(n_rows, m), thresholds[rows].reshape(n_rows, m)
    own, shape = slice(len(n) * place, len(n) * (place + m * m)), (len(n), m, m)
    given = S[own].reshape(shape), n, *limits
    return given, W[own].reshape(shape), B[own].reshape(shape)


@kernel
def symmetrize(matrices: Floats, tolerance: float, out: Floats) -> bool:
    """Write the mean of each matrix and its transpose. Tell whether they were finite and alike.

    They are alike if no two entries differ by more than `tolerance` as correlations.
    """
    K, p, _ = matrices.shape
    faults, roots = 0, np.empty(p)
    for k in range(K):
        for i in range(p):
            roots[i] = np.sqrt(matrices[k, i, i])
        for top in range(0, p, _BAND):
            end = min(top + _BAND, p)
            transpose_into(out[k], matrices[k], intp(0), p, top, end)
            for i in range(uintp(top), uintp(end)):
                allowed = tolerance * roots[i]
                for j in range(uintp(p)):
                    faults += not abs(matrices[k, i, j] - out[k, i, j]) <= allowed * roots[j]
                    out[k, i, j] = (matrices[k, i, j] + out[k, i, j]) / 2
    return not faults
