"""`solve` and `solve_path`, the two ways in for users."""

import warnings
from collections.abc import Iterable

from sqda.solvers.checks import check_non_negative
from sqda.solvers.methods import make_solver
from sqda.solvers.path import walk
from sqda.solvers.problem import Problem
from sqda.solvers.result import Result
from sqda.solvers.runtime.progress import track
from sqda.solvers.solver import Solver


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
    """
    steps = walk(problem, [lam], make_solver(solver, max_iter), tol, screen, n_jobs)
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
