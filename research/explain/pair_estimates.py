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
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.stats import chi2, false_discovery_control

from sqda.estimators.features import normal_scores
from sqda.estimators.gaussian_estimator import gaussians
from sqda.estimators.inputs import TrainingSet
from sqda.explain.jackknife import LARGEST, SHRINKAGE, Residuals, estimate_z, jackknife_blocks
from sqda.graphs import JointGraphicalLasso
from sqda.graphs.covariates import regress_out
from sqda.graphs.null_tables import effective_counts
from sqda.graphs.regressions import pairwise_correlations, regress_rows
from sqda.graphs.rows import ClassRows, rows_by_class, standardized
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.runtime.warning_filters import held_back
from sqda.solvers.blocks import Block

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
_PAIRS_PER_TASK = 30_000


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
    design: Floats,
    pairs: Indices,
    seed: int,
    n_jobs: int | None,
) -> Estimates:
    """Return the estimates of some `pairs` of columns, (m, 2)."""
    if not len(pairs):
        nothing, none = np.empty((3, len(data.classes), 0)), np.empty(0, dtype=bool)
        return Estimates(PairEstimates(*nothing), PairEstimates(*nothing[:, 0]), none, none)
    classes, scored, ranks = _gaussianised(rows_by_class(data, groups, design))
    counts = np.array([len(rows.values) for rows in classes], dtype=float) - ranks
    if groups is not None:
        counts = effective_counts(classes, counts, seed)
    graph = _graph(classes, counts, groups is not None, seed, n_jobs)
    blocks = jackknife_blocks(classes)
    fits = [
        Residuals.of(rows, [(f, m[k]) for f, m in graph], counts[k], ranks[k], blocks[k])
        for k, rows in enumerate(classes)
    ]
    parts = np.array_split(pairs, 1 + len(pairs) // _PAIRS_PER_TASK)
    tasks = [(fits, *part.T) for part in parts]
    done = run_tasks(estimate_z, tasks, "Pairs", n_jobs)
    joined = np.concatenate(done, axis=2)
    used: csr_array = sum(abs(fit.coefficients) for fit in fits)
    scored, (i, j) = scored | (used @ scored > 0), pairs.T
    by_class, pooled = PairEstimates(*joined[:, :-1]), PairEstimates(*joined[:, -1])
    return Estimates(by_class, pooled, scored[i] | scored[j], (used + used.T)[i, j] > 0)


def _gaussianised(classes: list[ClassRows]) -> tuple[list[ClassRows], NDArray[np.bool_], Indices]:
    """Take the covariates out, of normal scores in each column that is not Gaussian in some class.

    Return the rows, a mark on those columns, and the rank of each class's covariates.
    """

    def residuals(values: Floats, rows: ClassRows) -> Floats:
        return standardized(regress_out(values, rows.design)[0]) if rows.design.size else values

    versions, replaced = [], np.zeros(classes[0].values.shape[1], dtype=bool)
    for rows in classes:
        plain, scored = residuals(rows.values, rows), standardized(normal_scores(rows.values))
        own_scores = standardized(normal_scores(plain)) if rows.design.size else scored
        sizes = np.isfinite(plain).sum(axis=0)
        agreement = np.nansum(own_scores * plain, axis=0) / sizes.clip(1)
        replaced |= (agreement > 0) & (sizes * (1 - agreement**2) > _NOT_GAUSSIAN)
        versions.append((residuals(scored, rows), plain))
    ranks = np.array([regress_out(rows.values[:, :0], rows.design)[1] for rows in classes])
    chosen = [
        rows._replace(values=np.where(replaced, *own))
        for rows, own in zip(classes, versions, strict=True)
    ]
    return chosen, replaced, ranks


def _graph(
    classes: list[ClassRows], counts: Floats, grouped: bool, seed: int, n_jobs: int | None
) -> list[Block]:
    """Return precisions whose entries say on which features each is regressed."""
    K, p = len(classes), classes[0].values.shape[1]
    complete = (rows.groups[~np.isnan(rows.values).any(axis=1)] for rows in classes)
    if p <= _MOST_UNSELECTED and all(len(set(own)) >= _ROWS_PER_FEATURE * p for own in complete):
        return [Block(np.arange(p), np.ones((K, p, p)))]
    X, groups, design = map(np.concatenate, zip(*classes, strict=True))
    y = np.repeat(range(K), [len(rows.values) for rows in classes])
    most = None if p <= _MOST_UNSELECTED else _MOST_EDGES
    model = JointGraphicalLasso(
        max_edges=most, ridge=1e-3, tol=1e-4, missing="model", random_state=seed, n_jobs=n_jobs
    )
    with held_back():  # its doubts are about its own choice of graph
        model.fit(
            X, y, groups=groups if grouped else None, covariates=design if design.size else None
        )
    precisions = gaussians(model).precisions
    if p > _MOST_COMPLETED:
        return [Block(block.features, block.matrices) for block in precisions.blocks]
    return [Block(np.arange(p), _with_missed_edges(classes, counts, precisions.dense()))]


def _with_missed_edges(classes: list[ClassRows], counts: Floats, precisions: Floats) -> Floats:
    """Add the pairs whose residuals are still clearly correlated, until none is.

    A missed edge biases the estimates around it, and a needless one costs only a degree of freedom.
    """
    p = precisions.shape[1]
    for _ in range(_MOST_ROUNDS):
        statistic = np.zeros((p, p))
        for rows, precision, count in zip(classes, precisions, counts, strict=True):
            fit, residuals = regress_rows(rows.values, precision, count, SHRINKAGE)
            left, shares = pairwise_correlations(residuals, SHRINKAGE)
            df = np.maximum(count * shares - 3 - np.add.outer(fit.degrees, fit.degrees), 0)
            statistic += df * np.arctanh(left.clip(-LARGEST, LARGEST)) ** 2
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
