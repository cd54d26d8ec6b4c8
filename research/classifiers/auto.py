"""The model to start with: sparse quadratic discriminant analysis that tunes itself.

It trades edges for accuracy, on a frontier that holds each candidate that beats every sparser one.
The default takes the sparsest whose Brier score is at most

    best + 3% × min(best, score of the base rates − best).

The first term of the minimum decides on an easy table, and the second on a hard one, where a small
rise of the score may be all that the model knows.
"""

import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from sqda.classifiers.parts import WHOLE, Splitter
from sqda.classifiers.sparse import SQDA, SQDACV
from sqda.classifiers.tuning.prepared_folds import HeldOut, feature_choices, prepare_folds
from sqda.classifiers.tuning.scoring import (
    CLEAR_SIGNAL,
    DIGITS,
    cv_results,
    usable_scores,
    warn_if_no_signal,
)
from sqda.classifiers.tuning.staged_search import Candidate, StagedSearch
from sqda.estimators.base import Fit, Outline
from sqda.estimators.folds import SummarizedFolds
from sqda.estimators.inputs import TrainingSet
from sqda.estimators.parameters import ALLOW_MORE_EDGES, check_count, check_flag, check_priors
from sqda.estimators.regularizers import SparseRegularizer
from sqda.runtime.arrays import Columns, Floats
from sqda.runtime.messages import Remedy, refusal
from sqda.solvers import MatrixPenalty
from sqda.solvers.inputs.checks import check_number

_MOST_GIVEN_UP = 0.03


def undominated(edges: NDArray[Any], losses: Floats) -> list[int]:
    """Return, from few edges to many, the candidates that beat all those with no more edges."""
    rounded, kept, best = losses.round(DIGITS), [], np.inf
    for at in np.lexsort((rounded, edges)).tolist():
        if rounded[at] < best:
            kept.append(at)
            best = rounded[at]
    return kept


def default_choice(losses: Floats, priors: Floats, signal: float) -> int:
    """Return the sparsest row that is good enough, of a frontier whose best has this `signal`."""
    if signal < CLEAR_SIGNAL:  # the edges of such a model won by luck
        return 0
    base_rate_loss = (1 - priors @ priors) / (2 if len(priors) == 2 else 1)
    best, gain = losses[-1], max(base_rate_loss - losses[-1], 0)
    return int(np.argmax(losses <= best + _MOST_GIVEN_UP * min(best, gain)))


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
        self, folds: SummarizedFolds, splitter: Splitter = WHOLE
    ) -> tuple[list[Candidate], Columns, HeldOut]:
        """Return the candidates, their table, and the rows on which they were scored."""
        grids, scores = self._grids(), self.normal_scores
        regularizer, _ = self._search_regularizers()
        choices = feature_choices(
            folds.data,
            check_count(self.max_features, "max_features", 1),
            None if scores is None else check_flag(scores, "normal_scores"),
        )
        priors = check_priors(self.priors, folds.data.classes)
        prepared, held_out = prepare_folds(folds, choices, priors, splitter)
        candidates = StagedSearch(prepared, held_out, self.n_jobs).run(regularizer, *grids)
        parameters, trials = [c.parameters for c in candidates], [c.trials for c in candidates]
        return candidates, cv_results(parameters, trials, held_out.fold_weights), held_out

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
        self._check_choice()
        candidates, results, held_out = self._search(self._folds(data, groups))
        frontier, fits = self._fit_frontier(data, candidates, results, held_out)
        self.cv_results_, self.frontier_, self._frontier_fits = results, frontier, fits
        self.n_held_out_ = held_out.n_rows
        self._choose()
        first = candidates[0].setting  # which was the best when dense
        self._warn_at_grid_ends(first.ridge, first.pooling)
        return self

    def select(self, *, max_edges: int | None = None, edge_price: float | None = 0.0) -> Self:
        """Return another model of the frontier, already fitted: the best within `max_edges`.

        The arguments are the constructor's, but by default edges are free. This model stays as is.
        """
        check_is_fitted(self)
        other: Self = copy.copy(self).set_params(max_edges=max_edges, edge_price=edge_price)
        return other._choose()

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
            fits[at]["cv_confusion_"] = held_out.confusion(candidates[at].outcome)
            fits[at]["cv_signal_"] = held_out.signal(candidates[at].outcome)
        return frontier, [fits[at] for at in index]

    def _check_choice(self) -> None:
        if self.edge_price is not None:
            check_number(self.edge_price, "edge_price")
        check_count(self.max_edges, "max_edges", 0)

    def _pick(self, signal: float) -> int:
        """Return a row of the frontier, whose best has this `signal`.

        At a price, a full graph costs that multiple of the best loss plus one row's worth. Without
        that row, classes that nearly separate would buy edges with gains that nobody could measure.
        """
        edges, losses = self.frontier_["edges"], self.frontier_["brier_score"]
        allowed = np.count_nonzero(edges <= (np.inf if self.max_edges is None else self.max_edges))
        if not allowed:
            cause = f"The sparsest model has {edges[0]:,} edges, above the limit of "
            raise refusal(f"{cause}{self.max_edges:,}.", *ALLOW_MORE_EDGES)
        if self.edge_price is None:
            priors = self._frontier_fits[-1]["_model"].priors
            return min(default_choice(losses, priors, signal), int(allowed) - 1)
        prices = float(self.edge_price) * self.frontier_["share"]
        costs = losses + prices * (losses[-1] + 1 / self.n_held_out_)
        return int(costs[:allowed].argmin())

    def _choose(self) -> Self:
        """Become one model of the frontier, and warn if it is no better than the base rates."""
        self._check_choice()
        # A model from a file of version 2 has no signal.
        signals = [fit.get("cv_signal_", np.inf) for fit in self._frontier_fits]
        at = self._pick(signals[-1])
        if signals[-1] < CLEAR_SIGNAL:
            warn_if_no_signal(signals[at])
        elif self.max_edges is None:
            warn_if_no_signal(signals[at], Remedy("a denser one is better: give {}", edge_price=0))
        else:
            warn_if_no_signal(signals[at], Remedy("a denser one is better: raise {}", "max_edges"))
        return self._become(at)

    def _become(self, at: int) -> Self:
        """Be the model in this row of the frontier."""
        options, defaults = SQDA().get_params(), AutoSQDA().get_params()
        chosen = {k: column.tolist()[at] for k, column in self.frontier_.items() if k in options}
        # Whatever else this estimator shares with SQDA shapes the model too, if it was given.
        shared = (k for k in options if k in defaults and k not in chosen and k != "n_jobs")
        given = {k: getattr(self, k) for k in shared if repr(getattr(self, k)) != repr(defaults[k])}
        self.best_params_ = chosen | {"adaptive": self._is_adaptive()} | given
        self._note_best(int(self.frontier_["index"][at]))
        return self._adopt(self._frontier_fits[at])
