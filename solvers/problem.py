"""The convex problem, and the duality gap that grades every solver's answer.

Class k has n_k rows and the sample covariance S_k. We look for its precision matrix Θ_k, the
inverse of a covariance. P is the penalty that makes the Θ_k sparse. The problem and its dual are

    minimise  F(Θ) = Σ_k n_k (tr(S_k Θ_k) − log det Θ_k) + P(Θ)      over Θ_k ≻ 0
    maximise  D(W) = Σ_k n_k (log det W_k + p)      over W_k ≻ 0, u in the dual ball

where u_k = n_k (W_k − S_k). For the paper's penalty, "in the dual ball" means that W has the
diagonal of S, and that ‖u_ij‖₂ ≤ λ for every pair; `penalty` has the general case.

F(Θ) ≥ D(W) for every such Θ and W, with equality at the optimum, where W_k = Θ_k⁻¹. So F − D bounds
how far F is above its minimum, without knowing that minimum. Divided by N p, this duality gap does
not depend on the data's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.checks import (
    Names,
    check_covariances,
    check_edge_weights,
    check_non_negative,
    check_variances,
)
from sqda.solvers.covariances import TILE, Covariances, DenseCovariances, class_moments
from sqda.solvers.forest import Forest
from sqda.solvers.linalg import EPSILON, diagonals, inverses, log_dets, symmetric
from sqda.solvers.norm_checks import check_norm
from sqda.solvers.norms import EdgeNorm
from sqda.solvers.penalty import Penalty
from sqda.solvers.result import Result
from sqda.solvers.samples import check_samples, column_names
from sqda.solvers.statement import state_model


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


class Grade(NamedTuple):
    """F at a symmetric Θ, D at a feasible W, the problem's N p, and the iterations they took."""

    objective: float
    bound: float
    precisions: Floats
    covariances: Floats
    size: float
    n_iter: int = 0

    @property
    def gap(self) -> float:
        """(F − D) / (N p), and never less than `resolution`.

        F < D can only be error, and proves nothing beyond that error's size.
        """
        return max(abs(self.objective - self.bound) / self.size, self.resolution)

    @property
    def resolution(self) -> float:
        """The least gap that rounding lets F and D show. They can agree exactly by chance."""
        return EPSILON * (1 + abs(self.objective) / self.size)

    def is_final(self, tol: float) -> bool:
        """Tell whether the gap is at most `tol`, or else as small as any gap can be."""
        return abs(self.objective - self.bound) / self.size <= max(tol, self.resolution) < np.inf


class Problem:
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
    norm : EdgeNorm, optional
        The norm that λ multiplies; by default `GroupNorm()`.
    feature_names, class_names : sequences, optional
        What error messages call them.

    Attributes
    ----------
    semidefinite : bool
        Whether every S_k is positive semidefinite.
    penalty : object
        `l1`, `weights` and `norm`, with the whole penalty's `value`, `prox` and `project`.
    counts, variances : arrays of shape (K,) and (K, p)
        The n_k, and the diagonals of the S_k.

    Raises
    ------
    ValueError
        If a matrix is no covariance, a weight is negative, or the norm's methods disagree.
    SingularCovarianceError
        If a feature is constant within a class.

    Examples
    --------
    >>> from sqda.solvers import Problem
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> problem.lam_max
    6.0
    """

    def __init__(
        self,
        covariances: ArrayLike | Covariances,
        counts: ArrayLike,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: EdgeNorm | None = None,
        feature_names: Sequence[object] | None = None,
        class_names: Sequence[object] | None = None,
    ) -> None:
        self.counts: Floats = np.array(counts, dtype=float)
        self.names = Names(feature_names, class_names)
        self.semidefinite = True
        if not isinstance(covariances, Covariances):
            matrices, self.semidefinite = check_covariances(covariances, self.counts, self.names)
            covariances = DenseCovariances(matrices)
        self._source = covariances
        self.variances = check_variances(covariances.diagonal(), self.names)
        l1 = check_non_negative(l1, "l1")
        self.penalty = Penalty(
            l1,
            check_edge_weights(weights, self.n_features),
            check_norm(norm, self.n_classes, l1 > 0),
        )

    @classmethod
    def from_samples(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: EdgeNorm | None = None,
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
            feature_names=names,
            class_names=classes.tolist(),
        )

    @property
    def n_classes(self) -> int:
        """K."""
        return len(self.counts)

    @property
    def n_features(self) -> int:
        """p."""
        return int(self.variances.shape[1])

    @property
    def size(self) -> float:
        """N p, by which the gap is divided."""
        return float(sum(self.counts.tolist()) * self.n_features)

    @property
    def lam_max(self) -> float:
        """The smallest λ that leaves no edge but the free ones."""
        return self.free_fit.lam if self.free_fit else float(self.forest.levels.max(initial=0.0))

    @cached_property
    def free_fit(self) -> Result | None:
        """The solution at λ_max, if some edges are free."""
        if self.penalty.free is None:
            return None
        from sqda.solvers.driver import fit_free_edges  # which needs a solver, which needs us

        return fit_free_edges(self)

    @cached_property
    def forest(self) -> Forest:
        """The components of Theorem 1's graph, at every λ."""
        return Forest.from_tiles(self.n_features, self._levels)

    @property
    def top_level(self) -> float:
        """The largest S̃_ij. A block that was screened as part of a whole needs no forest for it."""
        if "forest" in vars(self) or self.n_features > TILE:
            return float(self.forest.levels[0]) if len(self.forest.levels) else 0.0
        levels = self._levels(slice(None), slice(None))
        diagonals(levels)[...] = 0
        return float(levels.max())

    @cached_property
    def covariances(self) -> Floats:
        """All of S, (K, p, p). Use `block` where p is large."""
        matrices = np.ascontiguousarray(self._source.dense()).view()
        matrices.flags.writeable = False
        return matrices

    def block(self, features: ArrayLike) -> Floats:
        """Return these features' rows and columns of S, (K, m, m)."""
        return self._source.take(np.asarray(features, dtype=np.intp)).dense()

    def components(self, lam: float) -> Indices:
        """Label the features by their component in the graph with an edge where S̃_ij > λ."""
        return self.forest.components(lam)

    def objective(self, precisions: ArrayLike, lam: float) -> float:
        """Return F(Θ), which is infinite unless every Θ_k is positive definite."""
        return self._objective(symmetric(self._checked(precisions)), lam)

    def dual_bound(self, covariances: ArrayLike, lam: float) -> float:
        """Return a lower bound on F: D at the feasible point nearest to a symmetric W, or −∞."""
        return self._dual_objective(self.feasible(covariances, lam))

    def certify(
        self, precisions: ArrayLike, lam: float, covariances: ArrayLike | None = None
    ) -> Certificate:
        """Grade Θ against a dual candidate W, or else against its own inverse."""
        grade = self._plain_grade(precisions, lam, covariances)
        return Certificate(grade.objective, grade.gap)

    def kkt_residual(self, precisions: ArrayLike, lam: float) -> float:
        """Return the largest violation of the optimality conditions, in the units of λ."""
        theta = self._checked(precisions)
        u = self.counts[:, None, None] * (np.linalg.inv(theta) - self.covariances)
        return float(self.penalty.residuals(u, theta, lam).max())

    def to_cvxpy(self, lam: float) -> tuple[Any, list[Any]]:
        """Return a CVXPY problem that minimises F in the data's units, and its K variables Θ_k."""
        lam = check_non_negative(lam, "lam")
        return state_model(self.covariances, self.counts, self.penalty, lam)

    def grade(self, precisions: ArrayLike, lam: float, covariances: ArrayLike | None) -> Grade:
        """Do as `certify`, compiled where possible, and keep copies of the Θ and the feasible W."""
        if covariances is None or not self.penalty.grouped or self.penalty.forbidden is not None:
            return self._plain_grade(precisions, lam, covariances)
        from sqda.solvers.kernels.certificate import certify

        pair = self._checked(precisions), self._checked(covariances)
        return Grade(*certify(*self.kernel_arguments(lam), *pair), self.size)

    def kernel_arguments(self, lam: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Return S, n, λ w and λ₁ w, as the group norm's compiled kernels take them."""
        return self.covariances, self.counts, *self.penalty.group_radii(lam, self.n_features)

    def slope(self, precisions: Floats, lam: float) -> float:
        """Return F without its log dets: the part that grows in proportion to Θ."""
        traces = np.einsum("kij,kij->k", self.covariances, precisions)
        return float(self.counts @ traces) + self.penalty.value(precisions, lam)

    def feasible(self, covariances: ArrayLike, lam: float) -> Floats:
        """Return W with its diagonal reset and each u_ij projected onto the dual ball."""
        n = self.counts[:, None, None]
        u = self._checked(covariances) - self.covariances
        u *= n
        nearest = self.penalty.project(u, lam)
        nearest /= n
        nearest += self.covariances
        return nearest

    def take(self, features: Indices) -> "Problem":
        """Return the problem on these sorted features, holding nothing of the others."""
        if len(features) == self.n_features:
            return self
        return self._derived(
            self._source.take(features),
            self.variances[:, features],
            self.penalty.take(features),
            self.names.take(features),
        )

    def replaced(
        self, covariances: Floats | None = None, penalty: Penalty | None = None
    ) -> "Problem":
        """Return the problem with these parts in place of its own. They are not checked."""
        source = self._source if covariances is None else DenseCovariances(covariances)
        return self._derived(source, source.diagonal(), penalty or self.penalty, self.names)

    def standardized(self) -> tuple["Problem", Floats]:
        """Return the same problem in units of the pooled deviations d, and d dᵀ.

        Its Θ is ours times d dᵀ, entry by entry, and its W is ours divided by that.
        """
        deviations = np.sqrt(self.counts @ self.variances / self.counts.sum())
        units = np.outer(deviations, deviations)
        return self.replaced(self.covariances / units, self.penalty.reweighted(1 / units)), units

    def _levels(self, rows: slice, columns: slice) -> Floats:
        u = self.counts[:, None, None] * self._source.tile(rows, columns)
        return self.penalty.levels(u, rows, columns)

    def _plain_grade(self, precisions: ArrayLike, lam: float, W: ArrayLike | None) -> Grade:
        theta = symmetric(self._checked(precisions))
        objective = self._objective(theta, lam)
        if W is None and objective == np.inf:
            return Grade(np.inf, -np.inf, theta, self.covariances, self.size)
        feasible = self.feasible(inverses(theta) if W is None else W, lam)
        return Grade(objective, self._dual_objective(feasible), theta, feasible, self.size)

    def _derived(
        self, source: Covariances, variances: Floats, penalty: Penalty, names: Names
    ) -> "Problem":
        other = object.__new__(Problem)
        other.__dict__.update(counts=self.counts, semidefinite=self.semidefinite, names=names)
        other.__dict__.update(_source=source, variances=variances, penalty=penalty)
        return other

    def _objective(self, theta: Floats, lam: float) -> float:
        log_det = log_dets(theta)
        if np.isinf(log_det[0]):
            return np.inf
        return self.slope(theta, lam) - float(self.counts @ log_det)

    def _dual_objective(self, feasible: Floats) -> float:
        return float(self.counts @ (log_dets(feasible) + self.n_features))

    def _checked(self, matrices: ArrayLike) -> Floats:
        array = np.asarray(matrices, dtype=float, order="C")
        shape = (self.n_classes, self.n_features, self.n_features)
        if array.shape != shape:
            raise ValueError(f"Got shape {array.shape}; give one matrix per class, {shape}.")
        # numba would compile again for a read-only array.
        return array if array.flags.writeable else array.copy()
