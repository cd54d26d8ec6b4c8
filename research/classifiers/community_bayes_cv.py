"""Community Bayes with its cut, and its member's parameters, chosen by cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid

from sqda.classifiers.community_bayes import CommunityBayes, CommunityClassifier
from sqda.classifiers.members import (
    check_member,
    combine,
    common_priors,
    fit_member,
    log_factor,
    member_priors,
)
from sqda.classifiers.tuning.scoring import (
    Scoring,
    Trial,
    choose,
    cv_results,
    score_curve,
    total_confusion,
    total_signal,
    warn_if_no_signal,
)
from sqda.estimators.base import Estimator, Outline, Tuned
from sqda.estimators.folds import make_folds
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.parameters import warn_at_grid_end
from sqda.runtime.arrays import Floats
from sqda.runtime.progress import track
from sqda.runtime.warning_filters import held_back

_MOST_COMMUNITIES = 20


@dataclass(eq=False, repr=False)
class CommunityBayesCV(Tuned, CommunityClassifier):
    """`CommunityBayes`, with the communities found again inside each training fold.

    Cuts of one tree share most of their communities, and each is fitted once per fold. Ties go to
    more communities, the simpler model.

    Parameters
    ----------
    estimator, linkage, correlation, n_jobs
        As for `CommunityBayes`, whose attributes this has too.
    n_communities : sequence of int, optional
        The numbers to try; by default 1 to 20, or to p.
    param_grid : dict, optional
        The member's parameters to try, as for `GridSearchCV`.
    cv, scoring
        As for `SQDACV`.

    Attributes
    ----------
    n_communities_, best_params_, best_score_, best_index_, cv_confusion_, cv_signal_
        The chosen candidate.
    cv_results_ : dict of arrays
        One row per candidate: `n_communities`, `params`, and the scores as for `SQDACV`.

    Raises
    ------
    ValueError
        As for `CommunityBayes`, or if no candidate can be scored.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import DRDA, CommunityBayesCV
    >>> X, y = load_iris(return_X_y=True)
    >>> CommunityBayesCV(DRDA(0), n_communities=[1, 4]).fit(X, y).n_communities_
    1
    """

    estimator: BaseEstimator | None = None
    n_communities: Sequence[int] | None = None
    _: KW_ONLY
    param_grid: Mapping[str, Sequence[Any]] | None = None
    cv: object = 5
    scoring: Scoring = "neg_brier_score"
    linkage: str = "average"
    correlation: str = "spearman"
    n_jobs: int | None = None

    def _tune(self, data: TrainingSet, groups: ArrayLike | None) -> Self:
        settings = list(ParameterGrid(self.param_grid or {}))
        members = [clone(check_member(self.estimator)).set_params(**s) for s in settings]
        p = self.n_features_in_
        default = range(1, min(p, _MOST_COMMUNITIES) + 1)
        grid = np.unique(default if self.n_communities is None else self.n_communities)
        if not len(grid):
            raise ValueError("n_communities is empty; give at least one value.")
        sizes = grid[::-1].tolist()

        folds = make_folds(self.cv, data, groups)
        by_fold = [
            self._score(data.take(train), data.take(test), sizes, members)
            for train, test in track(folds, "Cross-validation", len(folds))
        ]
        trials = list(zip(*by_fold, strict=True))
        candidates = [{"n_communities": n, "params": s} for n, s in product(sizes, settings)]
        self.cv_results_ = cv_results(candidates, trials)
        self.best_index_ = best = choose(self.cv_results_)
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        self.cv_confusion_ = total_confusion(trials[best])
        self.cv_signal_ = total_signal(trials[best], data, folds)
        warn_if_no_signal(self.cv_signal_)
        self.n_communities_ = sizes[best // len(settings)]
        self.best_params_ = settings[best % len(settings)]
        warn_at_grid_end("n_communities", self.n_communities_, sizes, 1, p)
        self.tree_ = self._tree(data)
        communities = self.tree_.cut(self.n_communities_)
        return self._fit_members(members[best % len(settings)], data, communities)

    def _outline(self) -> Outline:
        results, best = self.cv_results_, self.best_index_
        n_settings = np.sum(results["n_communities"] == self.n_communities_)
        on_path = np.arange(len(results["params"])) % n_settings == best % n_settings
        return replace(
            super()._outline(),
            chosen={"n_communities": self.n_communities_},
            score_curve=score_curve(results, "n_communities", on_path, best),
        )

    def _without_search(self) -> Estimator:
        member = clone(check_member(self.estimator)).set_params(**self.best_params_)
        return self._recast(CommunityBayes, estimator=member)

    def _score(
        self, train: TrainingSet, test: TrainingSet, sizes: list[int], members: list[BaseEstimator]
    ) -> list[Trial]:
        """Try every candidate in one fold."""
        tree, present, labels = self._tree(train), np.unique(train.codes), train.labels
        cuts = [[tuple(c) for c in tree.cut(size)] for size in sizes]
        distinct = sorted({c for cut in cuts for c in cut}, key=lambda c: (-len(c), c))
        keys = list(product(distinct, members))
        tasks = ((m, train.columns(c), labels, train.weights, test.columns(c)) for c, m in keys)
        fits = self._run_members(_held_out_factor, tasks, len(keys))
        factors = dict(zip(keys, fits, strict=True))
        outcomes = []
        for cut, member in product(cuts, members):
            parts = [factors[community, member] for community in cut]
            priors = common_priors([f.priors for f in parts])
            scores = np.full((len(test.X), len(test.classes)), -np.inf)
            scores[:, present] = combine([f.values for f in parts], priors)
            unconverged = any(f.unconverged for f in parts)
            outcomes.append(Trial.of(self.scoring, scores, test, unconverged))
        return outcomes


class _Factor(NamedTuple):
    values: Floats
    priors: Floats
    unconverged: bool


def _held_out_factor(
    estimator: BaseEstimator, X: Floats, y: NDArray[Any], weights: Floats | None, held_out: Floats
) -> _Factor:
    if (y == y[0]).all():
        return _Factor(np.zeros((len(held_out), 1)), np.ones(1), False)
    # Warnings from the folds would repeat those of the final fit, so only failures are counted.
    with held_back() as caught:
        member = fit_member(estimator, X, y, weights)
    unconverged = any(issubclass(category, ConvergenceWarning) for category in caught)
    priors = member_priors(member, y, weights)
    return _Factor(log_factor(member, held_out, priors), priors, unconverged)
