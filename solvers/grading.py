"""Ask a solver for iterates until the problem certifies one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sqda.solvers.arrays import Floats
from sqda.solvers.linalg import diagonal_matrices
from sqda.solvers.problem import Certificate, Problem
from sqda.solvers.runtime.tasks import stop_if_abandoned
from sqda.solvers.solver import Iterate


class Answer(NamedTuple):
    """A block's best iterate: its grade, Θ, and the feasible W that certifies it."""

    certificate: Certificate
    precisions: Floats
    covariances: Floats
    n_iter: int


def best_answer(problem: Problem, lam: float, tol: float, iterates: Iterable[Iterate]) -> Answer:
    """Return the first iterate whose gap is at most `tol`, or else the best."""
    best, n_iter = None, 0
    for iterate in iterates:
        stop_if_abandoned()
        if not isinstance(iterate, Iterate):
            raise TypeError(
                f"The solver yielded a {type(iterate).__name__}; yield "
                "Iterate(precisions, covariances, n_iter)."
            )
        n_iter = iterate.n_iter
        answer = Answer(*problem.grade(iterate.precisions, lam, iterate.covariances), n_iter)
        if answer.certificate.gap <= tol:
            return answer
        if best is None or _rank(answer) < _rank(best):
            best = answer
    if best is None or best.certificate.objective == np.inf:
        # No iterate was positive definite, so answer with naive Bayes, which is.
        best = Answer(*problem.grade(diagonal_matrices(1 / problem.variances), lam), n_iter)
    return best._replace(n_iter=n_iter)


def _rank(answer: Answer) -> tuple[float, float]:
    return answer.certificate.gap, answer.certificate.objective
