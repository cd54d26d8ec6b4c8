"""The search of `SQDACV` and `DRDACV`: every alpha, ridge and pooling of a grid.

Each fold is summarised once. One task then fits the path over the alphas for one fold, ridge and
pooling, each step starting from the last.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sqda.classifiers.fitting import GaussianClassifier
from sqda.classifiers.tuning.scoring import (
    Scoring,
    Trial,
    brier_losses,
    choose,
    cv_results,
    score_curve,
    total_confusion,
    total_signal,
    warn_if_no_signal,
)
from sqda.estimators.base import Outline, Tuned
from sqda.estimators.folds import FoldPath, SummarizedFolds, follow_path, make_folds, report_errors
from sqda.estimators.inputs import TrainingSet, given_names
from sqda.estimators.parameters import (
    Calibration,
    Setting,
    check_grid,
    check_priors,
    warn_at_grid_end,
)
from sqda.estimators.regularizers import Regularizer, Step
from sqda.estimators.summary import Summary
from sqda.runtime.arrays import Columns, Floats

# A path has turned once this many steps in a row have each got worse, to this many standard errors
# (of the paired Brier loss) above its best. One that is falling again may only have crossed a hump.
_PATIENCE = 2
_STANDARD_ERRORS = 2.0
# A gap of 10⁻⁴ moves a good score by up to about this much, in a direction that the solver decides.
_CLOSE = 5e-4
_MOST_CLOSE_CALLS = 3
# A ridge this small changes no decision, so nothing better lies below it.
_NEGLIGIBLE_RIDGE = 1e-3


class TunedClassifier(Tuned, GaussianClassifier):
    """A classifier whose `alpha`, `ridge` and `pooling` are chosen by cross-validation."""

    _DEFAULT_ALPHAS: ClassVar[Sequence[float]]

    @abstractmethod
    def _search_regularizers(self) -> tuple[Regularizer, Regularizer | None]:
        """Return the regularizer of the folds, and any more exact one for close calls."""

    def _tune(self, data: TrainingSet, groups: ArrayLike | None) -> Self:
        loose, strict = self._search_regularizers()
        given = self._DEFAULT_ALPHAS if self.alphas is None else self.alphas
        alphas = check_grid(given, "alphas", 1)
        ridges = check_grid(self.ridges, "ridges")
        poolings = check_grid(self.poolings, "poolings", 1)
        priors = check_priors(self.priors, data.classes)
        scorer = _Scorer(loose, priors, self.scoring, stop_early=self.alphas is None)
        folds, settings = self._folds(data, groups), list(product(poolings, ridges))
        candidates = [
            {"alpha": alpha, "ridge": ridge, "pooling": pooling}
            for alpha, (pooling, ridge) in product(alphas, settings)
        ]
        fits = [partial(scorer.score_path, alphas, ridge, pooling) for pooling, ridge in settings]
        done = folds.run(fits, "Cross-validation")
        trials = [_trials_at(step, paths) for step in range(len(alphas)) for paths in done]
        if strict:
            replace(scorer, regularizer=strict).settle_close_calls(folds, candidates, trials)
        self.cv_results_: Columns = cv_results(candidates, trials)
        report_errors(chain(*done), bool(np.isnan(self.cv_results_["mean_test_score"]).all()))
        best = choose(self.cv_results_)
        self._note_best(best)
        self._warn_at_grid_ends(self.ridge_, self.pooling_)
        (again,) = replace(scorer, keep_scores=True).trials(folds, [candidates[best]], "The best")
        self.cv_confusion_ = total_confusion(trials[best])
        self.cv_signal_ = total_signal(again, data, folds.folds)
        (fit,) = self._fits(data, Setting(self.ridge_, self.pooling_), {self.alpha_: Calibration()})
        warn_if_no_signal(self.cv_signal_)
        return self._adopt(fit)

    def _folds(self, data: TrainingSet, groups: ArrayLike | None) -> SummarizedFolds:
        folds = make_folds(self.cv, data, groups)
        return SummarizedFolds(data, folds, self.standardize, given_names(self), self.n_jobs)

    def _note_best(self, best: int) -> None:
        """Record that this row of `cv_results_` was chosen."""
        self.best_index_ = best
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        self.alpha_ = float(self.cv_results_["alpha"][best])
        self.ridge_ = float(self.cv_results_["ridge"][best])
        self.pooling_ = float(self.cv_results_["pooling"][best])

    def _grids(self) -> list[list[float]]:
        """Return the estimator's alphas, ridges and poolings. Those that are None are empty."""
        return [
            [] if self.alphas is None else check_grid(self.alphas, "alphas", 1),
            [] if self.ridges is None else check_grid(self.ridges, "ridges"),
            [] if self.poolings is None else check_grid(self.poolings, "poolings", 1),
        ]

    def _warn_at_grid_ends(self, ridge: float, pooling: float) -> None:
        """Warn of each of `alpha_`, this ridge and this pooling that is at an end of its grid."""
        alphas, ridges, poolings = self._grids()
        warn_at_grid_end("alphas", self.alpha_, alphas, 0.0, 1.0)
        warn_at_grid_end("ridges", ridge, ridges, _NEGLIGIBLE_RIDGE, np.inf)
        warn_at_grid_end("poolings", pooling, poolings, 0.0, 1.0)

    def _outline(self) -> Outline:
        results, best, edge_curve = self.cv_results_, self.best_index_, None
        on_path = (results["ridge"] == self.ridge_) & (results["pooling"] == self.pooling_)
        if "mean_edges" in results:
            rows = np.flatnonzero(on_path & ~np.isnan(results["mean_edges"]))
            edges, error = results["mean_edges"][rows], results["mean_test_error"][rows]
            edge_curve = {"edges": edges, "error": error, "chosen": rows == best}
        return replace(
            super()._outline(),
            chosen={"alpha": self.alpha_, "ridge": self.ridge_, "pooling": self.pooling_},
            edge_curve=edge_curve,
            score_curve=score_curve(results, "alpha", on_path, best),
        )


@dataclass(frozen=True)
class _Scorer:
    """How to score candidates. The scores of all would fill the memory, so few `keep_scores`."""

    regularizer: Regularizer
    priors: Floats | None
    scoring: Scoring
    stop_early: bool
    keep_scores: bool = False

    def trials(
        self, folds: SummarizedFolds, candidates: list[dict[str, float]], label: str
    ) -> list[list[Trial]]:
        """Fit each candidate by itself, and return its trial in every fold."""
        fits = [
            partial(self.score_path, [c["alpha"]], c["ridge"], c["pooling"]) for c in candidates
        ]
        return [_trials_at(0, paths) for paths in folds.run(fits, label)]

    def settle_close_calls(
        self, folds: SummarizedFolds, candidates: list[dict[str, float]], trials: list[list[Trial]]
    ) -> None:
        """Score again the candidates that nearly tie for the best, and replace their `trials`."""
        scores = cv_results(candidates, trials)["mean_test_score"]
        leaders = np.argsort(-scores, kind="stable")[:_MOST_CLOSE_CALLS]
        close = leaders[scores[leaders] >= scores[leaders[0]] - _CLOSE]
        if len(close) < 2:
            return
        again = self.trials(folds, [candidates[at] for at in close], "Close calls")
        for at, own in zip(close, again, strict=True):
            for fold, exact in enumerate(own):
                if not exact.unconverged and not np.isnan(exact.score):
                    trials[at][fold] = exact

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
        turn = _Turn(held_out.counts)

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


class _Turn:
    """Watch the held-out rows' losses along a path, for the point where it has clearly turned."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        self._best: Floats | None = None
        self._worse, self._last = 0, np.inf

    def is_past(self, losses: Floats) -> bool:
        weights = self._weights
        excess = losses - (losses if self._best is None else self._best)
        mean = np.average(excess, weights=weights)
        error = np.sqrt(weights @ (excess - mean) ** 2) / weights.sum()
        if mean <= 0:
            self._best = losses
        loss = float(weights @ losses)
        worse = loss > self._last and mean > _STANDARD_ERRORS * error
        self._worse, self._last = (self._worse + 1 if worse else 0), loss
        return self._worse >= _PATIENCE
