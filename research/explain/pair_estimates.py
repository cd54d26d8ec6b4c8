"""Estimate partial correlations with no penalty, and their sampling error, class by class.

1. A column that is clearly not Gaussian is replaced by its normal scores, within each class.
2. Each feature i is regressed on the others, which leaves the residual e_i. With few rows it is
   regressed only on its neighbours in a sparse graph, and the other coefficients β_ij are 0.
3. Then e_i + β_ij e_j and e_j + β_ji e_i are what is left of a pair once all the other features
   are held fixed. Their correlation r is the estimate.
4. The variance of Fisher's z = atanh r is the larger of two. One is κ / (n − 3 − d), where the pair
   has d other neighbours; κ is 1 for Gaussian rows, and more for heavy tails. The other is a
   jackknife that leaves out one group, or one block of rows, at a time. It allows for outliers,
   rare values and groups.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, eye_array
from scipy.special import ndtri
from scipy.stats import chi2, false_discovery_control, rankdata

from sqda.classifiers.gaussian_estimator import gaussians
from sqda.classifiers.inputs import TrainingSet
from sqda.graphs import JointGraphicalLasso
from sqda.graphs.null_tables import effective_counts
from sqda.graphs.regressions import regress_on_neighbours
from sqda.graphs.rows import ClassRows, rows_by_class, standardized
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks, stop_if_abandoned
from sqda.runtime.warning_filters import held_back
from sqda.solvers.blocks import Block
from sqda.solvers.linalg import unit_diagonal

# A Gaussian column's n (1 − ρ²), with ρ its correlation with its normal scores, passes this at most
# once in a thousand. Below it, the scores would add more noise than they take away.
_NOT_GAUSSIAN = 6.0
# With this many independent rows for each feature, up to so many features, no graph is needed.
_ROWS_PER_FEATURE = 10
_MOST_UNSELECTED = 300
# On more features than that, the graph is followed only to this many edges.
_MOST_EDGES = 5000
# Up to so many features, it takes in the pairs that it missed at this q-value, in a few rounds.
_MOST_COMPLETED = 1000
_MISSED_Q = 0.05
_MOST_ROUNDS = 3
_MOST_BLOCKS = 100
_PAIRS_PER_TASK = 30_000
# Only so much as to give collinear neighbours a solution.
_SHRINKAGE = 1e-8
# Estimates closer to ±1 than this are alike.
_LARGEST = 0.9995


class PairEstimates(NamedTuple):
    """Fisher's z of some pairs, with its variance and that variance's degrees of freedom.

    The last axis runs over the pairs. Where there is no estimate, z is NaN.
    """

    z: Floats
    variance: Floats
    df: Floats


class Estimates(NamedTuple):
    """Some m pairs' estimates `by_class`, (K, m), and `pooled`, (m,).

    `scored` marks the pairs that have normal scores among them or their neighbours, and `linked`
    those that the regressions take as an edge.
    """

    by_class: PairEstimates
    pooled: PairEstimates
    scored: NDArray[np.bool_]
    linked: NDArray[np.bool_]


def estimate_pairs(
    data: TrainingSet,
    groups: ArrayLike | None,
    pairs: Indices,
    seed: int,
    n_jobs: int | None,
) -> Estimates:
    """Return the estimates of some `pairs` of columns, (m, 2)."""
    if not len(pairs):
        nothing, none = np.empty((3, len(data.classes), 0)), np.empty(0, dtype=bool)
        return Estimates(PairEstimates(*nothing), PairEstimates(*nothing[:, 0]), none, none)
    classes, scored = _gaussianised(rows_by_class(data, groups))
    counts = np.array([len(rows.values) for rows in classes], dtype=float)
    if groups is not None:
        counts = effective_counts(classes, counts, seed)
    graph = _graph(classes, counts, groups is not None, seed, n_jobs)
    blocks = _jackknife_blocks(classes)
    fits = [
        _Residuals.of(rows.values, [(f, m[k]) for f, m in graph], counts[k], blocks[k])
        for k, rows in enumerate(classes)
    ]
    parts = np.array_split(pairs, 1 + len(pairs) // _PAIRS_PER_TASK)
    tasks = [(fits, *part.T) for part in parts]
    done = run_tasks(_estimate, tasks, total=len(tasks), label="Pairs", n_jobs=n_jobs)
    joined = np.concatenate(done, axis=2)
    used: csr_array = sum(abs(fit.coefficients) for fit in fits)
    scored, (i, j) = scored | (used @ scored > 0), pairs.T
    by_class, pooled = PairEstimates(*joined[:, :-1]), PairEstimates(*joined[:, -1])
    return Estimates(by_class, pooled, scored[i] | scored[j], (used + used.T)[i, j] > 0)


def _gaussianised(classes: list[ClassRows]) -> tuple[list[ClassRows], NDArray[np.bool_]]:
    """Put normal scores in each column that is not Gaussian in some class, and mark those."""
    scores, replaced = [], np.zeros(classes[0].values.shape[1], dtype=bool)
    for values, _ in classes:
        scores.append(standardized(ndtri((rankdata(values, axis=0) - 0.5) / len(values))))
        agreement = np.mean(scores[-1] * values, axis=0)
        replaced |= values.any(axis=0) & (len(values) * (1 - agreement**2) > _NOT_GAUSSIAN)
    return [
        rows._replace(values=np.where(replaced, own, rows.values))
        for rows, own in zip(classes, scores, strict=True)
    ], replaced


def _graph(
    classes: list[ClassRows], counts: Floats, grouped: bool, seed: int, n_jobs: int | None
) -> list[Block]:
    """Return precisions whose entries say on which features each is regressed."""
    K, p = len(classes), classes[0].values.shape[1]
    if p <= _MOST_UNSELECTED and all(rows.n_groups >= _ROWS_PER_FEATURE * p for rows in classes):
        return [Block(np.arange(p), np.ones((K, p, p)))]
    X, groups = map(np.concatenate, zip(*classes, strict=True))
    y = np.repeat(range(K), [len(rows.values) for rows in classes])
    most = None if p <= _MOST_UNSELECTED else _MOST_EDGES
    model = JointGraphicalLasso(
        max_edges=most, ridge=1e-3, tol=1e-4, random_state=seed, n_jobs=n_jobs
    )
    with held_back():  # its doubts are about its own choice of graph
        model.fit(X, y, groups=groups if grouped else None)
    precisions = gaussians(model).precisions
    if p > _MOST_COMPLETED:
        return list(precisions.blocks)
    return [Block(np.arange(p), _with_missed_edges(classes, counts, precisions.dense()))]


def _with_missed_edges(classes: list[ClassRows], counts: Floats, precisions: Floats) -> Floats:
    """Add the pairs whose residuals are still clearly correlated, until none is.

    A missed edge biases the estimates around it, and a needless one costs only a degree of freedom.
    """
    n, p = [len(rows.values) for rows in classes], precisions.shape[1]
    correlations = [rows.values.T @ rows.values / n_k for rows, n_k in zip(classes, n, strict=True)]
    for _ in range(_MOST_ROUNDS):
        statistic = np.zeros((p, p))
        for R, precision, count in zip(correlations, precisions, counts, strict=True):
            fit = regress_on_neighbours(R, precision, count, _SHRINKAGE)
            to_residuals = np.eye(p) - fit.coefficients
            left = unit_diagonal(to_residuals @ R @ to_residuals.T + _SHRINKAGE * np.eye(p))
            df = np.maximum(count - 3 - np.add.outer(fit.degrees, fit.degrees), 0)
            statistic += df * np.arctanh(left.clip(-_LARGEST, _LARGEST)) ** 2
        i, j = np.nonzero(np.triu(~precisions.any(axis=0), 1))
        # Heavy tails inflate every pair's statistic, and the median shows by how much.
        law = chi2(len(classes))
        inflation = max(np.median(statistic[np.triu_indices(p, 1)]) / law.median(), 1)
        missed = false_discovery_control(law.sf(statistic[i, j] / inflation)) <= _MISSED_Q
        if not missed.any():
            break
        i, j = i[missed], j[missed]
        # So faint that they are the first to go where the rows are too few for all.
        precisions[:, i, j] = precisions[:, j, i] = 1e-12 * statistic[i, j]
    return precisions


def _jackknife_blocks(classes: list[ClassRows]) -> list[Indices]:
    """Number the blocks to leave out, for each class's rows. A group is never split."""
    units = [np.unique(rows.groups) for rows in classes]
    owner = np.zeros(max(own.max() for own in units) + 1, dtype=np.intp)
    for k, own in enumerate(units):  # a group that spans classes goes with the smallest
        is_free = (owner[own] == 0) | (np.take([0, *map(len, units)], owner[own]) > len(own))
        owner[own[is_free]] = k + 1
    blocks = np.zeros_like(owner)
    for k in range(len(classes)):
        n = np.count_nonzero(owner == k + 1)
        blocks[owner == k + 1] = k * _MOST_BLOCKS + np.arange(n) % _MOST_BLOCKS
    return [blocks[rows.groups] for rows in classes]


@dataclass(frozen=True)
class _Residuals:
    """One class's regressions, and its residuals: all together, and by the jackknife's block."""

    coefficients: csr_array
    n_rows: int
    whole: Floats
    blocks: dict[int, Floats]
    varies: NDArray[np.bool_]
    block_df: float
    kurtosis: float

    @classmethod
    def of(
        cls, z: Floats, graph: list[tuple[Indices, Floats]], count: float, blocks: Indices
    ) -> "_Residuals":
        n, p = z.shape
        whole, coefficients = z.copy(), csr_array((p, p))
        for features, precision in graph:
            own, place = z[:, features], eye_array(p, format="csr")[features]
            fit = regress_on_neighbours(own.T @ own / n, precision, count, _SHRINKAGE)
            whole[:, features] -= own @ fit.coefficients.T
            coefficients += place.T @ csr_array(fit.coefficients) @ place
        labels, sizes = np.unique(blocks, return_counts=True)
        parts = {}
        for label, size in zip(labels.tolist(), sizes, strict=True):
            # Leaving a block out also moves the mean, by as much as this one more row does.
            rows = whole[blocks == label]
            parts[label] = np.vstack([rows, rows.sum(axis=0) / np.sqrt(max(n - size, 1))])
        # Unequal blocks tell as much of their variance as so many equal ones.
        shares = sizes / n
        return cls(
            coefficients,
            n,
            whole,
            parts,
            (z**2).sum(axis=0) > 0,
            1 / (shares @ shares) - 1,
            _kurtosis(whole),
        )

    @cached_property
    def shared_neighbours(self) -> csr_array:
        """How many neighbours each two features share. The diagonal counts a feature's own."""
        linked = (self.coefficients != 0).astype(float)
        return linked @ linked.T


def _kurtosis(residuals: Floats) -> float:
    """Return the pairs' mean E[u² v²] over its Gaussian value, or 1 if that is more.

    Rows that are extreme in every column at once multiply the variance of each z by this.
    """
    e = standardized(residuals)
    gram, squares = (e.T @ e if len(e) > e.shape[1] else e @ e.T) / len(e), e**2
    p = np.count_nonzero(e.any(axis=0))
    observed = np.mean(squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1))
    return max(float(observed / max(p * (p - 1) + 2 * (np.sum(gram**2) - p), 1)), 1.0)


class _Pairs:
    """Some pairs (i, j) in one class, with their estimates from all rows or all but a block."""

    def __init__(self, fit: _Residuals, i: Indices, j: Indices) -> None:
        self._fit, self._i, self._j = fit, i, j
        firsts, at = np.unique(i, return_inverse=True)
        is_dense = len(firsts) * len(fit.varies) <= 20 * len(i)
        self._tile = (firsts, at * len(fit.varies) + j) if is_dense else None
        forward, backward = fit.coefficients[i, j], fit.coefficients[j, i]
        self._linked = np.flatnonzero((forward != 0) | (backward != 0))
        self._betas = forward[self._linked], backward[self._linked]
        self._sums = self._products(fit.whole)
        self.r = self._correlations(*self._sums)

        degrees, common = fit.shared_neighbours.diagonal(), fit.shared_neighbours[i, j]
        others = degrees[i] + degrees[j] - common - (forward != 0) - (backward != 0)
        df = fit.n_rows - 3 - others
        self.df = np.where(fit.varies[i] & fit.varies[j] & (fit.block_df > 0) & (df > 0), df, 0)

    def change_without(self, block: int) -> Floats:
        """Return by how much z moves if a block is left out, times the jackknife's factor."""
        left = self._products(self._fit.blocks[block])
        r = self._correlations(*(all_ - own for all_, own in zip(self._sums, left, strict=True)))
        return np.asarray((r - self.r) / (1 - self.r**2) * np.sqrt(1 - 1 / len(self._fit.blocks)))

    def _products(self, e: Floats) -> tuple[Floats, Floats]:
        """Return each column's sum of squares, and each pair's sum of products."""
        if self._tile:
            cross = (e[:, self._tile[0]].T @ e).take(self._tile[1])
        else:
            cross = np.einsum("ni,ni->i", e[:, self._i], e[:, self._j])
        return np.einsum("ni,ni->i", e, e), cross

    def _correlations(self, squares: Floats, cross: Floats) -> Floats:
        # A column that only the block left out made vary is now rounding error.
        floor = 1e-9 * self._sums[0] + 1e-100
        inverse = 1 / np.sqrt(np.maximum(squares, floor))
        r = cross * inverse[self._i] * inverse[self._j]
        at, (s, t) = self._linked, self._betas
        a, b, c = squares[self._i[at]], squares[self._j[at]], cross[at]
        spread = np.maximum(a + 2 * s * c + s**2 * b, floor[self._i[at]])
        spread *= np.maximum(b + 2 * t * c + t**2 * a, floor[self._j[at]])
        r[at] = ((1 + s * t) * c + t * a + s * b) / np.sqrt(spread)
        return np.asarray(r.clip(-_LARGEST, _LARGEST))


def _estimate(fits: list[_Residuals], i: Indices, j: Indices) -> Floats:
    """Return z, its variance and its df, (3, K + 1, m): for each class, and last pooled."""
    pairs = [_Pairs(fit, i, j) for fit in fits]
    df = np.array([own.df for own in pairs], dtype=float)
    shares = df / np.maximum(df.sum(axis=0), 1)
    jackknife = np.zeros((len(fits) + 1, len(i)))
    blocks = sorted({block for fit in fits for block in fit.blocks})
    for block in blocks:
        stop_if_abandoned()
        pooled = np.zeros(len(i))  # a group may span classes, so it leaves them all at once
        for k in (k for k, fit in enumerate(fits) if block in fit.blocks):
            change = pairs[k].change_without(block)
            jackknife[k] += change**2
            pooled += shares[k] * change
        jackknife[-1] += pooled**2

    z = np.arctanh([own.r for own in pairs])
    z, df = np.vstack([z, (shares * z).sum(axis=0)]), np.vstack([df, df.sum(axis=0)])
    usual = np.array([[fit.kurtosis] for fit in fits]) / np.maximum(df[:-1], 1)
    variance = np.maximum(jackknife, np.vstack([usual, (shares**2 * usual).sum(axis=0) + 1e-300]))
    by_blocks = np.array([[fit.block_df] for fit in fits])
    # Satterthwaite's degrees of freedom for the sum, but no more than there are blocks.
    parts = shares**2 * variance[:-1]
    summed = parts.sum(axis=0) ** 2 / ((parts**2 / by_blocks.clip(1e-3)).sum(axis=0) + 1e-300)
    limits = np.vstack([np.broadcast_to(by_blocks, parts.shape), summed.clip(max=len(blocks) - 1)])
    return np.stack([np.where(df > 0, z, np.nan), variance, np.minimum(df, limits).clip(1)])
