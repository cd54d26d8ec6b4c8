"""ADMM on the split Θ = Z, after section 6.5 of Boyd, Parikh, Chu, Peleato and Eckstein (2011).

With ρ = 1 and the multiplier u, an iteration is

    Θ ← argmin misfit(Θ) + ½ ‖Θ − Z + u‖²      an eigendecomposition
    Z ← argmin P(Z) + ½ ‖Θ − Z + u‖²           the penalty's proximal step
    u ← u + Θ − Z.

The one matrix x = Z + u holds the whole state, since Z = prox(x). So the iteration is
x ← x + Θ − Z, which we over-relax (their section 3.4.3) and speed up by `anderson`.

No single ρ suits features and classes whose variances differ by orders of magnitude. So entry
(i, j) of class k is measured in a unit of its own, g_ki g_kj, which stands for √ρ. Now and then the
units change: in size, to balance the two residuals (their section 3.4.1), and in shape, to make
the diagonal of Θ even. A penalty without a `weighted_prox` gets the same units in every class.

With latent variables Z is the pair (A, L), each with its own step, and the misfit is that of A − L.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import diagonal_matrices, diagonals, outers, symmetric, with_eigenvalues
from sqda.solvers.methods.anderson import Anderson
from sqda.solvers.penalties.latent import semidefinite_part
from sqda.solvers.problem import Problem
from sqda.solvers.solver import Iterate, Start

_RELAXATION = 1.7
_GRADE_EVERY = 5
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


@dataclass(frozen=True)
class ADMM:
    """ADMM for any penalty and for latent variables, with a scale for each class and feature.

    Parameters
    ----------
    max_iter : int
        The most iterations for a block.

    Examples
    --------
    >>> from sqda.solvers import ADMM, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, ADMM()).converged
    True
    """

    max_iter: int = 10_000

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        """Yield Z, which has exact zeros, and the W that its multiplier u implies."""
        split = _Split.starting(problem, lam, start)
        L = 0 * start.precisions if start.low_rank is None else start.low_rank
        u = split.n * (start.covariances - problem.covariances)
        x = split.state(np.stack([start.precisions + L, L][: len(split.signs)]), u)
        anderson, due = Anderson(), _FEWEST_BETWEEN
        for n_iter in range(1, self.max_iter + 1):
            parts, Z = split.penalty_step(x)
            if n_iter % _GRADE_EVERY == 0 or n_iter == self.max_iter:
                yield split.iterate(parts, x - Z, n_iter)
            theta = split.misfit_step(2 * Z - x)
            step = _RELAXATION * (theta - Z)
            if (safe := anderson.retreat(step)) is not None:
                x = safe
                continue
            if n_iter >= due:
                due += min(max(n_iter // 3, _FEWEST_BETWEEN), _MOST_BETWEEN)
                if rescaled := split.rescaled(x + step, Z, theta):
                    (split, x), anderson = rescaled, Anderson()
                    continue
            x = symmetric(anderson.advance(x, step))


@dataclass(frozen=True)
class _Split:
    """The two steps, in the units g, (K, p). An array's first axis has the parts: A, and any L."""

    problem: Problem
    lam: float
    g: Floats

    @classmethod
    def starting(cls, problem: Problem, lam: float, start: Start) -> "_Split":
        """Begin in units of the standard deviations, at the ρ that makes Θ as large as n W."""
        split = cls(problem, lam, np.sqrt(problem.variances))
        rho = _size(split.n * start.covariances / split.units) / _size(
            start.precisions * split.units
        )
        return split._in_units(split.g * rho**0.25)

    @cached_property
    def units(self) -> Floats:
        return outers(self.g)

    @cached_property
    def n(self) -> Floats:
        return self.problem.counts[:, None, None]

    @cached_property
    def signs(self) -> Floats:
        """Θ is the sum of the parts, each times its sign."""
        return np.reshape([1.0, -1.0] if self.problem.latent else [1.0], (-1, 1, 1, 1))

    def state(self, parts: Floats, u: Floats) -> Floats:
        """Return x, from the parts and the multiplier in the data's units."""
        return parts * self.units + self.signs * u / self.units

    def iterate(self, parts: Floats, u: Floats, n_iter: int) -> Iterate:
        """Return Θ, and the W that the multiplier implies."""
        W = self.problem.covariances + u[0] * self.units / self.n
        if not self.problem.latent:
            return Iterate(parts[0], W, n_iter)
        return Iterate(parts[0] - parts[1], W, n_iter, parts[1])

    def penalty_step(self, x: Floats) -> tuple[Floats, Floats]:
        """Return Z in the data's units, where its zeros and ties are exact, and in ours."""
        penalty, steps = self.problem.penalty, self.units**-2
        A = penalty.prox(x[0] / self.units, self.lam, steps if penalty.weighs_classes else steps[0])
        parts = [A]
        if mu := self.problem.latent:
            price = mu * self.n * diagonal_matrices(self.g**-2)
            parts.append(semidefinite_part(x[1] - price) / self.units)
        stacked = np.stack(parts)
        return stacked, stacked * self.units

    def misfit_step(self, v: Floats) -> Floats:
        """Return the parts that minimise misfit + ½ ‖parts − v‖².

        With m parts, whose signed sum in v is V, their Θ solves Θ − m n Θ⁻¹ = V − m n S.
        """
        V, n = (self.signs * v).sum(axis=0), len(v) * self.n
        values, vectors = np.linalg.eigh(V - n * self.problem.covariances / self.units)
        # Two forms of one root, each free of cancellation on its own side.
        total = np.abs(values) + np.sqrt(values**2 + 4 * n[:, 0])
        theta = with_eigenvalues(vectors, np.where(values > 0, total / 2, 2 * n[:, 0] / total))
        return np.asarray(v + self.signs * (theta - V) / len(v))

    def rescaled(self, x: Floats, earlier: Floats, theta: Floats) -> tuple["_Split", Floats] | None:
        """Return the split in better units, and x in those, unless these are good enough."""
        parts, Z = self.penalty_step(x)
        primal, dual = _size(theta - Z) / _size(theta), _size(Z - earlier) / _size(x - Z)
        change = np.sqrt(primal / dual).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        change[np.abs(np.log(change)) < np.log(_LEAST_CHANGE)] = 1
        logs = np.log(diagonals((self.signs * theta).sum(axis=0)).clip(min=1e-300))
        shape = np.exp(logs.mean(axis=1, keepdims=True) - logs)
        is_even = np.abs(np.log(shape)).max() < np.log(_UNEVEN)
        better = self._in_units(self.g * change**0.25 * (1 if is_even else np.sqrt(shape)))
        if np.allclose(better.g, self.g, rtol=0.05, atol=0):
            return None
        return better, parts * better.units + (x - Z) * self.units / better.units

    def _in_units(self, g: Floats) -> "_Split":
        natural = np.sqrt(self.problem.variances) * self.n[:, 0] ** 0.25
        g = g.clip(natural * _RHO_RANGE[0] ** 0.25, natural * _RHO_RANGE[1] ** 0.25)
        if not self.problem.penalty.weighs_classes:
            g = np.broadcast_to(np.exp(np.log(g).mean(axis=0)), g.shape)
        return replace(self, g=g)


def _size(matrices: Floats) -> Floats:
    """Return each class's Frobenius norm over all the parts, (K, 1), and never quite 0."""
    squares = np.square(matrices).sum(axis=(-2, -1))
    return np.asarray(np.sqrt(squares.reshape(-1, squares.shape[-1]).sum(axis=0))[:, None] + 1e-100)
