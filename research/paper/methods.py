"""The user's own classifiers, as further rows of the tables.

Each is fitted whenever it is given, since nothing can tell whether its code, or code that it calls,
has changed. Its results are saved apart from the paper's, which are therefore never fitted again.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.metrics import zero_one_loss


@dataclass(frozen=True)
class Method:
    """A user's classifier, and the name that they gave it."""

    name: str
    model: BaseEstimator

    @property
    def row(self) -> str:
        """Its name in a table, which no row of ours has."""
        return f"{self.name} (yours)"

    def errors(self, train: tuple[Any, Any], tests: list[Any], seed: int) -> list[float]:
        """Fit a copy, with `seed` for each unset `random_state`; return its error on each test."""
        model = clone(self.model)
        for key, value in model.get_params().items():
            if key.rpartition("__")[2] == "random_state" and value is None:
                model.set_params(**{key: seed})
        X, y = train
        try:
            model.fit(X.copy(), np.copy(y))  # it may write in them
            # Not `score`, which a search measures by its own `scoring`.
            return [float(zero_one_loss(truth, model.predict(rows))) for rows, truth in tests]
        except Exception as error:
            raise ValueError(
                f"{self.name} failed on {len(y):,} rows of {X.shape[1]} features in "
                f"{len(np.unique(y))} classes ({type(error).__name__}: {error}). Correct it, or "
                "name only the tables that it can take."
            ) from error


def check_methods(methods: Mapping[str, Any]) -> list[Method]:
    """Return each named class or instance as a `Method`, if it is a scikit-learn classifier."""
    if not isinstance(methods, Mapping):
        raise ValueError("methods must name each classifier; give a dict, such as {'mine': model}.")
    remedy = (
        "Derive it from ClassifierMixin and BaseEstimator, in that order, with fit and predict. "
        "If the class needs arguments, give an instance."
    )
    checked = []
    for name, given in methods.items():
        try:
            model = clone(given() if isinstance(given, type) else given)
            classifies = is_classifier(model)
        except Exception as error:
            raise ValueError(f"{name} is no scikit-learn estimator ({error}). {remedy}") from error
        if not classifies:
            raise ValueError(f"{name} is no classifier. {remedy}")
        checked.append(Method(name, model))
    return checked


def read_rows(file: Path) -> pd.DataFrame:
    """Return the results of all the user's methods for one table."""
    try:
        columns = ["case", "replication", "measure", "value"]
        return pd.read_csv(file, usecols=columns, dtype={"value": float})
    except ValueError as error:
        raise ValueError(f"{file} is damaged. Delete it, and give your methods again.") from error


def with_rows(
    results: pd.DataFrame, file: Path, fitted: list[Method]
) -> tuple[pd.DataFrame, list[str]]:
    """Add the rows in a file, each at the end of its case. Say which may predate their code."""
    added = read_rows(file)
    cases = pd.concat([results, added]).groupby("case", sort=False)
    fresh = {method.row for method in fitted}
    remarks = [
        f"{row} is from an earlier run. Give it again to refit it, or delete results/{file.name} "
        "to drop your rows."
        for row in added["measure"].unique()
        if row not in fresh
    ]
    return pd.concat(own for _, own in cases), remarks
