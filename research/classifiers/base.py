"""What every estimator of ours promises beyond scikit-learn's contract."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator

from sqda.runtime.warning_filters import filters_kept

F = TypeVar("F", bound=Callable[..., Any])


class Estimator(BaseEstimator):
    """An estimator whose older pickles still open."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A parameter that is newer than the pickle takes its default."""
        super().__setstate__(type(self)().get_params(deep=False) | state)


def all_or_nothing(fit: F) -> F:
    """Make a `fit` that raises, or is interrupted, leave its estimator as it was."""

    @wraps(fit)
    def guarded(self: Estimator, *arguments: Any, **keywords: Any) -> Any:
        before = dict(vars(self))
        try:
            with filters_kept():
                return fit(self, *arguments, **keywords)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(F, guarded)
