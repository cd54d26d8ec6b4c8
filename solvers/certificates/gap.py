"""The duality gap, and the judge that uses it to decide when a solver is done.

With u_k = n_k (W_k − S_k), and P* the convex conjugate of the penalty, the dual of minimising F is

    maximise  D(W) = Σ_k n_k (log det W_k + p) − P*(u)      over W_k ≻ 0.

For the paper's penalty P* is 0 if W has the diagonal of S and ‖u_ij‖₂ ≤ λ for every pair, and any
other W is infeasible.

F(Θ) ≥ D(W) for every such Θ and W, with equality at the optimum, where W_k = Θ_k⁻¹. So F − D bounds
how far F is above its minimum, without knowing that minimum. Divided by N p, this duality gap does
not depend on the data's units.

A solver only offers iterates. A `Judge` grades each, and stops at the first whose gap is small
enough. If none is, it returns the best positive definite answer that it can make of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.linalg import (
    EPSILON,
    diagonal_matrices,
    diagonals,
    inverses,
    is_positive_definite,
    log_dets,
    outers,
    symmetric,
    unit_diagonal,
)
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.checks import check_subgradients
from sqda.solvers.penalties.edge_penalty import Radii
from sqda.solvers.penalties.latent import feasible_share
from sqda.solvers.solver import Iterate, Start

# A W short of the optimum is too nearly singular, so its inverse is tried with these ridges.
_RIDGES = (1e-9, 1e-5, 1e-3, 1e-1)


class Grade(NamedTuple):
    """F at a symmetric Θ, D at a feasible W, the problem's N p, and the iterations they took.

    With latent variables, F is at Θ and its `low_rank` part.
    """

    objective: float
    bound: float
    precisions: Floats
    covariances: Floats
    size: float
    n_iter: int = 0
    low_rank: Floats | None = None

    @property
    def gap(self) -> float:
        """(F − D) / (N p), and never less than `resolution`.

        F < D can only be error, and proves nothing beyond that error's size.
        """
        return max(abs(self.objective - self.bound) / self.size, self.resolution)

    @property
    def resolution(self) -> float:
        """The least gap that rounding lets F and D show. They can agree exactly by chance."""
        return EPSILON * (1 + abs(self.objective) / self.size)

    def is_final(self, tol: float) -> bool:
        """Tell whether the gap is at most `tol`, or else as small as any gap can be."""
        return abs(self.objective - self.bound) / self.size <= max(tol, self.resolution) < np.inf


def plain_grade(
    problem: Objective,
    precisions: ArrayLike,
    lam: float,
    covariances: ArrayLike | None,
    low_rank: ArrayLike | None = None,
) -> Grade:
    """Grade Θ, and any L, against a feasible point near W, or else near Θ's own inverse."""
    theta, L = symmetric(problem.shaped(precisions)), hidden_part(problem, low_rank)
    objective = problem.value_at(theta, lam, L)
    if covariances is None and objective == np.inf:
        return Grade(np.inf, -np.inf, theta, problem.covariances, problem.size)
    W = inverses(theta) if covariances is None else problem.shaped(covariances)
    W, conjugate = dual_point(problem, W, lam, theta if L is None else theta + L)
    return Grade(objective, dual_value(problem, W, conjugate), theta, W, problem.size, low_rank=L)


def grade_offer(problem: Objective, offer: Iterate | Start, lam: float) -> Grade:
    """Do as `plain_grade`, compiled where possible. The grade has copies of Θ and W."""
    W = offer.covariances
    if W is None or not problem.has_kernels or problem.penalty.forbidden is not None:
        return plain_grade(problem, offer.precisions, lam, W, offer.low_rank)
    from sqda.solvers.kernels.certificates import certify

    given = problem.kernel_arguments(lam)
    return Grade(*certify(given, problem.shaped(offer.precisions), problem.shaped(W)), problem.size)


def hidden_part(problem: Objective, low_rank: ArrayLike | None) -> Floats | None:
    """Return somebody's L, made symmetric."""
    if low_rank is None:
        return None
    if not problem.latent:
        raise ValueError("This problem has no latent variables; leave out low_rank.")
    return symmetric(problem.shaped(low_rank))


def dual_point(
    problem: Objective, W: Floats, lam: float, theta: Floats | None = None
) -> tuple[Floats, float]:
    """Return a feasible W near this one, and a bound on P* there. Θ is by default W⁻¹."""
    n, conjugate = problem.counts[:, None, None], 0.0
    u = n * (W - problem.covariances)
    if problem.penalty.is_norm:
        u = problem.penalty.project(u, lam)
    else:
        if theta is None:
            theta = inverses(W) if is_positive_definite(W) else np.zeros(W.shape)
        steps = _dual_steps(problem, theta)
        u, conjugate = problem.penalty.subgradient(u, theta, lam, steps)
    u /= n
    if problem.latent:  # P* is convex and 0 at 0, so its bound shrinks with u
        share = feasible_share(u, problem.latent)
        u *= share
        conjugate = share * conjugate if share else 0.0
    return u + problem.covariances, conjugate


def _dual_steps(problem: Objective, theta: Floats) -> Radii:
    """Return the lengths of the step that finds a subgradient. Any would give a true bound."""
    penalty, roots = problem.penalty, np.sqrt(problem.counts[:, None])
    if penalty.is_conic:  # which has too few digits to see u in a step much shorter than Θ
        sizes = np.where(diagonals(theta) > 0, diagonals(theta), 1 / problem.variances)
        return outers(sizes / roots)
    steps = 1 / outers(roots * problem.variances)
    return np.asarray(steps.min(axis=0)) if penalty.separable else penalty.usable_steps(steps)


def dual_value(problem: Objective, W: Floats, conjugate: float) -> float:
    """Return D at a feasible W, where P* is at most `conjugate`."""
    return float(problem.counts @ (log_dets(W) + problem.n_features)) - conjugate


@dataclass
class Judge:
    """Has one block's iterates graded. Keeps the best Θ and the best W, which may not be a pair."""

    problem: Objective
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
        new = grade_offer(self.problem, offer, self.lam)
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


def check_step_used(problem: Objective, grade: Grade, lam: float, tol: float) -> None:
    """Refuse a certificate that rests on a wrong step of a user's penalty.

    The penalty's own check tries fixed vectors. This one tries those of the answer.
    """
    penalty = problem.penalty
    if penalty.is_built_in or penalty.is_conic or not penalty.separable:
        return
    i, j, _ = penalty.weighted_pairs(problem.n_classes, problem.n_features)
    u = problem.counts[:, None] * (grade.covariances - problem.covariances)[:, i, j]
    sparse = grade.precisions if grade.low_rank is None else grade.precisions + grade.low_rank
    roots = np.sqrt(diagonals(sparse))
    on_pairs = penalty.on_pairs(i, j)
    # With a right step, twice the pairs' shortfall is at most the gap. Allow twice that.
    allowed = max(tol, 1e-10) * problem.size
    check_subgradients(on_pairs, lam, sparse[:, i, j], u, roots[:, i] * roots[:, j], allowed)
