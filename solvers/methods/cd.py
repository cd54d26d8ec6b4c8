"""Block coordinate descent on the dual: the fast path.

Keep W positive definite and sweep over its columns. For column j, let V_k be W_k without row and
column j, b_k and t_k the off-diagonal and diagonal parts of Θ_k's column, and s_k and c_k those of
S_k. Minimise the jointly convex

    Σ_k n_k (−log t_k + c_k t_k + b_kᵀ V_k b_k / t_k + 2 s_kᵀ b_k) + 2 Σ_i penalty((b_k,i)_k)

by coordinate descent on an active set, and write −V_k b_k / t_k into W_k. The best t_k makes W_k's
Schur complement 1 / t_k, so W stays positive definite however roughly b is solved.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sqda.solvers.problem import Problem
from sqda.solvers.runtime.tasks import stop_if_abandoned
from sqda.solvers.solver import Iterate, Start

# A column is done when a pass adds this share to its decrease, or this share of `tol`.
_SHARE, _FLOOR = 1e-2, 1e-4
# The certificate costs as much as a sweep. Offer an iterate when a sweep's decrease is below this
# multiple of `tol`, and after this many sweeps without an offer.
_PROMISING, _LONGEST_SILENCE = 4.0, 8
# A kernel cannot be interrupted, so it takes only so many columns × entries of W at a time.
_WORK_PER_CALL = 20_000_000


@dataclass(frozen=True)
class CoordinateDescent:
    """Sweeps over the columns of all classes at once."""

    max_iter: int = 500

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield an iterate whenever the last sweep gained little enough to suggest convergence."""
        from sqda.solvers.methods.kernels import read_iterate, update_columns

        W, B, penalty = start.covariances, start.precisions, problem.penalty
        p, N = problem.n_features, float(problem.counts.sum())
        state = (problem.covariances, problem.counts, *penalty.group_radii(lam, p), W, B)
        stride = max(_WORK_PER_CALL // W.size, 1)
        bar, offered = _PROMISING * tol, 0
        for sweep in range(1, self.max_iter + 1):
            decrease = 0.0
            for first in range(0, p, stride):
                stop_if_abandoned()
                last = min(first + stride, p)
                decrease += update_columns(*state, first, last, _SHARE, _FLOOR * tol * N) / (N * p)
            if decrease <= bar or sweep in (offered + _LONGEST_SILENCE, self.max_iter):
                theta, dual = read_iterate(*state)
                yield Iterate(theta, dual, sweep)
                bar, offered = min(bar, decrease / 2), sweep
