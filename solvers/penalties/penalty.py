"""The penalty, with its value, proximal step, conjugate and subdifferential.

    P(Θ) = Σ_{i≠j} w_ij (λ h(θ_ij) + λ₁ ‖θ_ij‖₁)

h is an `EdgePenalty`, and θ_ij the vector of the classes' (i, j) entries, the first axis of a
(K, p, p) array. The conjugate P*(u) is the largest ⟨u, Θ⟩ − P(Θ). If h is a norm, that is 0 on the
dual ball, whose u have a zero diagonal, and infinite elsewhere.

A weight of 0 frees an edge from all but h's constraints. An infinite one forbids it at every λ, 0
included, and leaves u_ij unconstrained.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.linalg import EPSILON, diagonals
from sqda.solvers.penalties.edge_penalty import EdgeNorm, EdgePenalty, Radii, is_conic, least_radius
from sqda.solvers.penalties.norms import BUILT_IN, DifferenceNorm, FusedNorm, GroupNorm

# From this far along θ_ij, the nearest point of the dual ball is on the face that θ_ij exposes.
_FAR = 1e7
# A radius that no u reaches, and whose square is finite.
_UNREACHABLE = 1e150


@dataclass(frozen=True)
class Penalty:
    """The fixed part of the penalty: λ₁, the weights w, where None means ones, and h, its `norm`.

    It is `differential` if h is 0 wherever the classes' entries are equal.
    """

    l1: float = 0.0
    weights: Floats | None = None
    norm: EdgePenalty = field(default_factory=GroupNorm)
    differential: bool = False
    # Whether P is a sum over the pairs, as Theorem 1 needs.
    separable = True

    def value(self, precisions: Floats, lam: float) -> float:
        """Return P(Θ)."""
        terms = self.terms(precisions, lam)
        diagonals(terms)[...] = 0
        return float(terms.sum())

    def terms(self, entries: Floats, lam: Radii) -> Floats:
        """Return each pair's part of P."""
        sizes = np.asarray(self.norm.value(entries))
        barred = np.isinf(sizes)
        if self.forbidden is not None:
            barred |= self.forbidden & entries.any(axis=0)
        terms = lam * np.where(np.isinf(sizes), 0, sizes)
        if self.l1:
            terms += self.l1 * np.abs(entries).sum(axis=0)
        return np.where(barred, np.inf, self.finite_weights * terms)

    def prox(self, matrices: Floats, lam: float, step: Radii) -> Floats:
        """Return the minimiser of step P(Z) + ½ ‖Z − matrices‖².

        A step may be per pair, and if the penalty `weighs_classes`, per class and pair.
        """
        shrunk = self.shrunk(matrices, lam, step)
        diagonals(shrunk)[...] = diagonals(matrices)
        return shrunk

    def shrunk(self, entries: Floats, lam: Radii, step: Radii) -> Floats:
        """Do as `prox`, but take every entry for a pair's."""
        if np.shape(step) == entries.shape and self.weighs_classes:
            weights = np.reciprocal(step)
            shrunk = np.array(self.norm.weighted_prox(entries, *self._radii(lam, 1.0), weights))
        else:
            shrunk = np.array(self.norm.prox_with_l1(entries, *self._radii(lam, step)))
        if self.free is not None and self.is_norm:
            shrunk[:, self.free] = entries[:, self.free]
        if self.forbidden is not None:
            shrunk[:, self.forbidden] = 0
        return shrunk

    def project(self, u: Floats, lam: float) -> Floats:
        """Return the nearest point of the dual ball, or in general the proximal step of P*."""
        if not isinstance(self.norm, EdgeNorm) or self.is_conic:
            return self.subgradient(u, 0 * u, lam, 1.0)[0]
        nearest = self.norm.project(u, *self._radii(lam, 1.0))
        if self.free is not None:
            nearest[:, self.free] = 0
        if self.forbidden is not None:
            nearest[:, self.forbidden] = u[:, self.forbidden]
        diagonals(nearest)[...] = 0
        return nearest

    def subgradient(
        self, u: Floats, precisions: Floats, lam: float, step: Radii
    ) -> tuple[Floats, float]:
        """Return a subgradient near u, and a bound on P* there. It is u if that is one at Θ."""
        v = precisions + step * u
        if self.is_conic:
            near, conjugate = self._conic_subgradient(v, precisions, lam, step)
            return near, conjugate if np.isfinite(conjugate) else np.inf
        z = self.prox(v, lam, step)
        near = (v - z) / step
        if self.separable:  # the diagonal adds only rounding
            diagonals(z)[...] = 0
        rounding = 4 * EPSILON * np.abs(v / step * z).sum()
        conjugate = float(np.vdot(near, z) - self.value(z, lam) + rounding)
        return near, conjugate if np.isfinite(conjugate) else np.inf

    def usable_steps(self, steps: Floats) -> Radii:
        """Return the longest steps that `prox` takes within these, one for each class and entry."""
        return steps if self.weighs_classes else np.asarray(steps.min(axis=0))

    def residuals(self, u: Floats, precisions: Floats, lam: float) -> Floats:
        """Return the distance from each u_ij to the subdifferential of P at θ_ij, (p, p)."""
        length = GroupNorm().value
        lengths = length(precisions)
        reach = _FAR * (length(u) + (lam + self.l1) * self.finite_weights)
        if self.is_norm:
            far = u + reach * precisions / np.where(lengths > 0, lengths, 1)
            return length(u - self.project(far, lam))
        step = np.where(lengths > 0, lengths, lengths.max()) / np.where(reach > 0, reach, 1)
        return length(u - self.subgradient(u, precisions, lam, step)[0])

    def levels(self, u: Floats, rows: slice, columns: slice) -> Floats:
        """Return the least λ at which each u_ij of a tile is a subgradient at 0, or else ∞."""
        if self.weights is None:
            return self.norm.level(u, self.l1)
        weights = self.weights[rows, columns]
        levels = self.norm.level(u / np.where(weights > 0, weights, np.inf), self.l1)
        return levels if self.free is None else np.where((weights == 0) & u.any(0), np.inf, levels)

    def top_level(self, u: Floats) -> float:
        """Return the least λ that leaves no edge, from the u of the best fit that has none."""
        weights = self.weights_without_free
        pulls = u / (1 if weights is None else weights)
        if not self.differential:
            return float(self.norm.level(pulls, self.l1).max())
        pulls -= pulls.mean(axis=0)
        if isinstance(self.norm, DifferenceNorm):
            return float(self.norm.value(pulls).max())
        if self.is_conic:
            return float(self.norm.level(pulls, 0.0).max())
        return float(least_radius(pulls, lambda v, t: np.ptp(self.norm.prox(v, t), 0) == 0).max())

    def group_radii(self, lam: Radii, p: int, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return `rows` of λ w and λ₁ w for the kernels: finite, and one row if all are alike."""
        if self.weights is None:
            radii, thresholds = np.empty((1, p)), np.empty((1, p))
            radii[0], thresholds[0] = lam, self.l1
            return radii, thresholds
        weights = np.asarray(self.finite_weights)[rows]
        radii = lam * weights
        if self.forbidden is not None:
            radii[self.forbidden[rows]] = _UNREACHABLE
        return radii, self.l1 * weights

    def weighted_pairs(self, n_classes: int, p: int) -> tuple[Indices, Indices, Floats]:
        """Return the pairs i < j that h bears on, and their weights. None is forbidden."""
        weights = np.broadcast_to(self.finite_weights, (p, p))
        is_held = weights > 0
        if self.free is not None and self.constrains(n_classes):
            is_held |= self.free
        i, j = np.triu(is_held, 1).nonzero()
        return i, j, weights[i, j]

    def take(self, features: Indices) -> "Penalty":
        """Return the penalty on these features."""
        return self if self.weights is None else self.on_pairs(*np.ix_(features, features))

    def on_pairs(self, i: Indices, j: Indices) -> "Penalty":
        """Return the penalty whose `terms` and `shrunk` take the entries [:, i, j]."""
        return self if self.weights is None else replace(self, weights=self.weights[i, j])

    def reweighted(self, factors: Floats) -> "Penalty":
        """Return the penalty with its weights multiplied by positive `factors`, (p, p)."""
        return replace(self, weights=factors if self.weights is None else self.weights * factors)

    def vanishes(self, n_classes: int) -> bool:
        """Tell whether λ = 0 leaves no penalty: no λ₁, no forbidden edge, and no constraint."""
        return not self.l1 and self.forbidden is None and not self.constrains(n_classes)

    def constrains(self, n_classes: int) -> bool:
        """Tell whether h is infinite anywhere."""
        # A convex set that holds these far points holds all that matters.
        far = _UNREACHABLE**0.5 * np.hstack([np.eye(n_classes), -np.eye(n_classes)])
        return not self.is_norm and not np.isfinite(self.norm.value(far)).all()

    @property
    def grouped(self) -> bool:
        """Whether the norm is the group norm, for which there are compiled kernels."""
        return type(self.norm) is GroupNorm

    @property
    def fused(self) -> bool:
        """Whether it is the fused norm, which coordinate descent takes too."""
        return type(self.norm) is FusedNorm

    @property
    def is_norm(self) -> bool:
        """Whether h is a norm with an exact step: its conjugate is 0 on a ball that we can find."""
        return isinstance(self.norm, EdgeNorm) and not self.is_conic

    @property
    def is_conic(self) -> bool:
        """Whether a conic solver takes the steps, slowly and not exactly."""
        return is_conic(self.norm)

    @property
    def is_built_in(self) -> bool:
        """Whether h is one of ours, whose steps need no checking."""
        return type(self.norm) in BUILT_IN

    @property
    def weighs_classes(self) -> bool:
        """Whether h has a `weighted_prox`, so that each class may have its own step."""
        return self.is_conic or type(self.norm).weighted_prox is not EdgePenalty.weighted_prox

    @cached_property
    def free(self) -> NDArray[np.bool_] | None:
        """Which pairs have weight 0, (p, p), if any do."""
        return self._pairs_weighing(0)

    @cached_property
    def forbidden(self) -> NDArray[np.bool_] | None:
        """Which pairs have infinite weight, (p, p), if any do."""
        return self._pairs_weighing(np.inf)

    @property
    def weights_without_free(self) -> Floats | None:
        """The weights with each free pair forbidden, so that it has no level."""
        return None if self.weights is None else np.where(self.weights > 0, self.weights, np.inf)

    @cached_property
    def finite_weights(self) -> Radii:
        """The weights to multiply by: 1 where there are none, and 0 for a forbidden pair."""
        if self.weights is None:
            return 1.0
        return self.weights if self.forbidden is None else np.where(self.forbidden, 0, self.weights)

    def _conic_subgradient(
        self, v: Floats, precisions: Floats, lam: float, step: Radii
    ) -> tuple[Floats, float]:
        from sqda.solvers.penalties.conic import edge_step

        found = edge_step(self.norm, v, *self._radii(lam, 1.0), 1 / step)
        u = found.u
        conjugates = found.conjugate + (found.errors * np.abs(precisions)).sum(axis=0)
        if self.forbidden is not None:
            u = np.where(self.forbidden, v / step, u)
            conjugates[self.forbidden] = 0
        diagonals(u)[...], diagonals(conjugates)[...] = 0, 0
        return u, float(conjugates.sum())

    def _pairs_weighing(self, weight: float) -> NDArray[np.bool_] | None:
        if self.weights is None or weight not in self.weights:
            return None
        return np.asarray(self.weights == weight)

    def _radii(self, lam: Radii, step: Radii) -> tuple[Radii, Radii]:
        scale = step * self.finite_weights
        return lam * scale, self.l1 * scale if self.l1 else 0.0
