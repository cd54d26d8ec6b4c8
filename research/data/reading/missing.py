"""Stage 6: refuse, drop or fill what is missing. An infinite value counts as missing."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.columns import Columns
from sqda.data.reading.faults import DROP, Faults, counted, listed, quoted
from sqda.runtime.messages import Message, Remedy


def rows_to_keep(
    cells: Cells, labels: Sequence[int], missing: str | None, faults: Faults, notes: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows to use. Nothing can fill a blank in the `labels` columns."""
    kept = np.ones(len(cells.lines), dtype=bool)
    for j in labels:
        blank = np.array([not text for text in cells.texts[j]])
        if blank.any() and missing not in ("drop", "median"):
            faults.add(
                f"{cells.place(int(blank.argmax()), j)} is empty.",
                "fill it in",
                Remedy("leave such rows out with {}", missing="drop"),
                missing="drop",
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
        raise ValueError(
            Message(
                "every row has a missing value.",
                "fill in the emptiest columns",
                Remedy("leave them out with {}", "drop"),
            )
        )
    return kept


def without_spacers(cells: Cells, columns: Columns, notes: list[str]) -> Cells:
    """Leave out the features that have neither a name nor a value."""
    unnamed = np.isin(cells.features, columns.unnamed)
    spacers = unnamed & np.isnan(cells.values).all(axis=0)
    if columns.has_header and (found := np.compress(unnamed & ~spacers, cells.features)).size:
        names = [columns.names[j] for j in found]
        notes.append(
            f"Named {counted(len(names), 'unnamed feature')} by position: {listed(names)}."
        )
    if spacers.all() or not spacers.any():
        return cells
    notes.append(f"Skipped {counted(spacers.sum(), 'empty column')}.")
    return cells.without(np.compress(spacers, cells.features).tolist())


def without_empty_columns(
    cells: Cells, faults: Faults, kept: NDArray[np.bool_] | None = None
) -> Cells:
    """Note and leave out the features that have no value, in the `kept` rows if those are given."""
    finite = np.isfinite(cells.values)
    filled = (finite if kept is None else finite[kept]).any(axis=0)
    empty = np.compress(~filled, cells.features).tolist()
    for j in empty:
        name = cells.names[j]
        faults.add(f"column {quoted(name)} has no finite value.", DROP, drop=(name,))
    return cells.without(empty)


def without_sparse_columns(cells: Cells, faults: Faults) -> Cells:
    """Note and leave out the features that are mostly missing, which no filling would rescue."""
    shares = np.mean(~np.isfinite(cells.values), axis=0)
    sparse = {j: share for j, share in zip(cells.features, shares, strict=True) if share > 0.5}
    for j, share in sparse.items():
        faults.add(
            f"column {quoted(cells.names[j])} is missing in {share:.0%} of the rows.",
            DROP,
            Remedy("give {}", missing="drop"),
            Remedy("{}", missing="median"),
            drop=(cells.names[j],),
        )
    return cells.without(list(sparse))


def medians(cells: Cells, kept: NDArray[np.bool_]) -> list[float]:
    """Return the median of each feature's finite values."""
    return [float(np.median(column[kept & np.isfinite(column)])) for column in cells.values.T]


def fill(
    cells: Cells,
    kept: NDArray[np.bool_],
    names: Sequence[str],
    fill_values: Mapping[str, float] | None,
    faults: Faults,
    notes: list[str],
    *,
    training: bool,
) -> None:
    """Fill the `kept` rows in place, and note the missing values that nothing can fill."""
    rows, columns = np.nonzero(~np.isfinite(cells.values) & kept[:, None])
    if not len(rows):
        return
    fills = np.array([(fill_values or {}).get(name, np.nan) for name in names])[columns]
    if (unfilled := np.flatnonzero(np.isnan(fills))).size:
        row, k = rows[unfilled[0]], columns[unfilled[0]]
        kind = "infinite" if np.isinf(cells.values[row, k]) else "missing"
        where = listed([names[k] for k in np.unique(columns[unfilled])])
        filling = "{}" if training else "fit with {} so that the model can fill it"
        faults.add(
            f"{cells.place(row, cells.features[k])}: the value is {kind} "
            f"({counted(unfilled.size, 'such cell')} in all, in {where}).",
            "correct the cells",
            Remedy("give {}", missing="drop"),
            Remedy(filling, missing="median"),
            missing="median" if training else "drop",
        )
        return
    cells.values[rows, columns] = fills
    level = " or commonest level" * bool(cells.categories)
    notes.append(
        f"Filled {counted(len(rows), 'missing or infinite value')} with the training "
        f"median{level}, in {listed([names[k] for k in np.unique(columns)])}."
    )
