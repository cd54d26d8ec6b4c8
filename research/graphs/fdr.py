"""The rule "fdr": keep the likeliest pairs, up to an expected share of false ones, and fit those.

1. Columns that are clearly not Gaussian become normal scores, and eBIC gives a first graph.
2. Given a graph, each pair has a z in each class. It measures how far the two features still go
   together once the other neighbours of one are held fixed, and is averaged over which one.
3. `mixture` turns those into chances of being no edge. The likeliest pairs are the next graph.
4. Steps 2 and 3 are repeated until the graph stays, or else a few rounds' chances are averaged.
5. The usual convex problem is solved for the columns as they were given, with every other pair
   forbidden and a small penalty on these.
"""

from dataclasses import dataclass, replace

import numpy as np

from sqda.estimators.regularizers import SparseRegularizer
from sqda.graphs.ebic import EBIC
from sqda.graphs.mixture import Tally, cells_of, false_chances, gains_of
from sqda.graphs.null_tables import measure_chance
from sqda.graphs.regressions import correlations_of, neighbourhood_correlations
from sqda.graphs.sample import Sample
from sqda.graphs.selection import LOOSE_TOL, default_alphas, select
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers import Problem, Result
from sqda.solvers.linalg import unit_diagonal

# The rule holds every pair of every class, so it takes only so many features and entries.
_MOST_FEATURES = 1000
_MOST_ENTRIES = 10**7
_ROUNDS = 4
# The rounds use this false share, so that the probabilities do not depend on the user's.
_ROUND_SHARE = 0.1
# The fit takes about this many rows' worth, times r², from an edge whose correlation is r. That is
# next to nothing, unless few rows are nearly collinear. Then it keeps the problem well posed.
_PENALTY_ROWS = 4.0
_LEAST_SQUARE = 0.02
# A pair that this penalty still leaves at zero has it divided by so much, in another fit.
_RELIEF = 300
_MOST_FITS = 3


def obstacle_to_fdr(problem: Problem) -> str:
    """Return what keeps the rule from serving this problem, if anything does."""
    penalty, p = problem.penalty, problem.n_features
    if problem.latent:
        return "the model has hidden factors"
    if not penalty.grouped or penalty.l1 or penalty.weights is not None:
        return "the penalty is not the plain group norm"
    if p > _MOST_FEATURES or problem.n_classes * p**2 > _MOST_ENTRIES:
        return "there are too many features"
    return ""


@dataclass(frozen=True)
class Pairs:
    """The pairs i < j: their `chances` of being no edge, and their squared lengths of z."""

    chances: Floats
    gains: Floats

    def likeliest(self, false_share: float, most: int | None = None) -> Floats:
        """Return the `gains` of as many as have a mean chance within the share, and 0 for the rest.

        Sure edges must not buy room for pairs that are probably false. So no single chance may be
        above a half, or above twice the share if that is more. Equal chances stay together.
        """
        candidates = np.flatnonzero(self.chances <= max(0.5, 2 * false_share))
        order = candidates[np.lexsort((-self.gains[candidates], self.chances[candidates]))]
        sizes, rising = np.arange(1, len(order) + 1), self.chances[order]
        allowed = (rising.cumsum() <= false_share * sizes) & (np.diff(rising, append=2) > 0)
        chosen, gains = order[: sizes[allowed].max(initial=0)][:most], np.zeros(len(self.gains))
        gains[chosen] = self.gains[chosen]
        return _square(gains)

    @property
    def probabilities(self) -> Floats:
        """Each pair's probability of being an edge, (p, p)."""
        return _square(1 - self.chances)


def weigh_pairs(
    sample: Sample,
    regularizer: SparseRegularizer,
    ridge: float,
    redundant: Indices,
    max_edges: int | None,
    seed: int,
) -> tuple[Pairs, Columns, float]:
    """Take steps 1 to 4. Return the pairs, and eBIC's path and γ.

    The `redundant` columns are set aside, and their pairs' chances are NaN.
    """
    sample = sample.gaussianised()
    summary, p = sample.summary, len(sample.summary.scale)
    classes, counts = sample.for_null_tables(seed)
    chance = measure_chance(classes, counts, seed, regularizer.n_jobs, tally=True)
    is_aside = np.zeros((p, p), dtype=bool)
    is_aside[redundant] = is_aside[:, redundant] = True
    forbidden = np.where(is_aside, np.inf, 1) if len(redundant) else None
    rough = replace(regularizer, edge_weights=forbidden, tol=max(regularizer.tol, LOOSE_TOL))
    ebic = EBIC(summary.covariances, counts, 0.0, chance.profits, sample.information)
    problem, alphas = rough.problem(summary, ridge, 0.0), default_alphas(adaptive=False)[::2]
    start, path = select(rough, problem, alphas, ebic, max_edges=max_edges, stop_early=True)
    graph = np.abs(unit_diagonal(start.precisions)).sum(axis=0)
    np.fill_diagonal(graph, 0)
    correlations = np.where(is_aside, 0, correlations_of(summary.covariances.dense()))
    pairs = _settled(correlations, counts, sample.information, graph, chance.tallies)
    pairs.chances[is_aside[np.triu_indices(p, 1)]] = np.nan
    return pairs, path, ebic.gamma


def fit_graph(
    problem: Problem, regularizer: SparseRegularizer, graph: Floats, lam: float
) -> tuple[Result, Floats]:
    """Take step 5. Return the fit, and the weights that give the small penalty at this λ."""
    shares = problem.counts / problem.counts.sum()
    squares = np.einsum("k,kij->ij", shares, unit_diagonal(problem.covariances) ** 2)
    deviations = np.sqrt(shares @ problem.variances)
    radii = _PENALTY_ROWS * np.sqrt(problem.n_classes) * squares.clip(min=_LEAST_SQUARE)
    weights = np.where(graph > 0, radii * np.outer(deviations, deviations) / (lam or 1), np.inf)
    np.fill_diagonal(weights, 1)
    for fits_left in reversed(range(_MOST_FITS)):
        restricted = problem.replaced(penalty=replace(problem.penalty, weights=weights))
        (result,) = regularizer.solve(restricted, [lam])
        is_lost = (graph > 0) & ~result.precisions.any(axis=0)
        if not is_lost.any() or not fits_left:
            break
        weights = np.where(is_lost, weights / _RELIEF, weights)
    return result, weights


def _settled(
    correlations: Floats,
    counts: Floats,
    information: Floats | None,
    graph: Floats,
    nulls: list[Tally],
) -> Pairs:
    """Take steps 2 to 4, from a `graph` that has the sizes of its edges."""
    (i, j), rounds = np.triu_indices(len(graph), 1), []
    n_rows = counts[:, None, None] * (1 if information is None else information)
    for _ in range(_ROUNDS):
        stop_if_abandoned()
        partials, n_fixed = neighbourhood_correlations(correlations, graph, counts)
        each_way = np.copysign(np.sqrt(gains_of(partials, n_rows - n_fixed)), partials)
        z = (each_way[:, i, j] + each_way[:, j, i]) / 2
        gains = np.sum(z**2, axis=0)
        cells = cells_of(np.sqrt(counts / counts.sum()) @ z, gains)
        rounds.append(Pairs(false_chances(cells, len(counts), nulls), gains))
        before, graph = graph, rounds[-1].likeliest(_ROUND_SHARE)
        if np.array_equal(graph > 0, before > 0):
            return rounds[-1]
    # The first round still reflects eBIC's graph.
    chances, gains = np.mean([(pairs.chances, pairs.gains) for pairs in rounds[1:]], axis=0)
    return Pairs(chances, gains)


def _square(values: Floats) -> Floats:
    """Return the symmetric matrix with these values for the pairs i < j, and a diagonal of 0."""
    p = int(np.sqrt(2 * len(values))) + 1
    matrix, (i, j) = np.zeros((p, p)), np.triu_indices(p, 1)
    matrix[i, j] = matrix[j, i] = values
    return matrix
