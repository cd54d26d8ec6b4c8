"""Refuse, drop or fill what is missing. An infinite value counts as missing."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.wording import counted, listed, quoted


def rows_to_keep(
    cells: Cells, labels: Sequence[int], missing: str, notes: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows to use. Nothing can fill a gap in the `labels` columns."""
    kept = np.ones(len(cells.lines), dtype=bool)
    for j in labels:
        blank = np.array([not text for text in cells.texts[j]])
        if blank.any() and missing == "error":
            raise ValueError(
                f"{cells.place(int(blank.argmax()), j)} is empty. Fill it in, or leave such rows "
                "out with --missing drop."
            )
        kept &= ~blank
    if missing == "drop":
        kept &= np.isfinite(cells.values).all(axis=1)
    if not kept.all():
        notes.append(
            f"Dropped {counted(int(np.sum(~kept)), 'row')} of {len(kept):,} for a missing or "
            f"infinite value, first at {cells.unit} {cells.lines[kept.argmin()]}."
        )
    if not kept.any():
        raise ValueError("every row has a missing value. Fill in or --drop the emptiest columns.")
    return kept


def check_columns(cells: Cells, kept: NDArray[np.bool_] | None = None) -> None:
    """Refuse features that have no value at all, in the `kept` rows if those are given."""
    finite = np.isfinite(cells.values)
    filled = (finite if kept is None else finite[kept]).any(axis=0)
    if not filled.all():
        name = cells.names[cells.features[filled.argmin()]]
        raise ValueError(f"column {quoted(name)} has no finite value. Leave it out with --drop.")


def medians(cells: Cells, kept: NDArray[np.bool_]) -> list[float]:
    """Return the median of each feature's finite values."""
    check_columns(cells, kept)
    return [float(np.median(column[kept & np.isfinite(column)])) for column in cells.values.T]


def fill_gaps(
    cells: Cells,
    kept: NDArray[np.bool_],
    names: Sequence[str],
    fill_values: Mapping[str, float] | None,
    remedy: str,
    notes: list[str],
) -> None:
    """Fill the gaps of the `kept` rows in place, or refuse the first that has no fill value."""
    rows, columns = np.nonzero(~np.isfinite(cells.values) & kept[:, None])
    if not len(rows):
        return
    fills = np.array([(fill_values or {}).get(name, np.nan) for name in names])[columns]
    if (unfilled := np.flatnonzero(np.isnan(fills))).size:
        row, k = rows[unfilled[0]], columns[unfilled[0]]
        kind = "infinite" if np.isinf(cells.values[row, k]) else "missing"
        raise ValueError(
            f"{cells.place(row, cells.features[k])}: the value is {kind} "
            f"({counted(unfilled.size, 'gap')} in all). Correct the cell, or {remedy}"
        )
    cells.values[rows, columns] = fills
    notes.append(
        f"Filled {counted(len(rows), 'missing or infinite value')} with the training median, in "
        f"{listed([names[k] for k in np.unique(columns)])}."
    )
