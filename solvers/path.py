"""Drive any solver along decreasing λ: screen, warm-start, solve each block, and grade it."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sqda.solvers.admm import ADMM
from sqda.solvers.arrays import Indices
from sqda.solvers.blocks import Block, BlockDiagonal
from sqda.solvers.cd import CoordinateDescent
from sqda.solvers.checks import check_non_negative
from sqda.solvers.grading import Answer, solve_blocks
from sqda.solvers.problem import Problem
from sqda.solvers.progress import track
from sqda.solvers.reference import Reference
from sqda.solvers.result import Result
from sqda.solvers.screening import batches, split
from sqda.solvers.solver import Solver
from sqda.solvers.starts import Solved
from sqda.solvers.tasks import run_tasks

SOLVERS: dict[str, Callable[..., Solver]] = {
    "cd": CoordinateDescent,
    "admm": ADMM,
    "cvxpy": Reference,
}


def solve(
    problem: Problem,
    lam: float,
    solver: str = "cd",
    tol: float = 1e-6,
    screen: bool = True,
    *,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> Result:
    """Minimise F at one λ. If the gap stays above `tol`, warn with a `ConvergenceWarning`.

    Parameters
    ----------
    solver : {"cd", "admm", "cvxpy"}
        Block coordinate descent, ADMM, or the CVXPY reference.
    tol : float
        The largest gap, (F − D) / (N p), that counts as converged.
    screen : bool
        Whether to solve Theorem 1's components apart.
    max_iter : int, optional
        The most iterations for a block; each solver has its own default.
    n_jobs : int, optional
        joblib workers over the blocks.
    """
    steps = walk(problem, [lam], make_solver(solver, max_iter), tol, screen, n_jobs)
    return warn_if_unconverged(next(steps), tol)


def solve_path(
    problem: Problem,
    lams: Iterable[float],
    solver: str = "cd",
    tol: float = 1e-6,
    screen: bool = True,
    *,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> list[Result]:
    """Return one result per λ, in the order given, each warm-started from the next larger.

    The other parameters are those of `solve`.
    """
    values = [check_non_negative(lam, "lam") for lam in lams]
    descending = sorted(set(values), reverse=True)
    steps = walk(problem, descending, make_solver(solver, max_iter), tol, screen, n_jobs)
    results = {
        result.lam: warn_if_unconverged(result, tol)
        for result in track(steps, "Path", len(descending))
    }
    return [results[lam] for lam in values]


def make_solver(name: str, max_iter: int | None = None) -> Solver:
    """Return the solver of this name."""
    if name not in SOLVERS:
        raise ValueError(f"There is no solver {name!r}; choose one of {', '.join(SOLVERS)}.")
    if max_iter is None:
        return SOLVERS[name]()
    if not isinstance(max_iter, int | np.integer) or max_iter < 1:
        raise ValueError(f"max_iter is {max_iter!r}; give a positive whole number, or None.")
    return SOLVERS[name](max_iter=int(max_iter))


def warn_if_unconverged(result: Result, tol: float) -> Result:
    """Return `result`, with a warning if it is not certified."""
    if not result.converged:
        from sklearn.exceptions import ConvergenceWarning

        warnings.warn(
            f"At λ = {result.lam:.4g} the gap is {result.gap:.2g} after {result.n_iter} "
            f"iterations, above tol = {tol:g}. Raise max_iter or tol, or make the problem easier "
            "with a larger λ (alpha) or a ridge.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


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
    last: tuple[float, BlockDiagonal, BlockDiagonal] | None = None
    parts: dict[bytes, Problem] = {}

    def job(features: Indices) -> tuple[Problem, Solved | None]:
        earlier = Solved(last[0], last[1].take(features), last[2].take(features)) if last else None
        return parts[features.tobytes()], earlier

    for value in lams:
        lam = check_non_negative(value, "lam")
        blocks = split(problem, lam, screen)
        parts = {f.tobytes(): parts.get(f.tobytes()) or problem._take(f) for f in blocks}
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
        if np.isfinite(result.gap):
            duals = [Block(features, answer.covariances) for features, answer in answers]
            dual = BlockDiagonal(problem.variances, tuple(duals))
            last = lam, result._blocks, dual
        yield result


def _combine(
    problem: Problem, lam: float, tol: float, answers: list[tuple[Indices, Answer]]
) -> Result:
    """Add up the blocks. Between blocks W = 0 is feasible, so their bounds add up too."""
    blocks = [Block(features, answer.precisions) for features, answer in answers]
    theta = BlockDiagonal.assemble(1 / problem.variances, blocks)
    lone = problem.counts @ (1 + np.log(problem.variances[:, theta.lone_features])).sum(axis=1)
    objective = float(lone) + sum(answer.certificate.objective for _, answer in answers)
    gap = sum(len(f) * answer.certificate.gap for f, answer in answers) / problem.n_features
    n_iter = max((answer.n_iter for _, answer in answers), default=0)
    return Result(lam, objective, gap, bool(gap <= tol), n_iter, theta)
