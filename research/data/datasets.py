"""The data sets of *The Elements of Statistical Learning*, prepared as the paper has them.

A file is found on this machine or else on the book's site, and its shape is checked.
"""

import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.output.files import PathLike, atomic_path

_SITE = "https://hastie.su.domains/ElemStatLearn/datasets/"
_TIMEOUT_SECONDS = 30.0
_GZIP = b"\x1f\x8b"
_SPAM_WORDS = (
    "make address all 3d our over remove internet order mail receive will people report addresses "
    "free business email you credit your font 000 money hp hpl george 650 lab labs telnet 857 data "
    "415 85 technology 1999 parts pm direct cs meeting original project re edu table conference "
    "; ( [ ! $ # capitals_average capitals_longest capitals_total"
)


class MissingDataError(FileNotFoundError):
    """A data file is not on this machine, and cannot be downloaded."""


class _Layout(NamedTuple):
    shape: tuple[int, int]
    is_csv: bool
    on_site: bool = True
    is_complete: bool = True


# The shapes of the complete CSV files that the site does not have.
_LOCAL = {
    "abalone": (4177, 9),
    "ada": (4147, 48),
    "australian": (690, 15),
    "bupa": (345, 7),
    "dermatology": (338, 35),
    "german": (1000, 25),
    "kc1": (2109, 22),
    "khan": (83, 2309),
    "libras": (360, 91),
    "musk": (476, 167),
    "myo7": (10437, 66),
    "nci60": (64, 6831),
    "newthyroid": (215, 6),
    "page-blocks": (5472, 11),
    "phoneme": (4509, 258),
    "pima": (768, 9),
    "saheart": (462, 9),
    "segment": (2310, 19),
    "sorlie": (85, 457),
    "spectfheart": (267, 45),
    "wisconsin": (683, 10),
    "yeast": (1459, 9),
}
_FILES = {
    "zip.train.gz": _Layout((7291, 257), is_csv=False),
    "zip.test.gz": _Layout((2007, 257), is_csv=False),
    "vowel.train": _Layout((528, 12), is_csv=True),
    "vowel.test": _Layout((462, 12), is_csv=True),
    "spam.data": _Layout((4601, 58), is_csv=False),
    "bfi.csv.gz": _Layout((2800, 26), is_csv=True, on_site=False, is_complete=False),
} | {f"{name}.csv.gz": _Layout(shape, True, on_site=False) for name, shape in _LOCAL.items()}


def fetch(name: str, data_dir: PathLike | None = None) -> pd.DataFrame:
    """Read a file from `data_dir`, SQDA_DATA or the user's cache, or download it to the cache.

    SQDA_DATA_URL names a mirror of the site; empty, it forbids downloads.
    """
    import pooch

    cached = Path(pooch.os_cache("sqda")) / name
    for folder in filter(None, (data_dir, os.environ.get("SQDA_DATA"), cached.parent)):
        path = Path(folder) / name
        if path.is_file():
            try:
                return _parse(path, _FILES[name])
            except ValueError as error:
                raise ValueError(f"{path} is damaged: {error}. Replace or delete it.") from error

    remedy = f"Put {name} in {data_dir or cached.parent}, or name its folder in SQDA_DATA."
    site = os.environ.get("SQDA_DATA_URL", _SITE)
    if not site or not _FILES[name].on_site:
        raise MissingDataError(f"Cannot find {name}. {remedy}")
    url = f"{site.rstrip('/')}/{name}"
    try:
        with atomic_path(cached) as scratch:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, scratch, None)
            content = scratch.read_bytes()
            # Without a Content-Length, nothing else shows that the last number is whole.
            if not content.startswith(_GZIP) and content[-1:] != b"\n":
                raise ValueError("it was cut short")
            return _parse(scratch, _FILES[name])
    except (OSError, ValueError) as error:
        raise MissingDataError(f"Cannot download {url} ({error}). {remedy}") from error


def _parse(path: Path, layout: _Layout) -> pd.DataFrame:
    # A server may or may not have unzipped the file on its way.
    with path.open("rb") as file:
        compression = "gzip" if file.read(2) == _GZIP else None
    form = {} if layout.is_csv else {"sep": r"\s+", "header": None}
    try:
        table = pd.read_csv(path, compression=compression, **form)
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(str(error)) from error
    if table.shape != layout.shape or (layout.is_complete and table.isna().any(axis=None)):
        raise ValueError(f"expected {layout.shape} full rows and columns, found {table.shape}")
    return table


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
