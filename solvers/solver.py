"""The interface of a solver, ours or a user's.

A solver is given a `Problem` and a `Start`, and yields `Iterate`s. It does not decide when to stop:
the driver grades each iterate, and stops asking once one is good enough.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy, refusal
from sqda.solvers.objective import Objective
from sqda.solvers.screening.splitting import FEWEST_COPIES


@dataclass(frozen=True)
class Iterate:
    """What a solver offers for grading.

    Parameters
    ----------
    precisions : array of shape (K, p, p)
        A candidate Θ.
    covariances : array of shape (K, p, p), or None
        A dual candidate W. Without one, Θ⁻¹ serves.
    n_iter : int
        The iterations so far.
    low_rank : array of shape (K, p, p), optional
        With latent variables, the L of Θ = A − L.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.solvers import Iterate
    >>> offer = Iterate(np.eye(2)[None], None, n_iter=1)
    """

    precisions: Floats
    covariances: Floats | None
    n_iter: int
    low_rank: Floats | None = None


@dataclass(frozen=True)
class Start:
    """Where a solver may begin. It may overwrite the arrays.

    Parameters
    ----------
    precisions : array of shape (K, p, p)
        A guess at Θ.
    covariances : array of shape (K, p, p)
        A W that is feasible and positive definite.
    low_rank : array of shape (K, p, p), optional
        With latent variables, any guess at L.

    Examples
    --------
    >>> import numpy as np
    >>> from sqda.solvers import ADMM, Problem, Start
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> start = Start(np.eye(2)[None], problem.covariances.copy())
    >>> next(ADMM().iterates(problem, 3.0, 1e-6, start)).precisions.shape
    (1, 2, 2)
    """

    precisions: Floats
    covariances: Floats
    low_rank: Floats | None = None


class Supports(NamedTuple):
    """What one of our methods takes: by default the group norm alone, and no latent variables.

    `fused` adds that norm, and `any_penalty` any on edges. It holds so many `working_copies` of the
    (K, p, p) matrices at once, with those of its grading.
    """

    any_penalty: bool = False
    latent: bool = False
    working_copies: int = FEWEST_COPIES
    matrix_penalty: bool = False
    fused: bool = False

    def check(self, problem: Objective) -> None:
        """Raise an error unless it takes this problem."""
        name = type(problem.penalty.norm).__name__
        if problem.latent and not self.latent:
            cause = "This solver takes no latent variables."
        elif not (problem.penalty.separable or self.matrix_penalty):
            cause = f"This solver takes a penalty on edges, and {name} is a MatrixPenalty."
        elif not (
            problem.penalty.grouped or self.any_penalty or (self.fused and problem.penalty.fused)
        ):
            norms = "group and the fused norm" if self.fused else "group norm"
            cause = f"This solver is written for the {norms}, not for {name}."
        else:
            return
        raise refusal(cause, Remedy("use {}", solver="auto"))


EVERYTHING = Supports(any_penalty=True, latent=True, matrix_penalty=True)


class Solver(Protocol):
    """A solver never judges itself: it is asked for iterates until one is certified.

    It gets one block at a time, as a `Problem`, perhaps in several threads at once.
    `check_solver` tests one.

    Examples
    --------
    >>> from sqda.solvers import ADMM, Problem, Solver, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> class Logged(Solver):
    ...     def iterates(self, problem, lam, tol, start):
    ...         print(problem.n_features, "features")
    ...         yield from ADMM().iterates(problem, lam, tol, start)
    >>> result = solve(problem, 3.0, Logged())
    2 features
    """

    @abstractmethod
    def iterates(self, problem: Any, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield each iterate that may have a gap of at most `tol`, and always the last one."""


def supports(solver: Solver) -> Supports:
    """Return what a solver takes. A user's is tried on anything."""
    declared = getattr(solver, "supports", None)
    return declared if isinstance(declared, Supports) else EVERYTHING
