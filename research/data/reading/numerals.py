"""Read numbers as people write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sqda.runtime.arrays import Floats

MISSING = frozenset({"", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
COMMON_MISSING = ("", "NA", "?", "nan", "NaN")

_AS_NAN = dict.fromkeys(COMMON_MISSING, "nan")
_SIMPLE = re.compile(r"-?[0-9]+(\.[0-9]+)?")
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
    if _SIMPLE.fullmatch(cell):
        return False
    return parse_number(cell, ".") is None and parse_number(cell, ",") is None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return cell.strip().lower() not in MISSING and not is_word(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that only one decimal mark can explain, if there is one."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
    return None


def spellings(known: Iterable[object], texts: Iterable[str]) -> dict[str, str]:
    """Map each text that is not `known` to the only known one that is the same number."""
    names, by_value = set(map(str, known)), defaultdict(list)
    for name in filter(is_number, names):
        by_value[parse_number(name, ".")].append(name)
    by_value.pop(None, None)
    matches = {text: by_value[parse_number(text, ".")] for text in sorted(set(texts) - names)}
    return {text: same[0] for text, same in matches.items() if len(same) == 1}


@dataclass
class NumberReader:
    """Converts one file's cells, batch after batch, with one decimal mark throughout.

    Unless `decimal` is given, the first cell that only one mark can explain settles it. Failing
    that, it is the `likely` one; or else 1,234 is refused, and so is 1.234 if `doubt_points`.
    """

    decimal: str | None
    doubt_points: bool
    likely: str | None

    def read(self, cells: list[str]) -> tuple[Floats, list[int]]:
        """Return the values, NaN where missing, and the cells not read, which count as 0."""
        text, doubtful = "".join(cells), set[int]()
        if self.decimal is None and ("." in text or "," in text):
            self.decimal, doubtful = self._detect(cells)
        decimal = self.decimal or "."
        if _is_plain(text, decimal) and not doubtful:
            pointed = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            with suppress(ValueError):
                return np.fromiter(map(float, map(_AS_NAN.get, pointed, pointed)), float), []
        values = [parse_number(cell, decimal) for cell in cells]
        unread = [at for at, value in enumerate(values) if value is None or at in doubtful]
        return np.array([0 if value is None else value for value in values], dtype=float), unread

    def _detect(self, cells: list[str]) -> tuple[str | None, set[int]]:
        """Return the mark, or else the cells that could have either."""
        if mark := decimal_mark(cells):
            return mark, set()
        either = [at for at, c in enumerate(cells) if ("." in c or "," in c) and is_number(c)]
        if either and self.likely:
            return self.likely, set()
        doubtful = {index for index in either if self.doubt_points or "," in cells[index]}
        mark = "." if either and not doubtful else None
        return mark, doubtful


def _is_plain(text: str, decimal: str) -> bool:
    """Tell whether `float` can be trusted with this text; it would read 2024_01 as 202401."""
    return "_" not in text and ("," if decimal == "." else ".") not in text
