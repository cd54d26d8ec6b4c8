"""The reference: F stated declaratively in CVXPY, and solved by SCS.

Each log det becomes a 2p × 2p cone, so it suits a few dozen features. It returns no exact zeros.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sqda.solvers.linalg import symmetric
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start

# λ is a parameter of the model, so a path compiles each block once.
_models: WeakKeyDictionary[Problem, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class Reference:
    """SCS, asked for ten times the accuracy each time that its answer is not certified."""

    max_iter: int = 100_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield SCS's answers. Its status promises nothing, so nothing reads it."""
        if problem not in _models:
            _models[problem] = _model(problem)
        model, parameter, thetas, units, typical = _models[problem]
        parameter.value = lam * typical
        n_iter, accuracy = 0, min(10 * tol, 1e-3)
        while n_iter < self.max_iter and accuracy > 1e-16:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                model.solve("SCS", eps=accuracy, max_iters=self.max_iter - n_iter, warm_start=True)
            n_iter += model.solver_stats.num_iters
            if thetas[0].value is None:
                yield Iterate(start.precisions, start.covariances, n_iter)
                return
            yield Iterate(symmetric(np.stack([t.value for t in thetas]) / units), None, n_iter)
            accuracy /= 10


def _model(problem: Problem) -> tuple[Any, ...]:
    """State F / N in units of the pooled standard deviations."""
    import cvxpy

    cp: Any = cvxpy
    S, penalty, units = problem._standardized()
    p, n = problem.n_features, problem.counts
    upper = np.triu_indices(p, 1)
    weights = np.asarray(penalty.weights)[upper] / n.sum()
    typical = weights.mean()  # moved into the parameter, so that SCS never sees the data's units

    lam = cp.Parameter(nonneg=True)
    thetas = [cp.Variable((p, p), symmetric=True) for _ in n]
    loss = sum(
        n_k / n.sum() * (cp.sum(cp.multiply(S_k, theta)) - cp.log_det(theta))
        for n_k, S_k, theta in zip(n, S, thetas, strict=True)
    )
    edges = cp.multiply(weights[None] / typical, cp.vstack([theta[upper] for theta in thetas]))
    objective = loss + 2 * lam * cp.sum(cp.norm(edges, 2, axis=0))
    if penalty.l1:
        objective += 2 * penalty.l1 * typical * cp.sum(cp.abs(edges))
    return cp.Problem(cp.Minimize(objective)), lam, thetas, units, typical
