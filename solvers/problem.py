"""The problem as users see it: an `Objective` that checks its input and grades any answer.

It stands above the driver, since its λ_max can take a fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.certificates import gap
from sqda.solvers.driver import fit_free_edges
from sqda.solvers.inputs.checks import (
    Names,
    check_covariances,
    check_number,
    check_samples,
    check_variances,
    column_names,
)
from sqda.solvers.inputs.covariances import Covariances, DenseCovariances, class_moments
from sqda.solvers.linalg import symmetric
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.checks import make_penalty
from sqda.solvers.penalties.matrix_penalty import AnyPenalty, WholePenalty
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.result import Result
from sqda.solvers.solver import EVERYTHING


@dataclass(frozen=True)
class Certificate:
    """The grade of an answer.

    Attributes
    ----------
    objective : float
        F at that answer.
    gap : float
        The most by which F / (N p) can be above its optimum.

    Examples
    --------
    >>> from sqda.solvers import Problem
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> naive = [[[1, 0], [0, 0.5]]]
    >>> problem.certify(naive, problem.lam_max).gap < 1e-12 < problem.certify(naive, 3.0).gap
    True
    """

    objective: float
    gap: float


class Problem(Objective):
    """K classes' covariances and sizes, with the fixed part of the penalty.

    Parameters
    ----------
    covariances : array of shape (K, p, p)
        The S_k, with divisor n_k.
    counts : array of shape (K,)
        The n_k.
    l1 : float
        λ₁, the penalty on single entries, in the units of λ.
    weights : array of shape (p, p), optional
        Symmetric factors on each edge's two penalties. 0 frees an edge and inf forbids it. The
        diagonal is ignored.
    norm : EdgePenalty or MatrixPenalty, optional
        The penalty that λ multiplies; by default `GroupNorm()`. A `MatrixPenalty` takes no `l1`,
        `weights` or `latent`.
    latent : float, optional
        μ, which allows hidden factors: Θ_k = A_k − L_k, with the penalty on A, L_k ⪰ 0, and
        μ Σ_k n_k tr L_k added to F. It has the units of S, and a larger one allows fewer factors.
    feature_names, class_names : sequences, optional
        What error messages call them.

    Attributes
    ----------
    penalty : object
        `l1`, `weights` and `norm`, with the whole penalty's `value`, `prox` and `project`.
    counts, variances : arrays of shape (K,) and (K, p)
        The n_k, and the diagonals of the S_k.
    n_classes, n_features : int
        K and p.

    Raises
    ------
    ValueError
        If a matrix is no covariance, a weight is negative, or the penalty is not convex, is
        infeasible, or has methods that disagree.
    SingularCovarianceError
        If a feature is constant within a class.

    Examples
    --------
    >>> from sqda.solvers import Problem
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> problem.lam_max
    6.0
    """

    # Where λ_max takes a dense fit, of shared entries or of hidden factors, this is its gap.
    dense_fit_gap = 1e-9

    def __init__(
        self,
        covariances: ArrayLike | Covariances,
        counts: ArrayLike,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: AnyPenalty | None = None,
        latent: float | None = None,
        feature_names: Sequence[object] | None = None,
        class_names: Sequence[object] | None = None,
    ) -> None:
        sizes, names = np.array(counts, dtype=float), Names(feature_names, class_names)
        if isinstance(covariances, Covariances):
            self.semidefinite = True
        else:
            covariances = DenseCovariances(check_covariances(covariances, sizes, names))
        variances = check_variances(covariances.diagonal(), names)
        penalty = make_penalty(l1, weights, norm, variances)
        if latent is not None and not (latent := check_number(latent, "latent")):
            raise ValueError("latent is 0, which makes hidden factors free; give more, or None.")
        if latent and not penalty.separable:
            raise ValueError(
                "A MatrixPenalty takes no latent. Leave it out, or make the low-rank part a "
                "variable of the penalty's expression."
            )
        super().__init__(covariances, variances, sizes, penalty, latent, names)

    @classmethod
    def from_samples(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: AnyPenalty | None = None,
        latent: float | None = None,
    ) -> "Problem":
        """Return the problem of these rows, classes in sorted order. Wide data stay as rows."""
        names = column_names(X)
        rows, classes, codes, row_weights = check_samples(X, y, sample_weight, names)
        moments = class_moments(rows, codes, len(classes), row_weights)
        return cls(
            moments.covariances,
            moments.counts,
            l1=l1,
            weights=weights,
            norm=norm,
            latent=latent,
            feature_names=names,
            class_names=classes.tolist(),
        )

    @cached_property
    def lam_max(self) -> float:
        """The smallest λ that leaves no edge but the free ones, or infinity if none does.

        For a `MatrixPenalty` it is the smallest λ that gives naive Bayes, diagonal and all.
        """
        if isinstance(self.penalty, WholePenalty):
            return self.penalty.naive_level(self.covariances, self.counts)
        return self.free_fit.lam if self.free_fit else self.screening.forest.top_level

    @cached_property
    def lam_scale(self) -> float:
        """What an estimator's alpha multiplies: λ_max, or if that is infinite, the group norm's."""
        if self.lam_max < np.inf:
            return self.lam_max
        return self.replaced(penalty=Penalty(0.0, self.penalty.weights_without_free)).lam_max

    @cached_property
    def free_fit(self) -> Result | None:
        """The solution at λ_max, unless that is diagonal."""
        if self.penalty.free is None and not self.penalty.differential and not self.latent:
            return None
        return fit_free_edges(self, self.dense_fit_gap)

    def block(self, features: ArrayLike) -> Floats:
        """Return these features' rows and columns of S, (K, m, m)."""
        return self.source.take(np.asarray(features, dtype=np.intp)).dense()

    def components(self, lam: float) -> Indices:
        """Label the features by their component in the graph with an edge where S̃_ij > λ."""
        return self.screening.components(lam)

    def objective(
        self, precisions: ArrayLike, lam: float, low_rank: ArrayLike | None = None
    ) -> float:
        """Return F(Θ), which is infinite unless every Θ_k is positive definite.

        With latent variables it takes L too, which is 0 by default.
        """
        theta = symmetric(self.shaped(precisions))
        return self.value_at(theta, lam, gap.hidden_part(self, low_rank))

    def feasible(self, covariances: ArrayLike, lam: float) -> Floats:
        """Return W with its diagonal reset and each u_ij moved to where P* is finite."""
        return gap.dual_point(self, self.shaped(covariances), lam)[0]

    def dual_bound(self, covariances: ArrayLike, lam: float) -> float:
        """Return a lower bound on F: D at a feasible point near a symmetric W, or −∞."""
        return gap.dual_value(self, *gap.dual_point(self, self.shaped(covariances), lam))

    def certify(
        self,
        precisions: ArrayLike,
        lam: float,
        covariances: ArrayLike | None = None,
        low_rank: ArrayLike | None = None,
    ) -> Certificate:
        """Grade Θ, and any L, against a dual candidate W, or else against Θ's own inverse."""
        grade = gap.plain_grade(self, precisions, lam, covariances, low_rank)
        return Certificate(grade.objective, grade.gap)

    def kkt_residual(self, precisions: ArrayLike, lam: float) -> float:
        """Return the largest violation of the optimality conditions, in the units of λ."""
        if not self.screening.applies:
            raise ValueError(
                "kkt_residual does not cover latent variables, or a MatrixPenalty; use certify."
            )
        theta = self.shaped(precisions)
        u = self.counts[:, None, None] * (np.linalg.inv(theta) - self.covariances)
        return float(self.penalty.residuals(u, theta, lam).max())

    def to_cvxpy(self, lam: float) -> tuple[Any, list[Any]]:
        """Return a CVXPY problem that minimises F in the data's units, and its K variables Θ_k.

        Any L_k is the problem's `var_dict[f"low_rank_{k}"]`.
        """
        from sqda.solvers.statement import state_model

        return state_model(self, check_number(lam, "lam"))

    def refuse_latent(self) -> None:
        """Raise the error of a solver that takes no latent variables, if there are any."""
        EVERYTHING._replace(latent=False).check(self)
