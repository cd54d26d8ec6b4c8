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

Any q covariates are regressed out after the first step, and n − q takes the place of n. Where
values are missing, a feature's regression uses the rows that have it and its neighbours, and a
pair's estimate the rows that have both residuals. Nothing is filled in.

A survey's weights multiply each row by their root. That weights every product, and both variances
then see what unequal weights cost. A matrix has no rows, so it gets the first variance, with κ = 1.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, eye_array

from sqda.estimators.base import gaussians
from sqda.estimators.inputs import TrainingSet
from sqda.graphs import JointGraphicalLasso
from sqda.graphs.covariates import Design, rank_of, regress_out, share_of_groups
from sqda.graphs.null_tables import effective_counts
from sqda.graphs.regressions import LEAST_SHRINKAGE, regress_on_neighbours, regress_rows
from sqda.graphs.rows import ClassRows, gaussianised, in_fixed_order, rows_by_class, standardized
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks, stop_if_abandoned
from sqda.runtime.warning_filters import held_back
from sqda.solvers.blocks import Block
from sqda.solvers.inputs.checks import has_missing

# No graph is needed with this many independent rows for each feature, up to so many features, if
# that share of the rows is complete.
_ROWS_PER_FEATURE = 10
_MOST_UNSELECTED = 300
_COMPLETE_SHARE = 0.8
# On more features than that, the graph is followed only to this many edges.
_MOST_EDGES = 5000
# A missed edge biases the estimates around it, and a needless one costs only a degree of freedom.
_FALSE_SHARE = 0.2
_PAIRS_PER_TASK = 30_000
_MOST_BLOCKS = 100
# Estimates closer to ±1 than this are alike.
LARGEST = 0.9995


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
    those that the regressions take as an edge. `explained` has the share of each feature's
    variance that its regression explains, (p,).
    """

    by_class: PairEstimates
    pooled: PairEstimates
    scored: NDArray[np.bool_]
    linked: NDArray[np.bool_]
    explained: Floats


def estimate_pairs(
    data: TrainingSet,
    groups: ArrayLike | None,
    design: Design,
    pairs: Indices,
    seed: int,
    n_jobs: int | None,
) -> Estimates:
    """Return the estimates of some `pairs` of columns, (m, 2)."""
    if not len(pairs):
        nothing, none = np.empty((3, len(data.classes), 0)), np.empty(0, dtype=bool)
        zeros = np.zeros(data.X.shape[1])
        return Estimates(PairEstimates(*nothing), PairEstimates(*nothing[:, 0]), none, none, zeros)
    data, scored = gaussianised(data, design)
    classes = _residual_rows(data, groups, design)
    ranks = np.array([rank_of(rows.design) for rows in classes])
    counts = np.array([len(rows.values) for rows in classes], dtype=float) - ranks
    if groups is not None:
        counts = effective_counts(in_fixed_order(classes), counts, seed)
    graph = _graph(classes, groups is not None, seed, n_jobs)
    blocks = jackknife_blocks(classes)
    fits = [
        Residuals(rows, [(f, m[k]) for f, m in graph], counts[k], ranks[k], blocks[k])
        for k, rows in enumerate(classes)
    ]
    parts = np.array_split(pairs, 1 + len(pairs) // _PAIRS_PER_TASK)
    tasks = [(fits, *part.T) for part in parts]
    done = run_tasks(estimate_z, tasks, "Pairs", n_jobs)
    joined = np.concatenate(done, axis=2)
    used: csr_array = sum(abs(fit.coefficients) for fit in fits)
    scored, (i, j) = scored | (used @ scored > 0), pairs.T
    by_class, pooled = PairEstimates(*joined[:, :-1]), PairEstimates(*joined[:, -1])
    explained = np.average([fit.explained for fit in fits], axis=0, weights=counts)
    return Estimates(by_class, pooled, scored[i] | scored[j], (used + used.T)[i, j] > 0, explained)


def estimate_from_matrix(correlations: Floats, n: float, precision: Floats) -> Estimates:
    """Return every pair's estimates from one class's correlations, and any fit's `precision`."""
    p = len(correlations)
    if p <= _MOST_UNSELECTED and n >= _ROWS_PER_FEATURE * p:
        precision = np.ones((p, p))
    fits = regress_on_neighbours(
        correlations[None], precision[None], np.array([n]), LEAST_SHRINKAGE
    )
    (B, unexplained, degrees), (i, j) = fits.of_class(0), np.triu_indices(p, 1)
    left, linked = (np.eye(p) - B) @ correlations @ (np.eye(p) - B).T, (B != 0).astype(float)
    r = _pair_correlations(left[i, i], left[j, j], left[i, j], B[i, j], B[j, i], 1e-100, 1e-100)
    others = degrees[i] + degrees[j] - (linked @ linked.T + linked + linked.T)[i, j]
    df, varies = n - 3 - others, correlations.diagonal() > 0
    z = np.where((df > 0) & varies[i] & varies[j], np.arctanh(r.clip(-LARGEST, LARGEST)), np.nan)
    pooled = PairEstimates(z, 1 / df.clip(1), df.clip(1))
    by_class = PairEstimates(*(part[None] for part in pooled))
    is_linked, explained = (linked + linked.T)[i, j] > 0, _explained(unexplained, degrees, n)
    return Estimates(by_class, pooled, np.zeros(len(z), dtype=bool), is_linked, explained)


def counts_copies(data: TrainingSet) -> bool:
    """Tell whether the weights are whole numbers of rows, and not those of a survey."""
    return bool((data.counts == data.counts.round()).all())


def _explained(unexplained: Floats, degrees: Indices, n: float) -> Floats:
    """Return the adjusted R², which takes off what so many neighbours would explain by chance."""
    return np.asarray(1 - unexplained * (n - 1) / np.maximum(n - 1 - degrees, 1)).clip(min=0)


def _residual_rows(data: TrainingSet, groups: ArrayLike | None, design: Design) -> list[ClassRows]:
    """Return each class's rows less their covariates."""
    is_survey = not counts_copies(data)
    classes = rows_by_class(replace(data, weights=None) if is_survey else data, groups, design)
    for k, rows in enumerate(classes):
        weights = data.counts[data.codes == k] if is_survey else None
        values = regress_out(rows.values, rows.design, weights)
        if weights is not None:
            means = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values)).clip(1e-300)
            # Alternate signs change no product, and keep the plain mean near 0 too.
            roots = np.sqrt(weights) * (-1) ** np.arange(len(weights))
            values = roots[:, None] * (values - means)
        classes[k] = rows._replace(values=standardized(values))
    return classes


def _graph(classes: list[ClassRows], grouped: bool, seed: int, n_jobs: int | None) -> list[Block]:
    """Return precisions whose entries say on which features each is regressed."""
    K, p = len(classes), classes[0].values.shape[1]

    def has_enough(rows: ClassRows) -> bool:
        complete = rows.groups[~np.isnan(rows.values).any(axis=1)]
        return len(set(complete)) >= max(_ROWS_PER_FEATURE * p, _COMPLETE_SHARE * rows.n_groups)

    if p <= _MOST_UNSELECTED and all(map(has_enough, classes)):
        return [Block(np.arange(p), np.ones((K, p, p)))]
    X = np.vstack([rows.values for rows in classes])
    groups = np.concatenate([rows.groups for rows in classes])
    design = Design(
        np.concatenate([rows.design.levels for rows in classes]),
        np.vstack([rows.design.numbers for rows in classes]),
    )
    y = np.repeat(range(K), [len(rows.values) for rows in classes])
    most = None if p <= _MOST_UNSELECTED else _MOST_EDGES
    model = JointGraphicalLasso(
        false_share=_FALSE_SHARE,
        max_edges=most,
        ridge=1e-3,
        tol=1e-4,
        missing="model",
        random_state=seed,
        n_jobs=n_jobs,
    )
    with held_back():  # its doubts are about its own choice of graph
        model.fit(X, y, groups=groups if grouped else None, covariates=design)
    return [Block(own.features, own.matrices) for own in gaussians(model).precisions.blocks]


def jackknife_blocks(classes: list[ClassRows]) -> list[Indices]:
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


class Residuals:
    """One class's regressions, and its residuals: all together, and by the jackknife's block.

    Its covariates have the `rank`, and leave the `share` of its groups.
    """

    def __init__(
        self,
        rows: ClassRows,
        graph: list[tuple[Indices, Floats]],
        count: float,
        rank: int,
        blocks: Indices,
    ) -> None:
        p = rows.values.shape[1]
        self.whole = whole = rows.values.copy()
        self.coefficients, self.explained = csr_array((p, p)), np.zeros(p)
        for features, precision in graph:
            place = eye_array(p, format="csr")[features]
            fit, whole[:, features] = regress_rows(whole[:, features], precision, count)
            self.explained[features] = _explained(fit.unexplained, fit.degrees, count)
            self.coefficients += place.T @ csr_array(fit.coefficients) @ place
        self.blocks = {label: whole[blocks == label] for label in np.unique(blocks).tolist()}
        self.rank, self.share = rank, share_of_groups(rows.design, rows.groups)
        self.kurtosis = _kurtosis(whole)
        self.is_complete = not has_missing(whole)

    @cached_property
    def shared_neighbours(self) -> csr_array:
        """How many neighbours each two features share. The diagonal counts a feature's own."""
        linked = (self.coefficients != 0).astype(float)
        return linked @ linked.T


def _kurtosis(residuals: Floats) -> float:
    """Return the pairs' mean E[u² v²] over its Gaussian value, or 1 if that is more.

    Rows that are extreme in every column at once multiply the variance of each z by this.
    """
    e = np.nan_to_num(standardized(residuals))
    gram, squares = (e.T @ e if len(e) > e.shape[1] else e @ e.T) / len(e), e**2
    seen = np.isfinite(residuals[:, e.any(axis=0)])
    sizes, p = seen.sum(axis=1), seen.shape[1]
    n_pairs = np.mean(sizes * (sizes - 1))
    share = max(n_pairs / max(p * (p - 1), 1), 1e-9)
    correlated = (np.sum(gram**2) - np.sum(squares.mean(axis=0) ** 2)) / share
    observed = np.mean(squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1))
    return max(float(observed / max(n_pairs + 2 * correlated, 1)), 1.0)


class _Sums(NamedTuple):
    """Over some rows: the `counts`, `totals` and `squares` of each column, and each pair's `cross`.

    With missing values the rows differ from pair to pair, so each pair has two columns of its own.
    """

    counts: Floats
    totals: Floats
    squares: Floats
    cross: Floats


class _Pairs:
    """Some pairs (i, j) in one class, with their estimates from all rows or all but a block."""

    def __init__(self, fit: Residuals, i: Indices, j: Indices) -> None:
        self._fit, self._i, self._j, p = fit, i, j, fit.whole.shape[1]
        self._a, self._b = (i, j) if fit.is_complete else np.arange(2 * len(i)).reshape(2, -1)
        firsts, at = np.unique(i, return_inverse=True)
        self._tile = (firsts, at * p + j) if len(firsts) * p <= 20 * len(i) else None
        forward, backward = fit.coefficients[i, j], fit.coefficients[j, i]
        self._linked = np.flatnonzero((forward != 0) | (backward != 0))
        self._betas = forward[self._linked], backward[self._linked]
        self._all = counts, totals, squares, _ = self._sums(fit.whole)
        self.r = self._correlations(self._all)

        # Unequal blocks tell as much of their variance as so many equal ones.
        n, n_blocks, concentration = counts[self._a], 0, 0
        for size in map(self._sizes, fit.blocks.values()):
            n_blocks, concentration = n_blocks + (size > 0), concentration + size**2
        self._factor = np.sqrt((1 - 1 / np.maximum(n_blocks, 1)) / fit.share)
        self.block_df = (n**2 / np.maximum(concentration, 1) - 1) * fit.share

        degrees, common = fit.shared_neighbours.diagonal(), fit.shared_neighbours[i, j]
        others = degrees[i] + degrees[j] - common - (forward != 0) - (backward != 0)
        df, varies = n - 3 - fit.rank - others, totals**2 < (1 - 1e-9) * counts * squares
        self.df = np.where(
            varies[self._a] & varies[self._b] & (self.block_df > 0) & (df > 0), df, 0
        )

    def change_without(self, block: int) -> Floats:
        """Return by how much z moves if a block is left out, times the jackknife's factor."""
        left = self._sums(self._fit.blocks[block])
        r = self._correlations(_Sums(*(a - b for a, b in zip(self._all, left, strict=True))))
        return np.asarray((r - self.r) / (1 - self.r**2) * self._factor)

    def _products(self, left: Floats, right: Floats) -> Floats:
        """Return each pair's sum of products, of column i of `left` and column j of `right`."""
        if self._tile:
            return np.asarray((left[:, self._tile[0]].T @ right).take(self._tile[1]))
        return np.asarray(np.einsum("ni,ni->i", left[:, self._i], right[:, self._j]))

    def _sizes(self, e: Floats) -> Any:
        """Return how many of these rows each pair has."""
        if self._fit.is_complete:
            return len(e)
        seen = 1.0 - np.isnan(e)
        return self._products(seen, seen)

    def _sums(self, e: Floats) -> _Sums:
        if self._fit.is_complete:
            counts = np.full(e.shape[1], float(len(e)))
            return _Sums(counts, e.sum(axis=0), np.einsum("ni,ni->i", e, e), self._products(e, e))
        seen, e = 1.0 - np.isnan(e), np.nan_to_num(e)
        counts, totals, squares = (
            np.append(self._products(values, seen), self._products(seen, values))
            for values in (seen, e, e**2)
        )
        return _Sums(counts, totals, squares, self._products(e, e))

    def _correlations(self, sums: _Sums) -> Floats:
        i, j, shifts = self._a, self._b, sums.totals / np.sqrt(sums.counts.clip(1))
        squares, cross = sums.squares - shifts**2, sums.cross - shifts[i] * shifts[j]
        # A column that only the block left out made vary is now rounding error.
        floor = 1e-9 * self._all.squares + 1e-100
        inverse = 1 / np.sqrt(np.maximum(squares, floor))
        r = cross * inverse[i] * inverse[j]
        at, (s, t) = self._linked, self._betas
        a, b, c = squares[i[at]], squares[j[at]], cross[at]
        r[at] = _pair_correlations(a, b, c, s, t, floor[i[at]], floor[j[at]])
        return np.asarray(r.clip(-LARGEST, LARGEST))


def _pair_correlations(
    a: Floats, b: Floats, c: Floats, s: Floats, t: Floats, least_a: Any, least_b: Any
) -> Floats:
    """Take step 3, from residuals' variances a and b and covariance c, with β_ij = s, β_ji = t."""
    spread = np.maximum(a + 2 * s * c + s**2 * b, least_a)
    spread *= np.maximum(b + 2 * t * c + t**2 * a, least_b)
    return np.asarray(((1 + s * t) * c + t * a + s * b) / np.sqrt(spread))


def estimate_z(fits: list[Residuals], i: Indices, j: Indices) -> Floats:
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
    by_blocks = np.array([own.block_df for own in pairs])
    # Satterthwaite's degrees of freedom for the sum, but no more than there are blocks.
    parts = shares**2 * variance[:-1]
    summed = parts.sum(axis=0) ** 2 / ((parts**2 / by_blocks.clip(1e-3)).sum(axis=0) + 1e-300)
    limits = np.vstack([by_blocks, summed.clip(max=len(blocks) - 1)])
    return np.stack([np.where(df > 0, z, np.nan), variance, np.minimum(df, limits).clip(1)])
