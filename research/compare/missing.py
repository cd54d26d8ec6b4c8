"""Ways to treat missing values, on real tables: `python -m sqda.compare.missing [CSV [METHOD…]]`.

A fifth of the cells go from the training rows and the test rows, in two ways. The arguments are as
for `sqda.compare.accuracy`.
"""

import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sqda.classifiers import AutoSQDA
from sqda.compare import accuracy
from sqda.compare.tables import TABLES, Rows, splits, with_missing_values
from sqda.output.terminal import plain_errors, show_frame

_MODEL = "model"
_COMPLETE = "complete rows"
_PATTERNS = {"at random": False, "depending on others": True}
# IterativeImputer takes minutes a fit with hundreds of predictors for each column.
_MOST_PREDICTORS = 50


def _auto(train: Rows, *steps: Any, missing: str = "error") -> Any:
    pipeline = make_pipeline(*steps, AutoSQDA(missing=missing, n_jobs=1))
    return pipeline.fit(train.X, train.y, autosqda__groups=train.groups)


def _iterative(train: Rows) -> Any:
    nearest = _MOST_PREDICTORS if train.X.shape[1] > _MOST_PREDICTORS else None
    imputer = IterativeImputer(n_nearest_features=nearest, random_state=0)
    return _auto(train, StandardScaler(), imputer)


METHODS: dict[str, Callable[[Rows], Any]] = {
    _COMPLETE: _auto,
    _MODEL: lambda train: _auto(train, missing="model"),
    "median": lambda train: _auto(train, SimpleImputer(strategy="median")),
    "iterative": _iterative,
    "boosting": accuracy.METHODS["boosting"],
}


def compare_missing(
    methods: Collection[str] = METHODS,
    tables: Collection[str] = TABLES,
    n_splits: int = 3,
    seed: int = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return one row for each table, split, pattern of missing values and method."""
    tasks = []
    for name in tables:
        for number, complete in enumerate(splits(TABLES[name](), n_splits, seed)):
            for pattern in _PATTERNS:
                keys = {"table": name, "split": number, "pattern": pattern}
                incomplete = _with_gaps(complete, pattern, [seed, number])
                for method in methods:
                    split = complete if method == _COMPLETE else incomplete
                    tasks.append((keys, method, METHODS[method], *split))
    return accuracy.try_methods(tasks, n_jobs).drop(columns="share of edges")


def _with_gaps(split: tuple[Rows, Rows], pattern: str, seed: list[int]) -> tuple[Rows, Rows]:
    train, test = split
    rng = np.random.default_rng(seed)
    X = with_missing_values(np.vstack([train.X, test.X]), rng, _PATTERNS[pattern])
    n = len(train.X)
    return train._replace(X=X[:n]), test._replace(X=X[n:])


def ratios(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return each method's mean, and ours over it. A table is the unit of the standard error."""
    rows = []
    for pattern, own in results.groupby("pattern", sort=False):
        means = own.pivot_table(column, "table", "method", sort=False)
        for name, part in accuracy.by_use(means).items():
            for method in part:
                ratio = part[_MODEL].mean() / part[method].mean()
                error = (part[_MODEL] - ratio * part[method]).sem() / part[method].mean()
                rows.append((pattern, name, method, part[method].mean(), ratio, error))
    return pd.DataFrame(rows, columns=["pattern", "tables", "method", "mean", "ours / it", "SE"])


if __name__ == "__main__":
    with plain_errors():
        columns = ["table", "split", "pattern", "method"]
        runs = accuracy.run_methods(compare_missing, METHODS, columns, *sys.argv[1:])
        if _MODEL in set(runs["method"]):
            for title in ("error", "Brier score", "seconds"):
                show_frame(ratios(runs, title).round(4), title)
