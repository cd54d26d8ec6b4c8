"""Projected gradient ascent on the dual: the method for small blocks and for dense answers.

With u_k = n_k (W_k − S_k), the gradient of D is Θ = W⁻¹, one inverse a class. Each entry's step is
divided by its own curvature Θ_k,ii Θ_k,jj / n_k, so the units of features and of classes drop out,
and the projection onto the dual ball is taken in that same metric. The two Barzilai–Borwein lengths
alternate, and a step is shortened until it beats the worst of the last few values of D. Θ has its
zeros where u is inside the ball.

For the group norm the whole loop is compiled. For any other penalty only the inverses are, and the
projection is the conjugate's proximal step. By Moreau's identity, with m the step's lengths, that
is u + m (Θ − Z), where Z is the penalty's own step from Θ + u / m. This Z has the exact zeros.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.objective import Objective
from sqda.solvers.solver import Iterate, Start, Supports

# A kernel cannot be interrupted, so it takes only so many steps × K p³ at a time.
_WORK_PER_CALL = 1e10
_FEWEST_STEPS = 4
_MOST_STEPS = 200
_LONGEST_SILENCE = 50


@dataclass(frozen=True)
class DualGradient:
    """Scaled, projected gradient steps on the dual, for dense answers and any `EdgePenalty`.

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
    supports = Supports(any_penalty=True)

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate when its gap seems small enough, and after each run of steps."""
        from sqda.solvers.kernels.gradient import ascend

        self.supports.check(problem)
        if not problem.penalty.grouped:
            yield from _ascend_by_prox(problem, lam, tol, start, self.max_iter)
            return
        W, p = start.covariances, problem.n_features
        given = problem.kernel_arguments(lam)
        run = min(max(int(_WORK_PER_CALL / (W.size * p)), _FEWEST_STEPS), _MOST_STEPS)
        n_iter, step = 0, 1.0
        while n_iter < self.max_iter and step > 0:
            theta, step, taken = ascend(given, W, step, min(run, self.max_iter - n_iter), tol)
            n_iter += taken
            yield Iterate(theta, W, n_iter)


def _ascend_by_prox(
    problem: Objective, lam: float, tol: float, start: Start, max_iter: int
) -> Iterator[Iterate]:
    """Arrays (K, E) hold the pairs j < i. W is R + u · scale in units of its own diagonal."""
    from sqda.solvers.kernels.gradient import MEMORY, MOST_BACKTRACKS, divergence, gradient_at

    p, n, variances = problem.n_features, problem.counts, problem.variances
    i, j = np.tril_indices(p, -1)
    places = np.diag(len(i) + np.arange(p))
    places[i, j] = places[j, i] = np.arange(len(i))

    def packed(matrices: Floats) -> Floats:
        return matrices.reshape(len(n), -1).take(i * p + j, axis=1)

    def whole(pairs: Floats, diagonal: Floats) -> Floats:
        return np.hstack([pairs, diagonal]).take(places, axis=1)

    def offer(z: Floats, diagonal: Floats, u: Floats, n_iter: int) -> Iterate:
        return Iterate(whole(z, diagonal / variances), whole(S + u / n[:, None], variances), n_iter)

    penalty, S, roots = problem.penalty.on_pairs(i, j), packed(problem.covariances), variances**-0.5
    scale = roots.take(i, axis=1) * roots.take(j, axis=1)
    classes = S * scale, scale / n[:, None], n
    u = n[:, None] * (packed(start.covariances) - S)
    log_dets, theta, c, diagonal = gradient_at(classes, u, p)
    is_norm, goal = penalty.is_norm, tol * problem.size
    recent = deque([log_dets] if is_norm else [], MEMORY)
    length, distrust, z = 1.0, 1.0, packed(start.precisions)
    for n_iter in range(1, max_iter + 1):
        stop_if_abandoned()
        metric = c if penalty.weighs_classes else c.min(axis=0)
        for _ in range(MOST_BACKTRACKS if log_dets > -np.inf else 0):
            steps = 1 / (length * metric)
            z = penalty.shrunk(theta + steps * u, lam, steps)
            move = (theta - z) / steps
            log_dets, new_theta, c, diagonal = gradient_at(classes, u + move, p)
            conjugate = 0 if is_norm else 2 * (np.vdot(u + move, z) - penalty.terms(z, lam).sum())
            if log_dets - conjugate > min(recent, default=-np.inf) - 1e-14 * problem.size:
                break
            length /= 4
        else:
            yield offer(z, diagonal, u, n_iter)
            return
        recent.append(log_dets - conjugate)
        u, turn, theta = u + move, theta - new_theta, new_theta
        if (curvature := float(np.vdot(move, turn))) > 0:
            if n_iter % 2:
                length = float(np.vdot(move / metric, move)) / curvature
            else:
                length = curvature / float(np.vdot(turn * metric, turn))
        # u is a subgradient at Z, so their gap is only how far Z is from W⁻¹. First guess that.
        guess, gap = np.vdot(c * (theta - z), theta - z), np.inf
        if distrust * guess <= goal:
            gap = divergence(classes, u, z, diagonal) - log_dets
            distrust = min(gap / (guess + 1e-300), 30 * distrust)
        if gap <= goal or n_iter % _LONGEST_SILENCE == 0 or n_iter == max_iter:
            yield offer(z, diagonal, u, n_iter)
