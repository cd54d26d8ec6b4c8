"""The reference: the CVXPY statement of F, solved by SCS, and by Clarabel where that falls short.

Each log det becomes a 2p × 2p cone, so it suits a few dozen features. Each class is stated in units
of its own standard deviations, since conic solvers need entries of about one size.
"""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sqda.runtime.warning_filters import held_back
from sqda.solvers.linalg import inverses, is_positive_definite, outers
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.latent import semidefinite_part
from sqda.solvers.solver import EVERYTHING, Iterate, Start

# SCS gets so many iterations before Clarabel has its turn, on blocks that are small enough for it.
_MOST_BEFORE_CLARABEL = 5000
_CLARABEL_ACCURACIES = (1e-9, 1e-13)
_MOST_CLARABEL_FEATURES = 20
_SHORT_STEP = 1e-2

# λ is a parameter of the model, so a path compiles each block once.
_models: WeakKeyDictionary[Objective, Any] = WeakKeyDictionary()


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
    supports = EVERYTHING

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield the conic solvers' answers. Their status promises nothing, so nothing reads it."""
        import cvxpy as cp

        from sqda.solvers.penalties.expressions import LOCK

        if problem not in _models:
            _models[problem] = _ScaledModel(problem)
        scaled, n_iter = _models[problem], 0
        scaled.rate.value = lam / problem.counts.sum()

        def answer(solver: str, **options: Any) -> Iterator[Iterate]:
            nonlocal n_iter
            with LOCK, redirect_stdout(sys.stderr), held_back(), suppress(cp.SolverError):
                scaled.model.solve(solver, **options)
                n_iter += scaled.model.solver_stats.num_iters
            if scaled.thetas[0].value is None:
                yield Iterate(start.precisions, start.covariances, n_iter, start.low_rank)
            else:
                yield from scaled.offers(problem, lam, n_iter)

        is_small, accuracy = problem.n_features <= _MOST_CLARABEL_FEATURES, min(10 * tol, 1e-3)
        most = min(self.max_iter, _MOST_BEFORE_CLARABEL) if is_small else self.max_iter
        while n_iter < most and accuracy > 1e-16:
            yield from answer("SCS", eps=accuracy, max_iters=most - n_iter, warm_start=True)
            accuracy /= 10
        for accuracy in _CLARABEL_ACCURACIES:
            if n_iter < self.max_iter and is_small:
                tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
                most = min(self.max_iter - n_iter, 200)
                yield from answer("CLARABEL", max_iter=most, **tolerances)


class _ScaledModel:
    """F / N, less a constant, in the variables Θ_k times `units`. Its parameter `rate` is λ / N.

    The penalty is on a copy of the entries, so that the multiplier of their equality gives u.
    """

    def __init__(self, problem: Objective) -> None:
        import cvxpy as cp

        from sqda.solvers import statement

        penalty, N = problem.penalty, problem.counts.sum()
        shares, self.units = problem.counts / N, outers(np.sqrt(problem.variances))
        self.rate = cp.Parameter(nonneg=True)
        self.thetas, self.sparse, price = statement.state_variables(
            problem, shares, problem.variances
        )
        matrices = self.sparse
        if not penalty.separable:  # which sees the data's own units
            matrices = list(map(cp.multiply, self.sparse, 1 / self.units))
        f, constraints = statement.state_rest(problem, matrices)
        i, j, w = penalty.weighted_pairs(problem.n_classes, problem.n_features)
        edges, units = statement.entries(self.sparse, i, j), self.units[:, i, j]
        # A norm is homogeneous, so it too can see entries of about 1.
        self.sizes = units.max(axis=0) if penalty.is_norm else np.ones(len(i))
        self.pairs, self.equality = (i, j), None
        if edges.size:
            copy = cp.Variable(edges.shape)
            self.equality = cp.multiply(self.sizes / units, edges) == copy
            edges, constraints = copy, [self.equality, *constraints]
        R, h = problem.covariances / self.units, penalty.norm.expression
        F = statement.state_objective(
            R, shares, self.thetas, edges, h, w / self.sizes, self.rate, penalty.l1 / N
        )
        self.model = cp.Problem(cp.Minimize(F + price + self.rate * f), constraints)

    def offers(self, problem: Objective, lam: float, n_iter: int) -> Iterator[Iterate]:
        """Yield the answer after one short proximal step, which makes its zeros exact.

        A conic solver leaves noise where the optimum has zeros. The step reads them from the
        multiplier u, which is tried from Θ⁻¹ and then from the solver.
        """
        penalty, S, n = problem.penalty, problem.covariances, problem.counts[:, None, None]
        theta, A = (np.stack([M.value for M in x]) / self.units for x in (self.thetas, self.sparse))
        L = semidefinite_part(A - theta) if problem.latent else None
        hidden = 0 if L is None else L
        duals = [inverses(theta) if is_positive_definite(theta) else S.copy()]
        if self.equality is not None and self.equality.dual_value is not None:
            (i, j), W = self.pairs, duals[0].copy()
            pulls = n.sum() * self.sizes / 2 * self.equality.dual_value
            W[:, i, j] = W[:, j, i] = S[:, i, j] + pulls / n[:, 0]
            duals.append(W)
        steps = penalty.usable_steps(_SHORT_STEP / (n * outers(problem.variances)))
        for W in duals:
            stepped = penalty.prox(theta + hidden + steps * n * (W - S), lam, steps)
            yield Iterate(stepped - hidden, W, n_iter, L)
