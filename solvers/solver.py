"""What a solver is: immutable settings, and one method that offers answers to be graded."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from sqda.solvers.arrays import Floats
from sqda.solvers.problem import Problem


@dataclass(frozen=True)
class Iterate:
    """Precisions Θ and a dual candidate W, each (K, p, p). Without a W, Θ⁻¹ serves."""

    precisions: Floats
    covariances: Floats | None
    n_iter: int


@dataclass(frozen=True)
class Start:
    """A guess at Θ, and a W that is feasible and positive definite. A solver may overwrite both."""

    precisions: Floats
    covariances: Floats


class Solver(Protocol):
    """A solver never judges itself: it is asked for iterates until one is certified.

    It gets one block at a time, as a `Problem`, perhaps in several threads at once.
    `check_solver` tests one.
    """

    @abstractmethod
    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield each iterate that may have a gap of at most `tol`, and always the last one."""
