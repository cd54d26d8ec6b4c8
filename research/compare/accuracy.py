"""Test error of the defaults against the classical rules: `python -m sqda.compare.accuracy`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets as bundled
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sqda.classifiers import DRDACV, SQDA, SQDACV
from sqda.data import datasets
from sqda.output.terminal import plain_errors, progress_bars, show_table
from sqda.solvers.runtime.tasks import run_tasks

_MOST_TRAINING_ROWS = 1000


def compare_accuracy(n_splits: int = 3, seed: int = 0, n_jobs: int | None = None) -> pd.DataFrame:
    """Return each method's test error on each table, and their mean."""
    splits = list(_splits(n_splits, seed))
    rows = run_tasks(
        _errors, splits, total=len(splits), label="Tables", n_jobs=n_jobs, prefer="processes"
    )
    table = pd.DataFrame(rows).groupby("table", sort=False).mean()
    table.loc["mean"] = table.mean()
    return table.reset_index()


def _splits(n_splits: int, seed: int) -> Iterator[tuple[Any, ...]]:
    """Yield the published split of a table that has one, and otherwise random halves."""
    tables = {
        "phoneme": datasets.load_phoneme(),
        "nci60": datasets.load_nci60(n_types=5, n_genes=100),
        "spam": datasets.load_spam(),
        **{
            name: getattr(bundled, f"load_{name}")(return_X_y=True)
            for name in ("digits", "breast_cancer", "wine", "iris")
        },
    }
    for name, (X, y) in tables.items():
        rows, size = np.asarray(X), min(len(y) // 2, _MOST_TRAINING_ROWS)
        splitter = StratifiedShuffleSplit(n_splits, train_size=size, random_state=seed)
        for train, test in splitter.split(rows, y):
            yield name, (rows[train], y[train]), (rows[test], y[test])
    yield "zip 3 and 8", *datasets.load_digits()
    yield "vowel", *datasets.load_vowels(classes=range(1, 12))


def _errors(name: str, train: tuple[Any, Any], test: tuple[Any, Any]) -> dict[str, object]:
    shrinkage = GridSearchCV(
        QuadraticDiscriminantAnalysis(solver="eigen"),
        {"shrinkage": [0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]},
    )
    methods = {
        "SQDACV": SQDACV(),
        "DRDACV": DRDACV(),
        "SQDA": SQDA(),
        "LDA": LinearDiscriminantAnalysis(),
        "naive Bayes": GaussianNB(),
        "shrinkage QDA": make_pipeline(StandardScaler(), shrinkage),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # small classes and grid edges
        return {"table": name} | {m: 1 - e.fit(*train).score(*test) for m, e in methods.items()}


if __name__ == "__main__":
    with plain_errors():
        with progress_bars():
            errors = compare_accuracy(n_jobs=-1)
        show_table(list(errors), errors.itertuples(index=False))
