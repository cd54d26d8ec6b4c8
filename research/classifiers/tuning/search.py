"""Cross-validate a path: each fold is summarised once, and each task walks one warm path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from sqda.classifiers.inputs import TrainingSet
from sqda.classifiers.regularizers import Regularizer
from sqda.classifiers.summary import Summary, summarize
from sqda.classifiers.tuning.folds import (
    Fold,
    Scoring,
    brier_losses,
    error_rate,
    score_fold,
)
from sqda.classifiers.tuning.selection import choose, report_errors, score_columns, warn_at_edges
from sqda.solvers import BlockTooLargeError
from sqda.solvers.arrays import Floats, Indices
from sqda.solvers.checks import SingularCovarianceError
from sqda.solvers.runtime.tasks import run_tasks

# A path has turned once this many steps in a row have each got worse, to this many standard errors
# (of the paired Brier loss) above its best. One that is falling again may only have crossed a hump.
_PATIENCE, _STANDARD_ERRORS = 2, 2.0
# A gap of 10⁻⁴ moves a good score by up to about this much, in a direction that the solver decides.
_CLOSE, _MOST_CLOSE_CALLS = 5e-4, 3


@dataclass(frozen=True)
class Walk:
    """One fold's scores and error rates along a path, NaN beyond its end, and any exception."""

    scores: Floats
    error_rates: Floats
    unconverged: NDArray[np.bool_]
    error: Exception | None


@dataclass(frozen=True)
class Search:
    """A grid, each axis from simplest to richest, and how to score it.

    Where `regularizer` solves loosely, `strict` scores the closest calls again.
    """

    regularizer: Regularizer
    strict: Regularizer | None
    alphas: list[float]
    ridges: list[float]
    poolings: list[float]
    priors: Floats | None
    scoring: Scoring
    stop_early: bool

    def run(
        self,
        data: TrainingSet,
        folds: list[Fold],
        standardize: bool,
        names: list[str] | None,
        n_jobs: int | None,
    ) -> tuple[dict[str, NDArray[Any]], int]:
        """Return the table of candidates, simplest first, and the position of the best."""

        def walks(paths: list[tuple[Search, float, float]], label: str) -> list[Walk]:
            def tasks() -> Iterator[tuple[Any, ...]]:
                for train, test in folds:
                    summary, held_out = summarize(data, standardize, names, train), data.take(test)
                    for search, pooling, ridge in paths:
                        yield search, summary, held_out, ridge, pooling

            total = len(folds) * len(paths)
            return run_tasks(Search.walk, tasks(), total=total, label=label, n_jobs=n_jobs)

        def by_fold(values: list[NDArray[Any]]) -> NDArray[Any]:
            cube = np.reshape(values, (len(folds), -1, len(values[0])))
            return cube.swapaxes(1, 2).reshape(len(folds), -1)

        done = walks(list(product([self], self.poolings, self.ridges)), "Cross-validation")
        scores, unconverged = (
            by_fold([w.scores for w in done]),
            by_fold([w.unconverged for w in done]),
        )
        alpha, pooling, ridge = np.array(list(product(self.alphas, self.poolings, self.ridges))).T
        if self.strict and len(close := self._close_calls(scores.mean(axis=0))) > 1:
            strict = replace(self, regularizer=self.strict)
            paths = [(replace(strict, alphas=[alpha[c]]), pooling[c], ridge[c]) for c in close]
            again = walks(paths, "Close calls")
            exact = by_fold([np.where(w.unconverged, np.nan, w.scores) for w in again])
            scores[:, close] = np.where(np.isnan(exact), scores[:, close], exact)
        table = {"alpha": alpha, "ridge": ridge, "pooling": pooling}
        table |= score_columns(scores, by_fold([w.error_rates for w in done]), unconverged)
        report_errors([w.error for w in done if w.error], np.isnan(table["mean_test_score"]).all())
        best = choose(table)
        warn_at_edges(
            (alpha[best], ridge[best], pooling[best]), self.alphas, self.ridges, self.poolings
        )
        return table, best

    def _close_calls(self, scores: Floats) -> Indices:
        leaders = np.argsort(-scores, kind="stable")[:_MOST_CLOSE_CALLS]
        return leaders.compress(scores[leaders] >= scores[leaders[0]] - _CLOSE)

    def walk(self, summary: Summary, held_out: TrainingSet, ridge: float, pooling: float) -> Walk:
        """Score one fold along one path."""
        scores, errors = np.full((2, len(self.alphas)), np.nan)
        unconverged = np.zeros(len(self.alphas), dtype=bool)
        probabilities = np.zeros((len(held_out.X), len(held_out.classes)))
        turn = _Turn(held_out.weights)
        steps = self.regularizer.steps(summary, ridge, pooling, self.alphas)
        try:
            for at, step in enumerate(steps):
                model = summary.model(step.precisions, self.priors)
                probabilities[:, summary.present] = softmax(model.scores(held_out.X), axis=1)
                scores[at] = score_fold(
                    self.scoring, probabilities, held_out.codes, held_out.classes, held_out.weights
                )
                errors[at] = error_rate(probabilities, held_out)
                unconverged[at] = step.unconverged
                if self.stop_early and turn.is_past(brier_losses(probabilities, held_out.codes)):
                    break
        except (SingularCovarianceError, BlockTooLargeError) as error:
            return Walk(scores, errors, unconverged, error.with_traceback(None))
        return Walk(scores, errors, unconverged, None)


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
