"""The compiled loop of `checks`: one pass over given covariances."""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.compiling import intp, kernel, uintp
from sqda.solvers.kernels.simd import transpose_into

_BAND = 32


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
