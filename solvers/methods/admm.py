"""ADMM on the split Θ = Z: an eigendecomposition for Θ, the penalty's proximal step for Z.

It works in units of the pooled standard deviations. In the data's own units, no single ρ suits
features whose variances differ by orders of magnitude.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import symmetric
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start

_RELAXATION = 1.7
_GRADE_EVERY = 5
_IMBALANCE = 3.0


@dataclass(frozen=True)
class ADMM:
    """Over-relaxed ADMM, with ρ adapted to balance the two residuals.

    Parameters
    ----------
    max_iter : int
        The most iterations for a block.

    Examples
    --------
    >>> from sqda.solvers import ADMM, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, ADMM()).converged
    True
    """

    max_iter: int = 10_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield Z, which has exact zeros, and the W that its multiplier u implies."""
        standard, units = problem.standardized()
        S, penalty = standard.covariances, standard.penalty
        n = problem.counts[:, None, None]
        Z, u = start.precisions * units, n * (start.covariances / units - S)
        rho = float(np.linalg.norm(n * S + u) / np.linalg.norm(Z))
        for n_iter in range(1, self.max_iter + 1):
            theta = _solve_stationarity(rho * Z - u - n * S, rho, n)
            relaxed = _RELAXATION * theta + (1 - _RELAXATION) * Z
            previous, Z = Z, penalty.prox(relaxed + u / rho, lam, 1 / rho)
            u += rho * (relaxed - Z)
            if n_iter % _GRADE_EVERY == 0 or n_iter == self.max_iter:
                yield Iterate(Z / units, (S + u / n) * units, n_iter)
                # Each residual is relative to its own variable, cross-multiplied since u may be 0.
                primal = np.linalg.norm(theta - Z) * np.linalg.norm(u)
                dual = rho * np.linalg.norm(Z - previous) * np.linalg.norm(Z)
                if primal > _IMBALANCE * dual:
                    rho *= 2
                elif dual > _IMBALANCE * primal:
                    rho /= 2


def _solve_stationarity(right: Floats, rho: float, n: Floats) -> Floats:
    """Solve ρ Θ − n Θ⁻¹ = right for Θ ≻ 0."""
    values, vectors = np.linalg.eigh(right)
    values = values[:, None, :]
    # Two forms of one root, each free of cancellation on its own side.
    total = np.abs(values) + np.sqrt(values**2 + 4 * rho * n)
    roots = np.where(values > 0, total / (2 * rho), 2 * n / total)
    return symmetric((vectors * roots) @ vectors.swapaxes(1, 2))
