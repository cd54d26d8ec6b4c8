"""The convex problem: its data, and its objective F.

Class k has n_k rows and the sample covariance S_k. We look for its precision matrix Θ_k, the
inverse of a covariance. P is the penalty that makes the Θ_k sparse. The problem is

    minimise  F(Θ) = Σ_k n_k (tr(S_k Θ_k) − log det Θ_k) + P(Θ)      over Θ_k ≻ 0.

`statement` has F in CVXPY, `penalties` has P and hidden variables, and `certificates` the dual.
"""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats, Given, Indices
from sqda.solvers.inputs.checks import Names, is_semidefinite
from sqda.solvers.inputs.covariances import Covariances, DenseCovariances
from sqda.solvers.linalg import log_dets
from sqda.solvers.penalties.latent import low_rank_price
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.screening.splitting import Screening


class Objective:
    """What the solvers need of a problem. `Problem` checks a user's input, and extends this."""

    def __init__(
        self,
        source: Covariances,
        variances: Floats,
        counts: Floats,
        penalty: Penalty,
        latent: float | None,
        names: Names,
    ) -> None:
        self.source, self.variances, self.counts = source, variances, counts
        self.penalty, self.latent, self.names = penalty, latent, names
        self.n_classes: int = len(variances)
        self.n_features: int = variances.shape[1]

    @property
    def size(self) -> float:
        """N p, by which the gap is divided."""
        return float(sum(self.counts.tolist()) * self.n_features)

    @cached_property
    def semidefinite(self) -> bool:
        """Whether every S_k is positive semidefinite. Each block asks this for itself."""
        return is_semidefinite(self.covariances)

    @cached_property
    def covariances(self) -> Floats:
        """All of S, (K, p, p). Use `block` where p is large."""
        matrices = np.ascontiguousarray(self.source.dense()).view()
        matrices.flags.writeable = False
        return matrices

    @cached_property
    def screening(self) -> Screening:
        """Theorem 1's graph, at every λ."""
        return Screening(self.source, self.variances, self.counts, self.penalty, self.latent)

    @property
    def has_kernels(self) -> bool:
        """Whether it is the group norm without latent variables, for which loops are compiled."""
        return self.penalty.grouped and not self.latent

    def kernel_arguments(self, lam: float) -> Given:
        """Return S, n, λ w and λ₁ w, as the group norm's compiled kernels take them."""
        return self.covariances, self.counts, *self.penalty.group_radii(lam, self.n_features)

    def value_at(self, precisions: Floats, lam: float, low_rank: Floats | None = None) -> float:
        """Return F at a symmetric Θ, and at any L."""
        log_det = log_dets(precisions)
        if np.isinf(log_det[0]):
            return np.inf
        return self.slope(precisions, lam, low_rank) - float(self.counts @ log_det)

    def slope(self, precisions: Floats, lam: float, low_rank: Floats | None = None) -> float:
        """Return F without its log dets. Under a norm, that grows in proportion to Θ."""
        misfit = float(self.counts @ np.einsum("kij,kij->k", self.covariances, precisions))
        if low_rank is None or self.latent is None:
            return misfit + self.penalty.value(precisions, lam)
        price = low_rank_price(low_rank, precisions, self.counts, self.latent)
        return misfit + self.penalty.value(precisions + low_rank, lam) + price

    def take(self, features: Indices) -> Self:
        """Return the problem on these sorted features, holding nothing of the others."""
        if len(features) == self.n_features:
            return self
        source, penalty = self.source.take(features), self.penalty.take(features)
        return self._with(source, self.variances[:, features], penalty, self.names.take(features))

    def replaced(self, covariances: Floats | None = None, penalty: Penalty | None = None) -> Self:
        """Return the problem with these parts in place of its own. They are not checked."""
        source = self.source if covariances is None else DenseCovariances(covariances)
        return self._with(source, source.diagonal(), penalty or self.penalty, self.names)

    def without_factors(self, explained: Floats) -> Self:
        """Return the problem without latent variables on S less this, which may be indefinite."""
        plain = self.replaced(self.covariances - explained)
        plain.latent, plain.semidefinite = None, False
        return plain

    def standardized(self) -> tuple[Self, Floats]:
        """Return the same problem in units of the pooled deviations d, and d dᵀ.

        Its Θ is ours times d dᵀ, entry by entry, and its W is ours divided by that. Only a norm
        can move to other units, so with another penalty or latent variables d is 1.
        """
        if self.latent or not self.penalty.is_norm:
            return self, np.ones((self.n_features,) * 2)
        deviations = np.sqrt(self.counts @ self.variances / self.counts.sum())
        units = np.outer(deviations, deviations)
        return self.replaced(self.covariances / units, self.penalty.reweighted(1 / units)), units

    def shaped(self, matrices: ArrayLike) -> Floats:
        """Return somebody's Θ, W or L as a writable array, if it has one matrix for each class."""
        array = np.asarray(matrices, dtype=float, order="C")
        shape = (self.n_classes, self.n_features, self.n_features)
        if array.shape != shape:
            raise ValueError(f"Got shape {array.shape}; give one matrix per class, {shape}.")
        # numba would compile again for a read-only array.
        return array if array.flags.writeable else array.copy()

    def _with(self, source: Covariances, variances: Floats, penalty: Penalty, names: Names) -> Self:
        other = object.__new__(type(self))  # which skips the checks of `Problem`
        Objective.__init__(other, source, variances, self.counts, penalty, self.latent, names)
        if vars(self).get("semidefinite"):
            other.semidefinite = True
        return other
