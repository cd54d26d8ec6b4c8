"""The data sets of *The Elements of Statistical Learning*, prepared as the paper has them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.download import fetch
from sqda.output.files import PathLike

_SPAM_WORDS = (
    "make address all 3d our over remove internet order mail receive will people report addresses "
    "free business email you credit your font 000 money hp hpl george 650 lab labs telnet 857 data "
    "415 85 technology 1999 parts pm direct cs meeting original project re edu table conference "
    "; ( [ ! $ # capitals_average capitals_longest capitals_total"
)


class Dataset(NamedTuple):
    """Named features and one label per row."""

    X: pd.DataFrame
    y: NDArray[Any]


def load_digits(data_dir: PathLike | None = None, pool: int = 2) -> tuple[Dataset, Dataset]:
    """Return the training and test threes and eights, each `pool` × `pool` block averaged."""

    def read(name: str) -> Dataset:
        rows = fetch(name, data_dir).to_numpy(float)
        rows = rows[np.isin(rows[:, 0], (3, 8))]
        side = 16 // pool
        pixels = rows[:, 1:].reshape(-1, side, pool, side, pool).mean(axis=(2, 4))
        names = [f"pixel_{r}_{c}" for r in range(side) for c in range(side)]
        return Dataset(
            pd.DataFrame(pixels.reshape(len(rows), -1), columns=names), rows[:, 0].astype(int)
        )

    return read("zip.train.gz"), read("zip.test.gz")


def load_vowels(
    data_dir: PathLike | None = None, classes: Sequence[int] = (6, 7, 9, 10)
) -> tuple[Dataset, Dataset]:
    """Return the training and test rows of these vowels, speaker by speaker."""

    def read(name: str) -> Dataset:
        table = fetch(name, data_dir)
        table = table[table["y"].isin(classes)].reset_index(drop=True)
        return Dataset(table.filter(like="x."), table["y"].to_numpy())

    return read("vowel.train"), read("vowel.test")


def load_spam(data_dir: PathLike | None = None) -> Dataset:
    """Return all 4,601 messages, with the features log(x + 0.1)."""
    rows = fetch("spam.data", data_dir).to_numpy(float)
    features = pd.DataFrame(np.log(rows[:, :-1] + 0.1), columns=_SPAM_WORDS.split())
    return Dataset(features, rows[:, -1].astype(int))


def load_phoneme(data_dir: PathLike | None = None) -> Dataset:
    """Return the log-periodograms of five phonemes."""
    table = fetch("phoneme.csv.gz", data_dir)
    return Dataset(table.filter(like="x."), table["g"].to_numpy(str))


def load_nci60(
    data_dir: PathLike | None = None, n_types: int | None = None, n_genes: int | None = None
) -> Dataset:
    """Return gene expression, optionally of the largest tumour types and most variable genes."""
    table = fetch("nci60.csv.gz", data_dir)
    types = table["tumour"].value_counts().index[:n_types]
    table = table[table["tumour"].isin(types)].reset_index(drop=True)
    genes = table.drop(columns="tumour")
    kept = np.sort(np.argsort(-genes.to_numpy().var(axis=0), kind="stable")[:n_genes])
    return Dataset(genes.iloc[:, kept], table["tumour"].to_numpy(str))
