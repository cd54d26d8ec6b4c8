"""The reference: the CVXPY statement of F, solved by SCS.

Each log det becomes a 2p × 2p cone, so it suits a few dozen features. It returns no exact zeros.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sqda.runtime.warning_filters import held_back
from sqda.solvers.penalty import Penalty
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start
from sqda.solvers.statement import state_model

# λ is a parameter of the model, so a path compiles each block once.
_models: WeakKeyDictionary[Problem, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class Reference:
    """CVXPY and SCS, asked for ten times the accuracy each time that an answer is not certified.

    Parameters
    ----------
    max_iter : int
        The most iterations of SCS for a block.

    Examples
    --------
    >>> from sqda.solvers import Problem, Reference, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, Reference()).converged
    True
    """

    max_iter: int = 100_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield SCS's answers. Its status promises nothing, so nothing reads it."""
        if problem not in _models:
            _models[problem] = _model(problem)
        model, parameter, thetas, units, typical = _models[problem]
        parameter.value = lam * typical
        n_iter, accuracy = 0, min(10 * tol, 1e-3)
        while n_iter < self.max_iter and accuracy > 1e-16:
            with held_back("Solution may be inaccurate"):
                model.solve("SCS", eps=accuracy, max_iters=self.max_iter - n_iter, warm_start=True)
            n_iter += model.solver_stats.num_iters
            if thetas[0].value is None:
                yield Iterate(start.precisions, start.covariances, n_iter)
                return
            theta = np.stack([t.value for t in thetas]) / units
            if problem.penalty.forbidden is not None:
                theta[:, problem.penalty.forbidden] = 0
            yield Iterate(theta, None, n_iter)
            accuracy /= 10


def _model(problem: Problem) -> tuple[Any, ...]:
    """State F / N in units of the pooled standard deviations."""
    import cvxpy as cp

    standard, units = problem.standardized()
    N, penalty = problem.counts.sum(), standard.penalty
    weights = np.triu(penalty.finite_weights, 1)
    # The typical weight moves into the parameter, so that SCS never sees the data's units.
    typical = weights[weights > 0].mean() if weights.any() else 1.0
    penalty = Penalty(penalty.l1 * typical / N, np.asarray(penalty.weights) / typical, penalty.norm)
    lam = cp.Parameter(nonneg=True)
    model, thetas = state_model(standard.covariances, problem.counts / N, penalty, lam)
    return model, lam, thetas, units, typical / N
