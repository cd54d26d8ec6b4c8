"""The interface of a penalty on an edge, ours or a user's.

An edge is the vector θ_ij of the K classes' entries for one pair of features, and its penalty is a
convex function h of that vector. The solvers need only its proximal step,

    prox(v, t) = the z that minimises t h(z) + ½ ‖z − v‖².

So does the certificate: u = v − z is a subgradient of t h at z, and there the convex conjugate is
known, ⟨u, z⟩ − t h(z). So does screening: a pair can be zero from the least t at which the step
returns zero, which we call its level. In every array, the classes lie along the first axis.

A norm is simpler than other penalties. Its conjugate is 0 on its dual ball, and by Moreau's
identity the projection onto the ball of radius t is u − prox(u, t). Its level is its dual norm.

A penalty that has only its CVXPY expression takes its steps from `conic`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import ROUNDING

# One number, or one for each vector: it broadcasts against v[0].
Radii: TypeAlias = Floats | float

# A level is sought within this factor of its vector's size, and found to 13 digits.
_LEVEL_RANGE = 2.0**40
_BISECTIONS = 50
_MOST_LEVEL_STEPS = 100


class EdgePenalty(ABC):
    """A closed convex function of a pair's K entries, least at 0, where it is 0.

    Subclass it, and write `expression`. `value` and `prox` are optional, and make it much faster;
    `Problem` checks them against each other. A constraint is a value of infinity, and holds at
    every λ and weight, 0 included. For a norm, subclass `EdgeNorm`, which is faster still.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from sqda.solvers import EdgePenalty, Problem, solve
    >>> class Ridge(EdgePenalty):
    ...     def expression(self, v):
    ...         return cp.sum(cp.square(v), axis=0)
    >>> solve(Problem([[[1, 0.6], [0.6, 2]]], [10], norm=Ridge()), 3.0).converged
    True
    """

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass with another step does not inherit the weighted form of the old one."""
        super().__init_subclass__(**options)
        if {"prox", "prox_with_l1"} & set(vars(cls)) and "weighted_prox" not in vars(cls):
            cls.weighted_prox = EdgePenalty.weighted_prox  # type: ignore[method-assign]

    @abstractmethod
    def expression(self, v: Any) -> Any:
        """Return h in CVXPY: (K, E) to (E,). State a constraint by `cvxpy.transforms.indicator`."""

    def value(self, v: Floats) -> Floats:
        """Return h along the first axis: (K, ...) to (...). By default CVXPY evaluates it."""
        from sqda.solvers.penalties.conic import RESOLUTION
        from sqda.solvers.penalties.expressions import edge_values

        tolerance = RESOLUTION if is_conic(self) else ROUNDING
        return edge_values(self.expression, v.reshape(len(v), -1), tolerance).reshape(v.shape[1:])

    def prox(self, v: Floats, t: Radii) -> Floats:
        """Return the z that minimises t h(z) + ½ ‖z − v‖², with exact zeros. t may be 0.

        By default a conic solver finds it.
        """
        return _conic_step(self, v, t, 0.0, 1.0)

    def prox_with_l1(self, v: Floats, t: Radii, l1: Radii) -> Floats:
        """Return the step for t h(z) + l1 ‖z‖₁.

        This one holds for an h that ignores signs. Another may have to override it to take λ₁.
        """
        if is_conic(self):
            return _conic_step(self, v, t, l1, 1.0)
        return self.prox(soft_threshold(v, l1), t)

    def weighted_prox(self, v: Floats, t: Radii, l1: Radii, weights: Floats) -> Floats:
        """Return the z that minimises t h(z) + l1 ‖z‖₁ + ½ Σ_k weights_k (z_k − v_k)².

        This is optional. It lets the solvers give each class its own step length, which matters
        where the classes differ in size or in scale. `weights` is positive, and has v's shape.
        """
        return _conic_step(self, v, t, l1, weights)

    def level(self, u: Floats, l1: float) -> Floats:
        """Return the least t at which the step takes each u to zero, or infinity if none does."""
        if is_conic(self):
            from sqda.solvers.penalties.conic import edge_levels

            return edge_levels(self, u.reshape(len(u), -1), l1).reshape(u.shape[1:])
        return least_radius(u, lambda v, t: ~self.prox_with_l1(v, t, l1).any(axis=0))


class EdgeNorm(EdgePenalty):
    """An `EdgePenalty` that is a norm. It is faster only if it has its own `prox`.

    `project` and `level` follow from `prox`; override one only for speed.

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

    def project(self, u: Floats, t: Radii, l1: Radii) -> Floats:
        """Return the nearest point of the dual ball of t norm + l1 ‖·‖₁."""
        # From far away the subtraction loses digits, which the second round restores.
        near = u - self.prox_with_l1(u, t, l1)
        return near - self.prox_with_l1(near, t, l1)

    def level(self, u: Floats, l1: float) -> Floats:
        """Return the smallest t whose dual ball holds each u.

        The distance ‖z‖ to that ball is convex in t, so Newton's method climbs to its root.
        """
        if is_conic(self):
            return super().level(u, l1)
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


def is_conic(norm: EdgePenalty) -> bool:
    """Tell whether a penalty leaves its step to a conic solver."""
    return type(norm).prox is EdgePenalty.prox


def _conic_step(norm: EdgePenalty, v: Floats, t: Radii, l1: Radii, weights: Radii) -> Floats:
    """Return the step that `weighted_prox` describes, as a conic solver finds it."""
    from sqda.solvers.penalties.conic import edge_step

    return edge_step(norm, v, t, l1, weights).z


def least_radius(u: Floats, suffices: Callable[[Floats, Floats], Any]) -> Floats:
    """Return the least t that `suffices` for each vector, by bisection. A larger t must too."""
    vectors = u.reshape(len(u), -1)
    sizes = np.abs(vectors).max(axis=0)
    radii = np.where(suffices(vectors, 0 * sizes), 0, np.inf)
    at = np.flatnonzero((radii > 0) & suffices(vectors, sizes * _LEVEL_RANGE))
    vectors, high, ratio = vectors[:, at], sizes[at] * _LEVEL_RANGE, _LEVEL_RANGE**2
    for _ in range(_BISECTIONS if len(at) else 0):
        ratio = np.sqrt(ratio)
        high = np.where(suffices(vectors, high / ratio), high / ratio, high)
    radii[at] = high
    return radii.reshape(u.shape[1:])


def soft_threshold(values: Floats, threshold: Radii) -> Floats:
    """Move each value toward zero by `threshold`, and stop at zero."""
    if isinstance(threshold, float) and threshold == 0:
        return values
    return values - np.clip(values, -threshold, threshold)
