"""Decide when a solver is done.

A solver only offers iterates. A `Judge` has `Problem` compute the duality gap of each, and stops at
the first that is small enough. If none is, it returns the best positive definite answer that it can
make of them, with its true gap.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.linalg import diagonal_matrices, diagonals, inverses, unit_diagonal
from sqda.solvers.penalties.checks import check_subgradients
from sqda.solvers.penalties.norms import BUILT_IN
from sqda.solvers.problem import Grade, Problem
from sqda.solvers.solver import Iterate, Start

# A W short of the optimum is too nearly singular, so its inverse is tried with these ridges.
_RIDGES = (1e-9, 1e-5, 1e-3, 1e-1)


@dataclass
class Judge:
    """Has one block's iterates graded. Keeps the best Θ and the best W, which may not be a pair."""

    problem: Problem
    lam: float
    tol: float
    best: Grade | None = None
    n_iter: int = 0
    _indefinite: Floats | None = None

    def watch(self, iterates: Iterable[Iterate]) -> Grade | None:
        """Return the grade as soon as it is final, or None if it never is."""
        for iterate in iterates:
            stop_if_abandoned()
            if not isinstance(iterate, Iterate):
                raise TypeError(
                    f"The solver yielded a {type(iterate).__name__}; yield "
                    "Iterate(precisions, covariances, n_iter)."
                )
            self.n_iter = iterate.n_iter
            if (best := self.consider(iterate)).is_final(self.tol):
                return best
        return None

    def consider(self, offer: Iterate | Start) -> Grade:
        """Grade one more candidate, and return the best so far."""
        new = self.problem.grade(offer.precisions, self.lam, offer.covariances, offer.low_rank)
        if new.objective == np.inf:
            self._indefinite = new.precisions
        if self.best and not new.is_final(self.tol):
            primal = min(new, self.best, key=lambda grade: grade.objective)
            dual = max(new, self.best, key=lambda grade: grade.bound)
            new = primal._replace(bound=dual.bound, covariances=dual.covariances)
        self.best = new
        return new

    def salvage(self, cold: Start) -> Grade:
        """Return the best of the iterates, a cold start, and the definite matrices they suggest."""
        problem, offered = self.problem, self._indefinite
        best = self.consider(cold)
        W, diagonal = best.covariances, diagonal_matrices(problem.variances)
        guesses = (inverses(W + ridge * diagonal) for ridge in _RIDGES if best.bound > -np.inf)
        for guess in chain(guesses, [] if offered is None else [offered]):
            if np.isfinite(guess).all() and (diagonals(guess) > 0).all():
                best = self.consider(Start(self._repaired(guess), W))
        return best

    def _repaired(self, guess: Floats) -> Floats:
        """Return the best multiple of a guess, less its forbidden edges and made definite."""
        problem, theta = self.problem, self.problem.penalty.prox(guess, self.lam, 0.0)
        # The lowest eigenvalue ends as far above zero as it was below.
        lowest = np.linalg.eigvalsh(unit_diagonal(theta))[:, :1]
        diagonals(theta)[...] *= 1 + 2 * np.maximum(-lowest, 0)
        slope = problem.slope(theta, self.lam)
        return theta * (problem.size / slope if 0 < slope < np.inf else 1.0)


def check_step_used(problem: Problem, grade: Grade, lam: float, tol: float) -> None:
    """Refuse a certificate that rests on a wrong step of a user's penalty.

    The penalty's own check tries fixed vectors. This one tries those of the answer.
    """
    penalty = problem.penalty
    if type(penalty.norm) in BUILT_IN:
        return
    weights = np.triu(np.broadcast_to(penalty.finite_weights, grade.precisions.shape[1:]), 1)
    i, j = weights.nonzero()
    u = problem.counts[:, None] * (grade.covariances - problem.covariances)[:, i, j]
    sparse = grade.precisions if grade.low_rank is None else grade.precisions + grade.low_rank
    roots = np.sqrt(diagonals(sparse))
    on_pairs = penalty.on_pairs(i, j)
    # With a right step, twice the pairs' shortfall is at most the gap. Allow twice that.
    allowed = max(tol, 1e-10) * problem.size
    check_subgradients(on_pairs, lam, sparse[:, i, j], u, roots[:, i] * roots[:, j], allowed)
