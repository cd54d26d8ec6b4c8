"""The attributes and methods that a graph shares with scikit-learn's covariance estimators."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted

from sqda.estimators.base import GaussianEstimator, gaussians
from sqda.estimators.features import Features
from sqda.estimators.inputs import check_rows, known_codes
from sqda.estimators.missing import fill
from sqda.runtime.arrays import Floats
from sqda.solvers.linalg import inverses


class CovarianceEstimator(GaussianEstimator):
    """A Gaussian for each class. What scikit-learn defines for one Gaussian needs one class."""

    @property
    def covariances_(self) -> Floats:
        """The inverses of `precisions_`."""
        return inverses(self.precisions_)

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

    def get_precision(self) -> Floats:
        """Return the only class's precision."""
        return self.precision_

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each row's squared distance from the only class's mean, in the values it has."""
        self._check_unadjusted()
        precision, rows = self.precision_, check_rows(self, X)
        if maps := self._class_features():
            rows = maps[0].of(rows)
        centred = fill(np.asarray(rows, float), self.location_, precision).rows
        return np.asarray(np.sum(centred @ precision * centred, axis=1))

    def error_norm(
        self,
        comp_cov: ArrayLike,
        norm: str = "frobenius",
        scaling: bool = True,
        squared: bool = True,
    ) -> float:
        """Return how far the only class's covariance is from `comp_cov`, as scikit-learn does."""
        plain = EmpiricalCovariance()
        plain.covariance_ = self.covariance_
        return float(plain.error_norm(np.asarray(comp_cov), norm, scaling, squared))

    def score(self, X: ArrayLike, y: ArrayLike | None = None) -> float:
        """Return the rows' mean log density: each in its class, or without `y` in the mixture."""
        self._check_unadjusted()
        model, rows = gaussians(self), check_rows(self, X)
        if maps := self._class_features():
            each = [model.log_likelihoods(own.of(rows))[:, k] for k, own in enumerate(maps)]
            densities = np.column_stack(each)
        else:
            densities = model.log_likelihoods(rows)
        if y is None or len(self.priors_) == 1:
            return float(logsumexp(densities, axis=1, b=self.priors_).mean())
        codes = known_codes(self, y, len(densities))
        return float(densities[np.arange(len(codes)), codes].mean())

    def _check_unadjusted(self) -> None:
        check_is_fitted(self)
        if self._outline().adjusted:
            raise ValueError(
                "This model is of what the covariates leave, so it cannot score plain rows. To "
                "choose its penalty by held-out likelihood, give alpha='cv'."
            )

    def _class_features(self) -> list[Features] | None:
        return getattr(self, "class_features_", None)  # which sqda 0.2 did not have

    def _only(self, name: str) -> Floats:
        if len(self.priors_) > 1:
            raise AttributeError(f"This model has {len(self.priors_)} classes; use {name}.")
        return np.asarray(getattr(self, name)[0])
