"""The search of `SQDACV` and `DRDACV`: every alpha, ridge and pooling of a grid.

Each fold is summarised once. One task then fits the path over the alphas for one fold, ridge and
pooling, each step starting from the last.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sqda.classifiers.regularizers import Regularizer
from sqda.classifiers.tuning.scoring import (
    Scoring,
    Trial,
    brier_losses,
    cv_results,
    total_confusion,
    total_signal,
)
from sqda.classifiers.tuning.selection import choose, warn_at_grid_ends
from sqda.estimators.folds import Fold, FoldPath, follow_path, report_errors
from sqda.estimators.gaussian import Precisions
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.penalized import Step
from sqda.estimators.summary import Summary, summarize
from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.tasks import run_tasks

# A path has turned once this many steps in a row have each got worse, to this many standard errors
# (of the paired Brier loss) above its best. One that is falling again may only have crossed a hump.
_PATIENCE = 2
_STANDARD_ERRORS = 2.0
# A gap of 10⁻⁴ moves a good score by up to about this much, in a direction that the solver decides.
_CLOSE = 5e-4
_MOST_CLOSE_CALLS = 3


@dataclass(frozen=True)
class GridSearch:
    """A grid, each axis from simplest to richest, and how to score it.

    Where `regularizer` solves loosely, `strict` scores the closest calls again. Every
    candidate's scores would fill the memory, so only a search of one is asked to `keep_scores`.
    """

    regularizer: Regularizer[Precisions]
    strict: Regularizer[Precisions] | None
    alphas: list[float]
    ridges: list[float]
    poolings: list[float]
    priors: Floats | None
    scoring: Scoring
    stop_early: bool
    keep_scores: bool = False

    def run(
        self,
        data: TrainingSet,
        folds: list[Fold],
        standardize: bool,
        names: list[str] | None,
        n_jobs: int | None,
    ) -> tuple[Columns, int, Floats, float]:
        """Return `cv_results_`, simplest first, and the best's row, confusion and signal."""

        def fit_paths(
            paths: list[tuple[GridSearch, float, float]], label: str
        ) -> list[FoldPath[Trial]]:
            def tasks() -> Iterator[tuple[Any, ...]]:
                for train, test in folds:
                    summary, held_out = summarize(data, standardize, names, train), data.take(test)
                    for search, pooling, ridge in paths:
                        yield search, summary, held_out, ridge, pooling

            total = len(folds) * len(paths)
            return run_tasks(
                GridSearch.score_path, tasks(), total=total, label=label, n_jobs=n_jobs
            )

        def by_candidate(done: list[FoldPath[Trial]], n_steps: int) -> list[list[Trial]]:
            n_paths = len(done) // len(folds)
            padded = [path.points + [Trial()] * (n_steps - len(path.points)) for path in done]
            steps = product(range(n_steps), range(n_paths))
            return [[own[step] for own in padded[at::n_paths]] for step, at in steps]

        grid = list(product(self.alphas, self.poolings, self.ridges))
        candidates = [
            {"alpha": a, "ridge": ridge, "pooling": pooling} for a, pooling, ridge in grid
        ]
        done = fit_paths(list(product([self], self.poolings, self.ridges)), "Cross-validation")
        trials = by_candidate(done, len(self.alphas))
        if self.strict and len(close := _close_calls(cv_results(candidates, trials))) > 1:
            strict = replace(self, regularizer=self.strict)
            points = (grid[c] for c in close)
            paths = [(replace(strict, alphas=[a]), pooling, ridge) for a, pooling, ridge in points]
            for c, again in zip(
                close, by_candidate(fit_paths(paths, "Close calls"), 1), strict=True
            ):
                trials[c] = [
                    loose if exact.unconverged or np.isnan(exact.score) else exact
                    for loose, exact in zip(trials[c], again, strict=True)
                ]
        table = cv_results(candidates, trials)
        report_errors(done, bool(np.isnan(table["mean_test_score"]).all()))
        best = choose(table)
        warn_at_grid_ends(list(candidates[best].values()), self.alphas, self.ridges, self.poolings)
        alpha, pooling, ridge = grid[best]
        alone = replace(self, alphas=[alpha], keep_scores=True)
        (again,) = by_candidate(fit_paths([(alone, pooling, ridge)], "The best"), 1)
        return table, best, total_confusion(trials[best]), total_signal(again, data, folds)

    def score_path(
        self, summary: Summary, held_out: TrainingSet, ridge: float, pooling: float
    ) -> FoldPath[Trial]:
        """Score one fold along one path."""
        scores = np.full((len(held_out.X), len(held_out.classes)), -np.inf)
        turn = _Turn(held_out.weights)

        def score(step: Step[Precisions]) -> Trial:
            model = summary.model(step.precisions, self.priors)
            scores[:, summary.present] = model.scores(held_out.X)
            trial = Trial.of(self.scoring, scores, held_out, step.unconverged, step.edges)
            return trial if self.keep_scores else trial._replace(scores=None)

        def has_turned(_: Trial) -> bool:
            return self.stop_early and turn.is_past(brier_losses(scores, held_out.codes))

        steps = self.regularizer.steps(summary, ridge, pooling, self.alphas)
        return follow_path(steps, score, has_turned)


def _close_calls(table: Columns) -> Indices:
    scores = table["mean_test_score"]
    leaders = np.argsort(-scores, kind="stable")[:_MOST_CLOSE_CALLS]
    return leaders.compress(scores[leaders] >= scores[leaders[0]] - _CLOSE)


class _Turn:
    """Watch the held-out rows' losses along a path, for the point where it has clearly turned."""

    def __init__(self, weights: Floats | None) -> None:
        self._weights = weights
        self._best: Floats | None = None
        self._worse, self._last = 0, np.inf

    def is_past(self, losses: Floats) -> bool:
        weights = np.ones(len(losses)) if self._weights is None else self._weights
        excess = losses - (losses if self._best is None else self._best)
        mean = np.average(excess, weights=weights)
        error = np.sqrt(weights @ (excess - mean) ** 2) / weights.sum()
        if mean <= 0:
            self._best = losses
        loss = float(weights @ losses)
        worse = loss > self._last and mean > _STANDARD_ERRORS * error
        self._worse, self._last = (self._worse + 1 if worse else 0), loss
        return self._worse >= _PATIENCE
