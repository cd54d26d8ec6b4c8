"""Solve one block: by a closed form, by an earlier solution that still holds, or by a solver."""

from collections.abc import Iterator
from typing import NamedTuple

from sqda.solvers.checks import check_invertible
from sqda.solvers.grading import Judge
from sqda.solvers.linalg import inverses
from sqda.solvers.problem import Grade, Problem
from sqda.solvers.solver import Iterate, Solver
from sqda.solvers.starts import Solved, starting_point


class Answer(NamedTuple):
    """A block's best grade, and the iterations that it took."""

    grade: Grade
    n_iter: int


def solve_blocks(
    jobs: list[tuple[Problem, Solved | None]], lam: float, solver: Solver, tol: float
) -> list[Answer]:
    """Solve a batch of blocks, each from its own earlier solution."""
    return [solve_block(problem, earlier, lam, solver, tol) for problem, earlier in jobs]


def solve_block(
    problem: Problem, earlier: Solved | None, lam: float, solver: Solver, tol: float
) -> Answer:
    """Return the block's graded answer."""

    def iterates() -> Iterator[Iterate]:
        if lam == 0 == problem.penalty.l1 and problem.penalty.forbidden is None:
            if problem.penalty.free is None:
                check_invertible(problem.covariances, problem.names)
            else:
                starting_point(problem, lam)  # or the error that blames the free edges
            yield Iterate(inverses(problem.covariances), problem.covariances, 0)
            return
        if earlier and earlier.lam <= lam:
            yield Iterate(earlier.precisions, earlier.covariances, 0)
        yield from solver.iterates(problem, lam, tol, starting_point(problem, lam, earlier))

    judge = Judge(problem, lam, tol)
    grade = judge.watch(iterates()) or judge.salvage()
    return Answer(grade, judge.n_iter)
