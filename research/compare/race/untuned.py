"""The untuned coordinate descent, kept as the yardstick for `sqda.solvers.methods.cd`.

It updates all of r at every step, starts Newton's method from scratch, solves every column to one
tolerance, and offers every sweep. Its kernels are its own, so that tuning cannot move it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.compiling import cached
from sqda.solvers.linalg import symmetric
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start, Supports

_MOST_PASSES = 1000


@dataclass(frozen=True)
class Untuned:
    """Sweeps over the columns, certified after each one."""

    max_iter: int = 500
    supports = Supports()

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield the iterate after every sweep, tightening the inner tolerance each time."""
        self.supports.check(problem)
        W, B = start.covariances, start.precisions
        radii, thresholds = (
            np.ones(W.shape[1:]) * r for r in problem.penalty.group_radii(lam, W.shape[1])
        )
        for n_iter in range(1, self.max_iter + 1):
            inner = max(1e-2 * 0.3**n_iter, 1e-12)
            _sweep(problem.covariances, problem.counts, radii, thresholds, W, B, inner)
            yield Iterate(symmetric(B), W.copy(), n_iter)


@cached
@njit(nogil=True, fastmath=True, error_model="numpy")
def _sweep(
    S: Floats, n: Floats, radii: Floats, thresholds: Floats, W: Floats, B: Floats, inner: float
) -> None:
    K, p, _ = S.shape
    r, t, a, g = np.empty((K, p)), np.empty(K), np.empty(K), np.empty(K)
    active = np.zeros(p, np.bool_)
    for j in range(p):
        r[:] = 0
        for i in range(p):
            active[i] = False
            for k in range(K):
                b = B[k, j, i]
                if i != j and b != 0:
                    active[i] = True
                    for m in range(p):
                        r[k, m] += b * W[k, i, m]
        full, settled = True, False
        for n_pass in range(_MOST_PASSES + 1):
            for k in range(K):
                q = 0.0
                B[k, j, j] = 0
                for i in range(p):
                    q += B[k, j, i] * r[k, i]
                t[k] = (1 + np.sqrt(1 + 4 * S[k, j, j] * q)) / (2 * S[k, j, j])
            if settled or n_pass == _MOST_PASSES:
                break
            change = 0.0
            for i in range(p):
                if i == j or not (full or active[i]):
                    continue
                radius, norm = radii[j, i], 0.0
                for k in range(K):
                    a[k] = n[k] * W[k, i, i] / t[k]
                    slope = a[k] * B[k, j, i] - n[k] * (r[k, i] / t[k] + S[k, j, i])
                    g[k] = np.sign(slope) * max(abs(slope) - thresholds[j, i], 0.0)
                    norm += g[k] ** 2
                active[i] = np.sqrt(norm) > radius
                v = _length(g, a, radius, np.sqrt(norm)) if active[i] else 0.0
                for k in range(K):
                    new = g[k] * v / (a[k] * v + radius) if active[i] else 0.0
                    step = new - B[k, j, i]
                    if step != 0:
                        B[k, j, i] = new
                        change = max(change, abs(step) * a[k] / (radius + thresholds[j, i]))
                        for m in range(p):
                            r[k, m] += step * W[k, i, m]
            settled, full = full and change <= inner, change <= inner
        for k in range(K):
            for i in range(p):
                W[k, j, i] = W[k, i, j] = -r[k, i] / t[k]
            W[k, j, j], B[k, j, j] = S[k, j, j], t[k]


@cached
@njit(nogil=True, fastmath=True, error_model="numpy")
def _length(g: Floats, a: Floats, radius: float, norm: float) -> float:
    v = (norm - radius) / a.max()
    for _ in range(50):
        total, slope = 0.0, 0.0
        for k in range(len(g)):
            term = (g[k] / (a[k] * v + radius)) ** 2
            total += term
            slope += term * a[k] / (a[k] * v + radius)
        step = total * (np.sqrt(total) - 1) / slope
        v += step
        if step <= 1e-10 * v:
            break
    return float(v)
