"""Choose μ, the price of hidden factors, or choose to have none: `latent="auto"`.

With no factor, then one, and so on, the factors and the graph are fitted in turn with next to no
penalty. The graph is that of the rule "fdr" on the covariances given the factors. The number with
the least BIC wins. That is by the true likelihood: eBIC's undervalues strong edges, and so would
prefer a factor to them.

The convex problem gains a factor wherever a direction of the sample has μ more variance than the
model. So μ is set just above the most that the winner leaves, which admits its factors and no more.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sqda.estimators.regularizers import SparseRegularizer
from sqda.graphs.ebic import paying_factors
from sqda.graphs.fdr import FALSE_SHARE, Evidence, Pairs, fit_graph
from sqda.runtime.arrays import Floats
from sqda.solvers import Problem
from sqda.solvers.linalg import diagonal_matrices, diagonals, inverses, log_dets

# The search ends once so many numbers of factors in a row are no better than an earlier one.
_PATIENCE = 2
# The factors first settle beside no graph at all, since a graph would take their place.
_STEPS_ALONE = 20
_MOST_GRAPHS = 30
_STEPS_PER_GRAPH = 3
# A BIC that falls by less than this is no better.
_LEAST_GAIN = 1.0
# A factor would make up for what the usual small penalty takes from strong edges.
_PENALTY_ROWS = 0.4
_MARGIN = 1.2
_LEAST_MU = 0.01


class Hidden(NamedTuple):
    """A model's BIC, its `pairs` given the factors, and its `mu`, in typical variances.

    That is 0 if it has no factor.
    """

    score: float
    pairs: Pairs
    mu: float


def find_factors(evidence: Evidence, regularizer: SparseRegularizer, ridge: float) -> Hidden | None:
    """Return the best model, or None if no factor is worth its price."""
    plain = replace(evidence.rough(regularizer), edge_weights=None)
    problem = plain.problem(evidence.sample.summary, ridge, 0.0)
    # A redundant column is made independent of the others, or the factors would try to explain it.
    is_cut = evidence.is_aside & ~np.eye(problem.n_features, dtype=bool)
    problem = problem.replaced(np.where(is_cut, 0, problem.covariances))
    best, n_worse = _with_factors(0, evidence, problem, plain), 0
    for most in range(1, problem.n_features // 2):
        model = _with_factors(most, evidence, problem, plain)
        if model.mu and model.score < best.score - _LEAST_GAIN:
            best, n_worse = model, 0
        else:
            n_worse += 1
        if n_worse == _PATIENCE:
            break
    return best if best.mu else None


def _with_factors(
    most: int, evidence: Evidence, problem: Problem, regularizer: SparseRegularizer
) -> Hidden:
    """Fit a graph, and up to so many factors in each class."""
    S, counts, p = problem.covariances, evidence.counts, problem.n_features
    edge_price = np.log(counts.clip(1)).sum() + np.log(max(p * (p - 1) / 2, 1))

    def factors_beside(sparse: Floats) -> tuple[Floats, float]:
        """Return what the factors explain of S, and their profit."""
        found = [paying_factors(*own, most) for own in zip(sparse, S, counts, strict=True)]
        explained = np.stack([own.loadings @ own.loadings.T for own in found])
        return explained, sum(own.profit for own in found)

    explained, graph, score = np.zeros(S.shape), np.zeros((p, p)), np.inf
    for _ in range(_STEPS_ALONE if most else 0):
        explained = factors_beside(diagonal_matrices(1 / diagonals(S - explained)))[0]
    for _ in range(_MOST_GRAPHS):
        pairs = evidence.settled(graph, S - explained)
        graph, earlier = pairs.likeliest(FALSE_SHARE), score
        for _ in range(_STEPS_PER_GRAPH if most else 1):
            given = problem.replaced(S - explained)
            A = fit_graph(given, regularizer, graph, 1.0, _PENALTY_ROWS)[0].precisions
            explained, profit = factors_beside(A)
        misfit = counts @ (np.einsum("kij,kij->k", S, A) - log_dets(A))
        score = misfit - profit + np.count_nonzero(graph) / 2 * edge_price
        if earlier - score < _LEAST_GAIN:
            break
    left = np.linalg.eigvalsh(S - explained - inverses(A)).max() / problem.variances.mean()
    return Hidden(float(score), pairs, max(_MARGIN * left, _LEAST_MU) if profit else 0.0)
