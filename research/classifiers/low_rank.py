"""The inverses of diagonal plus low-rank covariances, held without any p × p matrix.

With Σ = D + FᵀF, G = F D^(−½) and I + G Gᵀ = L Lᵀ, Woodbury's identity gives

    log det Σ = log det D + 2 log det L,      xᵀ Σ⁻¹ x = ‖z‖² − ‖L⁻¹ G z‖²,  z = D^(−½) x.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.blocks import Block
from sqda.solvers.linalg import inverses, outers


class LowRankInverses:
    """`Precisions` that can score rows, and do no more."""

    lone_features: Indices = np.empty(0, np.intp)
    diagonal: Floats = np.empty((0, 0))

    def __init__(self, diagonals: Floats, factors: Sequence[Floats]) -> None:
        self._roots = np.sqrt(diagonals)
        self._scaled = [F / root for F, root in zip(factors, self._roots, strict=True)]
        self._cores = [np.linalg.cholesky(np.eye(len(G)) + G @ G.T) for G in self._scaled]

    @cached_property
    def blocks(self) -> list[Block]:
        """The whole inverses after all, for rows with missing values."""
        identity = np.eye(self._roots.shape[1])
        matrices = inverses(np.array([identity + G.T @ G for G in self._scaled]))
        return [Block(np.arange(len(identity)), matrices / outers(self._roots))]

    def log_dets(self) -> Floats:
        """Return each class's log determinant."""
        cores = [np.log(L.diagonal()).sum() for L in self._cores]
        return np.asarray(-2 * (np.log(self._roots).sum(axis=1) + cores))

    def quadratic_form(self, k: int, rows: Floats) -> Floats:
        """Return xᵀ Σ_k⁻¹ x for each row x."""
        z = rows / self._roots[k]
        explained = solve_triangular(
            self._cores[k], self._scaled[k] @ z.T, lower=True, check_finite=False
        )
        return np.asarray(np.square(z).sum(axis=1) - np.square(explained).sum(axis=0))
