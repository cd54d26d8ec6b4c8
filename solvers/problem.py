"""The convex problem, and the certificate that grades every solver's answer.

    minimise  F(Θ) = Σ_k n_k (tr(S_k Θ_k) − log det Θ_k) + P(Θ)      over Θ_k ≻ 0
    maximise  D(W) = Σ_k n_k (log det W_k + p)      over W_k ≻ 0, u in the dual ball

where u_k = n_k (W_k − S_k), and `penalty` defines P and its dual ball. F(Θ) ≥ D(W) for every such
pair, with equality at the optimum, where W_k = Θ_k⁻¹. The gap (F − D) / (N p) therefore bounds the
distance to the optimum, whatever the data's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sqda.solvers.arrays import Floats, Indices
from sqda.solvers.checks import Names, check_covariances, check_penalty, check_variances
from sqda.solvers.covariances import Covariances, DenseCovariances, class_moments
from sqda.solvers.forest import Forest
from sqda.solvers.linalg import inverses, log_dets, symmetric
from sqda.solvers.penalty import Penalty
from sqda.solvers.samples import check_samples, column_names


@dataclass(frozen=True)
class Certificate:
    """F at an answer, and how far above the optimum F / (N p) can be."""

    objective: float
    gap: float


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
        Positive, symmetric factors on each edge's two penalties. The diagonal is ignored.
    feature_names, class_names : sequences, optional
        What error messages call them.
    """

    def __init__(
        self,
        covariances: ArrayLike | Covariances,
        counts: ArrayLike,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        feature_names: Sequence[object] | None = None,
        class_names: Sequence[object] | None = None,
    ) -> None:
        self.counts: Floats = np.array(counts, dtype=float)
        self._names = Names(feature_names, class_names)
        self._semidefinite = True
        if not isinstance(covariances, Covariances):
            matrices, self._semidefinite = check_covariances(covariances, self.counts, self._names)
            covariances = DenseCovariances(matrices)
        self._source = covariances
        self.variances = check_variances(covariances.diagonal(), self._names)
        self.penalty = check_penalty(l1, weights, self.n_features)

    @classmethod
    def from_samples(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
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
    def lam_max(self) -> float:
        """The smallest λ at which the graph is empty."""
        return float(self._forest.levels.max(initial=0.0))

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
        return self._forest.components(lam)

    def objective(self, precisions: ArrayLike, lam: float) -> float:
        """Return F(Θ), which is infinite unless every Θ_k is positive definite."""
        theta = symmetric(self._checked(precisions))
        log_det = log_dets(theta)
        if np.isinf(log_det[0]):
            return np.inf
        traces = np.einsum("kij,kij->k", self.covariances, theta)
        return float(self.counts @ (traces - log_det)) + self.penalty.value(theta, lam)

    def dual_bound(self, covariances: ArrayLike, lam: float) -> float:
        """Return a lower bound on F: D at the feasible point nearest to a symmetric W, or −∞."""
        return self._dual_objective(self._feasible(self._checked(covariances), lam))

    def certify(
        self, precisions: ArrayLike, lam: float, covariances: ArrayLike | None = None
    ) -> Certificate:
        """Grade Θ against a dual candidate W, or else against its own inverse."""
        dual = None if covariances is None else self._checked(covariances)
        return self._certify(self._checked(precisions), lam, dual)[0]

    def kkt_residual(self, precisions: ArrayLike, lam: float) -> float:
        """Return the largest violation of the optimality conditions, in the units of λ."""
        theta = self._checked(precisions)
        u = self.counts[:, None, None] * (np.linalg.inv(theta) - self.covariances)
        return float(self.penalty.residuals(u, theta, lam).max())

    def _certify(
        self, precisions: Floats, lam: float, covariances: Floats | None
    ) -> tuple[Certificate, Floats]:
        """Return the certificate, and the feasible W behind it."""
        objective = self.objective(precisions, lam)
        if objective == np.inf:
            return Certificate(np.inf, np.inf), self.covariances
        feasible = self._feasible(inverses(precisions) if covariances is None else covariances, lam)
        excess = max(objective - self._dual_objective(feasible), 0.0)
        return Certificate(objective, excess / float(self.counts.sum() * self.n_features)), feasible

    def _dual_objective(self, feasible: Floats) -> float:
        return float(self.counts @ (log_dets(feasible) + self.n_features))

    def _feasible(self, covariances: Floats, lam: float) -> Floats:
        """Return W with its diagonal reset and each u_ij projected onto the dual ball."""
        n = self.counts[:, None, None]
        u = covariances - self.covariances
        u *= n
        nearest = self.penalty.project(u, lam)
        nearest /= n
        nearest += self.covariances
        return nearest

    def _take(self, features: Indices) -> "Problem":
        """Return the problem on these sorted features, holding nothing of the others."""
        if len(features) == self.n_features:
            return self
        part = object.__new__(Problem)
        part.counts, part._semidefinite = self.counts, self._semidefinite
        part._names = Names(None, self._names.classes)
        part._source, part.penalty = self._source.take(features), self.penalty.take(features)
        part.variances = self.variances[:, features]
        return part

    def _strengthened(self, factor: float) -> "Problem":
        """Return the problem with its whole penalty multiplied by `factor`."""
        penalty = self.penalty.reweighted(np.full((self.n_features,) * 2, factor))
        return Problem(self._source, self.counts, l1=penalty.l1, weights=penalty.weights)

    def _standardized(self) -> tuple[Floats, Penalty, Floats]:
        """Return S and the penalty in units of the pooled deviations d, and d dᵀ."""
        deviations = np.sqrt(self.counts @ self.variances / self.counts.sum())
        units = np.outer(deviations, deviations)
        return self.covariances / units, self.penalty.reweighted(1 / units), units

    @cached_property
    def _forest(self) -> Forest:
        def levels(rows: slice, columns: slice) -> Floats:
            u = self.counts[:, None, None] * self._source.tile(rows, columns)
            return self.penalty.levels(u, rows, columns)

        return Forest.from_tiles(self.n_features, levels)

    def _checked(self, matrices: ArrayLike) -> Floats:
        array = np.asarray(matrices, dtype=float)
        shape = (self.n_classes, self.n_features, self.n_features)
        if array.shape != shape:
            raise ValueError(f"Got shape {array.shape}; give one matrix per class, {shape}.")
        return array
