"""Read a covariance or correlation matrix, whole or as one triangle, and tell one from rows.

Its names may stand above it, beside it, or both. As papers print it, the diagonal may be blank or a
dash, and a number may carry stars.
"""

import re
from itertools import dropwhile

import numpy as np
import pandas as pd

from sqda.data.reading.columns import Columns, tidy
from sqda.data.reading.faults import Faults, TableError
from sqda.data.reading.formats import open_source
from sqda.data.reading.numerals import decimal_mark, is_number, is_word, parse_number
from sqda.data.reading.options import ReadOptions, Usual
from sqda.data.reading.text import filled_width
from sqda.output.files import PathLike
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy
from sqda.solvers.inputs.checks import looks_like_covariance

_STARS = re.compile(r"(?<=\d)[*†]+$")
_DASHES = {"-", "--", "–", "—"}
_MOST_TITLES = 3


class MatrixError(TableError):
    """A file holds a matrix where rows were expected."""

    def __str__(self) -> str:
        return (
            f"{self.path} holds a covariance or correlation matrix, not rows. Load it with pandas, "
            "and give it to JointGraphicalLasso().fit_covariances with its number of rows."
        )


def refuse_matrix(path: PathLike, options: ReadOptions) -> None:
    """Raise an error if the file holds a matrix."""
    try:
        matrix = read_matrix(path, options, [])
    except ValueError:
        return
    if looks_like_covariance(matrix.to_numpy()):
        faults = Faults()
        faults.add(
            "it holds a covariance or correlation matrix, not rows.",
            Remedy("say how many rows it was computed from with {}", "rows"),
            rows="N",
        )
        raise MatrixError(str(path), faults, options) from None


def read_matrix(path: PathLike, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Return a file's square matrix, with NaN in its blank cells, less any columns to drop."""
    source = open_source(path, options, (), Usual(), notes)
    filled = ([_plain(cell) for cell in cells] for _, cells in source.rows if filled_width(cells))
    rows = [] if source.names is None else [list(source.names)]
    for cells in filled:
        rows.append(cells)
        if len(rows) > max(map(len, rows[: _MOST_TITLES + 2] + rows[-1:])) + _MOST_TITLES + 1:
            break
    body = list(dropwhile(lambda cells: filled_width(cells) == 1 and is_word(cells[0]), rows))
    # The first row of a triangle may hold only its name, as a title does.
    found = _square(body, source.decimal) or _square(rows[-len(body) - 1 :], source.decimal)
    if not found:
        raise ValueError(
            f"{path} is not a square matrix of numbers. Give a row and a column to each feature, "
            "and delete any others, such as means and deviations."
        )
    values, above, beside = found
    if above != beside and sorted(above) == sorted(beside):
        values = values[:, [above.index(name) for name in beside]]
    columns = Columns(beside or above or [""] * len(values), "The names are the file's own.")
    dropped = [j for name in options.drop for j in columns.find_all(name, "to drop")]
    kept = np.delete(np.arange(len(values)), dropped)
    names = [columns.names[j] for j in kept]
    return pd.DataFrame(values[np.ix_(kept, kept)], names, names)


def _plain(cell: str) -> str:
    text = tidy(cell)
    return "" if text in _DASHES else _STARS.sub("", text)


def _square(
    rows: list[list[str]], decimal: str | None
) -> tuple[Floats, list[str], list[str]] | None:
    """Return the values, the names above them and those beside them, if the rows are a matrix."""
    if len(rows) < 2:
        return None
    top, firsts = rows[0][: filled_width(rows[0])], [cells[0] for cells in rows[1:]]
    starts_with_value = len(top) > len(firsts) and is_number(top[0])
    is_named_twice = top[-len(firsts) :] == firsts and not starts_with_value
    has_names = is_named_twice or all(map(is_word, firsts))
    counts_up = top == [str(j) for j in range(len(top))]
    for has_header in (True, False):
        body = rows[1:] if has_header else rows
        beside = [cells[0] for cells in body] if has_names else []
        above = top[-len(body) :] if has_header else []
        if has_header and not (has_names or counts_up or any(map(is_word, top))):
            continue
        values = _values([cells[1:] for cells in body] if has_names else body, decimal)
        if values is not None and (has_names or len(top) == len(body) or not has_header):
            return values, above, beside
    return None


def _values(rows: list[list[str]], decimal: str | None) -> Floats | None:
    """Return the rows as a square. Those that grow ever shorter are an upper triangle's."""
    n, widths = len(rows), list(map(filled_width, rows))
    mark = decimal or decimal_mark(cell for cells in rows for cell in cells) or "."
    is_upper, values = widths == list(range(n, 0, -1)), np.full((n, n), np.nan)
    if max(widths) != n and widths != list(range(n)):
        return None
    for i, (cells, width) in enumerate(zip(rows, widths, strict=True)):
        numbers = [parse_number(cell, mark) for cell in cells[:width]]
        if None in numbers:
            return None
        start = i if is_upper else 0
        values[i, start : start + width] = numbers
    return values
