"""Check and read labelled rows in chunks, so that a memory-mapped array is never copied whole."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy

_CHUNK_CELLS = 2**19
_FEWEST_CHUNK_ROWS = 256
_UNLABELLED = (
    "y has a missing label, or mixes types. Drop unlabelled rows, and make the labels all strings "
    "or all numbers."
)


def row_chunks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Split the rows into runs of a few megabytes."""
    step = max(_CHUNK_CELLS // n_columns, _FEWEST_CHUNK_ROWS)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def column_names(X: ArrayLike) -> list[str] | None:
    """Return a DataFrame's column names, or None for an array."""
    return list(X.columns) if hasattr(X, "columns") else None


def has_missing(X: NDArray[Any]) -> bool:
    """Tell whether any cell is NaN."""
    return X.dtype.kind == "f" and any(np.isnan(X[rows]).any() for rows in row_chunks(*X.shape))


def check_finite(
    X: NDArray[Any],
    names: Sequence[str] | None = None,
    *remedies: Remedy | str,
    allow_missing: bool = False,
) -> None:
    """Raise an error that names the first cell that is infinite, or NaN unless that is allowed.

    The `remedies` are for a NaN, besides the obvious ones.
    """
    for rows in row_chunks(*X.shape):
        finite = ~np.isinf(X[rows]) if allow_missing else np.isfinite(X[rows])
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            value = "NaN" if np.isnan(X[rows][row, column]) else "infinity"
            name = column if names is None else repr(names[column])
            cause = f"X contains {value} in column {name}, row {rows.start + row}."
            first = remedies if value == "NaN" else ()
            raise ValueError(
                Message(cause, *first, "drop the row or the column", "replace the value")
            )


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats | None:
    """Return one float weight per row, or None. A weight counts as that many copies of its row."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; give one weight per row.")
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight has a negative or non-finite value; correct or zero it.")
    if not weights.any():
        raise ValueError("Every sample weight is zero; give some rows a positive weight.")
    return weights


def encode_labels(y: NDArray[Any], weights: Floats | None) -> tuple[NDArray[Any], Indices]:
    """Return the sorted classes that have weight, and each row's index in them (−1 if none)."""
    chunks = list(row_chunks(len(y), 8))
    try:
        seen = [
            np.unique(y[run] if weights is None else y[run][weights[run] > 0]) for run in chunks
        ]
        classes = np.unique(np.concatenate(seen))
    except TypeError as error:
        raise ValueError(_UNLABELLED) from error
    if (classes != classes).any():
        raise ValueError(_UNLABELLED)
    codes = np.empty(len(y), dtype=np.min_scalar_type(-2 * len(classes)))
    for run in chunks:
        codes[run] = np.where(np.isin(y[run], classes), np.searchsorted(classes, y[run]), -1)
    return classes, codes


def check_samples(
    X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None, names: Sequence[str] | None
) -> tuple[NDArray[Any], NDArray[Any], Indices, Floats | None]:
    """Return the rows, classes, codes and weights of a labelled table."""
    rows, labels = np.asarray(X), np.asarray(y)
    if rows.ndim != 2 or not rows.size or labels.shape != (len(rows),):
        raise ValueError(
            f"X has shape {rows.shape} and y {labels.shape}; give a table and one label per row."
        )
    if rows.dtype.kind not in "biuf":
        try:
            rows = rows.astype(float, casting="safe" if rows.dtype.kind == "c" else "unsafe")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"X must hold real numbers ({error}). Drop or encode the rest."
            ) from error
    check_finite(rows, names)
    weights = check_weights(sample_weight, len(rows))
    return rows, *encode_labels(labels, weights), weights
