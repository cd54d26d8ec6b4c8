"""The rule "fdr": keep the likeliest pairs, up to an expected share of false ones, and fit those.

1. Columns that are clearly not Gaussian become normal scores, and eBIC gives a first graph.
2. Given a graph, each pair has a z in each class. It measures how far the two features still go
   together once their other neighbours are held fixed.
3. `mixture` turns those into chances of being no edge, and the graph moves toward the likeliest
   pairs. It moves only part of the way, since correlated features stand in for each other: all of
   them would enter together, and all leave together.
4. Steps 2 and 3 are repeated until the graph stays. If it does not, then several graphs explain
   the table equally, and their chances are averaged.
5. The usual convex problem is solved for the columns as they were given, with every other pair
   forbidden and a small penalty on these.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform

from sqda.estimators.regularizers import SparseRegularizer
from sqda.graphs.ebic import EBIC, misfits
from sqda.graphs.mixture import Mixture, cells_of, gains_of
from sqda.graphs.null_tables import SHRINKAGE, measure_chance
from sqda.graphs.regressions import (
    correlations_of,
    given_neighbours,
    in_every_class,
    regress_on_neighbours,
)
from sqda.graphs.rows import Sample
from sqda.graphs.selection import LOOSE_TOL, default_alphas, select
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.tasks import stop_if_abandoned
from sqda.solvers import Problem, Result
from sqda.solvers.linalg import unit_diagonal

# The default share. The rounds use it too, so that the probabilities do not depend on the user's.
FALSE_SHARE = 0.1
# The rule holds every pair of every class, so it takes only so many features and entries.
_MOST_FEATURES = 1000
_MOST_ENTRIES = 10**7
_MOST_ROUNDS = 5
# The graph stays once it would change by at most this share of its edges.
_SETTLED = 0.05
# The likeliest pairs must explain this share of what eBIC's graph does, if that is no mere forest.
_LEAST_EXPLAINED = 0.9
# The fit takes about this many rows' worth, times r², from an edge whose correlation is r. That is
# next to nothing, unless few rows are nearly collinear. Then it keeps the problem well posed.
_PENALTY_ROWS = 4.0
_LEAST_SQUARE = 0.02
# A pair that this penalty still leaves at zero has it divided by so much, in a second fit.
_RELIEF = 300
_CURVE_POINTS = 25


class Pairs(NamedTuple):
    """The pairs i < j: their `chances` of being no edge, and their squared lengths of z."""

    chances: Floats
    gains: Floats

    @property
    def probabilities(self) -> Floats:
        """Each pair's probability of being an edge, (p, p)."""
        return np.asarray(squareform(1 - self.chances))

    def likeliest(self, false_share: float, most: int | None = None) -> Floats:
        """Return the graph of as many as have a mean chance within the share, with their `gains`.

        Sure edges must not buy room for pairs that are probably false. So no single chance may be
        above a half, or above twice the share if that is more. Equal chances stay together.
        """
        is_candidate = (self.chances <= max(0.5, 2 * false_share)) & (self.gains > 0)
        candidates = np.flatnonzero(is_candidate)
        order = candidates[np.lexsort((-self.gains[candidates], self.chances[candidates]))]
        sizes, rising = np.arange(1, len(order) + 1), self.chances[order]
        allowed = (rising.cumsum() <= false_share * sizes) & (np.diff(rising, append=2) > 0)
        chosen, gains = order[: sizes[allowed].max(initial=0)][:most], np.zeros(len(self.gains))
        gains[chosen] = self.gains[chosen]
        return np.asarray(squareform(gains))


class Evidence:
    """What steps 1 to 4 go by: the `sample` as normal scores, and what chance does to it.

    Its rows are worth these `counts`. `is_aside` marks the pairs of any redundant column, (p, p).
    """

    def __init__(self, sample: Sample, redundant: Indices, seed: int, n_jobs: int | None) -> None:
        self.sample, p = sample.gaussianised(), len(sample.summary.scale)
        self.is_aside = np.zeros((p, p), dtype=bool)
        self.is_aside[redundant] = self.is_aside[:, redundant] = True
        chance = measure_chance(self.sample, seed, n_jobs, tally=True)
        self.counts, self._null_profits = chance.counts, chance.profits
        self._mixture = Mixture(len(self.counts), chance.tallies)
        self._own_correlations = self._cut(self.sample.summary.covariances.dense())

    def rough(self, regularizer: SparseRegularizer) -> SparseRegularizer:
        """Return the plain group norm, loosely solved, with the pairs that are aside forbidden."""
        weights = np.where(self.is_aside, np.inf, 1) if self.is_aside.any() else None
        tol = max(regularizer.tol, LOOSE_TOL)
        return replace(
            regularizer, l1=0.0, norm=None, edge_weights=weights, adaptive=False, tol=tol
        )

    def first_graph(
        self, regularizer: SparseRegularizer, ridge: float, max_edges: int | None
    ) -> tuple[Floats, Columns, float]:
        """Return the sizes of eBIC's edges on a coarse grid, (p, p), with its path and its γ."""
        summary, rough = self.sample.summary, self.rough(regularizer)
        ebic = EBIC(self.sample, self.counts, null_profits=self._null_profits)
        problem, alphas = rough.problem(summary, ridge, 0.0), default_alphas(adaptive=False)[::2]
        result, path = select(rough, problem, alphas, ebic, max_edges=max_edges, stop_early=True)
        graph = np.abs(unit_diagonal(result.edge_blocks.dense())).sum(axis=0)
        np.fill_diagonal(graph, 0)
        return graph, path, ebic.gamma

    def settled(self, graph: Floats, covariances: Floats | None = None) -> Pairs:
        """Take steps 2 to 4 from a graph, on the sample's covariances or on these."""
        correlations = self._own_correlations if covariances is None else self._cut(covariances)
        rounds, is_aside = [], squareform(self.is_aside, checks=False)
        directions = np.sqrt(self.counts / self.counts.sum())
        for _ in range(_MOST_ROUNDS):
            stop_if_abandoned()
            z = _z_scores(correlations, self.counts, self.sample.information, graph)
            gains = np.sum(z**2, axis=0)
            chances = self._mixture.false_chances(cells_of(directions @ z, gains))
            chances[is_aside] = np.nan
            pairs = Pairs(chances, gains)
            linked, wanted = graph > 0, pairs.likeliest(FALSE_SHARE) > 0
            if np.sum(linked != wanted) <= _SETTLED * np.sum(wanted):
                return pairs
            rounds.append(pairs)
            graph = _moved(linked, wanted, squareform(gains))
        return Pairs(*np.mean(rounds[_MOST_ROUNDS // 2 :], axis=0))

    def is_spread_thinly(self, pairs: Pairs, first: Floats) -> bool:
        """Tell whether the likeliest pairs explain far less than a dense `first` graph does."""

        def explained(graph: Floats) -> float:
            graphs = in_every_class(graph, len(self.counts))
            fits = regress_on_neighbours(self._own_correlations, graphs, self.counts, SHRINKAGE)
            return -float(misfits(fits, self.counts).sum())

        if np.count_nonzero(first) / 2 < len(first):
            return False
        return explained(pairs.likeliest(FALSE_SHARE)) < _LEAST_EXPLAINED * explained(first)

    def _cut(self, covariances: Floats) -> Floats:
        """Return the correlations, with none for the pairs that are aside."""
        return np.where(self.is_aside, 0, correlations_of(covariances))


def obstacle_to_fdr(problem: Problem) -> str:
    """Return what keeps the rule from serving this problem, if anything does."""
    penalty, p = problem.penalty, problem.n_features
    if not penalty.grouped or penalty.l1 or penalty.weights is not None:
        return "the penalty is not the plain group norm"
    if p > _MOST_FEATURES or problem.n_classes * p**2 > _MOST_ENTRIES:
        return "there are too many features"
    return ""


def fit_graph(
    problem: Problem,
    regularizer: SparseRegularizer,
    graph: Floats,
    lam: float,
    rows: float = _PENALTY_ROWS,
) -> tuple[Result, Floats]:
    """Take step 5. Return the fit, and the weights that give the small penalty at this λ."""
    shares = problem.counts / problem.counts.sum()
    squares = np.einsum("k,kij->ij", shares, unit_diagonal(problem.covariances) ** 2)
    deviations = np.sqrt(shares @ problem.variances)
    radii = rows * np.sqrt(problem.n_classes) * squares.clip(min=_LEAST_SQUARE)
    weights = np.where(graph > 0, radii * np.outer(deviations, deviations) / (lam or 1), np.inf)
    np.fill_diagonal(weights, 1)

    def solved() -> Result:
        restricted = problem.replaced(penalty=replace(problem.penalty, weights=weights.copy()))
        return next(regularizer.solve(restricted, [lam]))

    result = solved()
    if (is_lost := (graph > 0) & ~result.edge_blocks.dense().any(axis=0)).any():
        weights[is_lost] /= _RELIEF
        result = solved()
    return result, weights


def false_share_curve(probabilities: Floats, n_edges: int) -> Columns:
    """Return the expected share of false edges among the likeliest pairs, around so many."""
    chances = np.sort(1 - np.nan_to_num(squareform(probabilities, checks=False)))
    shares = np.append(0, chances.cumsum() / np.arange(1, len(chances) + 1))
    most = min(2 * n_edges + len(probabilities), len(chances))
    edges = np.union1d(np.linspace(0, most, _CURVE_POINTS).round().astype(np.intp), n_edges)
    return {"edges": edges, "expected false share": shares[edges], "chosen": edges == n_edges}


def _z_scores(
    correlations: Floats, counts: Floats, information: Floats | None, graph: Floats
) -> Floats:
    """Return the pairs' z in each class, (K, m), from the neighbours of one end and of the other.

    A pair that only stands in for a missed edge shows from one end alone, so this is the geometric
    mean. A mean is less noisy than either, so it is scaled up, though never beyond the larger.
    """
    i, j = np.triu_indices(len(graph), 1)
    ends = np.stack([i * len(graph) + j, j * len(graph) + i])
    z = np.empty((len(counts), len(i)))
    for k, partials in enumerate(zip(*given_neighbours(correlations, graph, counts), strict=True)):
        covariances, own, other, n_fixed = (matrix.take(ends) for matrix in partials)
        n_rows = counts[k] if information is None else counts[k] * information[k, i, j]
        gains = gains_of(covariances / np.sqrt(own * other), n_rows - n_fixed)
        # Where the graph is right, this is the correlation between the two ends' z.
        overlap = np.sqrt(np.minimum(own / other[::-1], 1).prod(axis=0))
        scaled = np.sqrt(gains.prod(axis=0)) / ((1 + overlap) / 2)
        z[k] = np.sign(covariances).mean(axis=0) * np.sqrt(np.minimum(scaled, gains.max(axis=0)))
    return z


def _moved(linked: NDArray[np.bool_], wanted: NDArray[np.bool_], sizes: Floats) -> Floats:
    """Return the sizes of a graph's edges, once each feature has changed about half of its own.

    Either end may add an edge, the strongest first. Both must drop one, the weakest first.
    """
    most = 1 + linked.sum(axis=1, keepdims=True) // 2

    def least(values: Floats) -> NDArray[np.bool_]:
        bars = np.take_along_axis(np.sort(values, axis=1), most - 1, axis=1)
        return np.asarray((values <= bars) & (values < np.inf))

    added = least(np.where(wanted & ~linked, -sizes, np.inf))
    dropped = least(np.where(linked & ~wanted, sizes, np.inf))
    return np.asarray(sizes * ((linked | added | added.T) & ~(dropped & dropped.T)))
