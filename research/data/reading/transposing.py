"""Tables with the features in rows and the samples in columns, as gene tables come."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile
from statistics import median_high

from sqda.data.reading.columns import fold
from sqda.data.reading.delimited import Misquoted, Row, filled_width
from sqda.data.reading.formats import Source, open_source
from sqda.data.reading.numerals import is_word
from sqda.data.reading.read_options import MAX_CELLS, ReadOptions, Usual, check_limit
from sqda.data.reading.wording import counted
from sqda.output.files import PathLike


def transposed(source: Source, options: ReadOptions, notes: list[str]) -> Source:
    """Return the source turned over. Its first column gives the names."""
    rows = list(_filled_rows(source))
    width = median_high([len(cells) for _, cells in rows] or [0])

    def is_above(row: Row) -> bool:
        if isinstance(options.header, int):
            return row[0] < options.header
        return 2 * filled_width(row[1]) <= width and filled_width(row[1]) <= 2

    table = list(dropwhile(is_above, rows))
    if len(table) < 2 or width < 2:
        raise ValueError("it has no rows of data to turn over. Check --sep and --header.")
    if above := len(rows) - len(table):
        notes.append(f"Skipped {counted(above, source.unit)} above the table.")
    if source.sep and len(table[0][1]) == width - 1:  # R leaves out the corner
        table[0][1].insert(0, "")
    width = max(width, len(table[0][1]))
    for number, cells in table:
        ragged = filled_width(cells) > width or (len(cells) < width and source.sep)
        if ragged or isinstance(cells, Misquoted):
            raise ValueError(
                f"{source.unit} {number} has {counted(len(cells), 'cell')} and the table has "
                f"{counted(width, 'column')}, or its quotation marks do not match. Mend it."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    names, *samples = map(list, zip(*(cells for _, cells in table), strict=True))
    notes.append("Read each column as a sample, and the first as the features' names.")
    return replace(source, rows=enumerate(samples, start=2), names=names, unit="column")


def looks_transposed(path: PathLike, options: ReadOptions, names: Sequence[str]) -> bool:
    """Tell whether these names are in the first column, among others that hardly repeat."""
    if not names:
        return False
    wanted, firsts, own = fold(names[0]), [], list[str]()
    try:
        for _, cells in _filled_rows(open_source(path, options, (), Usual(), [])):
            if len(cells) > 2:
                firsts.append(fold(cells[0]))
                own = own or (cells[1:] if firsts[-1] == wanted else [])
    except ValueError:
        return False
    if not set(map(fold, names)) <= set(firsts):
        return False
    # A header that begins with the target has no name twice; a row of classes does.
    repeats = len(names) > 1 or len(set(own)) < len(own)
    return repeats and len(set(filter(is_word, firsts))) > len(firsts) / 2


def _filled_rows(source: Source) -> Iterator[Row]:
    if source.names is not None:
        yield 0, list(source.names)
    n_cells = 0
    for number, cells in source.rows:
        # Text takes ten times the memory of numbers.
        check_limit(n_cells := n_cells + len(cells), MAX_CELLS // 10, "cells to turn over")
        if filled_width(cells):
            yield number, cells
