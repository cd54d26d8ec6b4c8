"""Diagonally regularised discriminant analysis, the paper's baseline."""

from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from sqda.classifiers.fitting import FixedClassifier
from sqda.classifiers.tuning.grid_search import TunedClassifier
from sqda.classifiers.tuning.scoring import Scoring
from sqda.estimators.base import Estimator
from sqda.estimators.parameters import POOLINGS, RIDGE, RIDGES, Priors
from sqda.estimators.regularizers import DiagonalRegularizer


@dataclass(eq=False, repr=False)
class DRDA(FixedClassifier):
    """QDA with the covariances (1 − alpha) S_k + alpha diag(S_k), the paper's baseline.

    `ridge=0` is the paper's model exactly.

    Parameters
    ----------
    alpha : float from 0 to 1
        1 is naive Bayes and 0 is QDA.
    standardize, ridge, pooling, priors, missing
        As for `SQDA`.

    Raises
    ------
    ValueError
        If a parameter is out of range, or X holds a value that it may not. `fit` raises these.
    SingularCovarianceError
        If a class's covariance stays singular.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import DRDA
    >>> X, y = load_iris(return_X_y=True)
    >>> DRDA(0, ridge=0).fit(X, y).score(X, y)
    0.98
    """

    alpha: float = 0.1
    _: KW_ONLY
    standardize: bool = True
    ridge: float = RIDGE
    pooling: float = 0.0
    priors: Priors | None = None
    missing: str = "error"

    def _regularizer(self) -> DiagonalRegularizer:
        return DiagonalRegularizer()


@dataclass(eq=False, repr=False)
class DRDACV(TunedClassifier):
    """`DRDA` with `alpha`, `ridge` and `pooling` chosen by cross-validation, as in `SQDACV`.

    Parameters
    ----------
    alphas, ridges, poolings, cv, scoring, n_jobs
        As for `SQDACV`, whose attributes this has too, but for the certificate.
    standardize, priors, missing
        As for `SQDA`.

    Raises
    ------
    ValueError
        As for `DRDA`, or if no candidate can be scored.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import DRDACV
    >>> X, y = load_iris(return_X_y=True)
    >>> DRDACV(alphas=[1, 0], ridges=[0.03], poolings=[0]).fit(X, y).alpha_
    0.0
    """

    _DEFAULT_ALPHAS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02, 0.0)

    alphas: ArrayLike | None = None
    ridges: ArrayLike = RIDGES
    poolings: ArrayLike = POOLINGS
    _: KW_ONLY
    cv: object = 5
    scoring: Scoring = "neg_brier_score"
    standardize: bool = True
    priors: Priors | None = None
    missing: str = "error"
    n_jobs: int | None = None

    def _regularizer(self) -> DiagonalRegularizer:
        return DiagonalRegularizer()

    def _search_regularizers(self) -> tuple[DiagonalRegularizer, None]:
        return DiagonalRegularizer(only_scores=True), None

    def _without_search(self) -> Estimator:
        return self._recast(DRDA)
