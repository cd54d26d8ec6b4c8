"""The two regularisation paths from naive Bayes (alpha = 1) to QDA (alpha = 0).

SQDA's penalises the precisions, which makes them sparse. DRDA's shrinks the covariances toward
their diagonals. Either turns a `Summary` into one `Step` for each alpha, so the estimators and
their searches need not know which they have.

On wide data DRDA's covariance is Σ = D + FᵀF, whose inverse needs no p × p matrix. With
G = F D^(−½) and I + G Gᵀ = L Lᵀ, Woodbury's identity gives

    log det Σ = log det D + 2 log det L,      xᵀ Σ⁻¹ x = ‖z‖² − ‖L⁻¹ G z‖²,  z = D^(−½) x.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from sklearn.base import BaseEstimator

from sqda.estimators.inputs import given_names
from sqda.estimators.parameters import align_edge_weights, check_flag
from sqda.estimators.summary import Summary, check_dense_fits
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy
from sqda.solvers import BlockTooLargeError, DifferenceNorm, EdgePenalty, GroupNorm, Problem, Result
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.inputs.checks import (
    SingularCovarianceError,
    check_edge_weights,
    check_invertible,
    check_number,
    check_variances,
)
from sqda.solvers.inputs.covariances import TILE, Covariances
from sqda.solvers.linalg import diagonals, inverses, outers
from sqda.solvers.methods import make_solver
from sqda.solvers.paths import iter_path
from sqda.solvers.penalties.checks import check_norm, is_differential
from sqda.solvers.penalties.matrix_penalty import AnyPenalty, MatrixPenalty
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.solver import Solver

# An adaptive weight is finite: an edge counts as at least this share of the largest.
_FAINTEST_EDGE = 1e-6
# Those sizes come from a fit with this much more ridge, which always exists and is less noisy.
_PILOT_RIDGE = 0.3
# Woodbury's identity loses too many digits if the diagonal is a smaller share of the variances.
_LEAST_DIAGONAL = 1e-6


@dataclass(frozen=True)
class Step:
    """The precisions at one alpha, and the solver's result if they needed one."""

    precisions: BlockDiagonal
    result: Result | None = None

    @property
    def unconverged(self) -> bool:
        """Whether a solver fell short of its tolerance."""
        return self.result is not None and not self.result.converged

    @property
    def edges(self) -> float:
        """The number of edges that a solver left, or NaN without one."""
        return self.result.edge_blocks.n_edges() if self.result else np.nan


class Regularizer(Protocol):
    """A way to regularise the precisions."""

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step]:
        """Yield the step at each of the decreasing `alphas`."""

    def has_closed_form(self, n_classes: int) -> bool:
        """Tell whether alpha = 0 leaves no penalty, so that its step needs no solver."""
        return True

    def is_plain_qda(self, n_classes: int, *strengths: object) -> bool:
        """Tell whether a penalty, ridge and pooling of these strengths leave the likelihood alone.

        With missing values such a fit is still the maximum likelihood, so EM gets no prior.
        """
        return not any(strengths) and self.has_closed_form(n_classes)


@dataclass(frozen=True)
class SparseRegularizer(Regularizer):
    """SQDA: λ = alpha λ_max. λ₁ is `l1` times the λ_max that the problem has without it.

    `edge_weights` are of all the columns. `adaptive` divides each by its edge's squared size.
    """

    l1: float
    norm: AnyPenalty | None
    edge_weights: Floats | None
    solver: Solver
    tol: float
    n_jobs: int | None
    adaptive: bool = False
    latent: float | None = None

    def is_differential(self, n_classes: int) -> bool:
        """Tell whether the penalty spares what the classes share."""
        return isinstance(self.norm, EdgePenalty) and is_differential(self.norm, n_classes)

    def has_closed_form(self, n_classes: int) -> bool:
        if isinstance(self.norm, MatrixPenalty):  # whose constraints show only once p is known
            return False
        penalty = Penalty(self.l1, self.edge_weights, check_norm(self.norm, n_classes))
        return penalty.vanishes(n_classes)

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step]:
        weighted = self.adaptive and bool(self.l1 or any(alphas))
        problem = replace(self, adaptive=weighted).problem(summary, ridge, pooling)
        # λ_max can itself take a fit, which alpha = 0 does not need.
        lams = (alpha * problem.lam_scale if alpha else 0.0 for alpha in alphas)
        for result in self.solve(problem, lams):
            yield Step(result.blocks, result)

    def problem(self, summary: Summary, ridge: float, pooling: float) -> Problem:
        """Return the problem of these rows."""
        weights = self.edge_weights
        if weights is not None and summary.features:
            weights = weights[np.ix_(summary.features.kept, summary.features.kept)]
        if self.adaptive:
            size = DifferenceNorm() if self.is_differential(len(summary.counts)) else GroupNorm()
            factors = _adaptive_weights(summary.shrunk(ridge + _PILOT_RIDGE, pooling), size)
            weights = factors if weights is None else weights * factors
        problem_with = partial(
            Problem,
            summary.shrunk(ridge, pooling),
            summary.counts,
            weights=weights,
            norm=self.norm,
            latent=self.latent,
            feature_names=summary.names.features,
            class_names=summary.names.classes,
        )
        problem = problem_with(l1=0.0)
        problem = problem_with(l1=self.l1 * problem.lam_scale) if self.l1 else problem
        problem.dense_fit_gap = self.tol / 2
        return problem

    def solve(self, problem: Problem, lams: Iterable[float]) -> Iterator[Result]:
        """Yield the result at each of the decreasing `lams`."""
        return iter_path(problem, lams, self.solver, self.tol, n_jobs=self.n_jobs)


@dataclass(eq=False, repr=False, kw_only=True)
class SparseParameters:
    """The parameters of every estimator that solves the convex problem. `SQDA` describes them."""

    standardize: bool = True
    l1: float = 0.0
    norm: AnyPenalty | None = None
    edge_weights: ArrayLike | None = None
    missing: str = "error"
    solver: Solver | str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    n_jobs: int | None = None

    def _regularizer(self: BaseEstimator) -> SparseRegularizer:
        """Return the regularizer that the parameters describe, once the estimator has seen X."""
        solver = make_solver(self.solver, self.max_iter)
        l1, tol = check_number(self.l1, "l1", 1), check_number(self.tol, "tol")
        aligned = align_edge_weights(self.edge_weights, given_names(self))
        weights = check_edge_weights(aligned, self.n_features_in_)
        adaptive = check_flag(getattr(self, "adaptive", False), "adaptive")
        return SparseRegularizer(l1, self.norm, weights, solver, tol, self.n_jobs, adaptive)


def _adaptive_weights(pilot: Covariances, size: EdgePenalty) -> Floats:
    """Return 1 / size(θ_ij)² for the inverses of these covariances, scaled so the least is 1."""
    remedies = "keep fewer", Remedy("do without {}", "adaptive")
    check_dense_fits(pilot.diagonal().shape, "Adaptive weighting", *remedies)
    sizes = size.value(inverses(pilot.dense()))
    diagonals(sizes)[...] = 0
    return np.maximum(sizes / (sizes.max() or 1), _FAINTEST_EDGE) ** -2.0


@dataclass(frozen=True)
class DiagonalRegularizer(Regularizer):
    """DRDA: the inverses of (1 − alpha) S_k + alpha diag(S_k).

    Where it `only_scores` rows, as in cross-validation, wide data's inverses are never formed.
    """

    only_scores: bool = False

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step]:
        covariances, names = summary.shrunk(ridge, pooling), summary.names
        variances = check_variances(covariances.diagonal(), names)
        dense = cache(covariances.dense)  # formed once, and only after the memory check
        low_rank = covariances.low_rank() if self.only_scores else None
        factors, added = low_rank or ((), 0.0)
        is_wide = bool(factors) and max(map(len, factors)) < variances.shape[1]
        for alpha in alphas:
            rest = (1 - alpha) * added + alpha * variances
            if alpha == 1:
                yield Step(BlockDiagonal(1 / variances))
            elif is_wide and (rest > _LEAST_DIAGONAL * variances).all():
                block: Any = _LowRankBlock(rest, [np.sqrt(1 - alpha) * F for F in factors])
                yield Step(BlockDiagonal(1 / variances, (block,)))
            else:
                split = "fit SQDA, which splits the features into blocks"
                check_dense_fits(variances.shape, "DRDA", Remedy("use {}", alpha=1), split)
                shrunk = (1 - alpha) * dense()
                diagonals(shrunk)[...] = variances
                check_invertible(shrunk, names)
                whole = Block(np.arange(variances.shape[1]), inverses(shrunk))
                yield Step(BlockDiagonal.assemble(variances, [whole]))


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


class _LowRankBlock:
    """As much of a `Block` of inverses as it takes to score rows."""

    def __init__(self, diagonals: Floats, factors: Sequence[Floats]) -> None:
        self.features, self._roots = np.arange(diagonals.shape[1]), np.sqrt(diagonals)
        self._scaled = [F / root for F, root in zip(factors, self._roots, strict=True)]
        self._cores = [np.linalg.cholesky(np.eye(len(G)) + G @ G.T) for G in self._scaled]

    @cached_property
    def matrices(self) -> Floats:
        """The whole inverses after all, for rows with missing values."""
        identity = np.eye(self._roots.shape[1])
        return inverses(np.array([identity + G.T @ G for G in self._scaled])) / outers(self._roots)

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
