"""The choices that the paper leaves open, and the steps that its experiments share.

The grids are even in the paper's standardised tuning parameter, s, and not in alpha.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sqda.classifiers import DRDA, DRDACV, SQDA, SQDACV
from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back

_FOLDS = 5
_CHOICES = {
    "means": ("random", "axes"),
    "folds": ("contiguous", "shuffled"),
    "mean_norm": ("stated", "table5"),
}
# A rough path, four steps at a time, measures s until it is nearly 1.
_ROUGH = np.r_[0.95, 0.8, 0.65, 0.5, np.geomspace(1, 1e-12, 25)[1:]].reshape(-1, 4)
_NEARLY_QDA = 0.9


@dataclass(frozen=True)
class Settings:
    """Everything that a result depends on.

    Parameters
    ----------
    quick : bool
        Two replications and short grids, instead of the paper's 50 or 20.
    seed : int
        Seeds every replication.
    means : {"random", "axes"}
        The directions of the simulated means: drawn anew in each replication, or the first axes.
    folds : {"contiguous", "shuffled"}
        The five folds on real data.
    grid : int
        The number of values on SQDA's and DRDA's paths, which are evenly spaced in √s.
    mean_norm : {"stated", "table5"}
        The norm of Table 3's means: √(tr Σ / p) as the paper states, or Table 5's √(2 tr Σ / p).

    Raises
    ------
    ValueError
        If a setting is none of these.

    Examples
    --------
    >>> from sqda.paper import Settings
    >>> settings = Settings(quick=True, folds="shuffled")
    """

    quick: bool = False
    seed: int = 0
    means: str = "random"
    folds: str = "contiguous"
    grid: int = 25
    mean_norm: str = "stated"

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            value = getattr(self, name)
            if value not in allowed:
                raise ValueError(f"{name} is {value!r}; choose {' or '.join(allowed)}.")
        if self.grid < 3:
            raise ValueError(f"grid is {self.grid}; give at least 3 values.")

    def splitter(self) -> KFold:
        """Return the five folds."""
        if self.folds == "shuffled":
            return KFold(_FOLDS, shuffle=True, random_state=self.seed)
        return KFold(_FOLDS)

    def searches(self, cv: object, train: tuple[Any, Any]) -> dict[str, SQDACV | DRDACV]:
        """Return the paper's two models exactly, tuned by error counts along these rows' paths."""
        size = min(self.grid, 8) if self.quick else self.grid
        exact: dict[str, Any] = {"cv": cv, "scoring": "accuracy", "standardize": False, "n_jobs": 1}
        return {
            "SQDA": SQDACV(
                spaced_by_s(SQDA(tol=1e-4, n_jobs=1), train, size), [0], [0], cv_tol=1e-6, **exact
            ),
            "DRDA": DRDACV(spaced_by_s(DRDA(), train, size), [0], [0], **exact),
        }


def unpenalised_logistic() -> LogisticRegression:
    """Return the paper's LR."""
    return LogisticRegression(C=np.inf, max_iter=5000)


def baselines(seed: int) -> dict[str, BaseEstimator]:
    """Return the paper's other classifiers, at the defaults of the R packages that it used."""
    return {
        "SVM": make_pipeline(StandardScaler(), SVC(C=1, gamma="auto")),
        "kNN": KNeighborsClassifier(1),
        "random forest": RandomForestClassifier(500, max_features="sqrt", random_state=seed),
    }


def error(model: BaseEstimator, data: tuple[Any, Any]) -> float:
    """Return the share of rows that a fitted model misclassifies."""
    return float(1 - model.score(*data))


def path_errors(
    search: SQDACV | DRDACV, train: tuple[Any, Any], test: tuple[Any, Any]
) -> pd.DataFrame:
    """Return the cross-validation and test errors along a fitted search's one path."""
    kind = SQDA if isinstance(search, SQDACV) else DRDA
    results = search.cv_results_
    model = kind(standardize=search.standardize, ridge=search.ridge_, pooling=search.pooling_)
    path = model.path(*train, results["alpha"])
    return pd.DataFrame(
        {
            "method": kind.__name__,
            "s": [fit.s_ for fit in path],
            **error_curves(search, path, test),
            "chosen": results["alpha"] == search.alpha_,
        }
    )


def error_curves(
    search: BaseEstimator, fits: Iterable[BaseEstimator], test: tuple[Any, Any]
) -> dict[str, Any]:
    """Return a search's errors and its refits' test errors, each with its standard error."""
    results, errors = search.cv_results_, np.array([error(fit, test) for fit in fits])
    return {
        "cv": 1 - results["mean_test_score"],
        "test": errors,
        "cv_se": results["std_test_score"] / np.sqrt(_FOLDS - 1),
        "test_se": np.sqrt(errors * (1 - errors) / len(test[1])),
    }


@contextmanager
def fixed_grids() -> Iterator[None]:
    """Silence the advice to widen a grid: the protocol fixes each beforehand."""
    with held_back("The best .* is at the end of its grid"):
        yield


def spaced_by_s(model: SQDA | DRDA, train: tuple[Any, Any], size: int) -> Floats:
    """Return alphas from 1 to 0 whose s, for the paper's exact model, are evenly spaced in √s.

    The root gives as many values to s below 0.25, where sparse models win, as to all the rest.
    """
    model.set_params(standardize=False, ridge=0)
    alphas, s = [1.0], [0.0]
    for rough in _ROUGH:
        for fit in model.path(*train, rough):
            if fit.s_ > s[-1]:
                alphas.append(fit.alpha)
                s.append(fit.s_)
        if s[-1] >= _NEARLY_QDA:
            break
    wanted = np.linspace(0, 1, size) ** 2
    inside = np.exp(PchipInterpolator(s, np.log(alphas))(np.minimum(wanted, s[-1])))
    # Near QDA, 1 − s is proportional to alpha.
    return np.asarray(inside * np.minimum((1 - wanted) / (1 - s[-1]), 1))
