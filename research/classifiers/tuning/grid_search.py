"""The search of `SQDACV` and `DRDACV`: every alpha, ridge and pooling of a grid.

Each fold is summarised once. One task then fits the path over the alphas for one fold, ridge and
pooling, each step starting from the last.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product

import numpy as np

from sqda.classifiers.tuning.scoring import (
    Scoring,
    Trial,
    brier_losses,
    cv_results,
    total_confusion,
    total_signal,
)
from sqda.classifiers.tuning.selection import choose, warn_at_grid_ends
from sqda.estimators.folds import FoldPath, SummarizedFolds, follow_path, report_errors
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.regularizers import Regularizer, Step
from sqda.estimators.summary import Summary
from sqda.runtime.arrays import Columns, Floats, Indices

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

    regularizer: Regularizer
    strict: Regularizer | None
    alphas: list[float]
    ridges: list[float]
    poolings: list[float]
    priors: Floats | None
    scoring: Scoring
    stop_early: bool
    keep_scores: bool = False

    def run(self, folds: SummarizedFolds) -> tuple[Columns, int, Floats, float]:
        """Return `cv_results_`, simplest first, and the best's row, confusion and signal."""
        settings = list(product(self.poolings, self.ridges))
        candidates = [
            {"alpha": alpha, "ridge": ridge, "pooling": pooling}
            for alpha, (pooling, ridge) in product(self.alphas, settings)
        ]
        fits = [
            partial(self.score_path, self.alphas, ridge, pooling) for pooling, ridge in settings
        ]
        done = folds.run(fits, "Cross-validation")
        trials = [_trials_at(step, paths) for step in range(len(self.alphas)) for paths in done]
        if self.strict and len(close := _close_calls(cv_results(candidates, trials))) > 1:
            strict = replace(self, regularizer=self.strict)
            fits = [strict.scorer_of(**candidates[at]) for at in close]
            for at, paths in zip(close, folds.run(fits, "Close calls"), strict=True):
                trials[at] = [
                    loose if exact.unconverged or np.isnan(exact.score) else exact
                    for loose, exact in zip(trials[at], _trials_at(0, paths), strict=True)
                ]
        table = cv_results(candidates, trials)
        report_errors(chain(*done), bool(np.isnan(table["mean_test_score"]).all()))
        best = choose(table)
        warn_at_grid_ends(list(candidates[best].values()), self.alphas, self.ridges, self.poolings)
        scorer = replace(self, keep_scores=True).scorer_of(**candidates[best])
        again = _trials_at(0, folds.run([scorer], "The best")[0])
        signal = total_signal(again, folds.data, folds.folds)
        return table, best, total_confusion(trials[best]), signal

    def scorer_of(self, alpha: float, ridge: float, pooling: float) -> partial[FoldPath[Trial]]:
        """Return the `score_path` of one candidate."""
        return partial(self.score_path, [alpha], ridge, pooling)

    def score_path(
        self,
        alphas: list[float],
        ridge: float,
        pooling: float,
        summary: Summary,
        held_out: TrainingSet,
    ) -> FoldPath[Trial]:
        """Score one fold along one path."""
        scores = np.full((len(held_out.X), len(held_out.classes)), -np.inf)
        turn = _Turn(held_out.weights)

        def score(step: Step) -> Trial:
            model = summary.model(step.precisions, self.priors)
            scores[:, summary.present] = model.scores(held_out.X)
            trial = Trial.of(self.scoring, scores, held_out, step.unconverged, step.edges)
            return trial if self.keep_scores else trial._replace(scores=None)

        def has_turned(_: Trial) -> bool:
            return self.stop_early and turn.is_past(brier_losses(scores, held_out.codes))

        steps = self.regularizer.steps(summary, ridge, pooling, alphas)
        return follow_path(steps, score, has_turned)


def _trials_at(step: int, paths: list[FoldPath[Trial]]) -> list[Trial]:
    return [path.points[step] if step < len(path.points) else Trial() for path in paths]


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
