"""One file for each way to solve the problem."""

from collections.abc import Callable

import numpy as np

from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.auto import Auto
from sqda.solvers.methods.cd import CoordinateDescent
from sqda.solvers.methods.gradient import DualGradient
from sqda.solvers.methods.newton import Newton
from sqda.solvers.methods.reference import Reference
from sqda.solvers.solver import Solver

SOLVERS: dict[str, Callable[..., Solver]] = {
    "auto": Auto,
    "cd": CoordinateDescent,
    "gradient": DualGradient,
    "admm": ADMM,
    "newton": Newton,
    "cvxpy": Reference,
}


def make_solver(solver: Solver | str, max_iter: int | None = None) -> Solver:
    """Return the solver of this name, or this very solver."""
    if not isinstance(solver, str):
        if isinstance(solver, type) or not hasattr(solver, "iterates"):
            raise ValueError(
                f"solver is {solver!r}; give a name, or an instance with an `iterates` method."
            )
        if max_iter is not None:
            raise ValueError("max_iter goes with a solver's name. Set it on your instance instead.")
        return solver
    if solver not in SOLVERS:
        raise ValueError(f"There is no solver {solver!r}; choose one of {', '.join(SOLVERS)}.")
    if max_iter is None:
        return SOLVERS[solver]()
    if not isinstance(max_iter, int | np.integer) or max_iter < 1:
        raise ValueError(f"max_iter is {max_iter!r}; give a positive whole number, or None.")
    return SOLVERS[solver](max_iter=int(max_iter))


def solver_name(solver: Solver | str) -> str:
    """Return what tables call a solver: the name given, or an instance's class."""
    return solver if isinstance(solver, str) else type(solver).__name__
