"""Newton's method on the dual, with a barrier: the last resort for small blocks.

Write u_ij = a + b, with ‖a‖₂ < λ w and each |b_k| < λ₁ w, and maximise

    D(W) + τ Σ_{i≠j} (log((λ w)² − ‖a‖²) + Σ_k log((λ₁ w)² − b_k²))

as τ falls. Conditioning does not slow it. Over the E pairs, the Hessian is one E × E block a class
plus one rank-one term a pair, so by Woodbury's identity a step takes K + 1 factorisations: it costs
K p⁶. Θ is W⁻¹, with a zero wherever the entry is smaller than its constraint's slack.

Latent variables add τ log det(W_k − S_k + μ I) for each class, whose gradient gives L. The zeros
are then those of A = W⁻¹ + L.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.runtime.memory import shortage
from sqda.runtime.messages import Message, Remedy
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers.linalg import diagonals, inverses, is_positive_definite, log_dets
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.latent import best_factors
from sqda.solvers.solver import Iterate, Start, Supports

# τ falls by this factor once the iterate is near its centre, down to this share of N.
_FALL = 0.1
_LEAST_TAU = 1e-17
# L is only right very near the centre, and the first τ must keep W − S + μ I far from singular.
_LATENT_NEARNESS = 1e-3
_LATENT_FIRST_TAU = 1e-2
# Radii between these square safely, and still stand for a free and a forbidden edge.
_LEAST_RADIUS = 1e-40
_MOST_RADIUS = 1e60
_LENGTHS = 0.99 * 0.7 ** np.arange(40)


@dataclass(frozen=True)
class Newton:
    """Damped Newton steps on the dual, for small, ill-conditioned blocks under the group norm.

    Parameters
    ----------
    max_iter : int
        The most steps for a block. Each costs K p⁶.

    Examples
    --------
    >>> from sqda.solvers import Newton, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, Newton()).converged
    True
    """

    max_iter: int = 200
    supports = Supports(latent=True)

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate at each τ."""
        self.supports.check(problem)
        needed = 8 * (problem.n_classes + 6) * (problem.n_features**2 / 2) ** 2
        if cause := shortage(f"Newton's method on {problem.n_features:,} features", needed):
            raise MemoryError(Message(cause, Remedy("use {}", solver="auto")))
        standard, units = problem.standardized()
        barrier = _Barrier(standard, lam)
        point = barrier.interior(start.covariances / units)
        tau = earlier_tau = barrier.first_tau(point)
        nearness = _LATENT_NEARNESS if problem.latent else 1.0
        for n_iter in range(1, self.max_iter + 1):
            stop_if_abandoned()
            # The Hessian of the last τ makes the first step at a new one follow the path's tangent.
            point, decrement = barrier.step(point, tau, earlier_tau)
            centred, earlier_tau = decrement <= nearness * tau and tau == earlier_tau, tau
            if centred or n_iter == self.max_iter:
                A, W = barrier.sparse(point, tau) / units, barrier.W(point) * units
                if problem.latent and is_positive_definite(A):
                    L = best_factors(A, problem.covariances, problem.latent).low_rank()
                    yield Iterate(A - L, W, n_iter, L)
                else:
                    yield Iterate(A, W, n_iter)
                tau *= _FALL
                if tau < _LEAST_TAU * problem.counts.sum():
                    return


def step_cost(problem: Objective) -> float:
    """Return about how many multiplications a step takes."""
    return float((problem.n_classes + 1) * (problem.n_features**2 / 2) ** 3)


class _Barrier:
    """The barrier problem. A point is (a, b), of shape (2, K, E), over the pairs i < j."""

    def __init__(self, problem: Objective, lam: float) -> None:
        p = problem.n_features
        self.S, self.n = problem.covariances, problem.counts
        self.mu = problem.latent
        self.i, self.j = np.triu_indices(p, 1)
        self.radii, self.thresholds = (
            np.broadcast_to(limits, (p, p))[self.i, self.j].clip(_LEAST_RADIUS, _MOST_RADIUS)
            for limits in problem.penalty.group_radii(lam, p)
        )

    def W(self, point: Floats) -> Floats:
        return self.S + self._moves(point)

    def interior(self, W: Floats) -> Floats:
        """Return a point well inside the constraints, between S and a feasible W."""
        u = self.n[:, None] * (W - self.S)[:, self.i, self.j]
        b = u.clip(-self.thresholds, self.thresholds)
        a = (u - b) * self.radii / np.maximum(np.linalg.norm(u - b, axis=0), self.radii)
        for halvings in (1, 3, 10, 30):
            point: Floats = np.stack([a, b]) * (1 - 0.5**halvings)
            if self._value(point, 1.0) > -np.inf:
                break
        return point

    def first_tau(self, point: Floats) -> float:
        u, theta = point.sum(axis=0), inverses(self.W(point))[:, self.i, self.j]
        least = (_LATENT_FIRST_TAU if self.mu else 1e-6) * self.n.min()
        return float(max(np.abs(u * theta).sum(axis=0).mean(), least))

    def sparse(self, point: Floats, tau: float) -> Floats:
        """Return Θ with its zeros, or with latent variables A."""
        ball, box = self._slacks(point)
        theta = (self._weights(tau) * self._inverses(point)).sum(axis=0)
        roots = np.sqrt(diagonals(self.S))
        sizes = np.abs(theta[:, self.i, self.j]) * roots[:, self.i] * roots[:, self.j]
        zero = (sizes.max(axis=0) < 0.1 * ball / self.radii**2) & (self.radii > _LEAST_RADIUS)
        zero = zero | (sizes < 0.1 * box / self.thresholds**2) & (self.thresholds > _LEAST_RADIUS)
        zero |= self.radii == _MOST_RADIUS
        kept = np.where(zero, 0, theta[:, self.i, self.j])
        theta[:, self.i, self.j] = theta[:, self.j, self.i] = kept
        return np.asarray(theta)

    def step(self, point: Floats, tau: float, hessian_tau: float) -> tuple[Floats, float]:
        """Return the next point and the Newton decrement, which is 0 if no step gains anything."""
        (a, b), (ball, box), inverted = point, self._slacks(point), self._inverses(point)
        theta = (self._weights(tau) * inverted).sum(axis=0)
        pull = tau * np.stack([2 * a / ball, 2 * b / box])
        gradient = theta[:, self.i, self.j] - pull
        # Eliminating the split leaves a curvature of diag(1 / soft) + q qᵀ / give for each pair.
        soft_b = box**2 / (2 * hessian_tau * (self.thresholds**2 + b**2))
        soft = ball / (2 * hessian_tau) + soft_b
        q = a / soft
        give = hessian_tau * (1 + 2 * (a * q * soft_b).sum(axis=0) / ball)
        inward = tau / hessian_tau * a * ball / (ball + 2 * (a**2).sum(axis=0)) + soft_b * pull[1]

        def curved(v: Floats) -> Floats:
            return np.asarray(v / soft + q * (q * v).sum(axis=0) / give)

        hessians = self._hessians(inverted, hessian_tau)
        du = self._solve(hessians, soft, q, give, theta[:, self.i, self.j] - curved(inward))
        db = soft_b * (curved(du + inward) - pull[1])
        # Rounding must not leak into a part that is pinned to zero.
        da = np.where(self.radii > _LEAST_RADIUS, du - db, 0)
        direction = np.stack([da, np.where(self.thresholds > _LEAST_RADIUS, du - da, 0)])
        decrement, value = float(np.vdot(gradient, direction)), self._value(point, tau)
        rounding = 1e-11 * self.n.sum()
        for length in (1.0, *_LENGTHS):
            trial = point + length * direction
            if self._value(trial, tau) >= value + 0.01 * length * decrement - rounding:
                return trial, decrement
        return point, 0.0

    def _hessians(self, inverted: Floats, tau: float) -> Iterator[Floats]:
        """Yield each class's curvature of its log dets, over the pairs."""
        i, j, weights = self.i, self.j, self._weights(tau)
        for k, n_k in enumerate(self.n):
            hessian = np.zeros((len(i), len(i)))
            for weight, T in zip(weights[:, k], inverted[:, k], strict=True):
                hessian += (T[i][:, i] * T[j][:, j] + T[i][:, j] * T[j][:, i]) * (weight / n_k)
            yield hessian

    def _solve(
        self, hessians: Iterator[Floats], soft: Floats, q: Floats, give: Floats, right: Floats
    ) -> Floats:
        blocks, core = [], np.diag(give)
        for hessian, soft_k, q_k in zip(hessians, soft, q, strict=True):
            diagonals(hessian)[...] *= 1 + 1e-15
            diagonals(hessian)[...] += 1 / soft_k
            blocks.append(inverses(hessian))
            core += q_k[:, None] * blocks[-1] * q_k

        def divided(v: Floats) -> Floats:
            return np.stack([block @ v_k for block, v_k in zip(blocks, v, strict=True)])

        along = inverses(core) @ (q * divided(right)).sum(axis=0)
        return divided(right - q * along)

    def _moves(self, point: Floats) -> Floats:
        """Return W − S."""
        moves = np.zeros(self.S.shape)
        moves[:, self.i, self.j] = moves[:, self.j, self.i] = point.sum(axis=0) / self.n[:, None]
        return moves

    def _room(self, point: Floats) -> Floats:
        """Return W − S + μ I."""
        return self._moves(point) + np.diag(np.full(self.S.shape[1], self.mu))

    def _inverses(self, point: Floats) -> Floats:
        """Return the inverse of each matrix that has a log det: W, and any W − S + μ I."""
        matrices = [self.W(point), self._room(point)] if self.mu else [self.W(point)]
        return np.stack([inverses(matrix) for matrix in matrices])

    def _weights(self, tau: float) -> Floats:
        """Return those log dets' weights, as shares of W's. The weighted inverses add up to A."""
        n = self.n[:, None, None]
        return np.stack([np.ones(n.shape), 2 * tau / n] if self.mu else [np.ones(n.shape)])

    def _slacks(self, point: Floats) -> tuple[Floats, Floats]:
        return self.radii**2 - (point[0] ** 2).sum(axis=0), self.thresholds**2 - point[1] ** 2

    def _value(self, point: Floats, tau: float) -> float:
        ball, box = self._slacks(point)
        if not ((ball > 0).all() and (box > 0).all()):
            return -np.inf
        barrier = np.log(ball / self.radii**2).sum() + np.log(box / self.thresholds**2).sum()
        if self.mu:
            barrier += log_dets(self._room(point) / self.mu).sum()
        return float(self.n @ log_dets(self.W(point)) / 2 + tau * barrier)
