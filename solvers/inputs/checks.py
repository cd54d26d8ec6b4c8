"""Refuse rows or covariances that pose no problem, or one without an answer, and say why.

Rows are read in chunks, so that a memory-mapped array is never copied whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy, refusal
from sqda.solvers.linalg import ROUNDING, diagonals, is_positive_definite, symmetric, unit_diagonal

# Single precision's rounding passes; a real asymmetry does not.
_ASYMMETRY = 1e-5
# Two prints of one correlation differ by at most this much.
_TYPED = 0.011
# Squares of covariances and of precisions must not overflow.
_VARIANCE_RANGE = 1e130
# The first two are the quickest to recognise.
_NUMBERS = (float, int, Real)

ADD_A_RIDGE = Remedy("add a ridge ({})", "ridge")
_CHUNK_CELLS = 2**19
_FEWEST_CHUNK_ROWS = 256
_UNLABELLED = (
    "y has a missing label, or mixes types. Drop unlabelled rows, and make the labels all strings "
    "or all numbers."
)


class SingularCovarianceError(ValueError):
    """A class's covariance is singular in a way that the penalty does not repair.

    Examples
    --------
    >>> from sqda.solvers import Problem, SingularCovarianceError, solve
    >>> try:
    ...     solve(Problem([[[1, 1], [1, 1]]], [10]), lam=0)
    ... except SingularCovarianceError:
    ...     print("add a ridge")
    add a ridge
    """


@dataclass(frozen=True)
class Names:
    """What messages call the features and the classes; positions where there are no names."""

    features: Sequence[object] | None
    classes: Sequence[object] | None

    def feature(self, j: int) -> str:
        return f"feature {j if self.features is None else repr(self.features[j])}"

    def take(self, features: Indices) -> "Names":
        """Return the names of these features, which keep their positions in the whole."""
        kept = features.tolist()
        if self.features is not None:
            kept = [self.features[j] for j in kept]
        return Names(kept, self.classes)

    def label(self, k: int) -> str:
        return f"class {k if self.classes is None else repr(self.classes[k])}"

    def of_class(self, k: int) -> str:
        """Return " of class k", or nothing where there is only one."""
        return f" of {self.label(k)}" if len(self.classes or ()) > 1 else ""


def check_covariances(covariances: ArrayLike, counts: Floats, names: Names) -> Floats:
    """Return a copy of the matrices, made exactly symmetric."""
    from sqda.solvers.kernels.packing import symmetrize

    matrices = np.asarray(covariances, dtype=float, order="C").view()
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise ValueError(
            f"covariances has shape {matrices.shape}; give (K, p, p), one matrix per class."
        )
    if counts.shape != (len(matrices),) or not all(0 < n < np.inf for n in counts.tolist()):
        raise ValueError(f"counts is {counts}; give {len(matrices)} positive class sizes.")
    matrices.flags.writeable, checked = False, np.empty(matrices.shape)
    if symmetrize(matrices, _ASYMMETRY, checked):
        return checked
    if not np.isfinite(matrices).all():
        k, _, j = np.argwhere(~np.isfinite(matrices))[0]
        raise ValueError(
            f"The covariance of {names.label(k)} has NaN or infinity at {names.feature(j)}. "
            "Drop that feature, or impute its missing values."
        )
    check_variances(diagonals(matrices), names)
    lopsided = np.abs(unit_diagonal(matrices) - unit_diagonal(checked))
    k, i, j = np.unravel_index(lopsided.argmax(), lopsided.shape)
    i, j = sorted((i, j))
    raise ValueError(
        f"The covariance of {names.label(int(k))} is not symmetric: entries ({i}, {j}) and "
        f"({j}, {i}) differ. If that is noise, pass (S + S.T) / 2."
    )


def is_semidefinite(covariances: Floats) -> bool:
    """Tell whether every matrix is positive semidefinite, but for rounding."""
    correlations = unit_diagonal(covariances)
    diagonals(correlations)[...] += ROUNDING
    return is_positive_definite(correlations)


def looks_like_covariance(table: Floats) -> bool:
    """Tell whether a table of three rows or more is a covariance matrix, or one triangle of it."""
    if table.ndim != 2 or not 3 <= len(table) == table.shape[1]:
        return False
    values, at = np.asarray(table, dtype=float), np.triu_indices(len(table), 1)
    diagonal, upper, lower = values.diagonal(), values[at], values.T[at]
    diagonal = np.ones(len(values)) if np.isnan(diagonal).all() else diagonal
    if not (diagonal > 0).all():
        return False
    units = np.sqrt(diagonal[at[0]] * diagonal[at[1]])
    for filled, other in ((lower / units, upper / units), (upper / units, lower / units)):
        is_mirror = np.isnan(other).all() or (np.abs(filled - other) <= _TYPED).all()
        # The other side may hold zeros, or a second group's correlations.
        is_mirror |= (not other.any() or (diagonal == 1).all()) and (np.abs(filled) < 1).all()
        if is_mirror and filled.any() and (np.abs(filled) <= 1 + _TYPED).all():
            return True
    return False


def check_variances(variances: Floats, names: Names) -> Floats:
    """Return the variances if all are positive; otherwise F is unbounded."""
    usable = (variances > 1 / _VARIANCE_RANGE) & (variances < _VARIANCE_RANGE)
    if usable.all():
        return variances
    k, j = np.argwhere(~usable)[0]
    if variances[k, j] == 0:
        here, anywhere = "", ""
        if len(variances) > 1:
            here, anywhere = f" within {names.label(k)}", " in some class"
        cause = f"The {names.feature(j)} is constant{here}, so the objective is unbounded."
        if (n := np.count_nonzero((variances == 0).any(axis=0))) > 1:
            cause += f" In all, {n:,} features are constant{anywhere}."
        raise SingularCovarianceError(Message(cause, ADD_A_RIDGE, "drop such features"))
    if variances[k, j] < 0:
        raise ValueError(
            f"The variance of {names.feature(j)} in {names.label(k)} is negative, "
            f"{variances[k, j]:.3g}, so the matrix is not a covariance. Check how it was computed."
        )
    raise ValueError(
        f"The variance of {names.feature(j)} in {names.label(k)} is {variances[k, j]:.3g}; it "
        f"must lie between {1 / _VARIANCE_RANGE:g} and {_VARIANCE_RANGE:g}. Rescale the feature."
    )


def check_invertible(covariances: Floats, names: Names) -> None:
    """Raise an error unless the unpenalised problem has a minimiser."""
    for k, correlation in enumerate(unit_diagonal(covariances)):
        diagonals(correlation)[...] -= ROUNDING
        if not is_positive_definite(correlation[None]):
            raise SingularCovarianceError(
                Message(
                    f"The covariance of {names.label(k)} is singular (too few rows, or "
                    "collinear features), so λ = 0 has no solution.",
                    Remedy("use a penalty ({}) above 0", "alpha"),
                    ADD_A_RIDGE,
                )
            )


def check_edge_weights(weights: ArrayLike | None, n_features: int) -> Floats | None:
    """Return the weights made exactly symmetric, with ones on the diagonal."""
    if weights is None:
        return None
    try:
        w = np.array(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The edge weights must be a matrix of numbers ({error}).") from error
    if w.shape != (n_features, n_features):
        raise ValueError(f"The edge weights have shape {w.shape}; give {(n_features,) * 2}.")
    diagonals(w)[...] = 1
    if not (w >= 0).all():
        i, j = np.argwhere(~(w >= 0))[0]
        raise ValueError(
            f"The edge weight ({i}, {j}) is {w[i, j]:g}; give a positive number, 0 to free the "
            "edge, or inf to forbid it."
        )
    if (lopsided := ~np.isclose(w, w.T, rtol=_ASYMMETRY, atol=0)).any():
        i, j = np.argwhere(lopsided)[0]
        raise ValueError(
            f"The edge weights are not symmetric: ({i}, {j}) is {w[i, j]:g} and ({j}, {i}) is "
            f"{w[j, i]:g}. Give each edge one weight."
        )
    return symmetric(w)


def check_number(value: object, name: str, upper: float = np.inf) -> float:
    """Return `value` as a float if it is a finite number from 0 to `upper`."""
    if not isinstance(value, _NUMBERS) or not 0 <= float(value) <= upper or value == np.inf:
        allowed = "zero or more" if upper == np.inf else f"from 0 to {upper:g}"
        raise ValueError(f"{name} is {value!r}; give a finite number, {allowed}.")
    return float(value)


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


def masked_as_nan(X: Any) -> Any:
    """Put NaN in the masked cells of a NumPy masked array, or of a list of its rows."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        X = np.ma.asarray(X)
    if np.ma.isMaskedArray(X) and X.dtype.kind in "biufO" and X.mask.any():
        return np.where(X.mask, np.nan, X.data)
    return X


def refuse_masked(**arrays: Any) -> None:
    """Refuse masked entries, since NumPy's conversions would use the values under them."""
    for name, values in arrays.items():
        if np.ma.isMaskedArray(values) and values.mask.any():
            raise ValueError(
                f"{name} is masked in row {np.argmax(values.mask)}, and only X may have missing "
                "values. Drop such rows, or fill the entries in."
            )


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
            raise refusal(cause, *first, "drop the row or the column", "replace the value")


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats | None:
    """Return one float weight per row, or None. A weight counts as that many copies of its row."""
    if sample_weight is None:
        return None
    refuse_masked(sample_weight=sample_weight)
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
    refuse_masked(y=y)
    rows, labels = np.asarray(masked_as_nan(X)), np.asarray(y)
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
