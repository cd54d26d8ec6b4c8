"""The penalty, with its value, proximal step, dual ball and subdifferential.

    P(Θ) = Σ_{i≠j} w_ij (λ N(θ_ij) + λ₁ ‖θ_ij‖₁)

N is an `EdgeNorm`, and θ_ij the vector of the classes' (i, j) entries, the first axis of a
(K, p, p) array. The dual ball holds the u with a zero diagonal and ⟨u, Θ⟩ ≤ P(Θ) for every Θ.

A weight of 0 frees an edge, so that u_ij = 0. An infinite one forbids it at every λ, 0 included,
and leaves u_ij unconstrained.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.linalg import diagonals
from sqda.solvers.norms import EdgeNorm, GroupNorm, Radii

# From this far along θ_ij, the nearest point of the dual ball is on the face that θ_ij exposes.
_FAR = 1e7
# A radius that no u reaches, and whose square is finite.
_UNREACHABLE = 1e150


@dataclass(frozen=True)
class Penalty:
    """The fixed part of the penalty: λ₁, the weights w, where None means ones, and the norm."""

    l1: float = 0.0
    weights: Floats | None = None
    norm: EdgeNorm = field(default_factory=GroupNorm)

    def value(self, precisions: Floats, lam: float) -> float:
        """Return P(Θ)."""
        if self.forbidden is not None and precisions[:, self.forbidden].any():
            return np.inf
        terms = lam * self.norm.value(precisions)
        if self.l1:
            terms += self.l1 * np.abs(precisions).sum(axis=0)
        diagonals(terms)[...] = 0
        return float((terms if self.weights is None else self.finite_weights * terms).sum())

    def prox(self, matrices: Floats, lam: float, step: Radii) -> Floats:
        """Return the minimiser of step P(Z) + ½ ‖Z − matrices‖². A step may be per pair."""
        shrunk = np.array(self.norm.prox_with_l1(matrices, *self._radii(lam, step)))
        if self.forbidden is not None:
            shrunk[:, self.forbidden] = 0
        diagonals(shrunk)[...] = diagonals(matrices)
        return shrunk

    def project(self, u: Floats, lam: float) -> Floats:
        """Return the nearest point of the dual ball."""
        nearest = self.norm.project(u, *self._radii(lam, 1.0))
        if self.free is not None:
            nearest[:, self.free] = 0
        if self.forbidden is not None:
            nearest[:, self.forbidden] = u[:, self.forbidden]
        diagonals(nearest)[...] = 0
        return nearest

    def residuals(self, u: Floats, precisions: Floats, lam: float) -> Floats:
        """Return the distance from each u_ij to the subdifferential of P at θ_ij, (p, p)."""
        length = GroupNorm().value
        lengths = length(precisions)
        reach = _FAR * (length(u) + (lam + self.l1) * self.finite_weights)
        nearest = self.project(u + reach * precisions / np.where(lengths > 0, lengths, 1), lam)
        return length(u - nearest)

    def levels(self, u: Floats, rows: slice, columns: slice) -> Floats:
        """Return the smallest λ whose dual ball holds each u_ij of a tile, or ∞ if none does."""
        if self.weights is None:
            return self.norm.level(u, self.l1)
        weights = self.weights[rows, columns]
        levels = self.norm.level(u / np.where(weights > 0, weights, np.inf), self.l1)
        return levels if self.free is None else np.where((weights == 0) & u.any(0), np.inf, levels)

    def group_radii(self, lam: float, p: int) -> tuple[Floats, Floats]:
        """Return λ w and λ₁ w for the compiled kernels: finite, and one row if all are alike."""
        if not self.grouped:
            raise ValueError(
                Message(
                    f"This solver is written for the group norm, not for "
                    f"{type(self.norm).__name__}.",
                    Remedy("use {}", solver="auto"),
                )
            )
        if self.weights is None:
            radii, thresholds = np.empty((1, p)), np.empty((1, p))
            radii[0], thresholds[0] = lam, self.l1
            return radii, thresholds
        weights = np.asarray(self.finite_weights)
        radii = lam * weights
        if self.forbidden is not None:
            radii[self.forbidden] = _UNREACHABLE
        return radii, self.l1 * weights

    def take(self, features: Indices) -> "Penalty":
        """Return the penalty on these features."""
        if self.weights is None:
            return self
        return replace(self, weights=self.weights[np.ix_(features, features)])

    def reweighted(self, factors: Floats) -> "Penalty":
        """Return the penalty with its weights multiplied by positive `factors`, (p, p)."""
        return replace(self, weights=factors if self.weights is None else self.weights * factors)

    @property
    def grouped(self) -> bool:
        """Whether the norm is the group norm, for which there are compiled kernels."""
        return type(self.norm) is GroupNorm

    @cached_property
    def free(self) -> NDArray[np.bool_] | None:
        """Which pairs have weight 0, (p, p), if any do."""
        return self._pairs_weighing(0)

    @cached_property
    def forbidden(self) -> NDArray[np.bool_] | None:
        """Which pairs have infinite weight, (p, p), if any do."""
        return self._pairs_weighing(np.inf)

    @cached_property
    def finite_weights(self) -> Radii:
        """The weights to multiply by: 1 where there are none, and 0 for a forbidden pair."""
        if self.weights is None:
            return 1.0
        return self.weights if self.forbidden is None else np.where(self.forbidden, 0, self.weights)

    def _pairs_weighing(self, weight: float) -> NDArray[np.bool_] | None:
        return (
            pairs if self.weights is not None and (pairs := self.weights == weight).any() else None
        )

    def _radii(self, lam: float, step: Radii) -> tuple[Radii, Radii]:
        scale = step * self.finite_weights
        return lam * scale, self.l1 * scale if self.l1 else 0.0
