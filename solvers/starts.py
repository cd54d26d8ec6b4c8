"""Starting points whose W is feasible and positive definite."""

from dataclasses import dataclass

import numpy as np

from sqda.solvers.arrays import Floats
from sqda.solvers.linalg import diagonal_matrices, diagonals, is_positive_definite
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Solver, Start

_MOST_STAGES = 200


@dataclass(frozen=True)
class Solved:
    """A block's solution at a larger λ."""

    lam: float
    precisions: Floats
    covariances: Floats


def starting_point(problem: Problem, lam: float, earlier: Solved | None = None) -> Start:
    """Move an earlier W, or else the diagonal of S, toward S until it is feasible at λ.

    The result lies between a positive definite matrix and S, so it is positive definite if S is
    positive semidefinite.
    """
    S = problem.covariances
    if earlier and lam > 0:
        return Start(earlier.precisions, S + (earlier.covariances - S) * (lam / earlier.lam))
    off_diagonal = problem.counts[:, None, None] * S
    diagonals(off_diagonal)[...] = 0
    covariances = S * (1 - problem.penalty.largest_step(off_diagonal, lam))
    diagonals(covariances)[...] = problem.variances
    return Start(diagonal_matrices(1 / problem.variances), covariances)


def definite_start(problem: Problem, lam: float, solver: Solver) -> Start:
    """Find a start although some S_k is indefinite, or prove that there is none.

    Solve with a stronger penalty, weaken it as far as W stays positive definite, and repeat. Where
    F is unbounded, the iterates grow along a ray that proves it.
    """
    S, n = problem.covariances, problem.counts[:, None, None]
    start = Start(diagonal_matrices(1 / problem.variances), diagonal_matrices(problem.variances))
    for _ in range(_MOST_STAGES):
        u = n * (start.covariances - S)
        needed = step = problem.penalty.largest_step(u, lam)
        while not is_positive_definite(S + step * u / n) and step < 1 - 1e-9:
            step = (step + 1) / 2
        if step == needed:
            return Start(start.precisions, S + step * u / n)
        step = (step + 1) / 2
        stronger = problem._strengthened(step / needed)
        start = Start(start.precisions, S + step * u / n)
        last = next(solver.iterates(stronger, lam, 1e-8, start))
        theta = last.precisions
        slope = np.vdot(n * S, theta) + problem.penalty.value(theta, lam)
        if last.covariances is None or (slope <= 0 and is_positive_definite(theta)):
            break
        start = Start(theta, stronger._feasible(last.covariances, lam))
    k = int(np.linalg.eigvalsh(S)[:, 0].argmin())
    raise ValueError(
        f"The covariance of {problem._names.label(k)} is indefinite, and at λ = {lam:.4g} the "
        "objective is unbounded, or too nearly so to solve. Raise λ, add a ridge, or clip the "
        "matrix's negative eigenvalues."
    )
