"""One file for each way to solve the problem, and their compiled kernels."""

from collections.abc import Callable

import numpy as np

from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.cd import CoordinateDescent
from sqda.solvers.methods.reference import Reference
from sqda.solvers.solver import Solver

SOLVERS: dict[str, Callable[..., Solver]] = {
    "cd": CoordinateDescent,
    "admm": ADMM,
    "cvxpy": Reference,
}


def make_solver(name: str, max_iter: int | None = None) -> Solver:
    """Return the solver of this name."""
    if name not in SOLVERS:
        raise ValueError(f"There is no solver {name!r}; choose one of {', '.join(SOLVERS)}.")
    if max_iter is None:
        return SOLVERS[name]()
    if not isinstance(max_iter, int | np.integer) or max_iter < 1:
        raise ValueError(f"max_iter is {max_iter!r}; give a positive whole number, or None.")
    return SOLVERS[name](max_iter=int(max_iter))
