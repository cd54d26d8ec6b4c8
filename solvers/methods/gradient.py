"""Projected gradient ascent on the dual: the method for small blocks and for dense answers.

With u_k = n_k (W_k − S_k), the gradient of D is Θ = W⁻¹, one inverse a class. Each entry's step is
divided by its own curvature Θ_k,ii Θ_k,jj / n_k, so the units of features and of classes drop out,
and the projection onto the dual ball is taken in that same metric. The two Barzilai–Borwein lengths
alternate, and a step is shortened until it beats the worst of the last few values of D. Θ has its
zeros where u is inside the ball.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start

# A kernel cannot be interrupted, so it takes only so many steps × K p³ at a time.
_WORK_PER_CALL = 1e10
_FEWEST_STEPS = 4
_MOST_STEPS = 200


@dataclass(frozen=True)
class DualGradient:
    """Scaled, projected gradient steps on the dual, which suit dense answers under the group norm.

    Parameters
    ----------
    max_iter : int
        The most steps for a block.

    Examples
    --------
    >>> from sqda.solvers import DualGradient, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, DualGradient()).converged
    True
    """

    max_iter: int = 10_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield an iterate when its gap seems small enough, and after each run of steps."""
        from sqda.solvers.kernels.gradient import ascend

        W, p = start.covariances, problem.n_features
        state = (*problem.kernel_arguments(lam), W)
        run = min(max(int(_WORK_PER_CALL / (W.size * p)), _FEWEST_STEPS), _MOST_STEPS)
        n_iter, step = 0, 1.0
        while n_iter < self.max_iter and step > 0:
            theta, step, taken = ascend(*state, step, min(run, self.max_iter - n_iter), tol)
            n_iter += taken
            yield Iterate(theta, W, n_iter)
