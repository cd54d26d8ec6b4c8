"""Run any solver on a problem, at one λ or along a regularisation path.

At each λ, from the largest down, the driver

1. splits the features into Theorem 1's independent blocks (`screening`);
2. starts each block from the solution at the previous λ (`starts`);
3. asks the solver for iterates until `Problem` certifies one (`grading`);
4. adds the blocks' objectives and gaps up into one `Result`.

For our own coordinate descent, `sparse_driver` first takes the blocks that it can do more quickly.

`solve` and `solve_path` are the ways in for users. They warn where `iter_path` is silent.
"""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from sqda.runtime.arrays import Indices
from sqda.runtime.messages import Message, Remedy
from sqda.runtime.progress import track
from sqda.runtime.tasks import run_tasks
from sqda.solvers import sparse_driver
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.checks import check_invertible, check_non_negative
from sqda.solvers.grading import Judge, check_step_used
from sqda.solvers.linalg import EPSILON, ROUNDING, inverses, outers
from sqda.solvers.methods import make_solver
from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.auto import Auto
from sqda.solvers.norms import DifferenceNorm
from sqda.solvers.penalty import Penalty
from sqda.solvers.problem import Grade, Problem
from sqda.solvers.result import Result
from sqda.solvers.screening import batches, check_memory, split
from sqda.solvers.solver import Iterate, Solver, Start
from sqda.solvers.sparse_driver import Solved
from sqda.solvers.starts import starting_point

# λ_max is only as accurate as W, whose error is the square root of the gap.
_FREE_EDGES_GAP = 1e-14
# At this λ, `DifferenceNorm` makes the classes' entries equal in any units.
_FUSING = 1e150

EASIER_PROBLEM = Remedy("make the problem easier with a larger {} or {}", "alpha", "ridge")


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
    values = list(map(_check_lam, lams))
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

        cause = (
            f"At λ = {result.lam:.4g} the gap is {result.gap:.2g} after {result.n_iter} "
            f"iterations, above tol = {tol:g}."
        )
        if result.gap < ROUNDING:
            message = Message(f"{cause} Rounding may allow no less.", Remedy("raise {}", "tol"))
        else:
            message = Message(cause, Remedy("raise {} or {}", "max_iter", "tol"), EASIER_PROBLEM)
        warnings.warn(
            message,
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
    # Only free edges need the fit at λ_max for a start. Otherwise it serves if it is the answer.
    last = None if problem.penalty.free is None else problem.free_fit
    last = last if last and last.lam < np.inf else None
    parts: dict[bytes, Problem] = {}

    def job(features: Indices) -> tuple[Problem, Start | None]:
        part = parts[features.tobytes()]
        if last is None:
            return part, None
        low_rank = None if last.low_rank is None else last.low_rank.copy()
        return part, Start(last.blocks.take(features), last.dual_blocks.take(features), low_rank)

    for value in lams:
        lam, known = _check_lam(value), vars(problem).get("free_fit")
        last = known if known and known.lam <= lam else last
        last_lam = last.lam if last else np.inf
        blocks, solved = split(problem, lam, screen), list[Solved]()
        if sparse_driver.applies(problem, solver, lam, tol):
            check_memory(problem, blocks, screen, "sparse")
            most = getattr(solver, "max_iter", None)
            solved, blocks = sparse_driver.solve_sparse(
                problem, blocks, lam, tol, most, last, n_jobs
            )
        check_memory(problem, blocks, screen, "admm" if isinstance(solver, ADMM) else "dense")
        parts = {f.tobytes(): parts.get(f.tobytes()) or problem.take(f) for f in blocks}
        tasks = list(batches(blocks))
        done = run_tasks(
            _solve_blocks,
            ((list(map(job, task)), last_lam, lam, solver, tol) for task in tasks),
            total=len(tasks),
            label="Blocks",
            n_jobs=n_jobs,
        )
        solved[:0] = map(_solved, blocks, chain.from_iterable(done))
        result = _combine(problem, lam, tol, solved)
        if result.gap < np.inf and lam < last_lam:
            last = result
        yield result


def _check_lam(lam: float) -> float:
    if lam == np.inf:
        raise ValueError(
            "lam is inf; give a finite number. If it came from lam_max, no λ takes every edge from "
            "this penalty, so take a multiple of lam_scale instead."
        )
    return check_non_negative(lam, "lam")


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
                starting_point(problem, lam)  # or the error that blames the free edges
            yield Iterate(inverses(problem.covariances), problem.covariances, 0)
            return
        if earlier and earlier_lam <= lam:
            yield Iterate(earlier.precisions, earlier.covariances, 0, earlier.low_rank)
        start = starting_point(problem, lam, earlier, earlier_lam)
        yield from solver.iterates(problem, lam, tol, start)

    judge = Judge(problem, lam, tol)
    grade = judge.watch(iterates()) or judge.salvage(starting_point(problem, lam))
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
    return _combine(problem, lam_max, gap, list(map(_solved, blocks, grades)))


def _solve_blocks(
    jobs: list[tuple[Problem, Start | None]],
    earlier_lam: float,
    lam: float,
    solver: Solver,
    tol: float,
) -> list[Grade]:
    return [_solve_block(part, lam, solver, tol, earlier, earlier_lam) for part, earlier in jobs]


def _solved(features: Indices, grade: Grade) -> Solved:
    theta, W = Block(features, grade.precisions), Block(features, grade.covariances)
    return Solved(
        [theta], [W], grade.objective, len(features) * grade.gap, grade.n_iter, grade.low_rank
    )


def _combine(problem: Problem, lam: float, tol: float, parts: list[Solved]) -> Result:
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
