"""Alternate between the hidden factors and the graph: the fast method for latent variables.

Given A, the best L has a closed form, and its factors explain some part G of S; see `best_factors`.
With L so chosen, F is at most the objective without factors on S − G, and equal to it at this A. So
solving that plain problem lowers F, as a step of EM does. The fast solvers do so from a warm start.

Where edges can stand in for a factor, G would creep toward it in nearly equal steps. So the first
step only counts the factors, and the second leaps to a guess at them. `anderson` follows.

F nears its minimum with the square of the error, but a W that must be shrunk to stay above S − μ I
loses in proportion to the error itself. `_mended` spares it that, and so a third of the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

from sqda.runtime.arrays import Floats
from sqda.solvers.certificates.gap import Judge, dual_point
from sqda.solvers.linalg import (
    diagonal_matrices,
    diagonals,
    is_positive_definite,
    outers,
    symmetric,
)
from sqda.solvers.methods.anderson import Anderson
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.latent import Factors, best_factors
from sqda.solvers.solver import Iterate, Solver, Start

# A step's size is the sum of the squared changes in G, in units of the deviations, over p.
# The next plain problem is solved to a gap of this multiple of it, within these limits.
_INNER_SHARE = 1e-3
_INNER_GAPS = (1e-14, 1e-4)
_MOST_INNER_OFFERS = 4
# The whole gap is seldom below this multiple of it. Grading waits for that, or for so many steps.
_GAP_PER_SIZE = 15
_LONGEST_SILENCE = 10
# The factors' rounding may be this share of the root of the last size.
_ROUGHNESS = 0.02
_MOST_HALVINGS = 20
_MENDING_STEPS = 3
_MENDING_RIDGE = 1e-3
# The guess explains this share of the principal components.
_LEAP = 0.95


class _Point(NamedTuple):
    """A, and the G of its plain problem. That problem's W is S − G + `moves`."""

    A: Floats
    G: Floats
    moves: Floats


@dataclass(frozen=True)
class Alternation:
    """The method, with the solver of its `plain` problems."""

    plain: Solver
    max_iter: int = 200

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate whenever G has nearly stopped changing, and now and then before."""
        S, mu = problem.covariances, problem.latent or np.inf
        A = start.precisions if start.low_rank is None else start.precisions + start.low_rank
        point = _Point(A, np.zeros(S.shape), start.covariances - S)
        # Factors come quickly and go slowly, so a cold start has none.
        wanted = point.G if start.low_rank is None else best_factors(A, S, mu).explained()
        units, anderson = outers(np.sqrt(problem.variances)), Anderson(np.float32)
        size, gap, bar = np.inf, _INNER_GAPS[1], tol
        for n_iter in range(1, self.max_iter + 1):
            point = self._improved(problem, lam, gap, point, wanted)
            if not point.G.any() and is_positive_definite(point.moves + mu * np.eye(S.shape[1])):
                yield Iterate(point.A, S + point.moves, n_iter, point.G)  # no factor is called for
                wanted, gap = point.G, min(gap / 10, tol / 2)
                continue
            factors = best_factors(point.A, S, mu, error=_ROUGHNESS * np.sqrt(size))
            step = (factors.explained() - point.G) / units
            size = float(np.vdot(step, step)) / problem.n_features
            hope, gap = _GAP_PER_SIZE * size, float(np.clip(_INNER_SHARE * size, *_INNER_GAPS))
            if hope <= bar or n_iter % _LONGEST_SILENCE == 0 or n_iter == self.max_iter:
                bar = min(bar, hope / 2)
                yield _offer(problem, point, factors, n_iter)
            if n_iter == 1 and (alone := _factors_alone(problem, lam, point.A, factors)):
                point, wanted = point._replace(A=alone[0]), alone[1]
            elif n_iter == 1 and start.low_rank is None:
                wanted = _LEAP * _principal_parts(S, mu, factors)
            else:
                wanted = symmetric(anderson.advance(point.G / units, step)) * units

    def _improved(
        self, problem: Objective, lam: float, gap: float, point: _Point, wanted: Floats
    ) -> _Point:
        """Solve the plain problem of a G near the `wanted` one, from this point."""
        G, plain, W = _restarted(problem, lam, point, wanted)
        judge, begin = Judge(plain, lam, gap), Start(point.A.copy(), W.copy())
        offers = islice(self.plain.iterates(plain, lam, gap, begin), _MOST_INNER_OFFERS)
        # If none is certified, the best will do, and it is never worse than this A.
        grade = judge.watch(offers) or judge.consider(Start(point.A, W))
        return _Point(grade.precisions, G, grade.covariances - plain.covariances)


def _offer(problem: Objective, point: _Point, factors: Factors, n_iter: int) -> Iterate:
    W, L, is_slack = problem.covariances.copy(), factors.low_rank(), (point.A == 0).all(axis=0)
    for k, B in enumerate(factors.roots):
        W[k] += _mended(point.moves[k], B, is_slack, problem.latent or np.inf)
    return Iterate(point.A - L, W, n_iter, L)


def _mended(move: Floats, B: Floats, is_slack: NDArray[np.bool_], mu: float) -> Floats:
    """Return one class's W − S, changed so that it is −μ I on the span of B, as at the optimum.

    It changes as little as it can, and only on pairs with no edge, where D hardly notices.
    """
    X = np.linalg.qr(B)[0]
    identity = np.eye(rank := X.shape[1])

    def change(C: Floats) -> Floats:
        return np.asarray(is_slack * (X @ C.reshape(rank, rank) @ X.T))

    def effect(C: Floats) -> Floats:
        return np.asarray((X.T @ change(C) @ X).ravel() + _MENDING_RIDGE * C)

    error = X.T @ move @ X + mu * identity
    operator = LinearOperator((rank**2, rank**2), effect, dtype=float)
    return move - symmetric(change(cg(operator, error.ravel(), maxiter=_MENDING_STEPS)[0]))


def _factors_alone(
    problem: Objective, lam: float, rival: Floats, its_factors: Factors
) -> tuple[Floats, Floats] | None:
    """Return the A and the G of factors with no edges, if they have a lower F than a rival A."""

    def value(A: Floats, factors: Factors) -> float:
        L = factors.low_rank()
        return problem.value_at(A - L, lam, L)

    unexplained = problem.variances
    for _ in range(2):
        A = diagonal_matrices(1 / unexplained)
        factors = best_factors(A, problem.covariances, problem.latent or np.inf, error=np.inf)
        G = factors.explained()
        unexplained = problem.variances - diagonals(G)
        if (unexplained <= 0).any():
            return None
    return (A, G) if value(A, factors) < value(rival, its_factors) else None


def _principal_parts(S: Floats, mu: float, factors: Factors) -> Floats:
    """Return what each S_k − μ I has in its principal components, one for each of its factors."""
    parts, p = np.zeros(S.shape), S.shape[1]
    for k, B in enumerate(factors.roots):
        if rank := B.shape[1]:
            values, vectors = eigh(S[k], subset_by_index=(p - rank, p - 1), check_finite=False)
            H = vectors * np.sqrt((values - mu).clip(min=0))
            parts[k] = H @ H.T
    return parts


def _restarted(
    problem: Objective, lam: float, point: _Point, wanted: Floats
) -> tuple[Floats, Objective, Floats]:
    """Return a G near the `wanted` one, its plain problem, and a W ≻ 0 to start that from."""
    last = problem.covariances - point.G + point.moves
    for _ in range(_MOST_HALVINGS):
        plain = problem.without_factors(wanted)
        for W in _guesses(plain, lam, point.moves, last):
            if is_positive_definite(W):
                return wanted, plain, W
        wanted = (point.G + wanted) / 2
    return point.G, problem.without_factors(point.G), last


def _guesses(plain: Objective, lam: float, moves: Floats, last: Floats) -> Iterator[Floats]:
    """Yield feasible W: one with the last `moves`, two nearer the diagonal, one near the `last`."""
    yield plain.covariances + moves
    if (plain.variances <= 0).any():
        return
    cold = diagonal_matrices(plain.variances) - plain.covariances
    if (level := plain.screening.top_level) > lam:
        cold *= lam / level
    yield plain.covariances + (moves + cold) / 2
    yield plain.covariances + cold
    yield dual_point(plain, last, lam)[0]
