"""The default solver, which chooses a method for each block."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.cd import CoordinateDescent
from sqda.solvers.norms import GroupNorm
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start


@dataclass(frozen=True)
class Auto:
    """Coordinate descent for the group norm, and ADMM for any other."""

    max_iter: int | None = None

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield the chosen method's iterates."""
        kind = CoordinateDescent if type(problem.penalty.norm) is GroupNorm else ADMM
        method = kind() if self.max_iter is None else kind(self.max_iter)
        return method.iterates(problem, lam, tol, start)
