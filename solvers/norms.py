"""The norms that can penalise an edge.

An edge is the vector θ_ij of the K classes' entries for one pair of features. The Euclidean norm of
that vector gives the group lasso, which sets it to zero in all classes at once.

A norm needs only its value and its proximal step; the rest follows. By Moreau's identity, the
projection onto the dual ball of radius t is u − prox(u, t). The dual norm of u, which we call its
level, is the smallest t at which the step returns zero. The duality gap, λ_max and screening use
nothing more. In every array, the classes lie along the first axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.checks import check_non_negative

# One number, or one for each vector: it broadcasts against v[0].
Radii: TypeAlias = Floats | float

_MOST_LEVEL_STEPS = 100


class EdgeNorm(ABC):
    """A norm on the K classes' entries of a pair. Subclass it, and write three methods.

    `Problem` checks them against each other. The other three follow from `prox`; override one only
    for speed, or as `prox_with_l1` says.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import numpy as np
    >>> from sqda.solvers import EdgeNorm, Problem
    >>> class Lasso(EdgeNorm):
    ...     def value(self, v):
    ...         return np.abs(v).sum(axis=0)
    ...
    ...     def prox(self, v, t):
    ...         return np.sign(v) * np.maximum(np.abs(v) - t, 0)
    ...
    ...     def expression(self, v):
    ...         return cp.sum(cp.abs(v), axis=0)
    >>> round(Problem([[[1, 0.6], [0.6, 2]]], [10], norm=Lasso()).lam_max, 6)
    6.0
    """

    @abstractmethod
    def value(self, v: Floats) -> Floats:
        """Return the norms along the first axis: (K, ...) to (...)."""

    @abstractmethod
    def prox(self, v: Floats, t: Radii) -> Floats:
        """Return the z that minimises t norm(z) + ½ ‖z − v‖², with exact zeros. t may be 0."""

    @abstractmethod
    def expression(self, v: Any) -> Any:
        """Return the same norms as a CVXPY expression: (K, E) to (E,)."""

    def prox_with_l1(self, v: Floats, t: Radii, l1: Radii) -> Floats:
        """Return the step for t norm(z) + l1 ‖z‖₁.

        This one holds for a norm that ignores signs. Any other must override it to be used with λ₁.
        """
        return self.prox(soft_threshold(v, l1), t)

    def project(self, u: Floats, t: Radii, l1: Radii) -> Floats:
        """Return the nearest point of the dual ball of t norm + l1 ‖·‖₁."""
        # From far away the subtraction loses digits, which the second round restores.
        near = u - self.prox_with_l1(u, t, l1)
        return near - self.prox_with_l1(near, t, l1)

    def level(self, u: Floats, l1: float) -> Floats:
        """Return the smallest t whose dual ball holds each u.

        The distance ‖z‖ to that ball is convex in t, so Newton's method climbs to its root.
        """
        vectors = u.reshape(len(u), -1)
        levels, rising = np.zeros(vectors.shape[1]), np.arange(vectors.shape[1])
        for _ in range(_MOST_LEVEL_STEPS):
            z = self.prox_with_l1(vectors[:, rising], levels[rising], l1)
            size = self.value(z)
            step = (z**2).sum(axis=0) / np.where(size > 0, size, 1)
            levels[rising] += step
            rising = rising[step > 1e-14 * levels[rising]]
            if not len(rising):
                break
        return levels.reshape(u.shape[1:])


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
        import cvxpy

        cp: Any = cvxpy
        return cp.norm(v, 2, axis=0)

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
        object.__setattr__(self, "fusion", check_non_negative(self.fusion, "fusion"))

    def value(self, v: Floats) -> Floats:
        differences = sum(np.abs(v[:k] - v[k]).sum(axis=0) for k in range(len(v)))
        return np.asarray(np.abs(v).sum(axis=0) + self.fusion * differences)

    def prox(self, v: Floats, t: Radii) -> Floats:
        return self.prox_with_l1(v, t, 0.0)

    def expression(self, v: Any) -> Any:
        import cvxpy

        cp: Any = cvxpy
        first, second = np.triu_indices(v.shape[0], 1)
        total = cp.sum(cp.abs(v), axis=0)
        if len(first):
            total += self.fusion * cp.sum(cp.abs(v[first] - v[second]), axis=0)
        return total

    def prox_with_l1(self, v: Floats, t: Radii, l1: Radii) -> Floats:
        """The step keeps the entries' order, and in that order the differences are linear."""
        order = np.argsort(v, axis=0)
        pull = t * self.fusion * (2 * _ranks(v) - len(v) - 1)
        fused = np.empty(v.shape)
        np.put_along_axis(fused, order, _isotonic(np.take_along_axis(v, order, 0) - pull), 0)
        return soft_threshold(fused, t + l1)

    def level(self, u: Floats, l1: float) -> Floats:
        """The unit ball's corners are vectors with m equal entries and the rest zero."""
        m, ascending = _ranks(u), np.sort(u, axis=0)
        sums = np.maximum(np.cumsum(ascending[::-1], axis=0), -np.cumsum(ascending, axis=0))
        ratios = (sums - l1 * m) / (m + self.fusion * m * (len(u) - m))
        return np.asarray(ratios.max(axis=0, initial=0))


def soft_threshold(values: Floats, threshold: Radii) -> Floats:
    """Move each value toward zero by `threshold`, and stop at zero."""
    if isinstance(threshold, float) and threshold == 0:
        return values
    return values - np.clip(values, -threshold, threshold)


def _ranks(v: Floats) -> Floats:
    """Return 1 … K along the first axis."""
    return np.arange(1.0, len(v) + 1).reshape(-1, *[1] * (v.ndim - 1))


def _isotonic(v: Floats) -> Floats:
    """Return the nearest increasing vectors: at r, the max over a ≤ r, min over b ≥ r, of the mean.

    SciPy's function takes one vector at a time, and there are p² of them.
    """
    fit = np.full(v.shape, -np.inf)
    for a in range(len(v)):
        means = np.cumsum(v[a:], axis=0) / _ranks(v[a:])
        np.maximum(fit[a:], np.minimum.accumulate(means[::-1])[::-1], out=fit[a:])
    return fit
