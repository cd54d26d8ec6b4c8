"""How a classifier predicts, and how SQDA and DRDA are fitted at given parameters."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin, clone

from sqda.classifiers.log_odds import log_odds_terms
from sqda.estimators.base import (
    Estimator,
    Fit,
    GaussianEstimator,
    Terms,
    all_or_nothing,
    certified_fit,
)
from sqda.estimators.features import learn_features
from sqda.estimators.inputs import (
    TrainingSet,
    check_rows,
    check_training_set,
    kept_names,
    warn_small_classes,
)
from sqda.estimators.parameters import (
    Calibration,
    Setting,
    check_grid,
    check_priors,
    read_parameters,
)
from sqda.estimators.regularizers import Regularizer, edge_mass, qda_edge_mass
from sqda.estimators.summary import summarize_for_fit
from sqda.runtime.arrays import Floats
from sqda.solvers.inputs.checks import check_number, has_missing, refuse_masked, row_chunks

_HEAVY_TAILS_NOTE = (
    "This model has heavy tails. What is split is the difference of two squared distances, "
    "times one positive factor for each row, which is smaller for a row far from both classes. "
    "The terms add up exactly, but through that factor each depends on the whole row."
)


class Classifier(ClassifierMixin, Estimator, ABC):
    """Prediction by the largest score."""

    classes_: NDArray[Any]

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return each row's most probable class."""
        rows = check_rows(self, X)
        labels = np.empty(len(rows), dtype=self.classes_.dtype)
        for run in row_chunks(*rows.shape):
            labels[run] = self.classes_[self._row_scores(rows[run]).argmax(axis=1)]
        return labels

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the posterior probabilities, one column for each of `classes_`."""
        return np.asarray(softmax(self._scores(X), axis=1))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Return the logarithms of the posterior probabilities, without underflow."""
        return np.asarray(log_softmax(self._scores(X), axis=1))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the rows that it classifies rightly."""
        refuse_masked(y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))

    def _scores(self, X: ArrayLike) -> Floats:
        return self._row_scores(check_rows(self, X))

    @abstractmethod
    def _row_scores(self, rows: NDArray[Any]) -> Floats:
        """Return checked rows' log probabilities, up to a constant for each row."""


class GaussianClassifier(Classifier, GaussianEstimator):
    """A classifier that is fitted along a regularizer's path."""

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return each class's discriminant score; for two classes, the log odds of the second."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _terms(self, incomplete: bool = False) -> Terms:
        model, features = self._model, kept_names(self)
        edges = (f"{features[i]} × {features[j]}" for i, j in model.edge_blocks.edges()[0].tolist())
        names = [("baseline", "baseline"), *(("feature", name) for name in features)]
        note = _HEAVY_TAILS_NOTE if model.degrees_of_freedom else ""
        names += [("edge", name) for name in edges]
        if incomplete:
            names.append(("edge", "pairs linked by a missing value"))
        return Terms(names, partial(log_odds_terms, model, incomplete), note)

    def _row_scores(self, rows: NDArray[Any]) -> Floats:
        return self._model.scores(rows)

    @abstractmethod
    def _regularizer(self) -> Regularizer:
        """Return the regularizer of the final fit."""

    def _fits(
        self,
        data: TrainingSet,
        setting: Setting,
        alphas: Mapping[float, Calibration],
        priors: Floats | None = None,
    ) -> Iterator[Fit]:
        """Yield the fit at each of the decreasing `alphas`, with its own calibration.

        Any `priors` replace the estimator's, where the classes of `data` are not its own.
        """
        regularizer = self._regularizer()
        priors = check_priors(self.priors, data.classes) if priors is None else priors
        features, incomplete = learn_features(data, setting), has_missing(data.X)

        def needs_prior(alpha: float) -> bool:
            strengths = alpha, setting.ridge, setting.pooling
            return incomplete and not regularizer.is_plain_qda(len(data.classes), *strengths)

        for em_prior, own in groupby(alphas, needs_prior):
            summary = summarize_for_fit(self, data, features, em_prior)
            inputs, grid = (summary, setting.ridge, setting.pooling), list(own)
            full_mass = qda_edge_mass(*inputs)
            for alpha, step in zip(grid, regularizer.steps(*inputs, grid), strict=True):
                model = replace(summary.model(step.precisions, priors), **alphas[alpha]._asdict())
                fit = Fit(_model=model, s_=edge_mass(step.precisions) / full_mass)
                if step.result:
                    fit |= certified_fit(model, step.result, self.tol)
                yield fit
        flat, alone = ~summary.covariances.diagonal().any(axis=1), data.sizes == 1
        outcome = "so ridge and pooling alone set the covariance"
        warn_small_classes(
            data.classes[alone].tolist(), f"only one distinct row, {outcome}. Add rows."
        )
        warn_small_classes(
            data.classes[flat & ~alone].tolist(),
            f"no spread in the features of this fit ({len(summary.scale):,}), {outcome}. Check "
            "whether they are constant there by mistake.",
        )


class FixedClassifier(GaussianClassifier):
    """A classifier at a given `alpha`, `ridge` and `pooling`."""

    alpha: float

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. A sample weight counts as that many copies of its row."""
        alpha = check_number(self.alpha, "alpha", 1)
        data = check_training_set(self, X, y, sample_weight)
        (fit,) = self._path(data, [alpha])
        return self._adopt(fit)

    def path(
        self, X: ArrayLike, y: ArrayLike, alphas: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> list[Self]:
        """Return a fitted copy of this estimator for each alpha, each with the paper's `s_`.

        The moments are computed once, and each fit starts from that of the next larger alpha.
        """
        grid, model = check_grid(alphas, "alphas", 1), clone(self)
        data = check_training_set(model, X, y, sample_weight)
        copies = {
            alpha: copy.copy(model).set_params(alpha=alpha)._adopt(fit)  # noqa: SLF001
            for alpha, fit in zip(grid, model._path(data, grid), strict=True)  # noqa: SLF001
        }
        return [copies[alpha] for alpha in np.ravel(alphas).tolist()]

    def _path(self, data: TrainingSet, alphas: Sequence[float]) -> Iterator[Fit]:
        steps = dict.fromkeys(alphas, read_parameters(Calibration, self))
        return self._fits(data, read_parameters(Setting, self), steps)
