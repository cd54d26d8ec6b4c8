"""How SQDA and DRDA are fitted, at given parameters or at cross-validated ones."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from sqda.classifiers.gaussian import GaussianClassifier
from sqda.classifiers.inputs import (
    TrainingSet,
    check_training_set,
    feature_names,
    warn_small_classes,
)
from sqda.classifiers.parameters import check_grid, check_number, check_priors
from sqda.classifiers.regularizers import Regularizer, Step, edge_mass, qda_edge_mass
from sqda.classifiers.summary import summarize
from sqda.classifiers.tuning.folds import make_folds
from sqda.classifiers.tuning.search import Search


class PathClassifier(GaussianClassifier, ABC):
    """A Gaussian classifier whose precisions lie on a path."""

    @abstractmethod
    def _regularizer(self) -> Regularizer:
        """Return the path of the final fit."""

    def _record(self, step: Step) -> None:
        """Set the attributes that only this path has."""

    def _fit_along(
        self, data: TrainingSet, alphas: Sequence[float], ridge: float, pooling: float
    ) -> Iterator[Self]:
        """Fit this estimator at each of the decreasing `alphas` in turn."""
        regularizer, priors = self._regularizer(), check_priors(self.priors, len(data.classes))
        summary = summarize(data, self.standardize, self._names())
        inputs = summary.shrunk(ridge, pooling), summary.counts, summary.names
        full_mass = qda_edge_mass(*inputs)
        for step in regularizer.steps(*inputs, alphas):
            self._model = summary.model(step.precisions, priors)
            self.s_ = edge_mass(step.precisions) / full_mass
            self._record(step)
            yield self
        warn_small_classes(
            data.classes[~summary.covariances.diagonal().any(axis=1)].tolist(),
            "only one distinct row, so ridge and pooling alone set the covariance. Add rows.",
        )

    def _names(self) -> list[str] | None:
        return feature_names(self) if hasattr(self, "feature_names_in_") else None


class FixedClassifier(PathClassifier):
    """A classifier at a given `alpha`, `ridge` and `pooling`."""

    alpha: float

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. A sample weight counts as that many copies of its row."""
        alpha = check_number(self.alpha, "alpha", 1)
        data = check_training_set(self, X, y, sample_weight)
        (fitted,) = self._fit_along(data, [alpha], *self._shrinkage())
        return fitted

    def path(
        self, X: ArrayLike, y: ArrayLike, alphas: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> list[Self]:
        """Return a fitted copy of this estimator for each alpha, each with the paper's `s_`.

        The moments are computed once, and each fit starts from that of the next larger alpha.
        """
        grid, model = check_grid(alphas, "alphas", 1), clone(self)
        data = check_training_set(model, X, y, sample_weight)
        fits = zip(grid, model._fit_along(data, grid, *self._shrinkage()), strict=True)
        copies = {alpha: copy.copy(fit) for alpha, fit in fits}
        for alpha, fit in copies.items():
            fit.alpha = alpha
        return [copies[alpha] for alpha in np.ravel(alphas).tolist()]

    def _shrinkage(self) -> tuple[float, float]:
        return check_number(self.ridge, "ridge"), check_number(self.pooling, "pooling", 1)


class TunedClassifier(PathClassifier):
    """A classifier whose `alpha`, `ridge` and `pooling` are chosen by cross-validation."""

    _DEFAULT_ALPHAS: ClassVar[Sequence[float]]

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate, and fit the best candidate to all rows. `groups` go to the splitter."""
        data = check_training_set(self, X, y, sample_weight)
        search = Search(
            self._search_regularizer(),
            check_grid(self._DEFAULT_ALPHAS if self.alphas is None else self.alphas, "alphas", 1),
            check_grid(self.ridges, "ridges"),
            check_grid(self.poolings, "poolings", 1),
            check_priors(self.priors, len(data.classes)),
            self.scoring,
            stop_early=self.alphas is None,
        )
        folds = make_folds(self.cv, data, groups)
        table, best = search.run(data, folds, self.standardize, self._names(), self.n_jobs)
        self.cv_results_: dict[str, Any] = table
        self.best_index_ = best
        self.best_score_ = float(table["mean_test_score"][best])
        self.alpha_ = float(table["alpha"][best])
        self.ridge_ = float(table["ridge"][best])
        self.pooling_ = float(table["pooling"][best])
        (fitted,) = self._fit_along(data, [self.alpha_], self.ridge_, self.pooling_)
        return fitted

    def _search_regularizer(self) -> Regularizer:
        """Return the path that the folds walk."""
        return self._regularizer()
