"""The penalty, with its value, proximal step, dual ball and subdifferential.

    P(Θ) = Σ_{i≠j} w_ij (λ ‖θ_ij‖₂ + λ₁ ‖θ_ij‖₁)

θ_ij is the vector of the classes' (i, j) entries, the first axis of a (K, p, p) array. The dual
ball holds the u with a zero diagonal and ‖soft(u_ij, λ₁ w_ij)‖₂ ≤ λ w_ij.
"""

from dataclasses import dataclass

import numpy as np

from sqda.solvers.arrays import Floats, Indices
from sqda.solvers.linalg import diagonals


def group_norms(vectors: Floats) -> Floats:
    """Return the Euclidean norms along the first axis."""
    squares: Floats = np.einsum("k...,k...->...", vectors, vectors)
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class Penalty:
    """The fixed part of the penalty: λ₁, and the weights w, where None means ones."""

    l1: float = 0.0
    weights: Floats | None = None

    def value(self, precisions: Floats, lam: float) -> float:
        """Return P(Θ)."""
        terms = lam * group_norms(precisions)
        if self.l1:
            terms += self.l1 * np.abs(precisions).sum(axis=0)
        diagonals(terms)[...] = 0
        return float(np.sum(terms if self.weights is None else self.weights * terms))

    def prox(self, matrices: Floats, lam: float, step: float) -> Floats:
        """Return the minimiser of step P(Z) + ½ ‖Z − matrices‖², which has exact zeros."""
        soft = _soft(matrices, step * self.l1 * self._w)
        shrunk = soft * (1 - _share_inside(soft, step * lam * self._w))
        diagonals(shrunk)[...] = diagonals(matrices)
        return shrunk

    def project(self, u: Floats, lam: float) -> Floats:
        """Return the nearest point of the dual ball."""
        soft = _soft(u, self.l1 * self._w)
        nearest = soft * _share_inside(soft, lam * self._w)
        if self.l1:
            nearest += np.clip(u, -self.l1 * self._w, self.l1 * self._w)
        diagonals(nearest)[...] = 0
        return nearest

    def residuals(self, u: Floats, precisions: Floats, lam: float) -> Floats:
        """Return the distance from each u_ij to the subdifferential of P at θ_ij, (p, p)."""
        norms = group_norms(precisions)
        slope = self._w * (
            lam * precisions / np.where(norms > 0, norms, 1) + self.l1 * np.sign(precisions)
        )
        excess = group_norms(np.where(precisions != 0, u - slope, _soft(u, self.l1 * self._w)))
        distances = np.where(norms > 0, excess, np.maximum(excess - lam * self._w, 0))
        diagonals(distances)[...] = group_norms(diagonals(u))
        return distances

    def levels(self, u: Floats, rows: slice, columns: slice) -> Floats:
        """Return the smallest λ whose dual ball holds each u_ij of a tile."""
        unweighted = u if self.weights is None else u / self.weights[rows, columns]
        return group_norms(_soft(unweighted, self.l1))

    def largest_step(self, u: Floats, lam: float) -> float:
        """Return a t ≤ 1, as large as is easily found, with t u in the dual ball."""
        level = self.levels(u, slice(None), slice(None)).max()
        if level <= lam:
            return 1.0
        within_l1 = self.l1 / np.abs(u / self._w).max() if self.l1 else 0.0
        return float(max(lam / level, within_l1))

    def take(self, features: Indices) -> "Penalty":
        """Return the penalty on these features."""
        if self.weights is None:
            return self
        return Penalty(self.l1, self.weights[np.ix_(features, features)])

    def reweighted(self, factors: Floats) -> "Penalty":
        """Return the penalty with its weights multiplied by `factors`."""
        return Penalty(self.l1, self._w * factors)

    @property
    def _w(self) -> Floats | float:
        return 1.0 if self.weights is None else self.weights


def _soft(values: Floats, threshold: Floats | float) -> Floats:
    if isinstance(threshold, float) and threshold == 0:
        return values
    return values - np.clip(values, -threshold, threshold)


def _share_inside(vectors: Floats, radius: Floats | float) -> Floats:
    norms = group_norms(vectors)
    share: Floats = np.divide(radius, norms, out=np.ones_like(norms), where=norms > radius)
    return share
