"""Several Gaussians a class: the mixture discriminant analysis of Hastie and Tibshirani (1996).

Here the parts are hard, and are the classes of one SQDA, so that they share a graph. Each number of
parts gets the search of `AutoSQDA`, scored on the real classes. Any one split is rather arbitrary,
so the probabilities are averaged over the best run of those numbers, such as 2, 4 and 8.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.utils import check_random_state

from sqda.classifiers.auto import StagedClassifier, default_choice, undominated
from sqda.classifiers.parts import Splitter, most_parts, part_names
from sqda.classifiers.tuning.prepared_folds import HeldOut, Outcome
from sqda.classifiers.tuning.scoring import (
    cv_results,
    score_curve,
    usable_scores,
    warn_if_no_signal,
)
from sqda.classifiers.tuning.staged_search import Candidate
from sqda.estimators.base import Estimator, Fit, GaussianEstimator, Outline, Terms
from sqda.estimators.folds import SummarizedFolds
from sqda.estimators.inputs import TrainingSet, check_rows, known_codes
from sqda.estimators.parameters import check_priors, check_whole
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.progress import track
from sqda.runtime.warning_filters import held_back

_SIZES = (1, 2, 4, 8)
# A run of one size is split so many times, so that there is still something to average.
_LONE_SPLITS = 3
# A poor split in a fold only blurs a score. The splits that are kept get more starts of k-means.
_LAST_STARTS = 10
_WITHIN_PARTS = (
    "This model splits each class into parts, and an edge here is one within those parts. Features "
    "that go together only because the parts' means differ have no edge."
)


class _Run(NamedTuple):
    """Some numbers of parts, the largest first, and the outcome of their mean probabilities."""

    sizes: list[int]
    outcome: Outcome


@dataclass(eq=False, repr=False)
class MixtureSQDA(StagedClassifier):
    """`AutoSQDA` for classes that have clusters: each is split into parts, which share one graph.

    The probabilities are a mean over several splits. The graph, and the arrays that have a row for
    each part, are those of the *main split*, which has the most parts.

    Parameters
    ----------
    n_components : "auto" or int
        The most parts in a class. "auto" tries 1, 2, 4 and 8, and takes more only if they are
        clearly better. A class has at most one part for every ten rows.
    random_state : int, RandomState or None
        The seed of k-means, which finds the parts.
    alphas, ridges, poolings, max_features, normal_scores, cv, cv_tol, n_jobs
        As for `AutoSQDA`.
    standardize, l1, norm, edge_weights, priors, missing, solver, tol, max_iter
        As for `SQDA`.

    Attributes
    ----------
    n_components_ : int
        The chosen limit. With 1, the model is one Gaussian a class, and can be explained in full.
    n_parts_ : array of shape (K,)
        How many parts each class has.
    parts_ : array of str
        Their names, in the order of the rows of `priors_`, `means_` and `precisions_`.
    cv_results_ : dict of arrays
        One row for each `n_components` that was tried: the parameters of its split, the
        `fewest_components` with which it is best averaged, and the scores of that average.
    alpha_, ridge_, pooling_, best_score_, best_index_, cv_confusion_, cv_signal_
        As for `SQDACV`.

    Raises
    ------
    ValueError
        As for `SQDACV`.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sqda import MixtureSQDA
    >>> X, cluster = make_blobs(200, centers=[[0, 0], [9, 0], [18, 0], [27, 0]], random_state=0)
    >>> model = MixtureSQDA().fit(X, cluster % 2)
    >>> model.n_parts_.tolist(), model.score(X, cluster % 2)
    ([2, 2], 1.0)
    """

    n_components: int | str = "auto"
    _: KW_ONLY
    alphas: ArrayLike | None = None
    ridges: ArrayLike | None = None
    poolings: ArrayLike | None = None
    random_state: int | np.random.RandomState | None = 0

    @property
    def parts_(self) -> NDArray[np.str_]:
        """The names of the main split's parts, such as "setosa, part 2"."""
        return np.array(part_names(self.classes_, self._owners()))

    def predict_part(self, X: ArrayLike, y: ArrayLike | None = None) -> NDArray[np.str_]:
        """Return each row's likeliest of `parts_`, within its class `y` or the predicted one."""
        rows = check_rows(self, X)
        codes = known_codes(self, self.predict(X) if y is None else y, len(rows))
        possible = replace(self._model, priors=self._model.priors.clip(min=1e-300))
        scores = np.where(self._owners() == codes[:, None], possible.scores(rows), -np.inf)
        return np.asarray(self.parts_[scores.argmax(axis=1)])

    def _tune(self, data: TrainingSet, groups: ArrayLike | None) -> Self:
        sizes, folds = self._sizes(data), self._folds(data, groups)
        seed = int(check_random_state(self.random_state).randint(2**31 - _LONE_SPLITS))
        candidates: dict[int, Candidate] = {}
        runs: list[_Run] = []
        best = 0
        for size in track(sizes, "Numbers of parts", len(sizes)):
            candidates[size], held_out = self._candidate(folds, Splitter(size, seed))
            runs.append(_best_run(candidates, held_out))
            if held_out.is_clearly_better(runs[-1].outcome, runs[best].outcome):
                best = len(runs) - 1
            elif len(runs) > 2 and runs[-1].outcome.loss >= runs[0].outcome.loss:
                break  # two doublings have gained nothing
        self._note_search(candidates, runs, best, held_out)
        chosen = runs[best].sizes
        n_splits = _LONE_SPLITS if len(chosen) == 1 and chosen[0] > 1 else 1
        splitters = [
            Splitter(size, seed + at, _LAST_STARTS) for size in chosen for at in range(n_splits)
        ]
        (fit, self.n_parts_), *others = (
            self._fit_split(data, splitter, candidates[splitter.n_parts])
            for splitter in track(splitters, "Splits", len(splitters))
        )
        self._other_splits = [(other["_model"], n_parts) for other, n_parts in others]
        self._warn_at_grid_ends(self.ridge_, self.pooling_)
        warn_if_no_signal(self.cv_signal_)
        return self._adopt(fit)

    def _sizes(self, data: TrainingSet) -> list[int]:
        """Return the numbers of parts to try: none that would split the rows as the last did."""
        most = most_parts(data)
        if isinstance(self.n_components, str) and self.n_components == "auto":
            return [size for size in _SIZES if size // 2 < most]
        return [min(check_whole(self.n_components, "n_components", 1, ", or 'auto'"), most)]

    def _candidate(self, folds: SummarizedFolds, splitter: Splitter) -> tuple[Candidate, HeldOut]:
        """Search with the classes split so, and choose as `AutoSQDA` does by default."""
        candidates, results, held_out = self._search(folds, splitter)
        data, losses = folds.data, -usable_scores(results)
        leaders = undominated(results["mean_edges"], losses)
        priors = check_priors(self.priors, data.classes)
        if priors is None:
            priors = np.bincount(data.codes + 1, data.counts)[1:] / data.counts.sum()
        signal = held_out.signal(candidates[leaders[-1]].outcome)
        at = default_choice(losses[leaders], priors, signal)
        return candidates[leaders[at]], held_out

    def _note_search(
        self, candidates: dict[int, Candidate], runs: list[_Run], best: int, held_out: HeldOut
    ) -> None:
        parameters = [
            {"n_components": run.sizes[0], "fewest_components": run.sizes[-1]}
            | candidate.parameters
            for run, candidate in zip(runs, candidates.values(), strict=True)
        ]
        trials = [held_out.trials(run.outcome) for run in runs]
        self.cv_results_ = cv_results(parameters, trials, held_out.fold_weights)
        self._note_best(best)
        self.best_params_, self.n_components_ = parameters[best], runs[best].sizes[0]
        self.cv_confusion_ = held_out.confusion(runs[best].outcome)
        self.cv_signal_ = held_out.signal(runs[best].outcome)

    def _fit_split(
        self, data: TrainingSet, splitter: Splitter, candidate: Candidate
    ) -> tuple[Fit, Indices]:
        """Return the fit to all rows, and each class's number of parts."""
        parts = splitter.parts(data, check_priors(self.priors, data.classes))
        point = {candidate.alpha: candidate.outcome.calibration}
        with held_back(r".*, part \d"):  # a part may well be constant, or lack a column
            (fit,) = self._fits(parts.data, candidate.setting, point, parts.priors)
        return fit, np.bincount(parts.slots // splitter.n_parts)

    def _row_scores(self, rows: NDArray[Any]) -> Floats:
        splits = [(self._model, self.n_parts_), *self._other_splits]
        return _mean_scores(
            [
                np.logaddexp.reduceat(model.scores(rows), n_parts.cumsum() - n_parts, axis=1)
                for model, n_parts in splits
            ]
        )

    def _owners(self) -> Indices:
        """Return the class of each part."""
        return np.repeat(np.arange(len(self.classes_)), self.n_parts_)

    def _outline(self) -> Outline:
        results, plain = self.cv_results_, GaussianEstimator._outline(self)
        every = np.ones(len(results["alpha"]), dtype=bool)
        outline = replace(
            plain,
            chosen=self.best_params_ | {"adaptive": self._is_adaptive()},
            score_curve=score_curve(results, "n_components", every, self.best_index_),
        )
        if self.n_components_ == 1:
            return outline
        meaning = f"{_WITHIN_PARTS} {plain.edge_meaning}".strip()
        return replace(outline, parts=self.parts_.tolist(), edge_meaning=meaning)

    def _terms(self, incomplete: bool = False) -> Terms:
        self._outline().refuse_mixture(
            "contributions or importance", "its log odds are no sum of terms"
        )
        return super()._terms(incomplete)

    def _without_search(self) -> Estimator:
        self._outline().refuse_mixture("edge_stability", "other rows would have other parts")
        return super()._without_search()

    def _class_means(self) -> Floats:
        shares = (self._owners() == np.arange(len(self.classes_))[:, None]) * self._model.priors
        return np.asarray(
            shares @ self._model.means / shares.sum(axis=1, keepdims=True).clip(1e-300)
        )


def _best_run(candidates: dict[int, Candidate], held_out: HeldOut) -> _Run:
    """Return the best average of the largest size with the next smaller ones."""
    sizes, runs = sorted(candidates, reverse=True), []
    for length in range(1, len(sizes) + 1):
        outcomes = [candidates[size].outcome for size in sizes[:length]]
        scores = _mean_scores([outcome.scores for outcome in outcomes])
        runs.append(_Run(sizes[:length], held_out.outcome(scores, outcomes[0].calibration)))
    return min(runs, key=lambda run: run.outcome.rounded_loss)


def _mean_scores(scores: Sequence[Floats]) -> Floats:
    """Return the logarithms of the mean of some models' probabilities."""
    logs = log_softmax(np.array(scores), axis=2)
    return np.asarray(np.logaddexp.reduce(logs, axis=0) - np.log(len(scores)))
