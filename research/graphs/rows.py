"""A table as the statistics of graphs need it: its summary, and its rows by class and in groups.

Rows of one group may depend on each other in any way, and different groups are independent. Where
no groups are given, each row is its own.
"""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.estimators.features import Features, learn_normal_scores, mid_ranks, normal_scores
from sqda.estimators.inputs import TrainingSet, check_groups
from sqda.estimators.summary import Summary, summarize
from sqda.graphs.collinearity import redundant_columns, redundant_in_rows
from sqda.graphs.covariates import Design, adjusted, make_design, regress_out
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy

# With fewer groups in a class, their spread cannot be estimated well enough to find much.
_FEW_GROUPS = 6
# Neighbours count as dependent from this mean autocorrelation, which adds a fifth to the variance
# of a correlation, if it is also this many of its largest standard errors.
_AUTOCORRELATION = 0.3
_STANDARD_ERRORS = 3.0
# Blocks of this many times the design effect lose about 5% of that variance at their borders.
_BLOCK_PER_EFFECT = 10
_MOST_CHECKED_COLUMNS = 200
_MOST_CHECKED_ROWS = 20_000
# A Gaussian column's n (1 − ρ²), with ρ its correlation with its normal scores, passes this at most
# once in a thousand. Below it, the scores would add more noise than they take away.
_NOT_GAUSSIAN = 6.0
# Beyond so many Gaussian rows, chance gains have the same distribution.
_MOST_IMAGINED_ROWS = 1000
# Null tables are made from an even sample of at most so many rows, unless those are in groups: the
# first up to 1,000 features, and the second from 10,000.
_MOST_NULL_ROWS = (20_000, 2000)


class ClassRows(NamedTuple):
    """One class's standardised rows, and each row's group, numbered through all the classes.

    NaN marks a missing value. `design` has the rows' covariates.
    """

    values: Floats
    groups: Indices
    design: Design

    @property
    def n_groups(self) -> int:
        """How many independent units the class has."""
        return len(np.unique(self.groups))


class Rows(NamedTuple):
    """Some rows as `given`, and as `data`, which is less the covariates of their `design`."""

    given: TrainingSet
    data: TrainingSet
    groups: ArrayLike | None
    design: Design


class Sample(NamedTuple):
    """What a rule knows of a table: a `summary`, and its `rows` unless it was given as matrices."""

    summary: Summary
    rows: Rows | None

    @property
    def information(self) -> Floats | None:
        """With missing values, what each pair's rows are worth, as a share of the counts."""
        return self.summary.coverage.information if self.summary.coverage else None

    @property
    def has_groups(self) -> bool:
        """Whether its rows may be worth fewer independent ones."""
        return self.rows is not None and self.rows.groups is not None

    def gaussianised(self) -> "Sample":
        """Return the sample with normal scores for the columns that are clearly not Gaussian."""
        if self.rows is None:
            return self
        given, scored = gaussianised(self.rows.given, self.rows.design)
        if not scored.any():
            return self
        data = adjusted(given, self.rows.design, self.summary.names)[0]
        return Sample(summarize(data, True, None), self.rows._replace(given=given, data=data))

    def redundant_columns(self) -> Indices:
        """Return the columns that the others determine, with a warning if there are any."""
        if self.rows and self.summary.coverage:  # EM's prior would hide them
            return redundant_in_rows(self.rows.data, self.summary.names)
        return redundant_columns(self.summary, self.rows.data if self.rows else None)

    def null_rows(self, seed: int) -> list[ClassRows]:
        """Return the rows of which null tables are made. For a matrix, Gaussian ones stand in."""
        rows, p = self.rows, len(self.summary.scale)
        if rows is None:
            rng = np.random.default_rng(seed)
            sizes = np.minimum(self.summary.counts, _MOST_IMAGINED_ROWS).astype(int)
            return [
                ClassRows(standardized(rng.normal(size=(n, p))), np.arange(n), make_design(None, n))
                for n in sizes
            ]
        most = float(np.interp(p, (1000, 10_000), _MOST_NULL_ROWS))
        if self.has_groups:
            most = max(most, len(rows.data.X))
        return in_fixed_order(rows_by_class(rows.data, rows.groups, rows.design, most))


def group_codes(groups: ArrayLike | None, n_rows: int) -> Indices:
    """Number the groups from 0, in sorted order."""
    if groups is None:
        return np.arange(n_rows)
    check_groups(groups, n_rows)
    if np.ndim(groups) > 1:
        raise ValueError(f"groups has shape {np.shape(groups)}; give one group per row.")
    return np.unique(np.asarray(groups), return_inverse=True)[1]


def standardized(rows: NDArray[Any]) -> Floats:
    """Centre and scale each column's observed values; a constant one becomes exactly zero."""
    seen = ~np.isnan(rows)
    sizes, firsts = seen.sum(axis=0).clip(1), rows[seen.argmax(axis=0), range(rows.shape[1])]
    values = np.where(seen, rows - firsts.astype(float), 0)
    values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    values -= seen * (values.sum(axis=0) / sizes)
    deviations = np.sqrt(np.sum(values**2, axis=0) / sizes)
    return np.where(seen, values / np.maximum(deviations, 1e-12), np.nan)


def check_weights_are_counts(data: TrainingSet) -> None:
    """Refuse weights that leave a class a small part of its rows, as those that sum to 1 do."""
    used = data.counts > 0
    totals, sizes = np.bincount(data.codes[used], data.counts[used]), np.bincount(data.codes[used])
    if (totals < np.minimum(sizes, 2)).any() or totals.sum() < sizes.sum() / 10:
        raise ValueError(
            f"Sample weights are counts: a row of weight 2 is two rows. These sum to "
            f"{totals.sum():.3g} over {sizes.sum():,} rows, and to {totals.min():.3g} in one "
            "class, which is too little evidence for any edge. Scale them to a mean of 1."
        )


def class_normal_scores(data: TrainingSet) -> tuple[TrainingSet, list[Features]]:
    """Return the rows as normal scores, learnt within each class, and each class's map."""
    scores, maps = np.zeros(data.X.shape), []
    for k in range(len(data.classes)):
        own = np.flatnonzero(data.codes == k)
        maps.append(learn_normal_scores(data.take(own), np.arange(data.X.shape[1])))
        scores[own] = maps[-1].of(data.X[own])
    return replace(data, X=scores), maps


def gaussianised(data: TrainingSet, design: Design) -> tuple[TrainingSet, NDArray[np.bool_]]:
    """Return the rows with normal scores in some columns, within each class, and a mark on those.

    They are the columns of which the covariates leave something clearly not Gaussian in any class.
    """
    scored = np.zeros(data.X.shape[1], dtype=bool)
    for rows in rows_by_class(data, None, design, _MOST_CHECKED_ROWS):
        plain = rows.values[:, ~scored]
        if not design.is_empty:
            plain = standardized(regress_out(plain, rows.design))
        sizes = np.isfinite(plain).sum(axis=0)
        agreement = np.nansum(standardized(normal_scores(plain)) * plain, axis=0) / sizes.clip(1)
        scored[~scored] = (agreement > 0) & (sizes * (1 - agreement**2) > _NOT_GAUSSIAN)
    if not scored.any():
        return data, scored
    X = data.X.astype(float)
    for k in range(len(data.classes)):
        own = np.flatnonzero((data.codes == k) & (data.counts > 0))
        weights = None if data.weights is None else data.weights[own]
        X[np.ix_(own, scored)] = normal_scores(X[np.ix_(own, scored)], weights)
    return replace(data, X=X), scored


def rows_by_class(
    data: TrainingSet, groups: ArrayLike | None, design: Design, most: float = np.inf
) -> list[ClassRows]:
    """Return each class's rows, repeated as their weights say. Beyond `most`, an even sample."""
    units, counts, classes = group_codes(groups, len(data.X)), data.counts, []
    share, n_before = min(most / counts.sum(), 1), 0
    for k in range(len(data.classes)):
        own = np.flatnonzero(data.codes == k)
        passed = np.ceil(counts[own].cumsum() * share - 1e-9).astype(np.intp)
        rows = own.repeat(np.diff(passed.clip(1), prepend=0))
        own_groups = n_before + np.arange(len(rows)) if groups is None else units[rows]
        classes.append(ClassRows(standardized(data.X[rows]), own_groups, design.take(rows)))
        n_before += len(rows)
    return classes


def in_fixed_order(classes: list[ClassRows]) -> list[ClassRows]:
    """Sort the columns by a sum of all their values, so that no draw depends on their order."""
    keys = sum(np.cos(np.arange(len(own.values))) @ np.nan_to_num(own.values) for own in classes)
    order = np.argsort(np.round(keys, 6), kind="stable")
    return [rows._replace(values=rows.values[:, order]) for rows in classes]


def warn_of_dependence(data: TrainingSet, groups: ArrayLike | None) -> None:
    """Warn if the groups are too few, or if neighbouring rows or groups are not independent."""
    units, series, sizes = group_codes(groups, len(data.X)), [], []
    for k in range(len(data.classes)):
        rows = np.flatnonzero((data.codes == k) & (data.counts > 0))
        sizes.append(len(np.unique(units[rows])))
        series.append(_group_means(data.X, rows[:_MOST_CHECKED_ROWS], units))
    if groups is not None and min(sizes) < _FEW_GROUPS:
        warnings.warn(
            Message(
                f"The rows of a class come from only {min(sizes)} of the groups. That is too few "
                "to show any but the very largest effects, so true edges may well be missed.",
                f"collect {_FEW_GROUPS} groups or more",
                Remedy("leave out {} if the rows of a group are in fact independent", "groups"),
            ),
            stacklevel=4,
        )
    n = sum(len(own) - 1 for own in series)
    lagged = sum(np.mean(own[1:] * own[:-1], axis=1).sum() for own in series if len(own) > 1)
    # Centring alone gives each class a lagged sum of −1.
    correlation = (lagged + sum(len(own) > 1 for own in series)) / max(n, 1)
    if abs(correlation) > max(_AUTOCORRELATION, _STANDARD_ERRORS / np.sqrt(max(n, 1))):
        squared = min(correlation**2, 0.99)
        effect, per_group = (1 + squared) / (1 - squared), len(data.X) / sum(sizes)
        block = int(np.ceil(_BLOCK_PER_EFFECT * effect * per_group / 5)) * 5
        warnings.warn(
            Message(
                f"Neighbouring {'rows' if groups is None else 'groups'} resemble each other (a "
                f"mean autocorrelation of {correlation:.2f}). Unless the table is merely sorted, "
                "they are not independent, and edges and differences will be found that are not "
                "there.",
                Remedy("name the subject or the batch of each row in {}", "groups"),
                Remedy(f"for a time series give {{}} each row's number // {block}", "groups"),
            ),
            stacklevel=4,
        )


def _group_means(X: NDArray[Any], rows: Indices, units: Indices) -> Floats:
    """Return the groups' standardised mean ranks in some columns, in the order of the table."""
    columns = np.unique(np.linspace(0, X.shape[1] - 1, _MOST_CHECKED_COLUMNS).astype(int))
    _, firsts, at, sizes = np.unique(
        units[rows], return_index=True, return_inverse=True, return_counts=True
    )
    sums = np.zeros((len(sizes), len(columns)))
    np.add.at(sums, at, np.nan_to_num(mid_ranks(X[np.ix_(rows, columns)]), nan=0.5))
    return standardized((sums / sizes[:, None])[np.argsort(firsts)])
