"""The three norms that are built in.

The Euclidean norm of a pair's K entries gives the group lasso, which sets them to zero in all
classes at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.inputs.checks import check_number
from sqda.solvers.linalg import ROUNDING
from sqda.solvers.penalties.edge_penalty import EdgeNorm, Radii, soft_threshold


@dataclass(frozen=True)
class GroupNorm(EdgeNorm):
    """‖θ_ij‖₂, the paper's penalty: an edge is in every class or in none.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.solvers import GroupNorm
    >>> GroupNorm().value(np.array([[3.0], [4.0]]))
    array([5.])
    """

    def value(self, v: Floats) -> Floats:
        return np.asarray(np.sqrt(np.einsum("k...,k...->...", v, v)))

    def prox(self, v: Floats, t: Radii) -> Floats:
        return v * (1 - self._share_inside(v, t))

    def expression(self, v: Any) -> Any:
        import cvxpy as cp

        return cp.norm(v, 2, axis=0)

    def weighted_prox(self, v: Floats, t: Radii, l1: Radii, weights: Floats) -> Floats:
        from sqda.solvers.kernels.steps import euclidean_step

        soft = soft_threshold(v, l1 / weights) if np.any(l1) else v
        return euclidean_step(False, *_as_columns(soft, weights, t)).reshape(v.shape)

    def project(self, u: Floats, t: Radii, l1: Radii) -> Floats:
        soft = soft_threshold(u, l1)
        nearest = soft * self._share_inside(soft, t)
        return nearest if soft is u else nearest + np.clip(u, -l1, l1)

    def level(self, u: Floats, l1: float) -> Floats:
        return self.value(soft_threshold(u, l1))

    def _share_inside(self, v: Floats, radius: Radii) -> Floats:
        norms = self.value(v)
        share: Floats = np.divide(radius, norms, out=np.ones_like(norms), where=norms > radius)
        return share


@dataclass(frozen=True)
class FusedNorm(EdgeNorm):
    """The fused lasso, which makes the classes' entries of an edge equal.

    It is `‖θ_ij‖₁ + fusion Σ_{k<l} |θ_k,ij − θ_l,ij|`, and leaves the diagonal unfused.

    Parameters
    ----------
    fusion : float
        The weight of the differences. 0 leaves the lasso in each class.

    Raises
    ------
    ValueError
        If `fusion` is negative.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.solvers import FusedNorm
    >>> FusedNorm(fusion=2).value(np.array([[3.0], [4.0]]))
    array([9.])
    """

    fusion: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fusion", check_number(self.fusion, "fusion"))

    def value(self, v: Floats) -> Floats:
        differences = sum(np.abs(v[:k] - v[k]).sum(axis=0) for k in range(len(v)))
        return np.asarray(np.abs(v).sum(axis=0) + self.fusion * differences)

    def prox(self, v: Floats, t: Radii) -> Floats:
        return self.prox_with_l1(v, t, 0.0)

    def expression(self, v: Any) -> Any:
        import cvxpy as cp

        first, second = np.triu_indices(v.shape[0], 1)
        total = cp.sum(cp.abs(v), axis=0)
        if len(first):
            total += self.fusion * cp.sum(cp.abs(v[first] - v[second]), axis=0)
        return total

    def prox_with_l1(self, v: Floats, t: Radii, l1: Radii) -> Floats:
        return self.weighted_prox(v, t, l1, np.ones(v.shape))

    def weighted_prox(self, v: Floats, t: Radii, l1: Radii, weights: Floats) -> Floats:
        from sqda.solvers.kernels.steps import fused_step

        return fused_step(*_as_columns(v, weights, t + l1, t * self.fusion)).reshape(v.shape)

    def level(self, u: Floats, l1: float) -> Floats:
        """The unit ball's corners are vectors with m equal entries and the rest zero."""
        if len(u) == 2:  # which needs no sort
            alone, together = np.abs(u).max(axis=0) - l1, np.abs(u[0] + u[1]) / 2 - l1
            return np.asarray(np.maximum(alone / (1 + self.fusion), together).clip(min=0))
        m = np.arange(1.0, len(u) + 1).reshape(-1, *[1] * (u.ndim - 1))
        ascending = np.sort(u, axis=0)
        sums = np.maximum(np.cumsum(ascending[::-1], axis=0), -np.cumsum(ascending, axis=0))
        ratios = (sums - l1 * m) / (m + self.fusion * m * (len(u) - m))
        return np.asarray(ratios.max(axis=0, initial=0))


@dataclass(frozen=True)
class DifferenceNorm(EdgeNorm):
    """‖θ_ij − its mean over the classes‖₂, which penalises only how the classes differ.

    What they share is free, so the precisions are dense, and an edge is a pair whose entries are
    not all equal. Those pairs are the interactions of the decision rule, and are known as the
    differential network. With no edge, the model is LDA with class variances. It takes no λ₁.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.solvers import DifferenceNorm
    >>> DifferenceNorm().value(np.array([[3.0], [3.0]]))
    array([0.])
    """

    def value(self, v: Floats) -> Floats:
        return GroupNorm().value(_centred(v))

    def prox(self, v: Floats, t: Radii) -> Floats:
        return np.asarray(v.mean(axis=0) + GroupNorm().prox(_centred(v), t))

    def expression(self, v: Any) -> Any:
        K = v.shape[0]
        return GroupNorm().expression((np.eye(K) - 1 / K) @ v)

    def weighted_prox(self, v: Floats, t: Radii, l1: Radii, weights: Floats) -> Floats:
        from sqda.solvers.kernels.steps import euclidean_step

        return euclidean_step(True, *_as_columns(v, weights, t)).reshape(v.shape)

    def project(self, u: Floats, t: Radii, l1: Radii) -> Floats:
        """The dual ball holds the u that sum to 0, and are no longer than t."""
        return GroupNorm().project(u - u.mean(axis=0), t, 0.0)

    def level(self, u: Floats, l1: float) -> Floats:
        lengths = GroupNorm().value(u)
        return np.where(np.abs(u.sum(axis=0)) <= ROUNDING * lengths, lengths, np.inf)


BUILT_IN = (GroupNorm, FusedNorm, DifferenceNorm)


def _centred(v: Floats) -> Floats:
    """Return the entries less their mean, with exact zeros where they are equal."""
    shifted = v - v[0]
    return np.asarray(shifted - shifted.mean(axis=0))


def _as_columns(v: Floats, weights: Floats, *radii: Radii) -> tuple[Any, ...]:
    """Return a step's arguments as the kernels take them: (K, E), (K, E), and (E,) for a radius."""
    matrices = (np.require(a, float, ["C", "W"]).reshape(len(v), -1) for a in (v, weights))
    return *matrices, *(np.full(v.shape[1:], r, dtype=float).ravel() for r in radii)
