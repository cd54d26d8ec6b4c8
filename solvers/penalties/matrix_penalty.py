"""A penalty on the whole matrices, which may tie pairs together: P(Θ) = λ f(Θ_1, …, Θ_K).

`MatrixPenalty` is what a user writes. `WholePenalty` gives the solvers its value, step and
conjugate, as `Penalty` does for a penalty on edges. Theorem 1 need not hold: nothing is screened.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.linalg import diagonal_matrices, diagonals, outers, symmetric
from sqda.solvers.penalties.edge_penalty import EdgePenalty, Radii
from sqda.solvers.penalties.penalty import Penalty

if TYPE_CHECKING:
    from sqda.solvers.penalties.stated_matrices import StatedMatrices

# λ_max is found from steps of this share of the way to the unpenalised answer.
_SHORT_STEP = 0.3


class MatrixPenalty(ABC):
    """Any convex function of the K precision matrices that CVXPY can state.

    Subclass it, and write `expression`. It may penalise the diagonal, and may make CVXPY variables
    of its own, over which it is minimised. `constraints` is optional. So are `prox` and `value`,
    which make it faster; `Problem` checks them against the expression.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from sqda.solvers import MatrixPenalty, Problem, solve
    >>> class Nuclear(MatrixPenalty):
    ...     def expression(self, thetas):
    ...         return cp.normNuc(thetas[0] - thetas[1])
    >>> S = [[[1, 0.6], [0.6, 2]], [[1, 0.2], [0.2, 1]]]
    >>> solve(Problem(S, [10, 10], norm=Nuclear()), 1.0).converged
    True
    """

    @abstractmethod
    def expression(self, thetas: list[Any]) -> Any:
        """Return f, the scalar that λ multiplies, from K symmetric CVXPY matrices."""

    def constraints(self, thetas: list[Any]) -> list[Any]:
        """Return CVXPY constraints on the matrices. They hold at every λ, 0 included."""
        return []

    def prox(self, thetas: Floats, t: float) -> Floats:
        """Return the symmetric Z, (K, p, p), that minimise t f(Z) + ½ Σ_k ‖Z_k − thetas_k‖².

        They must meet the constraints, and t may be 0. Without this, a conic solver takes the step.
        """
        raise NotImplementedError

    def value(self, thetas: Floats) -> float:
        """Return f at an array (K, p, p), or infinity if that breaks a constraint.

        Without this, CVXPY evaluates the expression.
        """
        raise NotImplementedError


# What a user may give as `norm`.
AnyPenalty: TypeAlias = EdgePenalty | MatrixPenalty


@dataclass(frozen=True, kw_only=True)
class WholePenalty(Penalty):
    """λ times a `MatrixPenalty`, its `norm`, of matrices of this `shape`."""

    norm: Any
    shape: tuple[int, int, int]
    separable = False

    @cached_property
    def stated(self) -> "StatedMatrices":
        """f as CVXPY has it."""
        from sqda.solvers.penalties.stated_matrices import StatedMatrices

        return StatedMatrices(self.norm, self.shape, self.is_conic)

    @property
    def is_conic(self) -> bool:
        return type(self.norm).prox is MatrixPenalty.prox

    @property
    def weighs_classes(self) -> bool:
        return self.is_conic

    @property
    def has_own_value(self) -> bool:
        """Whether the user wrote `value`, so that CVXPY need not evaluate the expression."""
        return type(self.norm).value is not MatrixPenalty.value

    def value(self, precisions: Floats, lam: float) -> float:
        if self.has_own_value:
            f = float(self.norm.value(precisions.copy()))
        else:
            f = self.stated.value(precisions)
        return lam * f if np.isfinite(f) else np.inf

    def prox(self, matrices: Floats, lam: float, step: Radii) -> Floats:
        if self.is_conic:
            return self.stated.step(matrices, lam, step).z
        if np.ptp(step) > 0:
            raise ValueError(
                f"{type(self.norm).__name__}.prox takes one step length for every entry; give one."
            )
        z = self.norm.prox(matrices.copy(), lam * float(np.max(step)))
        return symmetric(np.asarray(z, dtype=float))

    def usable_steps(self, steps: Floats) -> Radii:
        return steps if self.is_conic else float(steps.min())

    def naive_level(self, covariances: Floats, counts: Floats) -> float:
        """Return the least λ at which the answer is naive Bayes, or infinity if it never is."""
        from sqda.solvers.penalties.conic import RESOLUTION, least_level

        n, variances = counts[:, None, None], diagonals(covariances)
        naive = diagonal_matrices(1 / variances)
        u = n * (diagonal_matrices(variances) - covariances)
        steps = self.usable_steps(_SHORT_STEP / (n * outers(variances)))
        at_naive = self.value(naive, 1.0)

        def move(levels: Floats, _: Indices) -> Floats:
            change = self.prox(naive + steps * u, levels[0], steps) - naive
            is_seen = np.abs(change) > RESOLUTION * outers(variances**-0.5)
            return np.where(is_seen, change, 0.0).reshape(-1, 1)

        def cost(change: Floats) -> Floats:
            return np.array([self.value(naive + change.reshape(self.shape), 1.0) - at_naive])

        if at_naive == np.inf:
            return np.inf
        lengths = np.broadcast_to(steps, self.shape).reshape(-1, 1)
        return float(least_level(u.reshape(-1, 1), 0.0, lengths, move, cost)[0])

    def weighted_pairs(self, n_classes: int, p: int) -> tuple[Indices, Indices, Floats]:
        return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)

    def constrains(self, n_classes: int) -> bool:
        return self.stated.is_constrained

    def _conic_subgradient(
        self, v: Floats, precisions: Floats, lam: float, step: Radii
    ) -> tuple[Floats, float]:
        found = self.stated.step(v, lam, step)
        return found.u, float(found.conjugate[0] + np.vdot(found.errors, np.abs(precisions)))
