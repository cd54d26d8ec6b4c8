"""Codes such as 99 or −9, which surveys write for a missing value: those given, and likely ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.columns import Columns
from sqda.data.reading.faults import counted, listed
from sqda.runtime.messages import Message, Remedy

_ENDINGS = (7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 99.9, 999.9)
_USUAL_CODES = np.array([-1, *_ENDINGS, *np.negative(_ENDINGS)])
# Only among so many other values does one stand out.
_FEWEST_OTHERS = 20
_MOST_PLACES = 3


def codes_by_column(
    na: Sequence[str], columns: Columns, features: Sequence[int]
) -> dict[int, list[str]]:
    """Return each column's codes: a plain one is every feature's, and "age=99" is one column's."""
    found: dict[int, list[str]] = {}
    for text in map(str, na):
        name, _, code = text.rpartition("=")
        for j in columns.find_all(name, "to give a code") if name else features:
            found.setdefault(j, []).append(code.strip())
    return found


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
        f"{name}=" * (v in also_true) + f"{v:g}"
        for v, name in sorted(zip(values, names, strict=True))
    )
    shown = "; ".join(
        cells.place(row, cells.features[k]) for row, k in np.argwhere(far)[:_MOST_PLACES]
    )
    found, where = (
        " or ".join(f"{v:g}" for v in np.unique(values)),
        listed(list(dict.fromkeys(names))),
    )
    cause = (
        f"Found {found} in {counted(len(rows), 'cell')}, far from the other values of {where} "
        f"(first at {shown}). That often means a missing value, and read as numbers a few such "
        "cells make false edges."
    )
    advice = Remedy(
        "if they are missing, give {} with {}", na=tuple(dict.fromkeys(codes)), missing="model"
    )
    return [Message(cause, advice)]
