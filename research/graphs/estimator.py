"""The joint graphical lasso, as a scikit-learn estimator."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from sqda.estimators.base import Estimator, Outline, all_or_nothing, certified_fit, gaussians
from sqda.estimators.features import Features
from sqda.estimators.folds import make_folds
from sqda.estimators.inputs import TrainingSet, check_labelled, given_names
from sqda.estimators.parameters import (
    check_count,
    check_flag,
    check_grid,
    check_whole,
    warn_at_grid_end,
)
from sqda.estimators.regularizers import SparseParameters, SparseRegularizer
from sqda.estimators.summary import summarize_for_fit, summarize_moments
from sqda.graphs.covariance import CovarianceEstimator
from sqda.graphs.covariates import Design, adjusted, make_design
from sqda.graphs.ebic import EBIC
from sqda.graphs.factors import Hidden, find_factors
from sqda.graphs.fdr import FALSE_SHARE, Evidence, false_share_curve, fit_graph, obstacle_to_fdr
from sqda.graphs.matrices import given_moments
from sqda.graphs.null_tables import effective_counts, measure_chance
from sqda.graphs.rows import (
    Rows,
    Sample,
    check_weights_are_counts,
    class_normal_scores,
    warn_of_dependence,
)
from sqda.graphs.selection import (
    CrossValidation,
    Resampling,
    Rule,
    StARS,
    default_alphas,
    draw_subsamples,
    select,
)
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy, refusal
from sqda.solvers import Problem, Result
from sqda.solvers.inputs.checks import (
    ADD_A_RIDGE,
    Names,
    SingularCovarianceError,
    check_number,
    looks_like_covariance,
)
from sqda.solvers.penalties.latent import ranks

_RULES = ("fdr", "ebic", "stars", "cv")
_SCORES = {"ebic": "eBIC", "stars": "instability", "cv": "held-out negative log likelihood"}
_SPREAD_THINLY = Message(
    "The dependence is spread over so many pairs that too few can be singled out, as when a hidden "
    "factor causes it. So eBIC chose the graph, and its share of false edges is not known.",
    Remedy("allow hidden factors with {}", latent="auto"),
    "add rows",
)
_A_NUMBER = Remedy("a number as {}", "alpha")


@dataclass(eq=False, repr=False)
class JointGraphicalLasso(SparseParameters, CovarianceEstimator):
    """One sparse precision matrix per class, with a shared graph. Without `y`, the graphical lasso.

    It minimises the F of `SQDA`. scikit-learn's `GraphicalLasso(a)` on n rows is
    `JointGraphicalLasso(lam=n * a, standardize=False)`. docs/graphs.md describes the rules.

    Parameters
    ----------
    alpha : float from 0 to 1, or {"fdr", "ebic", "stars", "cv"}
        λ / λ_max, or the rule that chooses the graph: each pair's probability of being an edge,
        the extended BIC, stability over subsamples (StARS), or the held-out likelihood. Where "fdr"
        cannot serve, "ebic" does; see `fallback_`.
    false_share : float between 0 and 1
        The share of its edges that "fdr" expects to be false, at most.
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
    latent : "auto" or float, optional
        μ, which allows hidden factors: each precision is then sparse minus low rank, and the edges
        are the sparse part's. A factor must add about μ to the variance along some direction, in
        units of the standardised features. "auto" chooses μ, and may choose to have no factors.
    standardize, ridge, l1, norm, edge_weights, adaptive, missing, solver, tol, max_iter, n_jobs
        As for `SQDA`, but with no ridge by default.

    Attributes
    ----------
    precisions_, covariances_, means_ : arrays of shape (K, p, p), (K, p, p) and (K, p)
        In the data's units.
    precision_, covariance_, location_ : arrays
        The same without the first axis, if there is one class. Such a model also has the methods
        `mahalanobis`, `get_precision` and `error_norm` of scikit-learn's covariance estimators.
    low_rank_, ranks_ : arrays of shape (K, p, p) and (K,)
        With `latent`, the L_k in the data's units, and their ranks. The sparse parts are
        `precisions_ + low_rank_`. Both are None without it.
    classes_ : array
        The labels, in order; [0] without `y`.
    alpha_, lam_, gap_, converged_, n_iter_
        The penalty and the certificate, for the standardised and ridged covariances.
    covariate_ranks_ : array of shape (K,)
        The degrees of freedom that the covariates took from each class. None without any.
    rule_, fallback_ : str or None
        The rule that chose the graph; and if that is "ebic" in place of "fdr", the reason.
    edge_probabilities_ : array of shape (p, p)
        Under "fdr", each pair's probability of being an edge; None under any other rule. It is NaN
        for a column that was set aside, since the others determine it.
    edge_weights_ : array of shape (p, p)
        Under "fdr", small for the pairs that it kept and infinite for the others. With `lam_`,
        these state the problem that was solved. None under any other rule.
    latent_ : float or None
        The μ that was used.
    gamma_ : float
        The γ that was used. None with "cv", or without a rule.
    path_ : dict of arrays
        A rule's steps: `alpha`, `edges`, `score` (less is better) and `chosen`. None without one.
        Under "fdr" these, `gamma_` and `alpha_` are those of the eBIC that gave its first graph.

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

    alpha: float | str = "fdr"
    _: KW_ONLY
    false_share: float = FALSE_SHARE
    lam: float | None = None
    alphas: ArrayLike | None = None
    max_edges: int | None = None
    gamma: float | str = "auto"
    instability: float = 0.1
    n_subsamples: int = 20
    cv: object = 5
    random_state: int | np.random.RandomState | None = 0
    normal_scores: bool = False
    latent: float | str | None = None
    ridge: float = 0.0
    adaptive: bool = False

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        covariates: ArrayLike | Design | None = None,
    ) -> Self:
        """Fit the precisions. The rows of one group may depend on each other.

        `covariates`, with a row for each of X, are regressed out within each class, after any
        normal scores. A column of text or of pandas categories gets an effect for each value.
        """
        self._check_penalty()
        data = check_labelled(self, X, y, sample_weight)
        self._check_rows(data)
        self.class_features_: list[Features] | None = None
        if check_flag(self.normal_scores, "normal_scores"):
            data, self.class_features_ = class_normal_scores(data)
        design = make_design(covariates, len(data.X))
        sizes = np.bincount(data.codes + 1, data.counts)[1:].astype(float)
        self.covariate_ranks_: Indices | None = None
        given = data
        if covariates is not None:
            names = Names(given_names(self), data.classes.tolist())
            data, self.covariate_ranks_ = adjusted(data, design, names)
        regularizer = self._regularizer()
        penalty = self.alpha if self.lam is None else self.lam
        em_prior = not regularizer.is_plain_qda(len(data.classes), penalty, self.ridge)
        summary = summarize_for_fit(self, data, None, em_prior)
        self.classes_ = data.classes
        return self._fit(Sample(summary, Rows(given, data, groups, design)), regularizer, sizes)

    @all_or_nothing
    def fit_covariances(self, covariances: Any, counts: Any) -> Self:
        """Fit the precisions to covariance or correlation matrices, where there are no rows.

        `covariances` is one matrix, a list with one for each class, or a dict by class. `counts`
        has the number of rows behind each, in the same order or as a dict. A matrix may be a
        DataFrame, which names the features, and may hold one triangle, with NaN or 0 in the other.
        One that rounding has made slightly indefinite is mended, with a warning. The rules take the
        rows to have been Gaussian and independent, and `means_` are 0.
        """
        self._check_penalty()
        if self.alpha in ("stars", "cv"):
            cause = f"The rule {self.alpha} resamples rows, and a matrix has none."
            raise refusal(cause, Remedy("use {}", alpha="fdr"), _A_NUMBER)
        if check_flag(self.normal_scores, "normal_scores"):
            cause = "Normal scores are made from rows, and a matrix has none."
            raise refusal(cause, Remedy("leave out {}", "normal_scores"))
        moments, columns, self.classes_ = given_moments(covariances, counts)
        check_labelled(self, columns, None)  # which notes the features' number and names
        self.class_features_ = self.covariate_ranks_ = None
        names = Names(given_names(self), self.classes_.tolist())
        summary = summarize_moments(moments, self.standardize, names)
        return self._fit(Sample(summary, None), self._regularizer(), moments.counts)

    @property
    def low_rank_(self) -> Floats | None:
        """The part of each precision that hidden factors take away."""
        model = gaussians(self)
        if model.low_rank is None:
            return None
        return model.low_rank / np.outer(model.scale, model.scale)

    @property
    def ranks_(self) -> Indices | None:
        """The rank of each `low_rank_`. It depends on μ, and does not count the true factors."""
        return None if self.low_rank_ is None else ranks(self.low_rank_, self.precisions_)

    def _outline(self) -> Outline:
        """The models that earlier releases stored have no `rule_` and no probabilities."""
        curve, probabilities = None, getattr(self, "edge_probabilities_", None)
        chosen = {"alpha": self.alpha_}
        if probabilities is not None:
            chosen = {"false_share": self.false_share}
            curve = false_share_curve(probabilities, len(self._edges()[0]))
        elif path := self.path_:
            score = _SCORES.get(str(getattr(self, "rule_", self.alpha)), "score")
            curve = {"edges": path["edges"], score: path["score"], "chosen": path["chosen"]}
        return replace(
            super()._outline(),
            normal_scores=bool(self._class_features()),
            adjusted=getattr(self, "covariate_ranks_", None) is not None,
            chosen=chosen,
            edge_curve=curve,
            probabilities=probabilities,
        )

    def _without_search(self) -> Estimator:
        """For "fdr", which has no penalty to keep, take the one that gave about as many edges."""
        alpha, path = self.alpha_, self.path_
        if path and self._outline().probabilities is not None:
            sizes = np.maximum.accumulate(path["edges"])
            alpha = float(np.interp(len(self._edges()[0]), sizes, path["alpha"]))
        latent = getattr(self, "latent_", self.latent)
        return self._recast(
            type(self), alpha=alpha, lam=None, latent=latent, false_share=FALSE_SHARE
        )

    def _check_rows(self, data: TrainingSet) -> None:
        if len(data.X) < 2:
            raise ValueError("X has 1 sample, which has no covariance; give more rows.")
        if len(data.classes) == 1 and looks_like_covariance(data.X):
            raise ValueError(
                "X is a covariance or correlation matrix, not rows. Call fit_covariances(X, n), "
                "where n is the number of rows behind it."
            )
        if not self.ridge and len(alone := data.classes[data.sizes == 1].tolist()):
            cause = f"Class {alone[0]!r} has only one row, so it has no covariance."
            if len(alone) > 1:
                cause += f" In all, {len(alone):,} classes have one row."
            raise SingularCovarianceError(Message(cause, "leave out such rows", ADD_A_RIDGE))
        if self.lam is None and self.alpha in ("fdr", "ebic", "stars"):
            check_weights_are_counts(data)

    def _check_penalty(self) -> None:
        check_flag(self.standardize, "standardize")
        check_number(self.ridge, "ridge")
        if isinstance(self.gamma, str) and self.gamma != "auto":
            raise ValueError(f"gamma is {self.gamma!r}; give a number from 0, or auto.")
        if self.gamma != "auto":
            check_number(self.gamma, "gamma")
        if isinstance(self.latent, str) and self.latent != "auto":
            raise ValueError(f"latent is {self.latent!r}; give a positive number, or auto.")
        check_count(self.max_edges, "max_edges", 0)
        if check_number(self.false_share, "false_share", 1) in (0, 1):
            raise ValueError(f"false_share is {self.false_share}; give a share between 0 and 1.")
        if self.false_share != FALSE_SHARE and (self.alpha != "fdr" or self.lam is not None):
            cause = "A false share is a setting of the rule fdr, and another penalty was asked for."
            raise refusal(
                cause, Remedy("leave out {}", "false_share"), Remedy("use {}", alpha="fdr")
            )
        if self.lam is not None:
            check_number(self.lam, "lam")
            if self.alpha not in ("fdr", "ebic"):  # the default, and that of stored models
                raise ValueError("Give one of alpha and lam, and leave the other at its default.")
        elif not isinstance(self.alpha, str):
            check_number(self.alpha, "alpha", 1)
        elif self.alpha not in _RULES:
            raise ValueError(f"alpha is {self.alpha!r}; give a number, or {', '.join(_RULES)}.")

    def _fit(self, sample: Sample, regularizer: SparseRegularizer, sizes: Floats) -> Self:
        self.rule_ = self.alpha if isinstance(self.alpha, str) and self.lam is None else None
        self.path_: dict[str, Any] | None = None
        self.gamma_: float | None = None
        self.fallback_: str | None = None
        self.edge_probabilities_: Floats | None = None
        self.edge_weights_: Floats | None = None
        redundant = sample.redundant_columns() if self.rule_ else np.empty(0, np.intp)
        evidence = cache(lambda: Evidence(sample, redundant, self._seed(), self.n_jobs))
        hidden = None
        if self.latent == "auto":
            hidden = find_factors(evidence(), regularizer, self.ridge)
        self.latent_ = None if isinstance(self.latent, str) else self.latent
        if hidden:
            self.latent_ = float(f"{hidden.mu * sample.summary.typical_variance:.2g}")
        regularizer = replace(regularizer, latent=self.latent_)
        problem = regularizer.problem(sample.summary, self.ridge, 0.0)
        if problem.penalty.differential and len(sizes) == 1:
            raise ValueError(
                "This norm penalises how classes differ, and there is only one. Name the classes."
            )
        if self.lam is not None:
            (result,) = regularizer.solve(problem, [self.lam])
            self.alpha_ = self.lam / problem.lam_scale if self.lam < problem.lam_scale else 1.0
        elif not isinstance(self.alpha, str):
            (result,) = regularizer.solve(problem, [self.alpha * problem.lam_scale])
            self.alpha_ = float(self.alpha)
        elif self.rule_ == "fdr":
            result = self._keep_likely_edges(sample, regularizer, problem, evidence, hidden)
        else:
            result = self._follow_path(sample, regularizer, problem)
        if self.rule_ and sample.rows:
            warn_of_dependence(sample.rows.data, sample.rows.groups)
        model = sample.summary.model(result.blocks, sizes)
        return self._adopt(certified_fit(model, result, self.tol))

    def _keep_likely_edges(
        self,
        sample: Sample,
        regularizer: SparseRegularizer,
        problem: Problem,
        evidence: Callable[[], Evidence],
        hidden: Hidden | None,
    ) -> Result:
        """Follow the rule "fdr", or eBIC where that cannot serve."""
        obstacle = obstacle_to_fdr(problem)
        if self.gamma != "auto" or self.alphas is not None:
            obstacle = "a setting of eBIC was given"
        if self.latent not in (None, "auto"):
            obstacle = "the price of hidden factors was given"
        if obstacle:
            if self.false_share != FALSE_SHARE:
                cause = f"The false share has no effect: eBIC chose the graph, since {obstacle}."
                warnings.warn(Message(cause, Remedy("leave out {}", "false_share")), stacklevel=5)
            self.rule_, self.fallback_ = "ebic", obstacle
            return self._follow_path(sample, regularizer, problem)
        first, path, gamma = evidence().first_graph(regularizer, self.ridge, self.max_edges)
        pairs = hidden.pairs if hidden else evidence().settled(first)
        if not hidden and evidence().is_spread_thinly(pairs, first):
            warnings.warn(_SPREAD_THINLY, stacklevel=5)
            self.rule_, self.fallback_ = "ebic", "too few edges can be singled out"
            return self._follow_path(sample, regularizer, problem)
        self.path_, self.gamma_, self.edge_probabilities_ = path, gamma, pairs.probabilities
        self.alpha_ = float(path["alpha"][path["chosen"]].item())
        graph = pairs.likeliest(self.false_share, self.max_edges)
        lam = self.alpha_ * problem.lam_scale
        result, self.edge_weights_ = fit_graph(problem, regularizer, graph, lam)
        return result

    def _follow_path(
        self, sample: Sample, regularizer: SparseRegularizer, problem: Problem
    ) -> Result:
        given = self.alphas is not None
        alphas = default_alphas(regularizer.adaptive) if self.alphas is None else self.alphas
        grid = check_grid(alphas, "alphas", 1)
        ceiling = check_number(self.instability, "instability", 1)
        rule: Rule
        ebic = stars = None
        if self.rule_ != "cv":
            rule = ebic = self._ebic(sample, problem)
        if sample.rows and self.rule_ != "ebic":
            data, groups = sample.rows.data, sample.rows.groups
            rates = [alpha * problem.lam_scale / problem.counts.sum() for alpha in grid]
            resampling = Resampling(data, regularizer, self.standardize, self.ridge, rates)
            if ebic:
                n = check_whole(self.n_subsamples, "n_subsamples", 2)
                share = min(10 / np.sqrt(np.count_nonzero(data.counts)), 0.8)
                parts = draw_subsamples(data, groups, share, n, self.random_state)
                rule = stars = StARS(resampling, parts, ceiling, ebic)
            else:
                folds = make_folds(self.cv, data, groups)
                rule = CrossValidation(resampling, folds)
        result, self.path_ = select(
            regularizer, problem, grid, rule, max_edges=self.max_edges, stop_early=not given
        )
        self.alpha_, self.gamma_ = grid[rule.choice], ebic.gamma if ebic else None
        if stars:
            stars.warn_if_doubtful()
        if ebic:
            ebic.warn_if_doubtful(self.normal_scores, has_empty_graph=grid[0] == 1)
        if given:
            warn_at_grid_end("alphas", self.alpha_, grid, 0.0, 1.0)
        return result

    def _ebic(self, sample: Sample, problem: Problem) -> EBIC:
        if problem.penalty.differential:
            cause = "eBIC and StARS score sparse graphs, and under this norm each class's is dense."
            raise refusal(cause, Remedy("give {}", alpha="cv"), _A_NUMBER)
        seed = self._seed()
        if self.gamma == "auto":
            shared = problem.penalty.grouped and not problem.penalty.l1
            chance = measure_chance(sample, seed, self.n_jobs, shared=shared)
            return EBIC(sample, chance.counts, null_profits=chance.profits)
        counts = sample.summary.counts
        if sample.has_groups:
            counts = effective_counts(sample.null_rows(seed), counts, seed)
        return EBIC(sample, counts, float(self.gamma))

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))
