"""The real tables on which the classifiers are compared, and their splits."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn import datasets as bundled
from sklearn.model_selection import StratifiedShuffleSplit

from sqda.data import datasets
from sqda.data.download import fetch

Rows: TypeAlias = tuple[NDArray[Any], NDArray[Any]]

_MOST_TRAINING_ROWS = 1000
# `SQDACV` cannot search thousands of genes, so every method gets only the most variable.
_GENES = 100


def labelled(name: str, n_columns: int | None = None) -> Rows:
    """Return a table whose class is in `label`, optionally with its most variable columns alone."""
    table = fetch(f"{name}.csv.gz")
    X = table.drop(columns=["label", "round"], errors="ignore").to_numpy(float)
    kept = np.sort(np.argsort(-X.var(axis=0), kind="stable")[:n_columns])
    return X[:, kept], table["label"].to_numpy()


def _joined(parts: tuple[datasets.Dataset, ...]) -> Rows:
    return np.vstack([part.X for part in parts]), np.concatenate([part.y for part in parts])


def _raw_spam() -> Rows:
    rows = fetch("spam.data").to_numpy(float)
    return rows[:, :-1], rows[:, -1].astype(int)


TABLES: dict[str, Callable[[], Any]] = {
    "breast cancer": partial(bundled.load_breast_cancer, return_X_y=True),
    "digits": partial(bundled.load_digits, return_X_y=True),
    "iris": partial(bundled.load_iris, return_X_y=True),
    "khan": partial(labelled, "khan", _GENES),
    "libras": partial(labelled, "libras"),
    "musk": partial(labelled, "musk"),
    "myo7": partial(labelled, "myo7"),
    "nci60": partial(datasets.load_nci60, n_types=5, n_genes=_GENES),
    "phoneme": datasets.load_phoneme,
    "sorlie": partial(labelled, "sorlie", _GENES),
    "spam": _raw_spam,
    "vowel": lambda: _joined(datasets.load_vowels(classes=range(1, 12))),
    "wine": partial(bundled.load_wine, return_X_y=True),
    "zip 3 and 8": lambda: _joined(datasets.load_digits()),
}
# Every third, on which `AutoSQDA`'s defaults were not tuned.
SET_ASIDE = tuple(TABLES)[::3]


def splits(table: Rows, n_splits: int, seed: int) -> Iterator[tuple[Rows, Rows]]:
    """Yield stratified training and test rows: two thirds, or at most 1,000, and the rest."""
    X, y = table
    rows, size = np.asarray(X, dtype=float), min(2 * len(y) // 3, _MOST_TRAINING_ROWS)
    splitter = StratifiedShuffleSplit(
        n_splits, train_size=size, test_size=len(y) - size, random_state=seed
    )
    for train, test in splitter.split(rows, y):
        yield (rows[train], y[train]), (rows[test], y[test])
