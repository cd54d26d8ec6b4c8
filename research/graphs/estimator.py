"""The joint graphical lasso, as a scikit-learn estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.utils import check_random_state

from sqda.classifiers.base import Estimator, Outline, all_or_nothing
from sqda.classifiers.features import Features
from sqda.classifiers.gaussian_estimator import GaussianEstimator, certified_fit, gaussians
from sqda.classifiers.inputs import (
    TrainingSet,
    check_labelled,
    check_rows,
    given_names,
    known_codes,
)
from sqda.classifiers.parameters import (
    check_count,
    check_flag,
    check_grid,
    check_number,
    check_whole,
)
from sqda.classifiers.regularizers import SparseRegularizer
from sqda.classifiers.summary import Summary, summarize
from sqda.classifiers.tuning.folds import make_folds
from sqda.classifiers.tuning.selection import warn_at_grid_end
from sqda.graphs.ebic import EBIC
from sqda.graphs.null_tables import effective_counts, null_profits
from sqda.graphs.resampling import CrossValidation, Resampling, StARS
from sqda.graphs.rows import (
    check_weights_are_counts,
    class_normal_scores,
    rows_by_class,
    warn_of_dependence,
)
from sqda.graphs.selection import Rule, default_alphas, select
from sqda.graphs.subsamples import draw_subsamples
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers import EdgePenalty, Problem, Result, Solver
from sqda.solvers.latent import ranks
from sqda.solvers.linalg import inverses

_RULES = {"ebic": "eBIC", "stars": "instability", "cv": "held-out negative log likelihood"}
# Null tables are made from an even sample of at most so many rows, unless those are in groups: the
# first up to 1,000 features, and the second from 10,000.
_MOST_NULL_ROWS = (20_000, 2000)


class JointGraphicalLasso(GaussianEstimator):
    """One sparse precision matrix per class, with a shared graph. Without `y`, the graphical lasso.

    It minimises the F of `SQDA`. scikit-learn's `GraphicalLasso(a)` on n rows is
    `JointGraphicalLasso(lam=n * a, standardize=False)`. docs/graphs.md describes the rules.

    Parameters
    ----------
    alpha : float from 0 to 1, or {"ebic", "stars", "cv"}
        λ / λ_max, or the rule that chooses it: the extended BIC, stability over subsamples
        (StARS), or the held-out likelihood.
    lam : float, optional
        λ itself, in place of `alpha`.
    alphas : array, optional
        The values for a rule to try. The default runs down from 1 until the score has turned.
    max_edges : int, optional
        A rule chooses among the graphs with at most so many edges, where the path stops.
    gamma : "auto" or float from 0
        eBIC's price for finding an edge among the pairs; 0 is the BIC. "auto" raises it until
        shuffled columns give no edge, or a tenth as many as the chosen graph has.
    instability : float from 0 to 1
        StARS stops before the mean of 4 f (1 − f) reaches this.
    n_subsamples : int
        The number of StARS's subsamples, each of 10 √N rows and at most 0.8 N.
    cv : int, splitter or list of splits
        The folds of "cv", as for `SQDACV`.
    random_state : int, RandomState or None
        Seeds the shuffles and the subsamples.
    normal_scores : bool
        Whether to replace each feature, within each class, by Φ⁻¹ of its mid-rank. It suits skewed
        columns and outliers. The fitted arrays and `score` are then those of the scores.
    latent : float, optional
        μ, which allows hidden factors: each precision is then sparse minus low rank, and the edges
        are the sparse part's. A factor must add about μ to the variance along some direction, in
        units of the standardised features. 1 is a good first try, and more allows fewer.
    standardize, ridge, l1, norm, edge_weights, adaptive, solver, tol, max_iter, n_jobs
        As for `SQDA`, but with no ridge by default.

    Attributes
    ----------
    precisions_, covariances_, means_ : arrays of shape (K, p, p), (K, p, p) and (K, p)
        In the data's units.
    precision_, covariance_, location_ : arrays
        The same without the first axis, if there is one class.
    low_rank_, ranks_ : arrays of shape (K, p, p) and (K,)
        With `latent`, the L_k in the data's units, and their ranks. The sparse parts are
        `precisions_ + low_rank_`. Both are None without it.
    classes_ : array
        The labels, in order; [0] without `y`.
    alpha_, lam_, gap_, converged_, n_iter_
        The penalty and the certificate, for the standardised and ridged covariances.
    gamma_ : float
        The γ that was used. None with "cv", or without a rule.
    path_ : dict of arrays
        A rule's steps: `alpha`, `edges`, `score` (less is better) and `chosen`. None without one.

    Raises
    ------
    ValueError
        If a parameter is out of range, both `alpha` and `lam` are given, or a rule meets sample
        weights that are too small to be counts. `fit` raises these.
    SingularCovarianceError
        If a feature is constant within a class, and there is no ridge.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import JointGraphicalLasso
    >>> X, y = load_iris(return_X_y=True)
    >>> JointGraphicalLasso(0.5).fit(X, y).precisions_.shape
    (3, 4, 4)
    >>> JointGraphicalLasso().fit(X[y == 0]).precision_.shape
    (4, 4)
    """

    def __init__(
        self,
        alpha: float | str = "ebic",
        *,
        lam: float | None = None,
        alphas: ArrayLike | None = None,
        max_edges: int | None = None,
        gamma: float | str = "auto",
        instability: float = 0.1,
        n_subsamples: int = 20,
        cv: object = 5,
        random_state: int | np.random.RandomState | None = 0,
        normal_scores: bool = False,
        latent: float | None = None,
        standardize: bool = True,
        ridge: float = 0.0,
        l1: float = 0.0,
        norm: EdgePenalty | None = None,
        edge_weights: ArrayLike | None = None,
        adaptive: bool = False,
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.lam = lam
        self.alphas = alphas
        self.max_edges = max_edges
        self.gamma = gamma
        self.instability = instability
        self.n_subsamples = n_subsamples
        self.cv = cv
        self.random_state = random_state
        self.normal_scores = normal_scores
        self.latent = latent
        self.standardize = standardize
        self.ridge = ridge
        self.l1 = l1
        self.norm = norm
        self.edge_weights = edge_weights
        self.adaptive = adaptive
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the precisions. The rows of one group may depend on each other."""
        self._check_penalty()
        data = check_labelled(self, X, y, sample_weight)
        if len(data.X) < 2:
            raise ValueError("X has 1 sample, which has no covariance; give more rows.")
        self.class_features_: list[Features] | None = None
        if check_flag(self.normal_scores, "normal_scores"):
            data, self.class_features_ = class_normal_scores(data)
        regularizer = SparseRegularizer.of(self)
        summary = summarize(data, check_flag(self.standardize, "standardize"), given_names(self))
        problem = regularizer.problem(summary, check_number(self.ridge, "ridge"), 0.0)
        if problem.penalty.differential and len(data.classes) == 1:
            raise ValueError(
                "This norm penalises how classes differ, and there is only one. Name the classes."
            )
        self.path_: dict[str, Any] | None = None
        self.gamma_: float | None = None
        if self.lam is not None:
            (result,) = regularizer.solve(problem, [self.lam])
            self.alpha_ = self.lam / problem.lam_scale if self.lam < problem.lam_scale else 1.0
        elif isinstance(self.alpha, str):
            result = self._select(data, groups, summary, regularizer, problem)
        else:
            (result,) = regularizer.solve(problem, [self.alpha * problem.lam_scale])
            self.alpha_ = float(self.alpha)
        self.classes_ = data.classes
        return self._adopt(certified_fit(summary.model(result.blocks, None), result, self.tol))

    def score(self, X: ArrayLike, y: ArrayLike | None = None) -> float:
        """Return the rows' mean log density: each in its class, or without `y` in the mixture."""
        model, rows = gaussians(self), check_rows(self, X)
        if maps := self._class_features():
            each = [model.log_likelihoods(own.of(rows))[:, k] for k, own in enumerate(maps)]
            densities = np.column_stack(each)
        else:
            densities = model.log_likelihoods(rows)
        if y is None or len(self.classes_) == 1:
            return float(logsumexp(densities, axis=1, b=self.priors_).mean())
        codes = known_codes(self, y, len(densities))
        return float(densities[np.arange(len(codes)), codes].mean())

    @property
    def covariances_(self) -> Floats:
        """The inverses of `precisions_`."""
        return inverses(self.precisions_)

    @property
    def low_rank_(self) -> Floats | None:
        """The part of each precision that hidden factors take away."""
        model = gaussians(self)
        return None if model.low_rank is None else model.low_rank / np.outer(*[model.scale] * 2)

    @property
    def ranks_(self) -> Indices | None:
        """The rank of each `low_rank_`. It depends on μ, and does not count the true factors."""
        return None if self.low_rank_ is None else ranks(self.low_rank_, self.precisions_)

    @property
    def precision_(self) -> Floats:
        """The only class's precision, (p, p)."""
        return self._only("precisions_")

    @property
    def covariance_(self) -> Floats:
        """The only class's covariance, (p, p)."""
        return self._only("covariances_")

    @property
    def location_(self) -> Floats:
        """The only class's mean, (p,)."""
        return self._only("means_")

    def _outline(self) -> Outline:
        scored = bool(self._class_features())
        outline = replace(super()._outline(), normal_scores=scored, chosen={"alpha": self.alpha_})
        if not (path := self.path_):
            return outline
        score = {_RULES.get(str(self.alpha), "score"): path["score"]}
        return replace(
            outline, edge_curve={"edges": path["edges"], **score, "chosen": path["chosen"]}
        )

    def _without_search(self) -> Estimator:
        return self._recast(type(self), lam=None)

    def _class_features(self) -> list[Features] | None:
        return getattr(self, "class_features_", None)  # which sqda 0.2 did not have

    def _only(self, name: str) -> Floats:
        if len(self.priors_) > 1:
            raise AttributeError(f"This model has {len(self.priors_)} classes; use {name}.")
        return np.asarray(getattr(self, name)[0])

    def _check_penalty(self) -> None:
        if isinstance(self.gamma, str) and self.gamma != "auto":
            raise ValueError(f"gamma is {self.gamma!r}; give a number from 0, or auto.")
        if self.gamma != "auto":
            check_number(self.gamma, "gamma")
        if self.lam is not None:
            check_number(self.lam, "lam")
            if self.alpha != "ebic":
                raise ValueError("Give one of alpha and lam, and leave the other at its default.")
        elif not isinstance(self.alpha, str):
            check_number(self.alpha, "alpha", 1)
        elif self.alpha not in _RULES:
            raise ValueError(f"alpha is {self.alpha!r}; give a number, or {', '.join(_RULES)}.")

    def _select(
        self,
        data: TrainingSet,
        groups: ArrayLike | None,
        summary: Summary,
        regularizer: SparseRegularizer,
        problem: Problem,
    ) -> Result:
        given = self.alphas is not None
        alphas = default_alphas(regularizer.adaptive) if self.alphas is None else self.alphas
        grid = check_grid(alphas, "alphas", 1)
        rates = [alpha * problem.lam_scale / problem.counts.sum() for alpha in grid]
        resampling = Resampling(data, regularizer, self.standardize, self.ridge, rates)
        ceiling = check_number(self.instability, "instability", 1)
        max_edges = check_count(self.max_edges, "max_edges", 0)
        rule: Rule
        ebic = stars = None
        if self.alpha == "cv":
            rule = CrossValidation(resampling.held_out_losses(make_folds(self.cv, data, groups)))
        else:
            rule = ebic = self._ebic(data, groups, summary, problem)
        if ebic and self.alpha == "stars":
            n = check_whole(self.n_subsamples, "n_subsamples", 2)
            share = min(10 / np.sqrt(np.count_nonzero(data.counts)), 0.8)
            parts = draw_subsamples(data, groups, share, n, check_random_state(self.random_state))
            rule = stars = StARS(resampling.instabilities(parts), ceiling, ebic)
        result, self.path_ = select(
            regularizer, problem, grid, rule, max_edges=max_edges, stop_early=not given
        )
        self.alpha_, self.gamma_ = grid[rule.choice], ebic.gamma if ebic else None
        warn_of_dependence(data, groups)
        if stars:
            stars.warn_if_doubtful()
        if ebic:
            ebic.warn_if_doubtful(self.normal_scores, has_empty_graph=grid[0] == 1)
        if given:
            warn_at_grid_end("alphas", self.alpha_, grid, 0.0, 1.0)
        return result

    def _ebic(
        self, data: TrainingSet, groups: ArrayLike | None, summary: Summary, problem: Problem
    ) -> EBIC:
        if problem.penalty.differential:
            cause = "eBIC and StARS score sparse graphs, and under this norm each class's is dense."
            raise ValueError(
                Message(cause, Remedy("give {}", alpha="cv"), Remedy("a number as {}", "alpha"))
            )
        check_weights_are_counts(data)
        seed, counts = check_random_state(self.random_state).randint(2**31 - 1), summary.counts
        most = float(np.interp(problem.n_features, (1000, 10_000), _MOST_NULL_ROWS))
        classes = rows_by_class(data, groups, most if groups is None else max(most, len(data.X)))
        if groups is not None:
            counts = effective_counts(classes, counts, seed)
        if self.gamma != "auto":
            return EBIC(summary.covariances, counts, float(self.gamma))
        shared = problem.penalty.grouped and not problem.penalty.l1
        profits = null_profits(classes, counts, shared, seed, self.n_jobs)
        return EBIC(summary.covariances, counts, 0.0, profits)
