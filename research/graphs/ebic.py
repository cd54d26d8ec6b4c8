"""Choose a graph by the extended Bayesian information criterion (Foygel and Drton, 2010).

It scores a graph by its misfit plus a price for its edges. Less is better, and the empty graph
scores 0. In class k, let feature i have d_ki neighbours, which leave the share v_ki of its variance
unexplained. With E edges, E_k of them in class k, the score is

    ½ Σ_k Σ_i (n_k − 2 − d_ki / 2) log v_ki  +  Σ_k E_k log n_k  +  2 γ log C(pairs, E).

The last term pays for finding the graph among all those of its size. It stops growing at half of
the pairs. Where rows come in groups, n_k is the number of independent rows that they are worth.
Where values are missing, a feature's n_k is what the rows that it shares with its neighbours are.

With hidden factors, the v_ki are those of the covariances given the factors, which are refitted
with no penalty. The score gains their misfit, and log n_k for each of their parameters.

No one γ suits every table, so by default `null_tables` set it. It is the least γ at which few of
their pairs could pay the price of the chosen graph's last edge: on average a tenth as many as that
graph has. For a graph of one edge or none, that means no pair in any null table.
"""

import math
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln
from scipy.stats import chi2

from sqda.graphs.null_tables import DRAWS, SHRINKAGE
from sqda.graphs.regressions import Regressions, correlations_of, regress_on_neighbours
from sqda.graphs.rows import Sample
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers import Result
from sqda.solvers.blocks import AnyBlock, Block
from sqda.solvers.linalg import diagonal_matrices, is_positive_definite, symmetric
from sqda.solvers.penalties.latent import ranks, top_factors

# The null tables may have this share of the chosen graph's edges.
_FALSE_SHARE = 0.1
# In round numbers, so that a printed γ is the exact one.
_GAMMAS = np.unique([*np.arange(40) / 20, *(float(f"{g:.2g}") for g in np.geomspace(2, 1e6, 200))])
# Chance is costly if its largest gain is this many times what Gaussian rows seldom pass.
_EXCESS_GAIN = 1.5
_EM_STEPS = 5
_FEATURES_PER_PART = 32


class EBIC:
    """The rule, for a sample and its n_k. `gamma` is fixed, unless `null_profits` set it."""

    is_done = False

    def __init__(
        self, sample: Sample, counts: Floats, gamma: float = 0.0, null_profits: Floats | None = None
    ) -> None:
        self.covariances, self.information = sample.summary.covariances, sample.information
        self.counts, self.gamma, self.null_profits = counts, gamma, null_profits
        self.edge_counts: list[int] = []
        self._bics: list[float] = []
        # A lone pair is priced as one of two, or γ could not hold it back.
        self._pairs = max(math.comb(len(sample.summary.scale), 2), 2)

    def add(self, result: Result) -> None:
        """Score the next graph of the path."""
        self._bics.append(self._bic(result))
        self.edge_counts.append(result.edge_blocks.n_edges())
        if self.null_profits is not None:
            self.gamma = self._least_gamma(self.null_profits)

    @property
    def scores(self) -> Floats:
        """Each graph's eBIC."""
        prices = 2 * self.gamma * self._log_graphs(np.array(self.edge_counts))
        return np.asarray(self._bics + prices)

    @property
    def choice(self) -> int:
        """The graph with the least."""
        return int(self.scores.argmin())

    def warn_if_doubtful(self, normal_scores: bool, has_empty_graph: bool) -> None:
        """Warn if chance has made edges dear, or if the path has no graph that the rows support."""
        if not has_empty_graph and self.scores.min() > 0:
            cause = "The rows support none of these graphs: each scores worse than no edges at all."
            remedy = Remedy("put 1 among the values of {}", "alphas")
            warnings.warn(Message(cause, remedy), stacklevel=4)
        if self.null_profits is None or self.gamma <= 1:
            return
        gain = self.null_profits[0] + np.log(np.maximum(self.counts, 1)).sum()
        if gain > _EXCESS_GAIN * chi2.isf(0.01 / (2 * DRAWS * self._pairs), len(self.counts)):
            cause = (
                "Chance alone makes large correlations in this table, as it does with skewed "
                "columns, outliers, rare values or uneven groups. So the price of an edge was "
                f"raised to gamma = {self.gamma:g}, and true edges may be missing."
            )
            remedies = [] if normal_scores else [Remedy("give {}", normal_scores=True)]
            others = "leave out the columns that a few rows dominate"
            warnings.warn(Message(cause, *remedies, others), stacklevel=4)

    def _bic(self, result: Result) -> float:
        misfit, precisions = 0.0, result.edge_blocks
        n_factors = np.zeros(len(self.counts), np.intp)
        if result.low_rank is not None:
            n_factors = ranks(result.low_rank, result.precisions)
        for features, matrices in chain.from_iterable(map(_dense_parts, precisions.blocks)):
            block = self.covariances.take(features).dense()
            R, shares = correlations_of(block), None
            if self.information is not None:
                shares = self.information[:, features[:, None], features]
            fits = regress_on_neighbours(R, matrices, self.counts, SHRINKAGE)
            by_class = misfits(fits, self.counts, shares)
            for k in np.flatnonzero(n_factors):
                roots = np.sqrt(np.where(block[k].diagonal() > 0, block[k].diagonal(), 1))
                n = self.counts[k] if shares is None else self.counts[k] * shares[k].mean()
                sparse = matrices[k] * np.outer(roots, roots)
                by_class[k] = _misfit_with_factors(R[k], sparse, n, int(n_factors[k]))
            misfit += by_class.sum()
        n_entries = np.count_nonzero(precisions.edges()[1], axis=1)
        return float(misfit + n_entries @ np.log(np.maximum(self.counts, 1)))

    def _least_gamma(self, null_profits: Floats) -> float:
        edges = np.array(self.edge_counts)
        best = (self._bics + 2 * np.outer(_GAMMAS, self._log_graphs(edges))).argmin(axis=1)
        sizes = np.maximum(edges[best], 1)
        # Among many edges the last is free. No γ could then hold it back but by emptying the graph.
        last = np.maximum(self._log_graphs(sizes) - self._log_graphs(sizes - 1), np.log(2))
        prices = 2 * _GAMMAS * last
        allowed = (_FALSE_SHARE * DRAWS * sizes).astype(np.intp)
        enough = prices >= null_profits.take(allowed, mode="clip")
        if not enough.any():  # a path with no sparse graph; price its edges as first ones
            enough = 2 * _GAMMAS * np.log(self._pairs) >= null_profits[0]
        return float(_GAMMAS[enough.argmax() if enough.any() else -1])

    def _log_graphs(self, n_edges: Indices) -> Floats:
        pairs, chosen = self._pairs, np.minimum(n_edges, self._pairs // 2)
        return np.asarray(gammaln(pairs + 1) - gammaln(chosen + 1) - gammaln(pairs - chosen + 1))


def _dense_parts(block: AnyBlock) -> Iterator[Block]:
    """Yield a block, or if it is sparse, a few of its features at a time with their neighbours.

    The neighbours' own rows are left diagonal, so that each feature is regressed once.
    """
    if isinstance(block, Block):
        yield block
        return
    for top in range(0, len(block.features), _FEATURES_PER_PART):
        rows = [matrix[top : top + _FEATURES_PER_PART] for matrix in block.sparse]
        involved = np.unique(np.concatenate([own.indices for own in rows]))
        matrices, first = diagonal_matrices(block.diagonal[:, involved]), involved.searchsorted(top)
        matrices[:, first : first + rows[0].shape[0]] = [own[:, involved].toarray() for own in rows]
        yield Block(block.features[involved], matrices)


def misfits(fits: Regressions, counts: Floats, information: Floats | None = None) -> Floats:
    """Return each class's part of the score's first term."""
    n = counts[:, None]
    if information is not None:  # each neighbour's counts by the size of its coefficient
        sizes = fits.coefficients**2
        n = n * sizes.sum(axis=2) / (sizes / information).sum(axis=2).clip(1e-300)
    terms = np.maximum(n - 2 - fits.degrees / 2, 0) * np.log(fits.unexplained)
    return np.asarray(terms.sum(axis=1) / 2)


class Factors(NamedTuple):
    """Some factors: their `sizes` d and `loadings` H, as in `top_factors`, and their `price`.

    Their `profit` is what they gain in twice the log likelihood, less that price.
    """

    sizes: Floats
    loadings: Floats
    price: float
    profit: float


def paying_factors(sparse: Floats, covariances: Floats, n: float, most: int) -> Factors:
    """Return those of one class's likeliest factors, up to `most`, that pay their price."""
    d, _, loadings = top_factors(sparse, covariances, most)
    prices = np.log(max(n, 2)) * (len(sparse) - np.arange(len(d)))
    profits = n * (d - 1 - np.log(d)) - prices
    r = np.count_nonzero(profits > 0)
    return Factors(d[:r], loadings[:, :r], prices[:r].sum(), profits[:r].sum())


def _misfit_with_factors(correlations: Floats, sparse: Floats, n: float, most: int) -> float:
    """Return one class's misfit and the price of its factors, of which it takes up to `most`.

    The factors and the graph are refitted in turn, with no penalty, by a few steps of EM. A factor
    that gains less than its price is dropped.
    """
    p, A, counts = len(sparse), sparse, np.array([n])
    for _ in range(_EM_STEPS):
        factors = paying_factors(A, correlations, n, most)
        given = correlations - factors.loadings @ factors.loadings.T
        left = np.where(correlations.diagonal() > 0, given.diagonal(), 1).clip(min=SHRINKAGE)
        units = np.sqrt(np.outer(left, left))
        fits = regress_on_neighbours((given / units)[None], sparse[None], counts, SHRINKAGE)
        fit = fits.of_class(0)
        refit = symmetric((np.eye(p) - fit.coefficients) / fit.unexplained[:, None]) / units
        if not is_positive_definite(refit[None]):
            break
        A = refit
    by_factors = max(n - 2, 0) * (np.log(left).sum() + np.log(factors.sizes).sum())
    return float(misfits(fits, counts)[0] + by_factors + factors.price)
