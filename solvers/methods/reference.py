"""The reference: the CVXPY statement of F, solved by SCS, and by Clarabel where that falls short.

Each log det becomes a 2p × 2p cone, so it suits a few dozen features. Its zeros are seldom exact.
Each class is stated in units of its own standard deviations, since conic solvers need entries of
about one size.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sqda.runtime.warning_filters import held_back
from sqda.solvers.linalg import inverses, is_positive_definite, outers
from sqda.solvers.penalties.latent import semidefinite_part
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start
from sqda.solvers.statement import Statement, state_model

# SCS gets so many iterations before Clarabel has its turn, on blocks that are small enough for it.
_MOST_BEFORE_CLARABEL = 5000
_CLARABEL_ACCURACIES = (1e-9, 1e-13)
_MOST_CLARABEL_FEATURES = 20
_SHORT_STEP = 1e-2

# SCS prints its doubts, and one thread at a time may move them off standard output.
_lock = threading.Lock()
# λ is a parameter of the model, so a path compiles each block once.
_models: WeakKeyDictionary[Problem, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class Reference:
    """CVXPY with SCS, and then with Clarabel, asked for more accuracy until one is certified.

    Parameters
    ----------
    max_iter : int
        The most iterations of the two for a block.

    Examples
    --------
    >>> from sqda.solvers import Problem, Reference, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, Reference()).converged
    True
    """

    max_iter: int = 100_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield the conic solvers' answers. Their status promises nothing, so nothing reads it."""
        import cvxpy as cp

        if problem not in _models:
            _models[problem] = _model(problem)
        statement, parameter = _models[problem]
        parameter.value, n_iter = lam / problem.counts.sum(), 0

        def answer(solver: str, **options: Any) -> Iterator[Iterate]:
            nonlocal n_iter
            with _lock, redirect_stdout(sys.stderr), held_back(), suppress(cp.SolverError):
                statement.model.solve(solver, **options)
                n_iter += statement.model.solver_stats.num_iters
            if statement.precisions[0].value is None:
                yield Iterate(start.precisions, start.covariances, n_iter, start.low_rank)
            else:
                yield from _offers(problem, statement, lam, n_iter)

        is_small, accuracy = problem.n_features <= _MOST_CLARABEL_FEATURES, min(10 * tol, 1e-3)
        most = min(self.max_iter, _MOST_BEFORE_CLARABEL) if is_small else self.max_iter
        while n_iter < most and accuracy > 1e-16:
            yield from answer("SCS", eps=accuracy, max_iters=most - n_iter, warm_start=True)
            accuracy /= 10
        for accuracy in _CLARABEL_ACCURACIES:
            if n_iter < self.max_iter and is_small:
                tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
                yield from answer(
                    "CLARABEL", max_iter=min(self.max_iter - n_iter, 200), **tolerances
                )


def _model(problem: Problem) -> tuple[Statement, Any]:
    """State F / N. Return it, and its parameter λ / N."""
    import cvxpy as cp

    units, N = outers(np.sqrt(problem.variances)), problem.counts.sum()
    parameter = cp.Parameter(nonneg=True)
    penalty = replace(problem.penalty, l1=problem.penalty.l1 / N)
    S, shares = problem.covariances, problem.counts / N
    return state_model(S, shares, penalty, parameter, problem.latent, units), parameter


def _offers(problem: Problem, statement: Statement, lam: float, n_iter: int) -> Iterator[Iterate]:
    """Yield the answer, moved onto the constraints that a conic solver meets only nearly.

    Its noise can cost much where λ is large for some class. So if the answer is not certified as it
    is, it is offered again after one short proximal step.
    """
    penalty, S, n = problem.penalty, problem.covariances, problem.counts[:, None, None]
    theta, L = np.stack([matrix.value for matrix in statement.precisions]), None
    if statement.low_rank:
        L = semidefinite_part(np.stack([matrix.value for matrix in statement.low_rank]))
    hidden = 0 if L is None else L
    W = inverses(theta) if is_positive_definite(theta) else S.copy()
    yield Iterate(answer := penalty.prox(theta + hidden, lam, 0.0) - hidden, W, n_iter, L)
    u = n * (W - S)
    if statement.multipliers and statement.multipliers[2].dual_value is not None:
        (i, j), factors, constraint = statement.multipliers
        W = W.copy()
        W[:, i, j] = W[:, j, i] = S[:, i, j] + n.sum() * factors * constraint.dual_value / n[:, 0]
        yield Iterate(answer, W, n_iter, L)
    steps = _SHORT_STEP / (n * outers(problem.variances))
    steps = steps if penalty.weighs_classes else steps.min(axis=0)
    yield Iterate(penalty.prox(theta + hidden + steps * u, lam, steps) - hidden, W, n_iter, L)
