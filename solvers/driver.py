"""`solve` and `solve_path`, the two ways in for users."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.progress import track
from sqda.runtime.tasks import run_tasks
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.checks import check_invertible, check_non_negative
from sqda.solvers.grading import Judge
from sqda.solvers.linalg import EPSILON, ROUNDING, inverses
from sqda.solvers.methods import make_solver
from sqda.solvers.methods.auto import Auto
from sqda.solvers.penalty import Penalty
from sqda.solvers.problem import Grade, Problem
from sqda.solvers.result import Result
from sqda.solvers.screening import batches, split
from sqda.solvers.solver import Iterate, Solver
from sqda.solvers.starts import Solved, starting_point

# λ_max is only as accurate as W, whose error is the square root of the gap.
_GAP = 1e-14


def solve(
    problem: Problem,
    lam: float,
    solver: Solver | str = "auto",
    tol: float = 1e-6,
    screen: bool = True,
    *,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> Result:
    """Minimise F at one λ. If the gap stays above `tol`, warn with a `ConvergenceWarning`.

    Parameters
    ----------
    problem : Problem
        The covariances, and the fixed part of the penalty.
    lam : float
        λ, from 0. At `problem.lam_max` no edge is left.
    solver : {"auto", "cd", "gradient", "newton", "admm", "cvxpy"} or Solver
        "auto" chooses a method for each block. docs/solvers.md describes the others.
    tol : float
        The largest gap, (F − D) / (N p), that counts as converged.
    screen : bool
        Whether to solve Theorem 1's components apart.
    max_iter : int, optional
        The most iterations for a block; each named solver has its own default.
    n_jobs : int, optional
        joblib workers over the blocks.

    Returns
    -------
    Result
        Positive definite precisions, and their certificate.

    Raises
    ------
    ValueError
        If F is unbounded, or the solver does not take the problem's norm.
    BlockTooLargeError
        If a block would not fit in memory.

    Examples
    --------
    >>> from sqda.solvers import Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> print(solve(problem, 3.0, tol=1e-10).covariances[0, 0, 1].round(4))
    0.3
    """
    steps = iter_path(problem, [lam], make_solver(solver, max_iter), tol, screen, n_jobs)
    return warn_if_unconverged(next(steps), tol)


def solve_path(
    problem: Problem,
    lams: Iterable[float],
    solver: Solver | str = "auto",
    tol: float = 1e-6,
    screen: bool = True,
    *,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> list[Result]:
    """Minimise F at several λ, each warm-started from the next larger.

    Parameters
    ----------
    problem, solver, tol, screen, max_iter, n_jobs
        As for `solve`.
    lams : iterable of float
        The values of λ, in any order.

    Returns
    -------
    list of Result
        One for each λ, in the order given.

    Raises
    ------
    ValueError, BlockTooLargeError
        As for `solve`.

    Examples
    --------
    >>> from sqda.solvers import Problem, solve_path
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> [len(result.edges) for result in solve_path(problem, [7.0, 3.0])]
    [0, 1]
    """
    values = [check_non_negative(lam, "lam") for lam in lams]
    descending = sorted(set(values), reverse=True)
    steps = iter_path(problem, descending, make_solver(solver, max_iter), tol, screen, n_jobs)
    results = {
        result.lam: warn_if_unconverged(result, tol)
        for result in track(steps, "Path", len(descending))
    }
    return [results[lam] for lam in values]


def warn_if_unconverged(result: Result, tol: float) -> Result:
    """Return `result`, with a warning if it is not certified."""
    if not result.converged:
        from sklearn.exceptions import ConvergenceWarning

        remedy = (
            "Raise max_iter or tol, or make the problem easier with a larger λ (alpha) or a ridge."
        )
        if result.gap < ROUNDING:
            remedy = "Rounding may allow no smaller gap. Raise tol."
        warnings.warn(
            f"At λ = {result.lam:.4g} the gap is {result.gap:.2g} after {result.n_iter} "
            f"iterations, above tol = {tol:g}. {remedy}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def iter_path(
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


@dataclass(frozen=True)
class Solution:
    """Θ and its feasible W at one λ, by blocks."""

    lam: float
    precisions: BlockDiagonal
    covariances: BlockDiagonal

    def take(self, features: Indices) -> Solved:
        """Return the part on these sorted features, which split no block."""
        return Solved(self.lam, self.precisions.take(features), self.covariances.take(features))


def fit_free_edges(problem: Problem) -> Solution:
    """Return the solution at λ_max."""
    levels = problem.forest.levels
    # Between the components of the free edges W is 0, so there the forest has the levels.
    lam_max = float(levels[levels < np.inf].max(initial=0.0))
    thetas, duals = [], []
    for features in split(problem, lam_max, screen=True):
        part = problem.take(features)
        pattern = np.where(part.penalty.weights == 0, 0, np.inf)
        np.fill_diagonal(pattern, 1)
        answer, _ = solve_block(
            part.replaced(penalty=Penalty(0.0, pattern)), None, 0.0, Auto(), _GAP
        )
        u = part.counts[:, None, None] * (answer.covariances - part.covariances)
        lam_max = max(lam_max, float(part.penalty.levels(u, slice(None), slice(None)).max()))
        thetas.append(Block(features, answer.precisions))
        duals.append(Block(features, answer.covariances))
    return Solution(
        lam_max,
        BlockDiagonal.assemble(1 / problem.variances, thetas),
        BlockDiagonal(problem.variances, tuple(duals)),
    )
