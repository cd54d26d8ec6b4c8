"""The default solver: it chooses a method for each block, and changes it if progress stops.

Coordinate descent costs in proportion to the edges, and dual gradient ascent does not, so a few
columns' degrees decide which of them starts. Newton's method follows where it is affordable, or
else ADMM, which very unequal variances slow less. Each method starts from the best Θ and W so far.

The fused norm chooses between the same two methods. Any other penalty starts with dual gradient
ascent, which needs only its proximal step. Latent variables start with `factors`. ADMM follows each
of these, and for latent variables Newton's method comes last. A `MatrixPenalty` goes straight to
ADMM, as does any penalty without a `prox`. But where its conic step has a large semidefinite cone,
one step costs nearly as much as the whole CVXPY model, so that comes first.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sqda.solvers.certificates.gap import Grade, Judge
from sqda.solvers.linalg import is_positive_definite, unit_diagonal
from sqda.solvers.methods.admm import ADMM
from sqda.solvers.methods.cd import CoordinateDescent, edge_share
from sqda.solvers.methods.factors import Alternation
from sqda.solvers.methods.gradient import DualGradient
from sqda.solvers.methods.newton import Newton, step_cost
from sqda.solvers.methods.reference import Reference
from sqda.solvers.methods.starts import diagonal_start
from sqda.solvers.objective import Objective
from sqda.solvers.penalties.matrix_penalty import WholePenalty
from sqda.solvers.solver import EVERYTHING, Iterate, Solver, Start

Method: TypeAlias = Callable[..., Solver]

# Dual gradient ascent starts up to this many features, and from this share of the pairs as edges.
# The two methods' times cross near there on thirteen tables of 30 to 500 features.
_SMALL = 32
_DENSE = 0.17
# That share is what columns solved from a cold start show. From a warm one they show up to four
# times as much, so it settles the choice only below that share, or above this one.
_SURELY_DENSE = 0.6
# Coordinate descent reaches a gap this loose in a few sweeps, while strong correlations still cost
# gradient ascent hundreds of steps. So the share must then be higher, by their mean square.
_LOOSE = 1e-5
# Newton's method is tried where a step takes at most so many multiplications: 45 features or so.
_AFFORDABLE = 5e9
# Past that ADMM is the last resort, up to so many features: it needs several times the memory.
_MOST_ADMM_FEATURES = 1000
# A method gives way unless the gap falls this far in so many of its iterations.
_FALL = 0.25
_WINDOWS: dict[Method, int] = {CoordinateDescent: 24, DualGradient: 1000, Newton: 200}
_ANY_PENALTY_WINDOWS: dict[Method, int] = {DualGradient: 100, ADMM: 1000}
# Each of these iterations takes a conic step.
_CONIC_WINDOW = 50
_LARGE_CONE = 16
_MOST_REFERENCE_STEPS = 2000
_LARGE_CONE_WINDOWS: dict[Method, int] = {Reference: _MOST_REFERENCE_STEPS, ADMM: _CONIC_WINDOW}
_LATENT_WINDOWS: dict[Method, int] = {Alternation: 20, ADMM: 1000}
# On a large and sparse block a sweep is cheap, and the next method dear.
_SPARSE_WINDOW = 96
# Before so many sweeps, an indefinite Θ says nothing of how coordinate descent will fare.
_FEWEST_SWEEPS = 12
# Those that gave way get a second turn, with windows this much longer.
_PATIENCE = 8


@dataclass(frozen=True)
class Auto:
    """Every method in turn, the likeliest first. It is the default.

    Parameters
    ----------
    max_iter : int, optional
        The most iterations for each turn; by default each method's own.

    Examples
    --------
    >>> from sqda.solvers import Auto, Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> solve(problem, 3.0, Auto()).converged
    True
    """

    max_iter: int | None = None
    supports = EVERYTHING

    def iterates(
        self, problem: Objective, lam: float, tol: float, start: Start
    ) -> Iterator[Iterate]:
        """Yield the methods' iterates, numbered through."""
        # A start that may have taken a search is kept, since the methods overwrite it.
        ordinary = problem.semidefinite and problem.penalty.free is None and lam > 0
        ordinary &= problem.penalty.grouped
        kept = start if ordinary else deepcopy(start)
        windows = _ranked(problem, lam, tol, start)
        turns = list(windows.items())
        judge, done = Judge(problem, lam, tol), 0
        for method, window in turns:
            due, earlier = window // 2, None
            for iterate in self._solver(method).iterates(problem, lam, tol, start):
                yield replace(iterate, n_iter=done + iterate.n_iter) if done else iterate
                if method is CoordinateDescent and window == windows[method] and _is_mired(iterate):
                    turns.append((method, _PATIENCE * window))
                    break
                if iterate.n_iter >= due:
                    grade = judge.consider(iterate)
                    if earlier and not _advanced(earlier, grade, tol):
                        if window == windows[method]:
                            turns.append((method, _PATIENCE * window))
                        break
                    due, earlier = iterate.n_iter + window, grade
            else:
                judge.consider(iterate)
            best, done = judge.salvage(diagonal_start(problem, lam) or kept), done + iterate.n_iter
            start = Start(best.precisions.copy(), best.covariances.copy(), best.low_rank)

    def _solver(self, method: Method) -> Solver:
        if method is Reference:
            return Reference(self.max_iter or _MOST_REFERENCE_STEPS)
        inner = [Auto()] if method is Alternation else []
        return method(*inner) if self.max_iter is None else method(*inner, self.max_iter)


def _ranked(problem: Objective, lam: float, tol: float, start: Start) -> dict[Method, int]:
    """Return the methods in order, each with its window."""
    penalty = problem.penalty
    if penalty.is_conic:
        if isinstance(penalty, WholePenalty) and penalty.stated.program.largest_cone > _LARGE_CONE:
            return _LARGE_CONE_WINDOWS
        return {ADMM: _CONIC_WINDOW}
    if not penalty.separable:
        return {ADMM: _ANY_PENALTY_WINDOWS[ADMM]}
    is_large = step_cost(problem) > _AFFORDABLE
    if problem.latent:
        if penalty.grouped and not is_large:
            return _LATENT_WINDOWS | {Newton: _WINDOWS[Newton]}
        return _LATENT_WINDOWS
    if penalty.fused and problem.n_features > _SMALL and not _is_dense(problem, lam, tol, start):
        return {CoordinateDescent: _SPARSE_WINDOW} | _ANY_PENALTY_WINDOWS
    if not penalty.grouped:
        return _ANY_PENALTY_WINDOWS
    is_sparse = problem.n_features > _SMALL and not _is_dense(problem, lam, tol, start)
    order: list[Method] = [DualGradient, Newton, CoordinateDescent]
    if is_sparse:
        order = [CoordinateDescent, DualGradient, Newton]
    windows = {method: _WINDOWS[method] for method in order}
    if is_sparse and (is_large or penalty.forbidden is not None):
        windows[CoordinateDescent] = _SPARSE_WINDOW
    if is_large:
        del windows[Newton]
        if problem.n_features <= _MOST_ADMM_FEATURES:
            windows[ADMM] = _ANY_PENALTY_WINDOWS[ADMM]
    return windows


def _is_dense(problem: Objective, lam: float, tol: float, start: Start) -> bool:
    is_warm = np.count_nonzero(start.precisions[0]) > problem.n_features
    share = edge_share(problem, lam, start)
    if is_warm and _DENSE <= share < _SURELY_DENSE and (cold := diagonal_start(problem, lam)):
        share = edge_share(problem, lam, cold)
    if share < _DENSE or tol < _LOOSE:
        return share >= _DENSE
    return share >= _DENSE + float(np.mean(unit_diagonal(start.covariances) ** 2))


def _is_mired(iterate: Iterate) -> bool:
    """Tell whether coordinate descent has met a dense and nearly singular answer after all.

    Each column is then so slow to solve that it is cut short, and the columns make no definite Θ.
    """
    theta = iterate.precisions
    if iterate.n_iter < _FEWEST_SWEEPS or theta.any(axis=0).mean() < _DENSE:
        return False
    return not is_positive_definite(theta)


def _advanced(earlier: Grade, now: Grade, tol: float) -> bool:
    """Tell whether the gap fell enough, or else D rose: a sparse Θ is often the last to follow."""
    return now.gap < _FALL * earlier.gap or now.bound - earlier.bound > 100 * tol * now.size
