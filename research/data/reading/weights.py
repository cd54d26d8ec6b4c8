"""Read a column of survey weights, which say how much each row counts but not how many there are.

Unequal weights w make a class's rows worth fewer: Kish's (Σ w)² / Σ w². They are scaled to sum to
that, so a fit that takes weights as counts has the right amount of evidence.
"""

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.faults import quoted
from sqda.runtime.arrays import Floats


def survey_weights(
    cells: Cells, column: int, kept: NDArray[np.bool_], labels: NDArray[np.str_], notes: list[str]
) -> Floats:
    """Return the kept rows' weights, scaled within each class of the `labels`, if there are any."""
    if cells.layout.source.weights:
        raise ValueError("it has weights of its own. Remove those, or name no column of weights.")
    weights = np.array(cells.numbers(column), dtype=float)[kept]
    if (unusable := ~((weights >= 0) & (weights < np.inf))).any():
        row = np.flatnonzero(kept)[unusable.argmax()]
        raise ValueError(
            f"{cells.place(row, column)}: {quoted(cells.texts[column][row])} is no weight. Give a "
            "number from 0."
        )
    codes = np.unique(labels, return_inverse=True)[1] if len(labels) else np.zeros(kept.sum(), int)
    totals, squares = np.bincount(codes, weights), np.bincount(codes, weights**2)
    if not totals.all():
        raise ValueError("all the weights of a class are 0. Remove its rows, or correct them.")
    weights *= (totals / squares)[codes]
    notes.append(
        f"Weighted the rows by {quoted(cells.names[column])}: the {len(weights):,} rows are worth "
        f"{weights.sum():,.0f} of equal weight."
    )
    if unweighted := np.sum(weights == 0):
        notes.append(f"{unweighted:,} of them have the weight 0, and take no part.")
    return weights
