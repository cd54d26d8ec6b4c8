"""The model to start with: sparse quadratic discriminant analysis that tunes itself."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sqda.classifiers.parts import WHOLE, Splitter
from sqda.classifiers.sparse import SQDA, SQDACV
from sqda.classifiers.tuning.prepared_folds import HeldOut, feature_choices, prepare_folds
from sqda.classifiers.tuning.scoring import CLEAR_SIGNAL, cv_results, warn_if_no_signal
from sqda.classifiers.tuning.selection import Choice, undominated, usable_scores, warn_at_grid_ends
from sqda.classifiers.tuning.staged_search import Candidate, StagedSearch
from sqda.estimators.base import Fit, Outline
from sqda.estimators.folds import Fold, make_folds
from sqda.estimators.inputs import TrainingSet, given_names
from sqda.estimators.parameters import check_count, check_flag, check_grid, check_priors
from sqda.estimators.regularizers import SparseRegularizer
from sqda.runtime.arrays import Columns
from sqda.runtime.messages import Remedy
from sqda.solvers import MatrixPenalty


@dataclass(eq=False, repr=False)
class StagedClassifier(SQDACV):
    """A classifier with adaptive weights, whose candidates come from a `StagedSearch`."""

    # The other parameters are those of `SQDACV`, but for its scoring, which is fixed here.
    scoring: ClassVar[str] = "neg_brier_score"  # type: ignore[misc]
    ridges: ArrayLike | None = None  # type: ignore[assignment]
    poolings: ArrayLike | None = None  # type: ignore[assignment]
    _: KW_ONLY
    max_features: int | None = 256
    normal_scores: bool | None = None
    cv_tol: float = 1e-3

    def _search(
        self, data: TrainingSet, folds: list[Fold], splitter: Splitter = WHOLE
    ) -> tuple[list[Candidate], Columns, HeldOut]:
        """Return the candidates, their table, and the rows on which they were scored."""
        grids, scores = self._grids(), self.normal_scores
        regularizer, _ = self._search_regularizers()
        choices = feature_choices(
            data,
            check_count(self.max_features, "max_features", 1),
            None if scores is None else check_flag(scores, "normal_scores"),
        )
        priors, names = check_priors(self.priors, data.classes), given_names(self)
        prepared, held_out = prepare_folds(
            data, folds, choices, self.standardize, names, priors, self.n_jobs, splitter
        )
        candidates = StagedSearch(prepared, held_out, self.n_jobs).run(regularizer, *grids)
        parameters, trials = [c.parameters for c in candidates], [c.trials for c in candidates]
        return candidates, cv_results(parameters, trials, held_out.fold_weights), held_out

    def _grids(self) -> list[list[float] | None]:
        """Return any alphas, ridges and poolings that the user gave."""
        return [
            None if self.alphas is None else check_grid(self.alphas, "alphas", 1),
            None if self.ridges is None else check_grid(self.ridges, "ridges"),
            None if self.poolings is None else check_grid(self.poolings, "poolings", 1),
        ]

    def _warn_at_grid_ends(self, best: Sequence[float]) -> None:
        warn_at_grid_ends(best, *(grid or [] for grid in self._grids()))

    def _regularizer(self) -> SparseRegularizer:
        return replace(super()._regularizer(), adaptive=self._is_adaptive())

    def _is_adaptive(self) -> bool:
        """A penalty on whole matrices has no weights to adapt."""
        return not isinstance(self.norm, MatrixPenalty)


@dataclass(eq=False, repr=False)
class AutoSQDA(StagedClassifier):
    """`SQDA` with adaptive weights, and every other option chosen by cross-validation.

    It takes the sparsest candidate that is nearly as good as the best, and keeps the rest of the
    frontier for `select`. docs/classifiers.md describes the search.

    Parameters
    ----------
    alphas, ridges, poolings : arrays, optional
        Grids to search in place of the defaults, which extend themselves while that pays.
    edge_price : float, optional
        What a full graph costs, as a share of the best Brier score; 0 takes the best model. By
        default edges have no price: the model may give up 3% of the best score, or of that score's
        gain over the base rates if that is less.
    max_edges : int, optional
        Choose only among the models with at most so many edges.
    max_features : int or None
        The most columns to keep; None allows all. On wide data the search also tries fewer.
    normal_scores : bool, optional
        Whether to use the features' normal scores. By default the search tries both.
    cv, cv_tol, n_jobs
        As for `SQDACV`, whose attributes this has too.
    standardize, l1, norm, edge_weights, priors, missing, solver, tol, max_iter
        As for `SQDA`.

    Attributes
    ----------
    best_params_ : dict
        The chosen model: `SQDA(**best_params_)` fits it again.
    kept_features_ : array
        The positions of its columns. `means_` and `precisions_` are of these, and of their normal
        scores if it uses them.
    frontier_ : dict of arrays
        One row for each model that beats all sparser ones: its `edges`, their `share` of its pairs,
        its cross-validated `brier_score` and `error`, the `standard_error` of that score's excess
        over the best, its parameters, and its `index` in `cv_results_`.
    n_held_out_ : float
        The number of held-out rows behind those scores.
    cv_results_ : dict of arrays
        One row for each candidate on the paths that were fitted.

    Raises
    ------
    ValueError
        As for `SQDACV`, or if no model is within `max_edges`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import AutoSQDA
    >>> X, y = load_iris(return_X_y=True)
    >>> model = AutoSQDA().fit(X, y)
    >>> model.select(max_edges=0).graph().number_of_edges()
    0
    """

    _: KW_ONLY
    edge_price: float | None = None
    max_edges: int | None = None

    def _tune(self, data: TrainingSet, groups: ArrayLike | None) -> Self:
        """Cross-validate, fit the frontier to all rows, and choose."""
        choice = Choice.checked(self.edge_price, self.max_edges)
        candidates, results, held_out = self._search(data, make_folds(self.cv, data, groups))
        frontier, fits = self._fit_frontier(data, candidates, results, held_out)
        self.cv_results_, self.frontier_, self._frontier_fits = results, frontier, fits
        self.n_held_out_ = held_out.n_rows
        self._choose(choice)
        first = candidates[0].setting  # which was the best when dense
        self._warn_at_grid_ends((self.alpha_, first.ridge, first.pooling))
        return self

    def select(self, *, max_edges: int | None = None, edge_price: float | None = 0.0) -> Self:
        """Return another model of the frontier, already fitted: the best within `max_edges`.

        The arguments are the constructor's, but by default edges are free. This model stays as is.
        """
        check_is_fitted(self)
        other: Self = copy.copy(self).set_params(max_edges=max_edges, edge_price=edge_price)
        return other._choose(Choice.checked(edge_price, max_edges))

    def _outline(self) -> Outline:
        shown = {name: self.frontier_[name] for name in ("edges", "share", "error", "brier_score")}
        chosen = {"chosen": self.frontier_["index"] == self.best_index_}
        losses = {"error": shown["error"], "Brier score": shown["brier_score"]}
        return replace(
            super()._outline(),
            chosen=self.best_params_,
            edge_curve={"edges": shown["edges"]} | losses | chosen,
            score_curve=None,
            frontier=shown | chosen,
        )

    def _fit_frontier(
        self, data: TrainingSet, candidates: list[Candidate], results: Columns, held_out: HeldOut
    ) -> tuple[Columns, list[Fit]]:
        """Fit the folds' frontier to all rows. Return the part of it that is still one."""
        losses = -usable_scores(results)
        leaders = undominated(results["mean_edges"], losses)
        fits: dict[int, Fit] = {}
        for setting in dict.fromkeys(candidates[at].setting for at in leaders):
            own = [at for at in sorted(leaders) if candidates[at].setting == setting]
            path = {candidates[at].alpha: candidates[at].outcome.calibration for at in own}
            fits |= zip(own, self._fits(data, setting, path), strict=True)
        edges = np.array([fits[at]["_model"].edge_blocks.n_edges() for at in leaders])
        kept = undominated(edges, losses[leaders])
        index, p = np.take(leaders, kept), len(fits[leaders[0]]["_model"].scale)
        excess = (
            candidates[at].outcome.losses - candidates[index[-1]].outcome.losses for at in index
        )
        frontier = {
            "edges": edges[kept],
            "share": edges[kept] / max(p * (p - 1) / 2, 1),
            "brier_score": losses[index],
            "standard_error": np.array([held_out.standard_error(rows) for rows in excess]),
            "error": results["mean_test_error"][index],
            **{name: results[name][index] for name in candidates[0].parameters},
            "index": index,
        }
        for at in index:
            fits[at]["cv_confusion_"] = held_out.confusion(candidates[at].outcome).toarray()
            fits[at]["cv_signal_"] = held_out.signal(candidates[at].outcome)
        return frontier, [fits[at] for at in index]

    def _choose(self, choice: Choice) -> Self:
        """Become one model of the frontier, and warn if it is no better than the base rates."""
        # A model from a file of version 2 has no signal.
        signals = [fit.get("cv_signal_", np.inf) for fit in self._frontier_fits]
        priors = self._frontier_fits[-1]["_model"].priors
        at = choice.pick(self.frontier_, self.n_held_out_, priors, signals[-1])
        if signals[-1] < CLEAR_SIGNAL:
            warn_if_no_signal(signals[at])
        elif choice.max_edges is None:
            warn_if_no_signal(signals[at], Remedy("a denser one is better: give {}", edge_price=0))
        else:
            warn_if_no_signal(signals[at], Remedy("a denser one is better: raise {}", "max_edges"))
        return self._become(at)

    def _become(self, at: int) -> Self:
        """Be the model in this row of the frontier."""
        options, defaults = SQDA().get_params(), AutoSQDA().get_params()
        chosen = {k: column.tolist()[at] for k, column in self.frontier_.items() if k in options}
        self.alpha_ = chosen["alpha"]
        self.ridge_ = chosen["ridge"]
        self.pooling_ = chosen["pooling"]
        # Whatever else this estimator shares with SQDA shapes the model too, if it was given.
        shared = (k for k in options if k in defaults and k not in chosen and k != "n_jobs")
        given = {k: getattr(self, k) for k in shared if repr(getattr(self, k)) != repr(defaults[k])}
        self.best_params_ = chosen | {"adaptive": self._is_adaptive()} | given
        self.best_index_ = int(self.frontier_["index"][at])
        self.best_score_ = -float(self.frontier_["brier_score"][at])
        return self._adopt(self._frontier_fits[at])
