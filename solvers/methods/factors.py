"""Alternate between the hidden factors and the graph: the fast method for latent variables.

Given A, the best L has a closed form, and its factors explain some part G of S; see `best_factors`.
With L so chosen, F is at most the objective without factors on S − G, and equal to it at this A. So
solving that plain problem lowers F, as a step of EM does. The fast solvers do so from a warm start.

Where edges can stand in for a factor, G first creeps on in nearly equal steps, from which Anderson
acceleration learns nothing. So it gathers momentum until the steps shrink, and `anderson` follows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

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
from sqda.solvers.penalties.latent import best_factors, feasible_share
from sqda.solvers.solver import Iterate, Solver, Start

# The whole gap is linear in the error of W, and a plain one quadratic. So a plain problem is solved
# to this multiple of the square of the last change in G, within these limits.
_INNER_SHARE = 1e-3
_INNER_GAPS = (1e-14, 1e-4)
_MOST_INNER_OFFERS = 4
_MOST_HALVINGS = 20
# Grading costs as much as a step. It waits until a bound on the gap is within so many tolerances.
_HOPEFUL = 5
_LONGEST_SILENCE = 5
# Momentum multiplies the last move by this, until the steps are that share of the largest.
_MOMENTUM = 1.3
_SHRUNK = 0.3


@dataclass(frozen=True)
class Alternation:
    """The method, with the solver of its `plain` problems."""

    plain: Solver
    max_iter: int = 200

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate whenever G has nearly stopped changing, and now and then before."""
        S, mu, n = problem.covariances, problem.latent or np.inf, problem.counts[:, None, None]
        units, pacer = outers(np.sqrt(problem.variances)), _Pacer()
        A = start.precisions + (0 if start.low_rank is None else start.low_rank)
        moves, G, gap = start.covariances - S, np.zeros(S.shape), _INNER_GAPS[1]
        # Factors come quickly and go slowly, so a cold start has none.
        wanted = G if start.low_rank is None else best_factors(A, S, mu)[1]
        for n_iter in range(1, self.max_iter + 1):
            G, plain, moves = _restarted(problem, lam, G, wanted, moves)
            A, moves = self._improved(plain, lam, gap, A, moves)
            if not G.any() and feasible_share(moves, mu) == 1:  # no factor is called for
                yield Iterate(A, S + moves, n_iter, G)
                wanted, gap = G, min(gap / 10, tol / 2)
                continue
            L, explained = best_factors(A, S, mu)
            step = explained - G
            # W − S falls below −μ I by at most that step. The gap has this share of the penalty.
            hope = np.linalg.norm(step) / mu * np.vdot(n * moves, A) / problem.size
            if hope <= _HOPEFUL * tol or n_iter % _LONGEST_SILENCE == 0 or n_iter == self.max_iter:
                yield Iterate(A - L, S + moves, n_iter, L)
            if n_iter == 1 and (alone := _factors_alone(problem, problem.value_at(A - L, lam, L))):
                A, wanted = alone
                continue
            step /= units
            gap = float(np.clip(_INNER_SHARE * np.vdot(step, step) / S.shape[1], *_INNER_GAPS))
            wanted = pacer.advance(G / units, step) * units

    def _improved(
        self, plain: Objective, lam: float, gap: float, A: Floats, moves: Floats
    ) -> tuple[Floats, Floats]:
        """Solve a plain problem from this A and W − S, and return the new ones."""
        judge, begin = Judge(plain, lam, gap), Start(A.copy(), plain.covariances + moves)
        offers = islice(self.plain.iterates(plain, lam, gap, begin), _MOST_INNER_OFFERS)
        # If none is certified, the best will do, and it is never worse than this A.
        grade = judge.watch(offers) or judge.consider(Start(A, plain.covariances + moves))
        return grade.precisions, grade.covariances - plain.covariances


def _factors_alone(problem: Objective, to_beat: float) -> tuple[Floats, Floats] | None:
    """Return the A and the G of factors with no edges, if they have a lower F than this."""
    S, G = problem.covariances, np.zeros(problem.covariances.shape)
    for _ in range(2):
        A = diagonal_matrices(1 / (problem.variances - diagonals(G)))
        L, G = best_factors(A, S, problem.latent or np.inf)
        if (diagonals(G) >= problem.variances).any():
            return None
    return (A, G) if problem.value_at(A - L, 0.0, L) < to_beat else None


class _Pacer:
    """Speeds up the sequence of the G."""

    def __init__(self) -> None:
        self._anderson: Anderson | None = None
        self._last: Floats | None = None
        self._largest = 0.0

    def advance(self, G: Floats, step: Floats) -> Floats:
        """Return the G to try next, where the plain method would add this `step`."""
        size = float(np.linalg.norm(step))
        self._largest = max(self._largest, size)
        if self._anderson is None and size <= _SHRUNK * self._largest:
            self._anderson, self._last = Anderson(), None
        if self._anderson:
            return symmetric(self._anderson.advance(G, step))
        move, self._last = np.zeros(G.shape) if self._last is None else G - self._last, G
        move[np.einsum("kij,kij->k", move, step) <= 0] = 0
        return G + step + _MOMENTUM * move


def _restarted(
    problem: Objective, lam: float, G: Floats, wanted: Floats, moves: Floats
) -> tuple[Floats, Objective, Floats]:
    """Return a G near the `wanted` one, its plain problem, and a W − (S − G) to start that from.

    The W must be positive definite, as it is with the last G and its `moves`.
    """
    for halvings in range(_MOST_HALVINGS):
        way = G + (wanted - G) / 2**halvings
        plain = problem.without_factors(way)
        if is_positive_definite(plain.covariances + moves):
            return way, plain, moves
        if (plain.variances > 0).all():
            cold = diagonal_matrices(plain.variances) - plain.covariances
            if (level := plain.screening.top_level) > lam:
                cold *= lam / level
            for mixed in ((moves + cold) / 2, cold):
                if is_positive_definite(plain.covariances + mixed):
                    return way, plain, mixed
            W = dual_point(plain, problem.covariances - G + moves, lam)[0]  # near the last one
            if is_positive_definite(W):
                return way, plain, W - plain.covariances
    return G, problem.without_factors(G), moves
