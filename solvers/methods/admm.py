"""ADMM on the split Θ = Z, after section 6.5 of Boyd, Parikh, Chu, Peleato and Eckstein (2011).

The misfit falls on Θ, the penalty on Z, and the multiplier u pulls the two together:

    Θ ← argmin misfit(Θ) + ρ/2 ‖Θ − Z + u‖²      an eigendecomposition
    Z ← argmin P(Z) + ρ/2 ‖Θ − Z + u‖²           the penalty's proximal step
    u ← u + Θ − Z.

Each entry has a ρ of its own. `admm_tuning` chooses those, and speeds the iteration up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import with_eigenvalues
from sqda.solvers.methods.admm_tuning import Tuner
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.latent import semidefinite_part
from sqda.solvers.screening.splitting import MOST_COPIES
from sqda.solvers.solver import EVERYTHING, Iterate, Start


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
    supports = EVERYTHING._replace(working_copies=MOST_COPIES)

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start, split: "Split | None" = None
    ) -> Iterator[Iterate]:
        """Yield Z, which has exact zeros, and the W that the multiplier implies.

        A caller who wants to watch the updates brings a `split` of their own.
        """
        if split is None:
            split = LatentSplit(problem, lam) if problem.latent else Split(problem, lam)
        tuner = Tuner(problem, start, split.update_z)
        rho = tuner.rho
        Z, u = split.begin(start, rho)
        for n_iter in range(1, self.max_iter + 1):
            theta = split.update_theta(Z - u, rho)
            theta, u, rho = tuner.improve(theta, Z, u)  # plain ADMM leaves this line out
            Z = split.update_z(theta + u, rho)
            u = u + theta - Z
            if n_iter % split.offer_every == 0 or n_iter == self.max_iter:
                yield split.offer(Z, rho * u, n_iter)


class Split:
    """The two minimisations, for one problem at one λ."""

    offer_every = 5

    def __init__(self, problem: Objective, lam: float) -> None:
        self.problem, self.lam = problem, lam
        self.S, self.n = problem.covariances, problem.counts[:, None, None]

    def update_theta(self, v: Floats, rho: Floats) -> Floats:
        """Return the Θ that minimises misfit(Θ) + ρ/2 ‖Θ − v‖².

        In units where ρ is 1, it solves Θ − n Θ⁻¹ = v − n S, one eigenvalue at a time.
        """
        units, n = np.sqrt(rho), self.n[:, 0]
        values, vectors = np.linalg.eigh(v * units - self.n * self.S / units)
        # Two forms of one root, each free of cancellation on its own side.
        total = np.abs(values) + np.sqrt(values**2 + 4 * n)
        return with_eigenvalues(vectors, np.where(values > 0, total / 2, 2 * n / total)) / units

    def update_z(self, v: Floats, rho: Floats) -> Floats:
        """Return the Z that minimises P(Z) + ρ/2 ‖Z − v‖²."""
        penalty = self.problem.penalty
        return penalty.prox(v, self.lam, 1 / (rho if penalty.weighs_classes else rho[0]))

    def begin(self, start: Start, rho: Floats) -> tuple[Floats, Floats]:
        """Return the first Z and u."""
        v = self.stacked(start, self.n * (start.covariances - self.S) / rho)
        Z = self.update_z(v, rho)
        return Z, v - Z

    def stacked(self, start: Start, u: Floats) -> Floats:
        """Return the start's Z + u."""
        return start.precisions + u

    def offer(self, Z: Floats, multiplier: Floats, n_iter: int) -> Iterate:
        """Return Z, and the W for which ρ u = n (W − S)."""
        return Iterate(Z, self.S + multiplier / self.n, n_iter)


class LatentSplit(Split):
    """The same with latent variables. Θ, Z and u are each a pair (A, L), along a first axis."""

    def update_theta(self, v: Floats, rho: Floats) -> Floats:
        """The misfit is that of A − L, so the two parts share its move."""
        move = super().update_theta(v[0] - v[1], rho / 2) - (v[0] - v[1])
        return np.stack([v[0] + move / 2, v[1] - move / 2])

    def update_z(self, v: Floats, rho: Floats) -> Floats:
        """The penalty falls on A. L pays μ n tr L, and stays semidefinite."""
        units = np.sqrt(rho)
        price = self.n * np.diag(np.full(self.problem.n_features, self.problem.latent))
        L = semidefinite_part(v[1] * units - price / units) / units
        return np.stack([super().update_z(v[0], rho), L])

    def stacked(self, start: Start, u: Floats) -> Floats:
        L = np.zeros(u.shape) if start.low_rank is None else start.low_rank
        return np.stack([start.precisions + L + u, L - u])

    def offer(self, Z: Floats, multiplier: Floats, n_iter: int) -> Iterate:
        return Iterate(Z[0] - Z[1], self.S + multiplier[0] / self.n, n_iter, Z[1])
