"""Three scores by which to choose λ. For each, less is better.

eBIC, with Θ̂ the maximum-likelihood fit of the path's graph, E its edges and E_k those of class k:

    Σ_k [n_k (tr(S_k Θ̂_k) − log det Θ̂_k) + E_k log n_k] + 2 γ log C(pairs, E)

Without that refit, edges are bought only to undo the penalty's shrinkage. The last term pays for
finding the graph, which the classes share, so it is counted once. It stops growing at half the
pairs. Its usual bound, 4 γ E log p, charges over twice as much at p = 200, and loses weak edges.

StARS: with f the share of subsamples that have an edge, the mean of 4 f (1 − f) over the pairs.

Cross-validation: the held-out rows' mean negative log density.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sqda.classifiers.inputs import TrainingSet
from sqda.classifiers.regularizers import SparseRegularizer
from sqda.classifiers.summary import Summary, summarize
from sqda.classifiers.tuning.folds import Fold, FoldPath, follow_path
from sqda.graphs.refit import refit
from sqda.graphs.subsamples import RESCUE_RIDGE
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.solvers import Problem, Result
from sqda.solvers.blocks import BlockDiagonal

T = TypeVar("T")

# Subsamples take so many steps at a time, in parallel, between two looks at the score.
_STRIDE = 8
_LOOSE_TOL = 1e-4


def ebic(problem: Problem, precisions: BlockDiagonal, gamma: float) -> float:
    """Return the extended Bayesian information criterion of the graph of `precisions`."""
    fit, entries = refit(problem, precisions), precisions.edges()[1]
    traces = sum(np.einsum("kij,kij->k", problem.block(f), theta) for f, theta in fit.blocks)
    deviance = problem.counts @ (traces + len(fit.lone_features) - fit.log_dets())
    parameters = np.count_nonzero(entries, axis=1) @ np.log(problem.counts)
    pairs = math.comb(problem.n_features, 2)
    graphs = math.comb(pairs, min(entries.shape[1], pairs // 2))
    return float(deviance + parameters + 2 * gamma * math.log(graphs))


@dataclass(frozen=True)
class Resampling:
    """The path on parts of the rows, at the whole table's penalty per row, λ / N."""

    data: TrainingSet
    regularizer: SparseRegularizer
    standardize: bool
    ridge: float
    rates: Sequence[float]

    def instabilities(self, subsamples: list[Indices]) -> Iterator[float]:
        """Yield StARS's score at each step."""
        p = self.data.X.shape[1]
        for edges in self._lockstep(_edge_numbers, [(rows, rows[:0]) for rows in subsamples]):
            f = np.unique(np.concatenate(edges), return_counts=True)[1] / len(subsamples)
            yield float(4 * f @ (1 - f)) / max(p * (p - 1) / 2, 1)

    def held_out_losses(self, folds: list[Fold]) -> Iterator[float]:
        """Yield cross-validation's score at each step."""
        for sums in self._lockstep(_loss_and_weight, folds):
            loss, weight = np.sum(sums, axis=0)
            yield float(loss / weight)

    def _lockstep(
        self, measure: Callable[[Summary, Result, TrainingSet], T], parts: list[Fold]
    ) -> Iterator[tuple[T, ...]]:
        loose = replace(self.regularizer, tol=max(self.regularizer.tol, _LOOSE_TOL), n_jobs=1)

        def fit(train: Indices, test: Indices, rates: Sequence[float]) -> FoldPath[T]:
            summary = summarize(self.data, self.standardize, None, train)
            ridge = self.ridge or RESCUE_RIDGE * (not summary.covariances.diagonal().all())
            lams = [rate * summary.counts.sum() for rate in rates]
            results = loose.solve(loose.problem(summary, ridge, 0.0), lams)
            held_out = self.data.take(test)
            return follow_path(results, lambda result: measure(summary, result, held_out))

        for start in range(0, len(self.rates), _STRIDE):
            tasks = [(*part, self.rates[start : start + _STRIDE]) for part in parts]
            n_jobs = self.regularizer.n_jobs
            done = run_tasks(fit, tasks, total=len(tasks), label="Subsamples", n_jobs=n_jobs)
            yield from zip(*(path.points for path in done), strict=False)
            for path in done:
                if path.error:
                    raise path.error


def _edge_numbers(summary: Summary, result: Result, held_out: TrainingSet) -> Indices:
    return result.edges[:, 0] * len(summary.scale) + result.edges[:, 1]


def _loss_and_weight(summary: Summary, result: Result, held_out: TrainingSet) -> Floats:
    """Rows of a class that the fold did not train on say nothing about λ, and are left out."""
    rows = held_out.take(np.flatnonzero(np.isin(held_out.codes, summary.present)))
    densities = summary.model(result.blocks, None).log_likelihoods(rows.X)
    own = densities[np.arange(len(rows.X)), np.searchsorted(summary.present, rows.codes)]
    return np.array([-own @ rows.counts, rows.counts.sum()])
