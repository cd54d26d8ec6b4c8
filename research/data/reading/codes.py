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
    found, places = [], []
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
        for row in np.flatnonzero(kept & seen & ((column < low) | (column > high))):
            found.append(f"{column[row]:g}")
            places.append((int(row), cells.features[k]))
    if not found:
        return []
    codes = tuple(sorted(set(found), key=float))
    shown = "; ".join(cells.place(*place) for place in sorted(places)[:_MOST_PLACES])
    names = listed(list(dict.fromkeys(cells.names[j] for _, j in places)))
    cause = (
        f"{counted(len(found), 'cell')} far from the other values of {names} "
        f"{'holds' if len(found) == 1 else 'hold'} {' or '.join(codes)}, which often means a "
        f"missing value (first at {shown}). As numbers, a few such cells make false edges."
    )
    return [Message(cause, Remedy("if they are missing, give {} {}", na=codes, missing="model"))]
