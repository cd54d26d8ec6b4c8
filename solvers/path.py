"""Drive any solver along decreasing λ: screen, warm-start, solve each block, and grade it."""

from collections.abc import Iterable, Iterator

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.tasks import run_tasks
from sqda.solvers.block_solving import Answer, solve_blocks
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.checks import check_non_negative
from sqda.solvers.linalg import EPSILON
from sqda.solvers.problem import Problem
from sqda.solvers.result import Result
from sqda.solvers.screening import batches, split
from sqda.solvers.solver import Solver
from sqda.solvers.starts import Solved
from sqda.solvers.structure import Solution


def walk(
    problem: Problem,
    lams: Iterable[float],
    solver: Solver,
    tol: float,
    screen: bool = True,
    n_jobs: int | None = None,
) -> Iterator[Result]:
    """Yield the result at each λ of a decreasing sequence, without warnings."""
    if check_non_negative(tol, "tol") == 0:
        raise ValueError("tol is 0, which rounding makes unreachable; give a positive gap.")
    last = problem.free_fit
    parts: dict[bytes, Problem] = {}

    def job(features: Indices) -> tuple[Problem, Solved | None]:
        return parts[features.tobytes()], last.take(features) if last else None

    for value in lams:
        lam = check_non_negative(value, "lam")
        blocks = split(problem, lam, screen)
        parts = {f.tobytes(): parts.get(f.tobytes()) or problem.take(f) for f in blocks}
        tasks = list(batches(blocks))
        done = run_tasks(
            solve_blocks,
            (([job(features) for features in task], lam, solver, tol) for task in tasks),
            total=len(tasks),
            label="Blocks",
            n_jobs=n_jobs,
        )
        answers = list(zip(blocks, (answer for task in done for answer in task), strict=True))
        result = _combine(problem, lam, tol, answers)
        if result.gap < np.inf and not (last and last.lam <= lam):
            last = Solution(lam, result.blocks, result.dual_blocks)
        yield result


def _combine(
    problem: Problem, lam: float, tol: float, answers: list[tuple[Indices, Answer]]
) -> Result:
    """Add up the blocks. Between blocks W = 0 is feasible, so their bounds add up too."""
    thetas, duals, objective, excess, n_iter = [], [], 0.0, 0.0, 0
    for features, (grade, iterations) in answers:
        thetas.append(Block(features, grade.precisions))
        duals.append(Block(features, grade.covariances))
        objective += grade.objective
        excess += len(features) * grade.gap
        n_iter = max(n_iter, iterations)
    theta = BlockDiagonal.assemble(1 / problem.variances, thetas)
    if sum(len(features) for features, _ in answers) < problem.n_features:
        lone = problem.variances[:, theta.lone_features]
        objective += float(problem.counts @ (1 + np.log(lone)).sum(axis=1))
        excess += lone.shape[1] * EPSILON
    gap, dual = excess / problem.n_features, BlockDiagonal(problem.variances, tuple(duals))
    return Result(lam, objective, gap, bool(gap <= tol), n_iter, theta, dual)
