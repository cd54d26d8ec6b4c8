"""What makes `admm` fast: a ρ for each entry, over-relaxation, and Anderson acceleration.

No single ρ suits features and classes whose variances differ by orders of magnitude. So entry
(i, j) of class k is measured in a unit of its own, g_ki g_kj, which is its √ρ. Now and then the
units change: in size, to balance the two residuals (section 3.4.1 of Boyd and others), and in
shape, to make the diagonal of Θ even. A penalty without a `weighted_prox` gets the same units in
every class, and the `prox` of a `MatrixPenalty` gets one unit for all.

The one matrix x = Z + u holds ADMM's whole state, since Z = prox(x). So an iteration is
x ← x + Θ − Z, which we over-relax (their section 3.4.3) and hand to `anderson`.
"""

from collections.abc import Callable

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import diagonals, outers, symmetric
from sqda.solvers.methods.anderson import Anderson
from sqda.solvers.objective import Objective
from sqda.solvers.solver import Start

_RELAXATION = 1.7
# The units may change after a third as many iterations again as have passed, within these limits.
_FEWEST_BETWEEN = 5
_MOST_BETWEEN = 50
# ρ changes by no less than the first factor, and no more than the second.
_LEAST_CHANGE = 1.7
_MOST_CHANGE = 5.0
# The shape changes once the diagonal of Θ is this far from even.
_UNEVEN = 2.0
# ρ stays within these multiples of n_k S_k,ii².
_RHO_RANGE = (1e-24, 1e4)


class Tuner:
    """Watches one run of ADMM, whose update of Z it is given."""

    def __init__(
        self, problem: Objective, start: Start, update_z: Callable[[Floats, Floats], Floats]
    ) -> None:
        """Begin in units of the standard deviations, at the ρ that makes Θ as large as n W."""
        self._problem, self._update_z = problem, update_z
        self._n_iter, self._due = 0, _FEWEST_BETWEEN
        deviations, n = np.sqrt(problem.variances), problem.counts[:, None, None]
        if not problem.penalty.separable:
            deviations = diagonals(start.precisions) ** -0.5
        units = outers(deviations)
        rho = _size(n * start.covariances / units) / _size(start.precisions * units)
        self._use(self._allowed(deviations * rho**0.25))

    def improve(self, theta: Floats, Z: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a better Θ for the updates of Z and u to take, and the u and ρ that go with it."""
        self._n_iter += 1
        step = _RELAXATION * (theta - Z)
        x = self._anderson.retreat(step * self._units)
        if x is None and self._n_iter >= self._due:
            self._due += min(max(self._n_iter // 3, _FEWEST_BETWEEN), _MOST_BETWEEN)
            next_Z, old_rho = self._update_z(Z + u + step, self.rho), self.rho
            next_u = Z + u + step - next_Z
            if self._rescale(theta, Z, next_Z, next_u):
                return next_Z, next_u * (old_rho / self.rho), self.rho
        if x is None:
            x = symmetric(self._anderson.advance((Z + u) * self._units, step * self._units))
        return x / self._units - u, u, self.rho

    def _rescale(self, theta: Floats, earlier: Floats, Z: Floats, u: Floats) -> bool:
        """Move to better units, unless these are good enough. Tell whether it did."""
        theta, earlier, Z, u = (matrices * self._units for matrices in (theta, earlier, Z, u))
        primal, dual = _size(theta - Z) / _size(theta), _size(Z - earlier) / _size(u)
        change = np.sqrt(primal / dual).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        change[np.abs(np.log(change)) < np.log(_LEAST_CHANGE)] = 1
        g = self._g * change**0.25
        precisions = theta[0] - theta[1] if self._problem.latent else theta
        logs = np.log(diagonals(precisions).clip(min=1e-300))
        unevenness = logs.mean(axis=1, keepdims=True) - logs
        if np.abs(unevenness).max() >= np.log(_UNEVEN):
            g *= np.exp(unevenness / 2)
        g = self._allowed(g)
        if np.allclose(g, self._g, rtol=0.05, atol=0):
            return False
        self._use(g)
        return True

    def _allowed(self, g: Floats) -> Floats:
        natural = np.sqrt(self._problem.variances) * self._problem.counts[:, None] ** 0.25
        # A penalty on the diagonal can make Θ far smaller than 1 / S.
        highest = _RHO_RANGE[1] if self._problem.penalty.separable else 1 / _RHO_RANGE[0] ** 2
        g = g.clip(natural * _RHO_RANGE[0] ** 0.25, natural * highest**0.25)
        if self._problem.penalty.weighs_classes:
            return g
        if not self._problem.penalty.separable:
            return np.full(g.shape, np.exp(np.log(g).mean()))
        return np.broadcast_to(np.exp(np.log(g).mean(axis=0)), g.shape)

    def _use(self, g: Floats) -> None:
        self._g, self._units, self._anderson = g, outers(g), Anderson()
        self.rho = self._units**2


def _size(matrices: Floats) -> Floats:
    """Return each class's Frobenius norm over all the parts, (K, 1), and never quite 0."""
    squares = np.square(matrices).sum(axis=(-2, -1))
    return np.asarray(np.sqrt(squares.reshape(-1, squares.shape[-1]).sum(axis=0))[:, None] + 1e-100)
