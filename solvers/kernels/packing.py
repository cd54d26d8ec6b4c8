"""Store many blocks end to end in one flat array, each as its (K, m, m) entries.

A block's `place` is the sum of m² over those before it.
"""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import helper, kernel, uintp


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
def block_of(flat: Floats, place: int, K: int, m: int) -> Floats:
    """Return a view of one block."""
    return flat[K * place : K * (place + m * m)].reshape(K, m, m)


@helper
def limits_of(limits: Floats, place: int, m: int) -> Floats:
    """Return a block's radii or thresholds. They are packed, or else fewer and all alike."""
    start, n_rows = (place, m) if len(limits) >= place + m * m else (0, 1)
    return limits[start : start + n_rows * m].reshape(n_rows, m)
