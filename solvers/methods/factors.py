"""Alternate between the hidden factors and the graph: the fast method for latent variables.

Given A, the best L has a closed form, and its factors explain some part G of S; see `best_factors`.
With L so chosen, F is at most the objective without factors on S − G, and equal to it at this A. So
solving that plain problem lowers F, as a step of EM does. The fast solvers do so from a warm start,
and `anderson` speeds up the sequence of the G.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.certificates.gap import Judge
from sqda.solvers.linalg import diagonal_matrices, is_positive_definite, outers, symmetric
from sqda.solvers.methods.anderson import Anderson
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.latent import best_factors
from sqda.solvers.solver import Iterate, Solver, Start

# The whole gap is linear in the error of W, and a plain one quadratic. So a plain problem is solved
# to this multiple of the square of the last change in G, within these limits.
_INNER_SHARE = 1e-3
_INNER_GAPS = (1e-14, 1e-4)
_MOST_INNER_OFFERS = 4
_MOST_HALVINGS = 20


@dataclass(frozen=True)
class Alternation:
    """The method, with the solver of its `plain` problems."""

    plain: Solver
    max_iter: int = 200

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield an iterate after each plain problem."""
        S, mu = problem.covariances, problem.latent or np.inf
        units = outers(np.sqrt(problem.variances))
        A = start.precisions + (0 if start.low_rank is None else start.low_rank)
        moves, G, anderson = start.covariances - S, np.zeros(S.shape), Anderson()
        # Factors come quickly and go slowly, so a cold start has none.
        wanted, change = G if start.low_rank is None else best_factors(A, S, mu)[1], np.inf
        for n_iter in range(1, self.max_iter + 1):
            G, plain, moves = _restarted(problem, lam, G, wanted, moves)
            gap = float(np.clip(_INNER_SHARE * change**2, *_INNER_GAPS))
            judge, begin = Judge(plain, lam, gap), Start(A.copy(), plain.covariances + moves)
            offers = islice(self.plain.iterates(plain, lam, gap, begin), _MOST_INNER_OFFERS)
            # If none is certified, the best will do, and it is never worse than this A.
            grade = judge.watch(offers) or judge.consider(Start(A, plain.covariances + moves))
            A, moves = grade.precisions, grade.covariances - plain.covariances
            L, explained = best_factors(A, S, mu)
            yield Iterate(A - L, S + moves, n_iter, L)
            step = (explained - G) / units
            change = float(np.linalg.norm(step)) / np.sqrt(S.shape[1])
            safe = anderson.retreat(step)
            wanted = symmetric(anderson.advance(G / units, step) if safe is None else safe) * units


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
    return G, problem.without_factors(G), moves
