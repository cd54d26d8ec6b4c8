"""Regularisation paths from naive Bayes (alpha = 1) to QDA (alpha = 0), and SQDA's own.

A regularizer turns a `Summary` into one `Step` for each alpha, so the estimators and their searches
need not know which they have. SQDA's poses the convex problem, and solves it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from sqda.estimators.gaussian import P_co
from sqda.estimators.inputs import given_names
from sqda.estimators.parameters import align_edge_weights, check_flag
from sqda.estimators.summary import Summary, check_dense_fits
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy
from sqda.solvers import DifferenceNorm, EdgePenalty, GroupNorm, Problem, Result
from sqda.solvers.blocks import BlockDiagonal
from sqda.solvers.inputs.checks import check_edge_weights, check_number
from sqda.solvers.inputs.covariances import Covariances
from sqda.solvers.linalg import diagonals, inverses
from sqda.solvers.methods import make_solver
from sqda.solvers.paths import iter_path
from sqda.solvers.penalties.checks import check_norm, is_differential
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.solver import Solver

# An adaptive weight is finite: an edge counts as at least this share of the largest.
_FAINTEST_EDGE = 1e-6
# Those sizes come from a fit with this much more ridge, which always exists and is less noisy.
_PILOT_RIDGE = 0.3


@dataclass(frozen=True)
class Step(Generic[P_co]):
    """The precisions at one alpha, and the solver's result if they needed one."""

    precisions: P_co
    result: Result | None = None

    @property
    def unconverged(self) -> bool:
        """Whether a solver fell short of its tolerance."""
        return self.result is not None and not self.result.converged

    @property
    def edges(self) -> float:
        """The number of edges that a solver left, or NaN without one."""
        return self.result.edge_blocks.n_edges() if self.result else np.nan


class Regularizer(Protocol[P_co]):
    """A way to regularise the precisions."""

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step[P_co]]:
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
class SparseRegularizer(Regularizer[BlockDiagonal]):
    """SQDA: λ = alpha λ_max. λ₁ is `l1` times the λ_max that the problem has without it.

    `edge_weights` are of all the columns. `adaptive` divides each by its edge's squared size.
    """

    l1: float
    norm: EdgePenalty | None
    edge_weights: Floats | None
    solver: Solver
    tol: float
    n_jobs: int | None
    adaptive: bool = False
    latent: float | None = None

    @classmethod
    def of(cls, model: BaseEstimator) -> "SparseRegularizer":
        """Return the regularizer that an estimator's parameters describe, once it has seen X."""
        solver = make_solver(model.solver, model.max_iter)
        l1, tol = check_number(model.l1, "l1", 1), check_number(model.tol, "tol")
        aligned = align_edge_weights(model.edge_weights, given_names(model))
        weights = check_edge_weights(aligned, model.n_features_in_)
        adaptive = check_flag(getattr(model, "adaptive", False), "adaptive")
        latent = getattr(model, "latent", None)
        return cls(l1, model.norm, weights, solver, tol, model.n_jobs, adaptive, latent)

    def is_differential(self, n_classes: int) -> bool:
        """Tell whether the penalty spares what the classes share."""
        return isinstance(self.norm, EdgePenalty) and is_differential(self.norm, n_classes)

    def has_closed_form(self, n_classes: int) -> bool:
        penalty = Penalty(self.l1, self.edge_weights, check_norm(self.norm, n_classes))
        return penalty.vanishes(n_classes)

    def steps(
        self, summary: Summary, ridge: float, pooling: float, alphas: Sequence[float]
    ) -> Iterator[Step[BlockDiagonal]]:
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


def _adaptive_weights(pilot: Covariances, size: EdgePenalty) -> Floats:
    """Return 1 / size(θ_ij)² for the inverses of these covariances, scaled so the least is 1."""
    remedies = "keep fewer", Remedy("do without {}", "adaptive")
    check_dense_fits(pilot.diagonal().shape, "Adaptive weighting", *remedies)
    sizes = size.value(inverses(pilot.dense()))
    diagonals(sizes)[...] = 0
    return np.maximum(sizes / (sizes.max() or 1), _FAINTEST_EDGE) ** -2.0
