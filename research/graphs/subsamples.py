"""Random parts of a table that keep its classes in proportion and its groups whole."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.estimators.inputs import TrainingSet
from sqda.graphs.rows import group_codes
from sqda.runtime.arrays import Indices

# Added to the variances where a subsample alone has a constant feature, which then has no edge.
RESCUE_RIDGE = 1e-4


def class_counts(groups: Indices, codes: Indices) -> NDArray[np.intp]:
    """Return each group's number of rows in each class, (G, K)."""
    counts = np.zeros((groups.max() + 1, int(codes.max()) + 1), dtype=np.intp)
    np.add.at(counts, (groups, codes), 1)
    return counts


def draw_subsamples(
    data: TrainingSet, groups: ArrayLike | None, share: float, n: int, rng: np.random.RandomState
) -> list[Indices]:
    """Return the rows of `n` subsamples, without replacement.

    Each has this share of each class's own groups, and of the groups that span classes. More are
    added until every class has two rows, if it has so many.
    """
    rows = np.flatnonzero(data.counts)
    units = group_codes(group_codes(groups, len(data.X))[rows], len(rows))
    counts = class_counts(units, data.codes[rows])
    strata = np.where(np.count_nonzero(counts, axis=1) == 1, counts.argmax(axis=1), -1)
    needed, subsamples = np.minimum(counts.sum(axis=0), 2), []
    for _ in range(n):
        order, taken = rng.permutation(len(counts)), np.zeros(len(counts), dtype=bool)
        for stratum in np.unique(strata):
            own = order[strata[order] == stratum]
            taken[own[: int(share * len(own) + 1e-9)]] = True
        while (short := taken @ counts < needed).any():
            taken[order[(~taken & counts[:, short].any(axis=1))[order]][0]] = True
        subsamples.append(rows[taken[units]])
    if all(len(subsample) == len(rows) for subsample in subsamples):
        unit = "rows" if groups is None else "groups"
        raise ValueError(
            f"A subsample needs all {len(counts)} {unit} to hold every class, so all would be "
            f"alike. Add {unit}{'' if groups is None else ', or give no groups'}."
        )
    return subsamples
