"""The ways in: solve a problem at one λ, or along a regularisation path.

`solve` and `solve_path` are for users, and warn where `iter_path` is silent.
"""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from sqda.runtime.messages import Message, Remedy
from sqda.runtime.progress import track
from sqda.solvers.driver import Driver
from sqda.solvers.inputs.checks import check_number
from sqda.solvers.linalg import ROUNDING
from sqda.solvers.methods import make_solver
from sqda.solvers.problem import Problem
from sqda.solvers.result import Result
from sqda.solvers.solver import Solver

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
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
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
    if check_number(tol, "tol") == 0:
        raise ValueError("tol is 0, which rounding makes unreachable; give a positive gap.")
    driver, last = Driver(problem, solver, tol, screen, n_jobs), None
    # Only free edges need the fit at λ_max for a start. Otherwise it serves if it is the answer.
    if problem.penalty.free is not None and problem.lam_max < np.inf:
        last = problem.free_fit
    for lam in map(_check_lam, lams):
        known = vars(problem).get("free_fit")
        if known and known.lam <= lam:
            last = known
        result = driver.solve(lam, last)
        if result.gap < np.inf and (last is None or lam < last.lam):
            last = result
        yield result


def _check_lam(lam: float) -> float:
    if lam == np.inf:
        raise ValueError(
            "lam is inf; give a finite number. If it came from lam_max, no λ takes every edge from "
            "this penalty, so take a multiple of lam_scale instead."
        )
    return check_number(lam, "lam")
