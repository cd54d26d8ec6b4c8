"""The real tables on which the classifiers are compared, and their splits."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn import datasets as bundled
from sklearn.model_selection import GroupShuffleSplit, StratifiedShuffleSplit

from sqda.data import datasets
from sqda.data.datasets import fetch
from sqda.runtime.arrays import Floats, Indices

_MOST_TRAINING_ROWS = 1000
# `SQDACV` cannot search thousands of genes, so every method gets only the most variable.
_GENES = 100
# The vowels come speaker by speaker, and each speaker says each of the 11 six times.
_ROWS_PER_SPEAKER = 66
_MISSING_SHARE = 0.2


class Rows(NamedTuple):
    """Features and classes, and the speaker or recording of each row if the table has them."""

    X: NDArray[Any]
    y: NDArray[Any]
    groups: NDArray[Any] | None = None

    def take(self, rows: Indices) -> "Rows":
        """Return these rows."""
        groups = None if self.groups is None else self.groups[rows]
        return Rows(self.X[rows], self.y[rows], groups)


def labelled(name: str, n_columns: int | None = None) -> Rows:
    """Return a table whose class is in `label`, optionally with its most variable columns alone."""
    table = fetch(f"{name}.csv.gz")
    X = table.drop(columns=["label", "round"], errors="ignore").to_numpy(float)
    kept = np.sort(np.argsort(-X.var(axis=0), kind="stable")[:n_columns])
    groups = table["round"].to_numpy(str) if "round" in table else None
    return Rows(X[:, kept], table["label"].to_numpy(), groups)


def joined(*parts: tuple[Any, Any]) -> Rows:
    """Return the rows of one or more pairs (X, y), end to end."""
    return Rows(np.vstack([X for X, _ in parts], dtype=float), np.hstack([y for _, y in parts]))


def _phoneme() -> Rows:
    utterances = fetch("phoneme.csv.gz")["speaker"]  # such as train.dr1.mcpm0.sa1
    speakers = utterances.str.split(".").str[2].to_numpy(str)
    return joined(datasets.load_phoneme())._replace(groups=speakers)


def _vowel() -> Rows:
    rows = joined(*datasets.load_vowels(classes=range(1, 12)))
    return rows._replace(groups=np.arange(len(rows.y)) // _ROWS_PER_SPEAKER)


def _raw_spam() -> Rows:
    rows = fetch("spam.data").to_numpy(float)
    return Rows(rows[:, :-1], rows[:, -1].astype(int))


# The tables on which `AutoSQDA`'s steps and grids were developed.
DEVELOPMENT: dict[str, Callable[[], Rows]] = {
    "breast cancer": lambda: joined(bundled.load_breast_cancer(return_X_y=True)),
    "digits": lambda: joined(bundled.load_digits(return_X_y=True)),
    "iris": lambda: joined(bundled.load_iris(return_X_y=True)),
    "khan": partial(labelled, "khan", _GENES),
    "libras": partial(labelled, "libras"),
    "musk": partial(labelled, "musk"),
    "myo7": partial(labelled, "myo7"),
    "nci60": lambda: joined(datasets.load_nci60(n_types=5, n_genes=_GENES)),
    "phoneme": _phoneme,
    "sorlie": partial(labelled, "sorlie", _GENES),
    "spam": _raw_spam,
    "vowel": _vowel,
    "wine": lambda: joined(bundled.load_wine(return_X_y=True)),
    "zip 3 and 8": lambda: joined(*datasets.load_digits()),
}
_GENERAL = (
    "abalone ada australian bupa dermatology german kc1 newthyroid page-blocks pima saheart "
    "segment spectfheart wisconsin yeast"
)
TABLES = DEVELOPMENT | {name: partial(labelled, name) for name in _GENERAL.split()}


def splits(table: Rows, n_splits: int, seed: int) -> Iterator[tuple[Rows, Rows]]:
    """Yield training and test rows.

    Two thirds of the rows train, up to 1,000, in the classes' proportions, and the rest test. Where
    there are groups, a third of them test, and up to 1,000 random rows of the others train.
    """
    if table.groups is None:
        size = min(2 * len(table.y) // 3, _MOST_TRAINING_ROWS)
        sizes = {"train_size": size, "test_size": len(table.y) - size}
        stratified = StratifiedShuffleSplit(n_splits, **sizes, random_state=seed)
        for train, test in stratified.split(table.X, table.y):
            yield table.take(train), table.take(test)
        return
    rng = np.random.default_rng(seed)
    grouped = GroupShuffleSplit(n_splits, test_size=1 / 3, random_state=seed)
    for train, test in grouped.split(*table):
        yield table.take(rng.permutation(train)[:_MOST_TRAINING_ROWS]), table.take(test)


def with_missing_values(X: Floats, rng: np.random.Generator, dependent: bool = False) -> Floats:
    """Return a copy that lacks a fifth of its cells: any, or else `dependent` on other columns.

    Then a third of the columns stay complete. Each other one follows one of those, and its chance
    of being missing rises evenly with that one's rank, from 0 to twice the mean.
    """
    n, p = X.shape
    chances = np.full(X.shape, _MISSING_SHARE)
    if dependent:
        complete = rng.permutation(p)[: max(p // 3, 1)]
        ranks = (rankdata(X[:, rng.choice(complete, p)], axis=0) - 0.5) / n
        chances *= 2 * ranks * p / (p - len(complete))
        chances[:, complete] = 0
    return np.where(rng.random(X.shape) < chances, np.nan, X)
