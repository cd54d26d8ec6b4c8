"""Split text into cells."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from statistics import median_high
from typing import TextIO, TypeAlias

from sqda.data.reading.numerals import is_number
from sqda.data.reading.read_options import SEPARATORS

# A row's number, as an editor or a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[str]]

_SAMPLE_CHARACTERS = 1 << 20
_SAMPLE_LINES = 60
_SAMPLE_CELLS = 50
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def detect_separator(text: TextIO) -> str:
    """Return the separator that Excel's `sep=` line declares, or the one that isolates numbers.

    The rarer character wins a close call, since commas and spaces also occur inside cells.
    """
    lines = [text.readline(), *text.readlines(_SAMPLE_CHARACTERS)]
    text.seek(0)
    if declared := _DECLARED.fullmatch(lines[0]):
        return declared[1]
    lines = [line for line in lines if line.strip()][:_SAMPLE_LINES]
    shares = {sep: _share_of_numbers(lines, sep) for sep in SEPARATORS.values()}
    splitting = {sep: share for sep, share in shares.items() if share is not None}
    best = max(splitting.values(), default=0)
    return next((sep for sep, share in splitting.items() if share > best / 2 or not best), ",")


class Misquoted(list[str]):
    """The cells of a line whose quotation marks do not match: a title may, and data may not."""


def split_lines(lines: Iterable[str], sep: str) -> Iterator[Row]:
    """Yield each record. A space as `sep` stands for any run of spaces and tabs."""
    if sep == " ":
        ahead: Iterator[str] = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(sep)}|$)')
        ahead = (padding.sub('"', line) for line in lines)
    record: list[str] = []
    returned: deque[str] = deque()

    def next_line() -> str | None:
        if (line := returned.popleft() if returned else next(ahead, None)) is not None:
            record.append(line)
        return line

    number = 1
    while True:
        try:
            reader = csv.reader(
                iter(next_line, None), delimiter=sep, skipinitialspace=True, strict=True
            )
            for cells in reader:
                yield number, cells
                number += len(record)
                record.clear()
            return
        except csv.Error:
            yield number, Misquoted(cell.strip().strip('"') for cell in record[0].split(sep))
            number += 1
            returned.extendleft(reversed(record[1:]))
            record.clear()


def filled_width(cells: list[str]) -> int:
    """Return a row's length up to its last filled cell."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1].strip()), 0)


def _share_of_numbers(lines: list[str], sep: str) -> float | None:
    """Return the share of cells that are numbers, or None if `sep` does not split most lines."""
    rows = [[] if isinstance(cells, Misquoted) else cells for _, cells in split_lines(lines, sep)]
    rows = rows[len(rows) // 2 :]
    if not rows or median_high(map(len, rows)) < 2:
        return None
    filled = [cell for cells in rows for cell in cells[:_SAMPLE_CELLS] if cell]
    return sum(map(is_number, filled)) / max(len(filled), 1)
