"""Find columns that the others determine: a total score, a copy, or the last of a set of dummies.

Given the others, such a column does not vary, and neither does any column that it is made from. So
none of them has a partial correlation.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from sqda.estimators.inputs import TrainingSet
from sqda.estimators.summary import Summary, summarize
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Flag, Message
from sqda.solvers.inputs.checks import Names
from sqda.solvers.linalg import unit_diagonal

# An eigenvalue of the correlations counts as 0 if a file's rounding can explain it, and the next is
# far larger. Those of smooth curves are as small, but fall with no such gap.
_ROUNDED = 1e-4
_GAP = 1e3
_EXACT = 1e-12
# Fewer rows than this, beyond one for each column, may be collinear by chance.
_SPARE_ROWS = 10
_MOST_FEATURES = 1000
# A column is part of a sum if its coefficient is this large, in standard deviations.
_LEAST_PART = 0.01
_MOST_NAMED = 8
_MOST_COMPARED = 20_000


def redundant_in_rows(data: TrainingSet, names: Names) -> Indices:
    """Do as `redundant_columns`, from the rows that have every value."""
    complete = np.flatnonzero(~np.isnan(data.X).any(axis=1) & (data.counts > 0))
    if not len(complete) or data.X.shape[1] > _MOST_FEATURES:
        return np.empty(0, np.intp)
    rows = replace(data.take(complete), weights=None)
    summary = summarize(rows, True, None, np.arange(len(complete)))
    return redundant_columns(replace(summary, names=names), rows)


def redundant_columns(summary: Summary, rows: TrainingSet | None) -> Indices:
    """Return the columns that follow from others in every class alike, and warn of them.

    Where the rows are fewer than the columns, or so many are repeats, only copies are found.
    """
    p, n_rows = len(summary.scale), np.sum(summary.counts - 1)
    if p > _MOST_FEATURES or n_rows < _SPARE_ROWS:
        return np.empty(0, np.intp)
    scatter = np.einsum("k,kij->ij", summary.counts, summary.covariances.dense())
    varying = np.flatnonzero(scatter.diagonal() > 0)
    R = unit_diagonal(scatter[np.ix_(varying, varying)])
    redundant, sources = _sums(R)
    if len(redundant) and (
        n_rows < len(R) + _SPARE_ROWS or (rows and _n_distinct(rows) < len(R) - 1)
    ):
        copies = np.tril(np.abs(R) > 1 - _EXACT, -1)
        redundant, sources = np.flatnonzero(copies.any(axis=1)), np.flatnonzero(copies.any(axis=0))
    if len(redundant):
        _warn(varying[redundant], varying[np.setdiff1d(sources, redundant)], summary.names)
    return varying[redundant]


def _n_distinct(rows: TrainingSet) -> int:
    """Count the different rows, less one for each class's mean."""
    return len(np.unique(rows.thinned(_MOST_COMPARED).X, axis=0)) - len(rows.classes)


def _sums(R: Floats) -> tuple[Indices, Indices]:
    """Return the columns to leave out, and all those that are part of a sum."""
    values = np.linalg.eigvalsh(R).clip(min=_EXACT)
    gaps = np.flatnonzero((values[:-1] < _ROUNDED) & (values[1:] > _GAP * values[:-1]))
    if not len(gaps):
        return gaps, gaps
    sums = np.linalg.eigh(R)[1][:, : gaps[-1] + 1]
    # A total has the largest coefficient. Of equal ones, the last column goes.
    order = qr(sums.T * np.linspace(1, 1.001, len(R)), mode="r", pivoting=True)[1]
    redundant = np.sort(order[: sums.shape[1]])
    coefficients = sums @ np.linalg.inv(sums[redundant])
    return redundant, np.flatnonzero(np.abs(coefficients).max(axis=1) > _LEAST_PART)


def _warn(redundant: Indices, sources: Indices, names: Names) -> None:
    def listed(columns: Indices) -> str:
        shown = ", ".join(map(names.feature, columns[:_MOST_NAMED]))
        shown = shown.replace(", feature ", ", ")
        return f"{shown}, … ({len(columns):,} in all)" if len(columns) > _MOST_NAMED else shown

    cause = (
        f"Some columns follow exactly from others, as a total or a copy does: {listed(redundant)}, "
        f"from {listed(sources)}. While all are there, none has a partial correlation. The rule "
        "fdr and the tests set the former aside, but any other graph is distorted."
    )
    drop = tuple(names.features[j] for j in redundant) if names.features else ()
    remedies = [Flag("give {}", drop=drop)] if drop else []
    warnings.warn(
        Message(cause, f"take {listed(redundant)} out of the table", *remedies), stacklevel=5
    )
