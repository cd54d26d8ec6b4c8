"""Read numbers as people write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sqda.solvers.arrays import Floats

MISSING = frozenset({"", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})

_COMMON_GAPS = dict.fromkeys(("", "NA", "?"), "nan")
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} \xa0\u202f'’])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}


def parse_number(cell: str, decimal: str) -> float | None:
    """Return a cell's value, NaN if it says that it is missing, or None if it is no number."""
    text = cell.strip().replace("−", "-").replace("－", "-").replace("．", ".")
    if text.lower() in MISSING:
        return math.nan
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _is_plain(text, decimal):
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_word(cell: str) -> bool:
    """Tell whether a cell is neither missing nor a number, with either decimal mark."""
    return parse_number(cell, ".") is None and parse_number(cell, ",") is None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return cell.strip().lower() not in MISSING and not is_word(cell)


class NumberError(ValueError):
    """The cell at `index` cannot be read; the message is a predicate that says why."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


@dataclass
class NumberReader:
    """Converts one file's cells, batch after batch, with one decimal mark throughout.

    Unless `decimal` is given, the first cell that only one mark can explain settles it. Failing
    that, 1,234 is refused, and so is 1.234 if `doubt_points`.
    """

    decimal: str | None
    doubt_points: bool

    def read(self, cells: list[str]) -> Floats:
        """Return the cells' values, with NaN for the missing ones."""
        text = "".join(cells)
        if self.decimal is None and ("." in text or "," in text):
            self.decimal = self._detect(cells)
        decimal = self.decimal or "."
        if _is_plain(text, decimal):
            pointed = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            with suppress(ValueError):
                return np.fromiter(map(float, map(_COMMON_GAPS.get, pointed, pointed)), float)
        values = [parse_number(cell, decimal) for cell in cells]
        if None in values:
            index = values.index(None)
            if is_word(cells[index]):
                raise NumberError(
                    index,
                    "is not a number. Correct the cell, or leave the column out with --drop, or "
                    "carry it along with --id.",
                )
            raise NumberError(
                index,
                f"does not fit the decimal mark {decimal!r}. Write every number with one mark, "
                "and name it with --decimal.",
            )
        return np.array(values, dtype=float)

    def _detect(self, cells: list[str]) -> str | None:
        doubtful = []
        for index, cell in enumerate(cells):
            if "." in cell or "," in cell:
                point, comma = parse_number(cell, "."), parse_number(cell, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                if is_number(cell):
                    doubtful.append(index)
        for index in doubtful:
            if self.doubt_points or "," in cells[index]:
                raise NumberError(
                    index,
                    "may have decimals or thousands, and no other cell tells which. Give "
                    "--decimal . or --decimal , to name the decimal mark.",
                )
        return "." if doubtful else None


def _is_plain(text: str, decimal: str) -> bool:
    """Tell whether `float` can be trusted with this text; it would read 2024_01 as 202401."""
    return "_" not in text and ("," if decimal == "." else ".") not in text
