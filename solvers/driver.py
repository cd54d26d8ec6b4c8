"""Run any solver on a problem, at one λ or along a regularisation path.

At each λ, from the largest down, the driver

1. splits the features into Theorem 1's independent blocks (`screening`);
2. starts each block from the solution at the previous λ (`starts`);
3. asks the solver for iterates until `Problem` certifies one (`grading`);
4. adds the blocks' objectives and gaps up into one `Result`.

For our own coordinate descent, `sparse_driver` first takes the blocks that it can do more quickly.

`solve` and `solve_path` are the ways in for users. They warn where `iter_path` is silent.
"""

from collections.abc import Iterator

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.certificates.gap import Judge, check_step_used
from sqda.solvers.inputs.checks import check_invertible
from sqda.solvers.linalg import EPSILON, ROUNDING, inverses, outers
from sqda.solvers.methods.auto import Auto
from sqda.solvers.methods.starts import starting_point
from sqda.solvers.penalties.norms import DifferenceNorm
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.problem import Grade, Problem
from sqda.solvers.result import Result
from sqda.solvers.screening.splitting import check_memory, split
from sqda.solvers.solver import Iterate, Solver, Start
from sqda.solvers.sparse_driver import Solved

# λ_max is only as accurate as W, whose error is the square root of the gap.
_FREE_EDGES_GAP = 1e-14
# At this λ, `DifferenceNorm` makes the classes' entries equal in any units.
_FUSING = 1e150


def _solve_block(
    problem: Problem,
    lam: float,
    solver: Solver,
    tol: float,
    earlier: Start | None = None,
    earlier_lam: float = np.inf,
) -> Grade:
    """Solve one block: in closed form, by an `earlier` solution that still holds, or by steps."""

    def iterates() -> Iterator[Iterate]:
        if lam == 0 and problem.penalty.vanishes(problem.n_classes):
            if problem.penalty.free is None:
                check_invertible(problem.covariances, problem.names)
            else:
                starting_point(problem, lam, Auto())  # or the error that blames the free edges
            yield Iterate(inverses(problem.covariances), problem.covariances, 0)
            return
        if earlier and earlier_lam <= lam:
            yield Iterate(earlier.precisions, earlier.covariances, 0, earlier.low_rank)
        start = starting_point(problem, lam, Auto(), earlier, earlier_lam)
        yield from solver.iterates(problem, lam, tol, start)

    judge = Judge(problem, lam, tol)
    grade = judge.watch(iterates()) or judge.salvage(starting_point(problem, lam, Auto()))
    if grade.gap <= tol:
        check_step_used(problem, grade, lam, tol)
    return grade._replace(n_iter=judge.n_iter)


def fit_free_edges(problem: Problem) -> Result:
    """Return the solution at λ_max of a problem in which something is not penalised by λ.

    That may be some edges, what the classes share, or hidden factors. The solution is the best fit
    of those alone, which is optimal for as long as its u = n (W − S) stays a subgradient.
    """
    levels = problem.forest.levels
    # Between the blocks W is 0, so there the forest has the levels.
    lam_max = 0.0 if problem.latent else float(levels[levels < np.inf].max(initial=0.0))
    blocks, grades = split(problem, lam_max, screen=True), []
    check_memory(problem, blocks, screen=True)
    gap = (
        problem.dense_fit_gap if problem.latent or problem.penalty.differential else _FREE_EDGES_GAP
    )
    for part in map(problem.take, blocks):
        weights = part.penalty.weights
        weights = np.ones((part.n_features,) * 2) if weights is None else weights
        if part.penalty.differential:
            pattern = np.where(np.isin(weights, (0, np.inf)), weights, 1)
            no_edges, lam = Penalty(0.0, pattern, DifferenceNorm(), differential=True), _FUSING
        else:
            pattern = np.where(weights == 0, 0, np.inf)
            np.fill_diagonal(pattern, 1)
            no_edges, lam = Penalty(0.0, pattern), 0.0
        grades.append(_solve_block(part.replaced(penalty=no_edges), lam, Auto(), gap))
        moves = grades[-1].covariances - part.covariances
        # Classes that are alike leave only rounding errors, and need no λ.
        moves[np.abs(moves) <= ROUNDING * outers(np.sqrt(part.variances))] = 0
        lam_max = max(lam_max, part.penalty.top_level(part.counts[:, None, None] * moves))
    return combine_of(problem, lam_max, gap, list(map(solved_of, blocks, grades)))


def solve_blocks_of(
    jobs: list[tuple[Problem, Start | None]],
    earlier_lam: float,
    lam: float,
    solver: Solver,
    tol: float,
) -> list[Grade]:
    return [_solve_block(part, lam, solver, tol, earlier, earlier_lam) for part, earlier in jobs]


def solved_of(features: Indices, grade: Grade) -> Solved:
    theta, W = Block(features, grade.precisions), Block(features, grade.covariances)
    return Solved(
        [theta], [W], grade.objective, len(features) * grade.gap, grade.n_iter, grade.low_rank
    )


def combine_of(problem: Problem, lam: float, tol: float, parts: list[Solved]) -> Result:
    """Add up the blocks. Between blocks W = 0 is feasible, so their bounds add up too."""
    thetas, duals, objective, excess, n_iter = [], [], 0.0, 0.0, 0
    for part in parts:
        thetas += part.precisions
        duals += part.covariances
        objective, excess = objective + part.objective, excess + part.excess
        n_iter = max(n_iter, part.n_iter)
    theta = BlockDiagonal.assemble(1 / problem.variances, thetas)
    if n_lone := problem.n_features - sum(len(block.features) for block in thetas):
        logs = np.log(problem.variances)
        if thetas:
            logs[:, np.concatenate([block.features for block in thetas])] = 0
        objective += float(problem.counts @ (n_lone + logs.sum(axis=1)))
        excess += n_lone * EPSILON
    gap, dual = excess / problem.n_features, BlockDiagonal(problem.variances, tuple(duals))
    low_rank = None
    if problem.latent:  # so there is at most one block, which has every feature
        given = parts[0].low_rank if parts else None
        low_rank = np.zeros(problem.covariances.shape) if given is None else given
    differential = problem.penalty.differential
    return Result(
        lam, objective, gap, bool(gap <= tol), n_iter, theta, dual, low_rank, differential
    )
