"""Block coordinate descent on the dual: the method for sparse answers.

Keep W positive definite and sweep over its columns. For column j, let V_k be W_k without row and
column j, b_k and t_k the off-diagonal and diagonal parts of Θ_k's column, and s_k and c_k those of
S_k. Minimise the jointly convex

    Σ_k n_k (−log t_k + c_k t_k + b_kᵀ V_k b_k / t_k + 2 s_kᵀ b_k) + 2 Σ_i penalty((b_k,i)_k)

by coordinate descent on an active set, and write −V_k b_k / t_k into W_k. The best t_k makes W_k's
Schur complement 1 / t_k, so W stays positive definite however roughly b is solved.

Where features share a strong common factor, W creeps on long after the columns have settled. Then
each new column overshoots, as in successive over-relaxation, if that complement stays positive.
The first sweeps never do: their steps are so long that overshooting them can make W singular.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.objective import Objective
from sqda.solvers.solver import Iterate, Start, Supports

# The certificate costs half a sweep or more, so it waits for good hope, or for so many sweeps.
_LONGEST_SILENCE = 12
# A kernel cannot be interrupted, so it takes only so many columns × entries of W at a time.
_WORK_PER_CALL = 40_000_000
_PROBES = 4


@dataclass(frozen=True)
class CoordinateDescent:
    """Block coordinate descent on the dual, which suits sparse answers under the group norm.

    Parameters
    ----------
    max_iter : int
        The most sweeps over the columns of a block.

    Examples
    --------
    >>> from sqda.solvers import CoordinateDescent, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, CoordinateDescent()).converged
    True
    """

    max_iter: int = 500
    supports = Supports()

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate whenever the last sweep changed little enough to suggest convergence."""
        from sqda.solvers.kernels.pacing import FLOOR, overshoot_after, plain_hope
        from sqda.solvers.kernels.sweeps import read_iterate, update_columns

        self.supports.check(problem)
        given = problem.kernel_arguments(lam)
        state = given, start.covariances, start.precisions
        p, goal = problem.n_features, tol * problem.size
        stride = max(_WORK_PER_CALL // start.covariances.size, 1)
        bar, floor, offered, overshoot, earlier = goal, FLOOR * goal / p, 0, 0.0, 0.0
        for sweep in range(1, self.max_iter + 1):
            decrease = moved = 0.0
            for first in range(0, p, stride):
                stop_if_abandoned()
                columns = first, min(first + stride, p)
                done = update_columns(*state, *columns, floor, overshoot, 0)
                decrease, moved = decrease + done[0], moved + done[1]
            if not math.isfinite(decrease + moved):  # rounding has made W singular
                yield Iterate(start.precisions, start.covariances, sweep)
                return
            hope = plain_hope(decrease, moved, earlier)
            overshoot = overshoot_after(sweep, decrease, moved, earlier, overshoot)
            if hope <= bar or sweep in (offered + _LONGEST_SILENCE, self.max_iter):
                W, theta = start.covariances.copy(), start.precisions.copy()
                read_iterate(given, W, theta)
                yield Iterate(theta, W, sweep)
                bar, floor, offered = min(bar, hope / 2), floor / 1000, sweep
            earlier = moved


def edge_share(problem: Objective, lam: float, start: Start) -> float:
    """Guess the share of the pairs that are edges, by solving a few columns into `start`'s Θ."""
    from sqda.solvers.kernels.sweeps import update_columns

    state = problem.kernel_arguments(lam), start.covariances, start.precisions
    p = problem.n_features
    apart = -(-p // _PROBES)
    *_, degrees = update_columns(*state, apart // 2, p, 0.0, 0.0, apart)
    return float(degrees) / len(range(apart // 2, p, apart)) / (p - 1)
