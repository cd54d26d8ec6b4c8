"""What every estimator of ours promises beyond scikit-learn's contract.

Its older pickles open, a fit that fails leaves it as it was, and it answers the few questions from
which `sqda.explain` builds its tables, plots and reports.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from sqda.runtime.arrays import Columns, Floats, Indices
from sqda.runtime.warning_filters import filters_kept

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Outline:
    """How a fitted model came about. What does not apply to it is None."""

    # Whether it is one Gaussian a class, so that its edges are all of its dependence.
    is_gaussian: bool = False
    normal_scores: bool = False
    # Whether covariates were taken out of the features.
    adjusted: bool = False
    gap: float | None = None
    # What an edge means, unless that is plain dependence; and whether it is a class difference.
    edge_meaning: str = ""
    differential: bool = False
    tree: Any = None  # community Bayes's `FeatureTree`
    # The parameters that a search chose, and the held-out rows by true and predicted class.
    chosen: dict[str, Any] = field(default_factory=dict)
    confusion: Floats | None = None
    # By how many standard errors it beats guessing on those rows.
    signal: float | None = None
    # Tables of candidates, each with a column `chosen`. The first has `edges` and any losses; the
    # second a parameter, `mean` and `std`; the third `edges`, `share`, `error` and `brier_score`.
    edge_curve: Columns | None = None
    score_curve: Columns | None = None
    frontier: Columns | None = None


class Terms(NamedTuple):
    """The parts of a classifier's log odds.

    `names` has the (kind, name) of each, the baseline first. `split(X, a, b)` returns their values,
    (n, terms), in each row's log odds of class a against class b. `note` is any caveat.
    """

    names: list[tuple[str, str]]
    split: Callable[[NDArray[Any], Indices, Indices], Floats]
    note: str = ""


class Estimator(BaseEstimator):
    """The base of every estimator. `sqda.explain` calls its private methods once it is fitted."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A parameter that is newer than the pickle takes its default."""
        super().__setstate__(type(self)().get_params(deep=False) | state)

    def _outline(self) -> Outline:
        """Only a search keeps these, and not in the files of the first releases."""
        confusion, signal = (getattr(self, name, None) for name in ("cv_confusion_", "cv_signal_"))
        return Outline(confusion=confusion, signal=signal)

    def _edges(self) -> tuple[Indices, Floats]:
        """Return the edges as columns i < j, (E, 2), and their partial correlations, (K, E)."""
        raise NotImplementedError

    def _strengths(self, partial: Floats) -> Floats:
        """Return each edge's size, here the root mean square of its `partial` correlations."""
        return np.asarray(np.sqrt(np.mean(partial**2, axis=0)))

    def _communities(self) -> list[Indices]:
        """Return the groups of columns that the model takes as independent."""
        raise NotImplementedError

    def _was_fitted_to(self, X: Any, members: NDArray[Any]) -> bool:
        """Tell whether these seem to be the training rows. `members` marks each class's, (K, n)."""
        raise NotImplementedError

    def _terms(self, incomplete: bool = False) -> Terms:
        """Return the parts of its log odds, for rows that may be `incomplete`."""
        raise ValueError(f"A {type(self).__name__} does not classify. Fit AutoSQDA or SQDA.")

    def _without_search(self) -> "Estimator":
        """Return an unfitted estimator that fits the same model at once, on one worker."""
        return self._recast(type(self))

    def _recast(self, kind: type["Estimator"], **changes: Any) -> "Estimator":
        """Return a `kind` with those of these parameters that it takes, and what was chosen."""
        given = self.get_params(deep=False) | self._outline().chosen | changes | {"n_jobs": 1}
        taken = kind().get_params(deep=False)
        return kind(**{name: value for name, value in given.items() if name in taken})


def all_or_nothing(fit: F) -> F:
    """Make a `fit` that raises, or is interrupted, leave its estimator as it was.

    One that succeeds forgets how the command line read the last fit's table.
    """

    @wraps(fit)
    def guarded(self: Estimator, *arguments: Any, **keywords: Any) -> Any:
        before = dict(vars(self))
        for name in ("fill_values_", "reading_"):
            self.__dict__.pop(name, None)
        try:
            with filters_kept():
                return fit(self, *arguments, **keywords)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(F, guarded)
