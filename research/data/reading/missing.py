"""Stage 6: refuse, keep, drop or fill what is missing. An infinite value counts as missing.

It also warns of likely codes, such as 99 or −9, which surveys write for a missing value.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.columns import Columns, Roles
from sqda.data.reading.faults import DROP, Faults, counted, listed, quoted
from sqda.data.reading.numerals import MISSING, is_number
from sqda.runtime.messages import Message, Remedy, refusal

_ENDINGS = (7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 99.9, 999.9)
_USUAL_CODES = np.array([-1, *_ENDINGS, *np.negative(_ENDINGS)])
# Only among so many other values does one stand out.
_FEWEST_OTHERS = 20
_MOST_PLACES = 3


def rows_to_keep(
    cells: Cells, roles: Roles, missing: str | None, faults: Faults, notes: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows to use. Nothing can stand in for a row's class, group or covariate."""
    kept = np.ones(len(cells.lines), dtype=bool)
    for j in roles.labels:
        words = MISSING if j in roles.covariates and any(map(is_number, cells.texts[j])) else {""}
        blank = np.array([text.lower() in words for text in cells.texts[j]])
        if blank.any() and missing in (None, "error"):
            faults.add(
                f"{cells.place(int(blank.argmax()), j)} is empty.",
                "fill it in",
                Remedy("leave such rows out with {}", missing="drop"),
                missing="model" if np.isnan(cells.values[~blank]).any() else "drop",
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
        raise refusal(
            "every row has a missing value.",
            "fill in the emptiest columns",
            Remedy("leave them out with {}", "drop"),
        )
    return kept


def without_spacers(cells: Cells, columns: Columns, notes: list[str]) -> Cells:
    """Leave out the features that have neither a name nor a value."""
    unnamed = np.isin(cells.features, columns.unnamed)
    spacers = unnamed & np.isnan(cells.values).all(axis=0)
    names = [columns.names[j] for j in np.compress(unnamed & ~spacers, cells.features)]
    if columns.has_header and names:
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
            Remedy("give {}", missing="model"),
            drop=(cells.names[j],),
        )
    return cells.without(list(sparse))


def medians(cells: Cells, kept: NDArray[np.bool_]) -> list[float]:
    """Return the median of each feature's finite values."""
    return [float(np.median(column[kept & np.isfinite(column)])) for column in cells.values.T]


def settle(
    cells: Cells,
    kept: NDArray[np.bool_],
    names: Sequence[str],
    rule: str | None,
    fill_values: Mapping[str, float] | None,
    faults: Faults,
    notes: list[str],
) -> NDArray[np.bool_] | None:
    """Leave the `kept` rows' missing values as NaN, fill them in place, or note them as a fault.

    Return a mark on the cells that were filled, if any were.
    """
    absent = ~np.isfinite(cells.values) & kept[:, None]
    rows, columns = np.nonzero(absent)
    if not len(rows):
        return None
    count = counted(len(rows), "missing or infinite value")
    where = listed([names[k] for k in np.unique(columns)])
    if rule == "model":
        cells.values[absent] = np.nan
        n_rows = counted(len(np.unique(rows)), "row")
        notes.append(f"Kept {n_rows} with {count}, in {where}. The model uses what each row has.")
        return None
    fills = np.array([(fill_values or {}).get(name, np.nan) for name in names])[columns]
    unfilled = np.flatnonzero(np.isnan(fills))
    if unfilled.size:
        row, k = rows[unfilled[0]], columns[unfilled[0]]
        kind = "infinite" if np.isinf(cells.values[row, k]) else "missing"
        where = listed([names[k] for k in np.unique(columns[unfilled])])
        faults.add(
            f"{cells.place(row, cells.features[k])}: the value is {kind} "
            f"({counted(unfilled.size, 'such cell')} in all, in {where}).",
            "correct the cells",
            Remedy("use what each row has with {}", missing="model"),
            Remedy("leave such rows out with {}", missing="drop"),
            missing="model",
        )
        return None
    cells.values[absent] = fills
    level = " or commonest level" if cells.categories else ""
    cause = f"Filled {count} with the training median{level}, in {where}."
    notes.append(Message(cause, Remedy("{} distorts the correlations less", missing="model")))
    return absent


def suspected_codes(cells: Cells, kept: NDArray[np.bool_]) -> list[str]:
    """Warn of usual codes that lie further from a column's other values than those do apart."""
    far = np.zeros(cells.values.shape, dtype=bool)
    for k in np.flatnonzero(np.isin(cells.values, _USUAL_CODES).any(axis=0)):
        column = cells.values[:, k]
        is_usual, seen = np.isin(column, _USUAL_CODES), np.isfinite(column)
        others = column[seen & ~is_usual]
        if len(others) < _FEWEST_OTHERS or not np.ptp(others):
            continue
        # A usual code that continues the scale, as 7 does after 1 to 6, is one of the others.
        low, high = others.min(), others.max()
        for value in sorted(set(column[is_usual].tolist()), key=lambda v: max(low - v, v - high)):
            if max(low - value, value - high) < max(high - low, 2):
                low, high = min(low, value), max(high, value)
        far[:, k] = kept & seen & ((column < low) | (column > high))
    rows, at = np.nonzero(far)
    if not len(rows):
        return []
    values, names = cells.values[rows, at], [cells.names[cells.features[k]] for k in at]
    # A code that is also a true value somewhere, such as an age of 9, goes by column.
    also_true = set(cells.values[kept][~far[kept] & np.isin(cells.values[kept], values)].tolist())
    codes = (
        f"{name}={v:g}" if v in also_true else f"{v:g}"
        for v, name in sorted(zip(values, names, strict=True))
    )
    shown = "; ".join(
        cells.place(row, cells.features[k]) for row, k in np.argwhere(far)[:_MOST_PLACES]
    )
    found = " or ".join(f"{v:g}" for v in np.unique(values))
    where = listed(list(dict.fromkeys(names)))
    cause = (
        f"Found {found} in {counted(len(rows), 'cell')}, far from the other values of {where} "
        f"(first at {shown}). That often means a missing value, and read as numbers a few such "
        "cells make false edges."
    )
    advice = Remedy(
        "if they are missing, give {} with {}", na=tuple(dict.fromkeys(codes)), missing="model"
    )
    return [Message(cause, advice)]
