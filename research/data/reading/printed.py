"""Find a square matrix among the rows of a table, as a program writes it or a journal prints it.

Names may stand above it, beside it, or both, and a triangle may lack its first row or column. A
journal adds a title, numbers for the features, means and deviations, stars, and a note.
"""

import re
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sqda.data.reading.columns import fold, tidy
from sqda.data.reading.faults import counted, listed, quoted
from sqda.data.reading.numerals import is_number, is_word
from sqda.data.reading.text import filled_width
from sqda.runtime.messages import Flag, Message, Remedy, refusal

Rows: TypeAlias = list[list[str]]

DASH = "-"
BRACKETS = re.compile(r"[(\[]((?<=\().+|[\d.]+)[)\]]")  # R's [,1] is a name

_DASHES = re.compile(r"^[-‐‑‒–—―−]+\s*")
_STARS = re.compile(r"(?<=[\d)])\s*[*∗⁎†‡ᵃᵇᶜ]+$")
_NUMBERING = re.compile(r"^\(?(\d+)(?:[.):](?!\d)\s*|\s+|$)")
_NOTE = re.compile(r"(?i)(notes?|source)\s*[.:]|[*†]|n\s*=|.*\bp\s*[<≤]")
_STATISTIC = re.compile(
    r"(?i)m|means?|mdn|median|s\.? ?d\.?|(std\.?|standard) ?(dev\.?|deviations?)?|min|max"
    r"|range|skew(ness)?|kurtosis|(cronbach\S* )?(α|alpha)|ω|omega|reliability|m(ean)? ?\(sd\)"
)
# What SPSS and SAS call the rows of correlations, among those of p-values, means and counts.
_KINDS = ("pearson correlation", "correlation coefficient", "corr")


class _Table(NamedTuple):
    """The names `above` the `entries` and those `beside` them. Either list may be empty."""

    above: list[str]
    beside: list[str]
    entries: Rows


def find_square(rows: Rows, lacks_diagonal: bool, notes: list[str]) -> pd.DataFrame:
    """Return the matrix as text, with a row and a column for each feature."""
    header, body = _header_and_body([list(map(_plain, cells)) for cells in rows], notes)
    table = _without_statistics(_named(*_only_correlations(header, body, notes)), notes)
    square = _squared(table, lacks_diagonal)
    if any(square.to_numpy().diagonal()) and table.above and table.beside:
        last = square.columns[-1]
        if len(table.above) != len(table.beside) and not _number(last).isdecimal():
            cause = f"Took {quoted(last)} for a feature, though it has only a row or a column."
            notes.append(Message(cause, Remedy("if it is none, give {}", drop=(last,))))
    return square


def not_square(reason: str) -> ValueError:
    """Return the error for a table of another shape."""
    return refusal(
        f"it is not a square matrix: {reason}.",
        "give each feature a row and a column and delete all others",
        Flag("leave out {} if its rows are cases", "rows"),
    )


def _plain(cell: str) -> str:
    """Return an entry without its stars, and with any kind of dash as a minus. A name stays."""
    text = _DASHES.sub(DASH, _STARS.sub("", tidy(cell)))
    return text if _is_entry(text) else tidy(cell)


def _is_entry(cell: str) -> bool:
    return cell == DASH or is_number(BRACKETS.sub(r"\1", cell))


def _is_name(cell: str) -> bool:
    return is_word(cell) and not _is_entry(cell)


def _number(name: str) -> str:
    """Return the 3 of "(3)" or of "3. Pain", or else the name."""
    numbering = _NUMBERING.match(name)
    return numbering[1] if numbering else fold(name)


def _unnumbered(name: str) -> str:
    return fold(_NUMBERING.sub("", name) or name)


def _header_and_body(rows: Rows, notes: list[str]) -> tuple[list[str], Rows]:
    """Return the header, which may be empty, and the rows between it and any note."""
    filled = [i for i, cells in enumerate(rows) if any(map(_is_entry, cells))]
    if not filled:
        raise not_square("it holds no number")
    end = filled[-1] + 1
    # An upper triangle's last feature may have only its name, and a lower one's first.
    is_tip = sum(map(_is_entry, rows[end - 1][1:])) == 1
    if is_tip and end < len(rows) and not _NOTE.match(" ".join(rows[end]).strip()):
        end += 1
    header, start = _header(rows[:end])
    if not header:
        has_name_above = filled[0] > 0 and _number(rows[filled[0] - 1][0]) == "1"
        start = filled[0] - 1 if has_name_above else filled[0]
    body = rows[start:end]
    if skipped := len(rows) - len(body) - bool(header):
        notes.append(f"Skipped {counted(skipped, 'row')} of titles and notes around the matrix.")
    while not any(cells[0] for cells in [header, *body] if cells):  # an empty margin
        header, body = header[1:], [cells[1:] for cells in body]
    return header, body


def _header(rows: Rows) -> tuple[list[str], int]:
    """Return the header, if there is one, and the position of the first row below it.

    It is the row of the features' names or numbers, or else the last row of words.
    """
    header, start = list[str](), 0
    for i, cells in enumerate(rows[:-1]):
        entries = [_number(cell) for cell in cells if _is_entry(cell)]
        below = rows[i + 1 :]
        if len(entries) > 1:
            is_data = header and _is_entry(cells[0])
            if not is_data and _are_headings(entries, below):
                return cells, i + 1
            break
        if entries and (entries == ["1"] or not entries[0].isdecimal()):  # no title's year
            break
        if entries or len(list(filter(None, cells))) < 2:
            continue
        header, start = cells, i + 1
        if len({fold(row[0]) for row in below} & {fold(name) for name in cells if name}) > 1:
            has_units = not below[0][0] and all(map(_is_name, filter(None, below[0])))
            return header, start + 1 if has_units else start
    return header, start


def _only_correlations(header: list[str], body: Rows, notes: list[str]) -> tuple[list[str], Rows]:
    """Where a column says what kind each row is, keep the correlations, without that column."""
    for j in (0, 1):
        rows = [cells for cells in body if len(cells) > j and fold(cells[j]) in _KINDS]
        if len(rows) > 1:
            notes.append(f"Read only the rows of the kind {quoted(rows[0][j])}.")
            return _less(header, [j]), [_less(cells, [j]) for cells in rows]
    return header, body


def _are_headings(numbers: list[str], below: Rows) -> bool:
    """Tell whether numbers head the columns: they count up, or the rows have them as names."""
    if len(numbers) > len(below):
        return False
    counts = ([str(first + j) for j in range(len(numbers))] for first in range(3))
    are_named = set(numbers) <= {_number(cells[0]) for cells in below}
    are_large = all(re.match(r"[1-9]", number) for number in numbers)  # unlike correlations
    return numbers in counts or (are_named and are_large)


def _named(header: list[str], body: Rows) -> _Table:
    """Set the names apart from the entries."""
    if all(_is_name(cells[-1]) and not _is_name(cells[0]) for cells in body):
        # The names come last, as in a Parquet file.
        header = ["", *header[: len(body[0]) - 1]] if header else []
        body = [[cells[-1], *cells[:-1]] for cells in body]
    numbered = [cells for cells in body if len(cells) > 1 and _is_name(cells[1])]
    if len(numbered) > 1 and all(_is_entry(cells[0]) for cells in numbered):
        # The features' numbers have a column of their own.
        if len(header) > 1 and not _is_entry(header[1]):
            header = header[1:]
        body = [[" ".join(cells[:2]).strip(), *cells[2:]] for cells in body]
    firsts, entries = [cells[0] for cells in body], [cells[1:] for cells in body]
    are_repeated = header[:1] == [""] or header[-len(firsts) :] == firsts
    if not are_repeated and 2 * sum(map(_is_name, firsts)) <= len(firsts):
        return _Table(header, [], body)
    if header and _lacks_corner(header, firsts[0], max(map(len, entries))):
        return _Table(header, firsts, entries)
    return _Table(header[1:], firsts, entries)


def _lacks_corner(header: list[str], first: str, width: int) -> bool:
    """Tell whether a header begins above the entries, as R's does, and not above the names."""
    if len(header) <= width:
        return bool(header[0])
    return _is_entry(header[0]) or (header[0] == first and header[1:2] != [first])


def _without_statistics(table: _Table, notes: list[str]) -> _Table:
    """Leave out the columns and the rows of means, deviations and the like, and empty columns."""
    above, beside, entries = table
    if not above or not beside or _is_whole(table):
        return table
    are_counted = "2" in map(_number, filter(_is_entry, above))
    extra_columns = []
    for j, name in enumerate(above):
        column = [cells[j] for cells in entries if j < len(cells)]
        if are_counted:
            is_extra = not _is_entry(name) and fold(name) not in map(fold, beside)
        else:
            is_extra = not (name or any(column)) or _is_statistic(name, column, beside)
        if is_extra:
            extra_columns.append(j)
    are_numbered = are_counted and sum(_number(name).isdecimal() for name in beside) > 1
    n_sure = len(above) - len(extra_columns) if are_counted and not are_numbered else 0
    extra_rows = []
    for i, name in enumerate(beside):
        # A heading has no entries, and a row of intervals no name.
        is_aside = are_numbered and not _number(name).isdecimal() and not (name and entries[i])
        if is_aside or (i >= n_sure and _is_statistic(name, entries[i], above)):
            extra_rows.append(i)
    skipped = [above[j] for j in extra_columns] + [beside[i] for i in extra_rows]
    if named := list(filter(None, skipped)):
        notes.append(f"Skipped what is no part of the matrix: {listed(named)}.")
    if n_unnamed := sum(not beside[i] for i in extra_rows):
        notes.append(f"Skipped {counted(n_unnamed, 'row')} without a name.")
    rows = [_less(cells, extra_columns) for i, cells in enumerate(entries) if i not in extra_rows]
    return _Table(_less(above, extra_columns), _less(beside, extra_rows), rows)


def _is_whole(table: _Table) -> bool:
    """Tell whether the entries are a square with a diagonal of ones, whatever their names."""
    diagonal = [cells[i] if i < len(cells) else "" for i, cells in enumerate(table.entries)]
    are_ones = all(re.fullmatch(r"-|1([.,]0*)?", cell) for cell in diagonal)
    return are_ones and len(table.above) == len(table.beside)


def _is_statistic(name: str, cells: list[str], across: list[str]) -> bool:
    """Tell whether a row or a column is a statistic, and no feature that is named `across` too."""
    if fold(name) in map(fold, across):
        return False
    if fold(name) == "n":  # which may also be neuroticism
        return any(cell.isdecimal() and int(cell) > 1 for cell in cells)
    return bool(_STATISTIC.fullmatch(name))


def _less(cells: list[str], positions: list[int]) -> list[str]:
    return [cell for at, cell in enumerate(cells) if at not in positions]


def _squared(table: _Table, lacks_diagonal: bool) -> pd.DataFrame:
    """Give each feature a row and a column, although a triangle may lack one of each."""
    grid = _grid(table)
    height, width = grid.shape
    for key in (fold, _number, _unnumbered):
        rows, columns = list(map(key, table.beside)), list(map(key, table.above))
        if set(rows) & set(columns):
            break
    if len(set(rows)) == height and sorted(rows) == sorted(columns):
        grid, columns = grid[:, [columns.index(name) for name in rows]], rows
    # The offset is 1 if the first feature has no row, and -1 if it has no column.
    offsets = {columns.index(name) - i for i, name in enumerate(rows) if name in columns}
    if len(offsets) > 1:
        raise ValueError(
            f"its rows are {listed(table.beside)}, and its columns {listed(table.above)}. Give "
            "both the same names, each once."
        )
    if offsets:
        offset = offsets.pop()
    elif lacks_diagonal or columns[:1] == ["2"]:
        offset = -1 if np.triu(grid != "", 1).any() else 1
    else:
        offset = 0
    top, left = max(offset, 0), max(-offset, 0)
    p = max(top + height, left + width)
    if p > min(height, width) + 1:
        raise not_square(f"it has {counted(height, 'row')}, and {counted(width, 'column')}")
    square, names = np.full((p, p), "", dtype=object), [""] * p
    square[top : top + height, left : left + width] = grid
    names[left : left + len(table.above)] = table.above
    names[top : top + len(table.beside)] = table.beside
    return pd.DataFrame(square, names, names, dtype=object)


def _grid(table: _Table) -> np.ndarray:
    """Return the entries as a rectangle. Rows that grow ever shorter are an upper triangle's."""
    widths = list(map(filled_width, table.entries))
    width = max([len(table.above), *widths])
    if table.above and width > len(table.above):
        raise not_square(f"a row has {width} entries, under {counted(len(table.above), 'name')}")
    grid = np.full((len(widths), width), "", dtype=object)
    is_upper = (np.diff(widths) == -1).all()
    for row, cells, filled in zip(grid, table.entries, widths, strict=True):
        start = width - filled if is_upper else 0
        row[start : start + filled] = cells[:filled]
    return grid
