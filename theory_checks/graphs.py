"""Compare the fitted graph with the thresholded one along one problem's path, screening off."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import bisect
from scipy.spatial.distance import squareform

from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back
from sqda.solvers import (
    EdgeNorm,
    GroupNorm,
    Iterate,
    Problem,
    Reference,
    Result,
    Solver,
    Start,
    solve_path,
)
from sqda.solvers.methods import make_solver, solver_name
from sqda.solvers.penalties.penalty import Penalty

Partition: TypeAlias = frozenset[frozenset[int]]

# The gap and the iteration limit for each solver. An edge just below its level is very faint.
ACCURACY = {
    "cd": (1e-12, 2000),
    "gradient": (1e-12, 20_000),
    "admm": (1e-12, 20_000),
    "cvxpy": (1e-8, None),
}
_OTHER_ACCURACY = (1e-10, None)
# How close λ comes to each side of a merge level, relatively.
_OFFSETS = (1e-2, 1e-3)
# The least gap that can be told from rounding.
_ROUNDING = 1e-14
_MOST_CORNER_CLASSES = 8
_OUTCOMES = {True: "pass", False: "fail", None: "inconclusive"}


def screening_matrix(problem: Problem) -> Floats:
    """Return S̃, each pair's level, sharing no code with the solvers' screening."""
    upper, penalty = np.triu_indices(problem.n_features, 1), problem.penalty
    u = -(problem.counts[:, None, None] * problem.covariances)[:, *upper]
    if penalty.weights is not None:
        u /= penalty.weights[upper]
    if not _is_definite(penalty):
        return np.asarray(squareform([_level_by_steps(penalty, column[:, None]) for column in u.T]))
    levels = np.linalg.norm(np.maximum(np.abs(u) - penalty.l1, 0), axis=0)
    if type(penalty.norm) is not GroupNorm and levels.any():
        import cvxpy as cp

        # The definition, max ⟨u, x⟩ − λ₁ ‖x‖₁ over norm(x) ≤ 1, reads `expression`; solvers read
        # `prox`. Each pair is scaled to a level near 1.
        linked = levels > 0
        u = u[:, linked] / levels[linked]
        l1 = penalty.l1 / levels[linked]
        x = cp.Variable(u.shape)
        gains = cp.sum(cp.multiply(u, x), axis=0) - cp.multiply(l1, cp.sum(cp.abs(x), axis=0))
        cp.Problem(cp.Maximize(cp.sum(gains)), [penalty.norm.expression(x) <= 1]).solve("CLARABEL")
        levels[linked] *= gains.value
    return np.asarray(squareform(levels))


def _is_definite(penalty: Penalty) -> bool:
    return isinstance(penalty.norm, EdgeNorm) and not penalty.differential


def _level_by_steps(penalty: Penalty, u: Floats) -> float:
    """Return the λ from which the proximal step takes this u to zero: 0, a root, or infinity."""

    def moved(log_lam: float) -> float:
        return 1.0 if penalty.norm.prox_with_l1(u, np.exp(log_lam), penalty.l1).any() else -1.0

    low, high = np.log(np.abs(u).max() or 1) + np.array([-25, 25])
    if moved(low) == moved(high):
        return np.inf if moved(high) > 0 else 0.0
    return float(np.exp(bisect(moved, low, high, xtol=1e-13)))


def components(adjacency: NDArray[np.bool_]) -> Partition:
    """Return a graph's connected components."""
    return frozenset(map(frozenset, nx.connected_components(nx.from_numpy_array(adjacency))))


def refines(fine: Partition, coarse: Partition) -> bool:
    """Tell whether every part of `fine` lies inside a part of `coarse`."""
    return all(any(part <= whole for whole in coarse) for part in fine)


def edge_bounds(problem: Problem, result: Result) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the edges that the optimum certainly has, and those that it may have.

    −log det is self-concordant, so F − min F ≥ n_k (t − log(1 + t)), where t is the distance from
    Θ_k to the optimum in the local norm. That bounds the error of each entry of Θ_k, and of its
    inverse, relative to the diagonal. An entry above its error is an edge. A pair whose u_ij is
    inside the dual ball by more than its error is none.
    """
    n, theta = problem.counts[:, None, None], result.precisions
    excess = (result.gap + _ROUNDING) * problem.size / n
    t = excess + np.sqrt(excess**2 + 2 * excess)
    pairs = ~np.eye(problem.n_features, dtype=bool)
    if not t.max() < 0.5:
        return np.zeros_like(pairs), pairs

    def error(matrices: Floats) -> Floats:
        root = np.sqrt(matrices.diagonal(0, 1, 2))
        return np.asarray(t / (1 - t) * root[:, :, None] * root[:, None, :])

    W = np.linalg.inv(theta).astype(float)
    penalty = problem.penalty
    u, errors = (n * M / penalty.finite_weights for M in (W - problem.covariances, error(W)))
    if _is_definite(penalty):  # by the triangle inequality
        axes = penalty.norm.level(np.eye(len(n)), 0.0)
        reach = penalty.norm.level(u, penalty.l1) + np.tensordot(axes, errors, axes=1)
        possible = reach >= result.lam
    elif len(n) <= _MOST_CORNER_CLASSES:  # the u that give no edge are a convex set
        corners = (u + np.reshape(s, (-1, 1, 1)) * errors for s in product((-1, 1), repeat=len(n)))
        steps = [penalty.norm.prox_with_l1(corner, result.lam, penalty.l1) for corner in corners]
        possible = np.any(steps, axis=(0, 1))
    else:
        possible = pairs
    return (np.abs(theta) > error(theta)).any(axis=0) & pairs, possible & pairs


@dataclass(frozen=True)
class _Watched:
    """A solver that notes the `sizes` of the problems that it is given."""

    solver: Solver
    sizes: set[int]

    def iterates(self, problem: Problem, lam: float, tol: float, start: Start) -> Iterator[Iterate]:
        self.sizes.add(problem.n_features)
        return self.solver.iterates(problem, lam, tol, start)


def check_levels(
    problem: Problem, solver: Solver | str, most_levels: int | None = None, strict: bool = True
) -> pd.DataFrame:
    """Return one row per λ: between consecutive merge levels of S̃, and close to each side.

    If `strict`, a solve that did not converge fails. Otherwise it decides what its gap allows.
    """
    levels = screening_matrix(problem)
    tree = nx.maximum_spanning_tree(nx.from_numpy_array(levels))
    merges = np.unique([weight for *_, weight in tree.edges(data="weight") if weight < np.inf])
    if not len(merges):  # the components are then the same at every λ, so try a few
        merges = problem.lam_scale * np.array([0.03, 0.3])
    if not merges.any():
        raise ValueError("No two features covary, so there is no graph to check. Add features.")
    top = 2 * merges[-1]
    levels = levels.clip(max=top)
    between = (merges + np.append(merges[0] / 2, merges[:-1])) / 2
    near = [merges * (1 + sign * offset) for offset in _OFFSETS for sign in (-1, 1)]
    kept = np.linspace(0, len(merges) - 1, most_levels or len(merges)).round().astype(int)
    lams = np.unique(np.stack([between, *near])[:, kept])[::-1]

    name = solver_name(solver)
    tol, max_iter = ACCURACY.get(name, _OTHER_ACCURACY)
    watched = _Watched(make_solver(solver, max_iter), set())
    with held_back("At λ = .* the gap is"):  # a failure below
        wholes = solve_path(problem, lams, watched, tol, screen=False, n_jobs=1)
        splits = solve_path(problem, lams, "auto", tol, screen=True, n_jobs=1)
    exact_zeros = not isinstance(watched.solver, Reference)
    hierarchy = linkage(squareform(top - levels, checks=False), "single")

    rows: list[dict[str, Any]] = []
    previous: Partition = frozenset()
    for whole, split in zip(wholes, splits, strict=True):
        expected = components(levels > whole.lam)
        fitted = _fitted_partition(problem, whole, expected, exact_zeros)
        labels = fcluster(hierarchy, top - whole.lam, "distance")
        difference = abs(whole.objective - split.objective) / problem.size
        screened = {frozenset(block.features.tolist()) for block in split.blocks.blocks}
        holds = {
            "components": None if fitted is None else fitted == expected,
            "nested": None if fitted is None else refines(previous, fitted),
            "linkage": None if fitted is None else fitted == components(labels == labels[:, None]),
            "blocks": split.converged and difference <= whole.gap + split.gap + 100 * _ROUNDING,
            "screening": screened == {part for part in expected if len(part) > 1}
            and watched.sizes == {len(levels)},
        }
        if strict and not whole.converged:
            holds = dict.fromkeys(holds, False)
        row = {
            "solver": name,
            "alpha": whole.lam / merges[-1],
            "gap": whole.gap,
            "expected": len(expected),
            "fitted": np.nan if fitted is None else len(fitted),
        }
        rows.append(row | {claim: _OUTCOMES[value] for claim, value in holds.items()})
        previous = fitted or previous
    return pd.DataFrame(rows)


def _fitted_partition(
    problem: Problem, result: Result, expected: Partition, exact_zeros: bool
) -> Partition | None:
    """Return the fitted graph's components, or None if the accuracy reached cannot tell."""
    certain, possible = map(components, edge_bounds(problem, result))
    support = np.asarray(result.precisions.any(axis=0))
    if result.converged and exact_zeros and not support.all():
        # The solver returns exact zeros. Only a disagreement within its error is excused.
        fitted = components(support)
        excused = fitted != expected and refines(certain, expected) and refines(expected, possible)
        return None if excused and certain != possible else fitted
    return certain if certain == possible else None
