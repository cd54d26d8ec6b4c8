"""What every estimator of ours promises beyond scikit-learn's contract."""

from typing import Any

from sklearn.base import BaseEstimator


class Estimator(BaseEstimator):
    """An estimator whose older pickles still open."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A parameter that is newer than the pickle takes its default."""
        super().__setstate__(type(self)().get_params(deep=False) | state)
