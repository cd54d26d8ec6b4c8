"""DRDA's path, which shrinks the covariances toward their diagonals, and the paper's s.

On wide data such a covariance is Σ = D + FᵀF, whose inverse needs no p × p matrix. With
G = F D^(−½) and I + G Gᵀ = L Lᵀ, Woodbury's identity gives

    log det Σ = log det D + 2 log det L,      xᵀ Σ⁻¹ x = ‖z‖² − ‖L⁻¹ G z‖²,  z = D^(−½) x.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from scipy.linalg import solve_triangular

from sqda.estimators.gaussian import Precisions
from sqda.estimators.regularizers import Regularizer, Step
from sqda.estimators.summary import Summary, check_dense_fits
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Remedy
from sqda.solvers import BlockTooLargeError, GroupNorm
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.inputs.checks import SingularCovarianceError, check_invertible, check_variances
from sqda.solvers.inputs.covariances import TILE
from sqda.solvers.linalg import diagonals, inverses, outers

# Woodbury's identity loses too many digits if the diagonal is a smaller share of the variances.
_LEAST_DIAGONAL = 1e-6


class DiagonalRegularizer(Regularizer[BlockDiagonal]):
    """DRDA: the inverses of (1 − alpha) S_k + alpha diag(S_k)."""

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step[BlockDiagonal]]:
        covariances, names = summary.shrunk(ridge, pooling), summary.names
        variances = check_variances(covariances.diagonal(), names)
        dense = cache(covariances.dense)  # formed once, and only after the memory check
        for alpha in alphas:
            if alpha == 1:
                yield Step(BlockDiagonal(1 / variances))
                continue
            check_dense_fits(
                variances.shape,
                "DRDA",
                Remedy("use {}", alpha=1),
                "fit SQDA, which splits the features into blocks",
            )
            shrunk = (1 - alpha) * dense()
            diagonals(shrunk)[...] = variances
            check_invertible(shrunk, names)
            whole = Block(np.arange(variances.shape[1]), inverses(shrunk))
            yield Step(BlockDiagonal.assemble(variances, [whole]))


class LowRankRegularizer(Regularizer[Precisions]):
    """DRDA for cross-validation, which only scores rows: wide data's inverses are never formed."""

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step[Precisions]]:
        covariances = summary.shrunk(ridge, pooling)
        variances = check_variances(covariances.diagonal(), summary.names)
        factors, added = covariances.low_rank() or ((), 0.0)
        is_wide = bool(factors) and max(map(len, factors)) < variances.shape[1]
        rests = {alpha: (1 - alpha) * added + alpha * variances for alpha in alphas if is_wide}
        low = [a for a in rests if a < 1 and (rests[a] > _LEAST_DIAGONAL * variances).all()]
        others = [alpha for alpha in alphas if alpha not in low]
        dense = DiagonalRegularizer().steps(summary, ridge, pooling, others)
        for alpha in alphas:
            if alpha in low:
                yield Step(LowRankInverses(rests[alpha], [np.sqrt(1 - alpha) * F for F in factors]))
            else:
                yield next(dense)


def edge_mass(precisions: BlockDiagonal) -> float:
    """Return Σ_{i≠j} ‖θ_ij‖₂, the numerator of the paper's s."""
    return 2 * float(GroupNorm().value(precisions.edges()[1]).sum())


def qda_edge_mass(summary: Summary, ridge: float, pooling: float) -> float:
    """Return the denominator of s; NaN where QDA has no edge, does not exist, or is large."""
    if len(summary.scale) > TILE:
        return np.nan
    try:
        qda = next(DiagonalRegularizer().steps(summary, ridge, pooling, [0.0]))
    except (SingularCovarianceError, BlockTooLargeError):
        return np.nan
    return edge_mass(qda.precisions) or np.nan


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
