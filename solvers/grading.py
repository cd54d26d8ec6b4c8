"""Solve one block: ask a solver for iterates until the problem certifies one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sqda.solvers.arrays import Floats
from sqda.solvers.checks import check_invertible
from sqda.solvers.linalg import inverses
from sqda.solvers.methods.cd import CoordinateDescent
from sqda.solvers.problem import Certificate, Problem
from sqda.solvers.runtime.tasks import stop_if_abandoned
from sqda.solvers.solver import Iterate, Solver
from sqda.solvers.starts import Solved, definite_start, starting_point


@dataclass(frozen=True)
class Answer:
    """A block's best iterate: Θ, the feasible W that certifies it, and the grade."""

    precisions: Floats
    covariances: Floats
    certificate: Certificate
    n_iter: int


def solve_blocks(
    jobs: list[tuple[Problem, Solved | None]], lam: float, solver: Solver, tol: float
) -> list[Answer]:
    """Solve a batch of blocks, each from its own earlier solution."""
    return [_solve_block(problem, earlier, lam, solver, tol) for problem, earlier in jobs]


def _solve_block(
    problem: Problem, earlier: Solved | None, lam: float, solver: Solver, tol: float
) -> Answer:
    iterates: Iterable[Iterate]
    if lam == 0 and problem.penalty.l1 == 0:
        check_invertible(problem.covariances, problem._names)
        iterates = [Iterate(inverses(problem.covariances), problem.covariances, 0)]
    elif problem._semidefinite:
        iterates = solver.iterates(problem, lam, tol, starting_point(problem, lam, earlier))
    else:
        start = definite_start(problem, lam, CoordinateDescent())
        iterates = solver.iterates(problem, lam, tol, start)

    best = None
    for iterate in iterates:
        stop_if_abandoned()
        answer = _grade(problem, lam, iterate)
        if best is None or _rank(answer) < _rank(best):
            best = answer
        if answer.certificate.gap <= tol:
            break
    if best is None or best.certificate.objective == np.inf:
        # No iterate was positive definite, so answer with naive Bayes, which is.
        start = starting_point(problem, lam)
        best = _grade(problem, lam, Iterate(start.precisions, start.covariances, 0))
    return Answer(best.precisions, best.covariances, best.certificate, iterate.n_iter)


def _grade(problem: Problem, lam: float, iterate: Iterate) -> Answer:
    certificate, feasible = problem._certify(iterate.precisions, lam, iterate.covariances)
    return Answer(iterate.precisions, feasible, certificate, iterate.n_iter)


def _rank(answer: Answer) -> tuple[float, float]:
    return answer.certificate.gap, answer.certificate.objective
