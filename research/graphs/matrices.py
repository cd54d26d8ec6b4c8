"""Check covariance or correlation matrices as papers print them: rounded, or as one triangle."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Flag, refusal
from sqda.solvers.inputs.checks import Names, check_covariances, check_variances, is_semidefinite
from sqda.solvers.inputs.covariances import DenseCovariances, Moments
from sqda.solvers.linalg import diagonals, outers, unit_diagonal, with_eigenvalues

# Rounding p × p correlations to two decimals moves an eigenvalue by up to about half of this √p.
_ROUNDING = 0.012
_UNNOTICED = 1e-4


def given_moments(covariances: Any, counts: Any) -> tuple[Moments, pd.DataFrame, NDArray[Any]]:
    """Return the moments, with means of 0; a frame that has their columns; and the classes."""
    if isinstance(covariances, Mapping):
        classes = np.array(sorted(covariances))
        counts = _by_class(counts, list(covariances))
        matrices = [covariances[label] for label in classes.tolist()]
    else:
        is_list = isinstance(covariances, list | tuple) and np.ndim(covariances[:1]) == 3
        matrices = list(covariances) if is_list or _is_stack(covariances) else [covariances]
        classes = np.arange(len(matrices))
    if not len(matrices):
        raise ValueError("covariances is empty; give a matrix for each class.")
    sizes = _sizes(counts, classes)
    labels = list(getattr(matrices[0], "columns", [])) or None
    names = Names(labels, classes.tolist())
    whole = [_in_order(matrix, labels) for matrix in matrices]
    if len({matrix.shape for matrix in whole}) > 1:
        raise ValueError("The matrices differ in size; give each class the same features.")
    for k, matrix in enumerate(whole):
        _check_entries(matrix, names, k)
    checked = check_covariances(whole, sizes, names)
    check_variances(diagonals(checked), names)
    stack = DenseCovariances(checked if is_semidefinite(checked) else _mended(checked, names))
    means = np.zeros(checked.shape[:2])
    return Moments(sizes, means, stack), pd.DataFrame(means, columns=labels), classes


def _is_stack(covariances: Any) -> bool:
    return getattr(covariances, "ndim", 2) == 3


def _by_class(counts: Any, labels: list[Any]) -> Any:
    """Return the counts as a dict, if they can be. Those with no labels are in the order given."""
    if isinstance(counts, pd.Series) and set(counts.index) == set(labels):
        return counts.to_dict()
    if not isinstance(counts, Mapping) and np.shape(counts) == (len(labels),):
        return dict(zip(labels, counts, strict=True))
    return counts


def _sizes(counts: Any, classes: NDArray[Any]) -> Floats:
    counts = _by_class(counts, classes.tolist())
    if isinstance(counts, Mapping):
        counts = [counts.get(label, np.nan) for label in classes.tolist()]
    sizes = np.atleast_1d(np.asarray(counts, dtype=float))
    if sizes.shape != classes.shape or not ((sizes >= 2) & (sizes < np.inf)).all():
        raise ValueError(
            f"counts is {counts!r}; give the number of rows behind each of the {len(classes)} "
            "matrices, which is at least 2."
        )
    return sizes


def _in_order(matrix: Any, labels: list[Any] | None) -> Floats:
    """Return a whole matrix, with its rows and columns in the order of `labels` if it has any."""
    if labels is None or not isinstance(matrix, pd.DataFrame):
        return _completed(matrix)
    if set(matrix.columns) != set(labels):
        raise ValueError("The matrices name different features; give each class the same ones.")
    rows = matrix.loc[matrix.columns] if set(matrix.index) == set(labels) else matrix
    order = matrix.columns.get_indexer(labels)
    return np.asarray(_completed(rows)[np.ix_(order, order)])


def _completed(matrix: ArrayLike) -> Floats:
    """Mirror a triangle whose other side is NaN or 0. A diagonal of NaN is that of correlations."""
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"A matrix must hold numbers alone ({error}). Put any names in its index."
        ) from error
    if values.ndim != 2 or len(values) != values.shape[1] or not values.size:
        raise ValueError(
            f"A matrix has shape {values.shape}; give a square one, or use fit for rows."
        )
    upper = np.triu_indices(len(values), 1)
    for side in (values, values.T):
        is_blank = np.isnan(side[upper]).all()
        if is_blank or (not np.nan_to_num(side[upper]).any() and np.isfinite(side.T[upper]).all()):
            side[upper] = side.T[upper]
    if np.isnan(values.diagonal()).all():
        np.fill_diagonal(values, 1)
    return values


def _check_entries(matrix: Floats, names: Names, k: int) -> None:
    """Refuse a blank entry, a diagonal that cannot hold variances, or two triangles that differ."""
    subject = f"The matrix{names.of_class(k)}"
    one_triangle = Flag("read one triangle with {}", triangle="lower"), Flag("{}", triangle="upper")
    if np.isnan(matrix).any():
        i, j = np.argwhere(np.isnan(matrix))[-1]
        raise refusal(
            f"{subject} has no entry for {names.feature(i)} and {names.feature(j)}.",
            "fill it in",
            "leave out one of the two",
            *(() if np.isnan(matrix[j, i]) else one_triangle),
        )
    variances = matrix.diagonal()
    if (impossible := (variances <= 0) & matrix.any(axis=0)).any():
        j = int(impossible.argmax())
        raise refusal(
            f"{subject} has {variances[j]:g} on its diagonal at {names.feature(j)}, which cannot "
            "be its variance. Distances and partial correlations cannot be fitted.",
            "if it holds plain correlations, write 1 there",
            Flag("give {}", diagonal="ones"),
            Flag("{} for a triangle without its diagonal", diagonal="absent"),
        )
    with np.errstate(invalid="ignore"):  # an infinite entry is refused later
        differs = np.abs(matrix - matrix.T) > _UNNOTICED * np.sqrt(np.outer(variances, variances))
    if differs.any():
        i, j = np.argwhere(differs)[0]
        raise refusal(
            f"{subject} is not symmetric, as when two groups share a table: {names.feature(i)} and "
            f"{names.feature(j)} have {matrix[j, i]:g} below the diagonal, and {matrix[i, j]:g} "
            "above it.",
            "correct the entry",
            "empty one triangle",
            *one_triangle,
        )


def _mended(covariances: Floats, names: Names) -> Floats:
    """Raise the least eigenvalues of the correlations, if rounding can have made them negative."""
    correlations = unit_diagonal(covariances)
    values, vectors = np.linalg.eigh(correlations)
    mended = unit_diagonal(with_eigenvalues(vectors, np.maximum(values, -values[:, :1] / 10)))
    changes = np.abs(mended - correlations).max(axis=(1, 2))
    subject = f"The matrix{names.of_class(int(changes.argmax()))}"
    if values.min() < -_ROUNDING * np.sqrt(values.shape[1]):
        raise ValueError(
            f"{subject} is not a covariance: it has the eigenvalue {values.min():.2g} in unit "
            "variances, which is more negative than rounding explains. Look for a mistyped "
            "entry, or for pairs that were computed from different rows."
        )
    if changes.max() > _UNNOTICED:
        warnings.warn(
            f"{subject} is slightly indefinite, as rounding can make it. It was mended, which "
            f"moved no correlation by more than {changes.max():.1g}.",
            stacklevel=5,
        )
    return np.asarray(mended * outers(np.sqrt(diagonals(covariances))))
