"""Cross-validate a path: each fold is summarised once, and each task walks one warm path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqda.classifiers.inputs import TrainingSet
from sqda.classifiers.regularizers import Regularizer
from sqda.classifiers.summary import Summary, summarize
from sqda.classifiers.tuning.folds import Fold
from sqda.classifiers.tuning.scoring import Scoring, Trial, brier_losses, tabulate, total_confusion
from sqda.classifiers.tuning.selection import choose, report_errors, warn_at_edges
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.solvers import BlockTooLargeError
from sqda.solvers.checks import SingularCovarianceError

# A path has turned once this many steps in a row have each got worse, to this many standard errors
# (of the paired Brier loss) above its best. One that is falling again may only have crossed a hump.
_PATIENCE, _STANDARD_ERRORS = 2, 2.0
# A gap of 10⁻⁴ moves a good score by up to about this much, in a direction that the solver decides.
_CLOSE, _MOST_CLOSE_CALLS = 5e-4, 3


class Walk(NamedTuple):
    """One fold's trials along a path, and any exception that ended it."""

    trials: list[Trial]
    error: Exception | None


@dataclass(frozen=True)
class GridSearch:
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
    ) -> tuple[dict[str, NDArray[Any]], int, Floats]:
        """Return the table of candidates, simplest first, the best's row, and its confusion."""

        def walks(paths: list[tuple[GridSearch, float, float]], label: str) -> list[Walk]:
            def tasks() -> Iterator[tuple[Any, ...]]:
                for train, test in folds:
                    summary, held_out = summarize(data, standardize, names, train), data.take(test)
                    for search, pooling, ridge in paths:
                        yield search, summary, held_out, ridge, pooling

            total = len(folds) * len(paths)
            return run_tasks(GridSearch.walk, tasks(), total=total, label=label, n_jobs=n_jobs)

        def by_candidate(done: list[Walk]) -> list[list[Trial]]:
            n_paths, steps = len(done) // len(folds), range(len(done[0].trials))
            return [
                [w.trials[a] for w in done[at::n_paths]] for a in steps for at in range(n_paths)
            ]

        done = walks(list(product([self], self.poolings, self.ridges)), "Cross-validation")
        trials = by_candidate(done)
        alpha, pooling, ridge = np.array(list(product(self.alphas, self.poolings, self.ridges))).T
        if self.strict and len(close := self._close_calls(tabulate(trials))) > 1:
            strict = replace(self, regularizer=self.strict)
            paths = [(replace(strict, alphas=[alpha[c]]), pooling[c], ridge[c]) for c in close]
            for c, again in zip(close, by_candidate(walks(paths, "Close calls")), strict=True):
                trials[c] = [
                    loose if exact.unconverged or np.isnan(exact.score) else exact
                    for loose, exact in zip(trials[c], again, strict=True)
                ]
        table = {"alpha": alpha, "ridge": ridge, "pooling": pooling} | tabulate(trials)
        report_errors([w.error for w in done if w.error], np.isnan(table["mean_test_score"]).all())
        best = choose(table)
        warn_at_edges(
            (alpha[best], ridge[best], pooling[best]), self.alphas, self.ridges, self.poolings
        )
        return table, best, total_confusion(trials[best])

    def _close_calls(self, table: dict[str, NDArray[Any]]) -> Indices:
        scores = table["mean_test_score"]
        leaders = np.argsort(-scores, kind="stable")[:_MOST_CLOSE_CALLS]
        return leaders.compress(scores[leaders] >= scores[leaders[0]] - _CLOSE)

    def walk(self, summary: Summary, held_out: TrainingSet, ridge: float, pooling: float) -> Walk:
        """Score one fold along one path."""
        trials = [Trial()] * len(self.alphas)
        scores = np.full((len(held_out.X), len(held_out.classes)), -np.inf)
        turn = _Turn(held_out.weights)
        steps = self.regularizer.steps(summary, ridge, pooling, self.alphas)
        try:
            for at, step in enumerate(steps):
                model = summary.model(step.precisions, self.priors)
                scores[:, summary.present] = model.scores(held_out.X)
                edges = step.precisions.n_edges() if step.result else np.nan
                trials[at] = Trial.of(self.scoring, scores, held_out, step.unconverged, edges)
                if self.stop_early and turn.is_past(brier_losses(scores, held_out.codes)):
                    break
        except (SingularCovarianceError, BlockTooLargeError) as error:
            return Walk(trials, error.with_traceback(None))
        return Walk(trials, None)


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
