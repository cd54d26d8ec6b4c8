"""Stage 2: find the table among a file's rows: its header, its width, and where its data begins.

A table with the features in rows, as gene tables come, is turned over first.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, dropwhile, islice, zip_longest
from statistics import median_high

from sqda.data.reading.columns import Columns, fold, tidy
from sqda.data.reading.faults import Faults, counted, listed, quoted
from sqda.data.reading.formats import open_source
from sqda.data.reading.numerals import is_number, is_word
from sqda.data.reading.options import MAX_CELLS, MAX_COLUMNS, ReadOptions, Usual, check_limit
from sqda.data.reading.source import Row, Source
from sqda.data.reading.text import Misquoted, filled_width
from sqda.output.files import PathLike
from sqda.runtime.messages import Message, Remedy, refusal

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 100
_MOST_TITLES = 3
# What the corner of a table calls its first row or column, which then holds no measurements.
_CORNER = re.compile(
    r"(?i)(gene|probe|feature|sample|name|symbol|id|ref)s?([\W_]?(id|name|symbol|ref))?"
)


@dataclass(frozen=True)
class Layout:
    """A source's columns, and its rows of data, each with exactly one cell for each column.

    `start` is the first row's number, unless blank rows come before it: `rows` counts those aloud.
    `header` is the number of the row that holds the names.
    """

    source: Source
    columns: Columns
    rows: Iterator[Row]
    start: int | None = 1
    sample: Sequence[Row] = ()
    header: int | None = None


def find_layout(
    path: PathLike,
    options: ReadOptions,
    expected: Sequence[str],
    target: str | None,
    usual: Usual,
    faults: Faults,
    notes: list[str],
) -> Layout:
    """Lay out a file. The `expected` names help to tell the header from what surrounds it."""
    source = open_source(path, options, expected, usual, notes)
    if options.transpose:
        source = _transposed(source, options, notes)
    rows = _filled_rows(source, notes)
    if source.names is not None:
        return _declared(source, source.names, rows, faults, notes)
    sample = _sample(rows, max(options.header_lines, default=1))
    lines = options.header_lines or _survey_header(sample)
    above, header = _find_header(sample, lines, options.header != "none", expected, source.unit)
    below = sample[above + 1 :] if header else sample[above:]
    data = [row for row in below if row[0] not in lines]
    if not data:
        raise refusal("it has no rows of data.", "export it again", Remedy("check {}", "header"))
    if above:
        notes.append(f"Skipped {counted(above, source.unit)} above the table.")
    if within := len(below) - len(data):
        notes.append(f"Skipped {counted(within, source.unit)} of the header, below its names.")
        # SurveyMonkey names a question's items on the second line.
        header = [name or item for name, item in zip_longest(header, below[0][1], fillvalue="")]

    split = f", split at {source.sep!r}" if source.sep else ""
    if header:
        names = _align(header, data, target)
        origin = f"The names come from {source.unit} {sample[above][0]}{split}"
    else:
        names = [""] * _width_within(median_high(len(cells) for _, cells in data), data)
        origin = f"No header was found{split}, so columns go by their position, from 1"
        notes.append(f"The file has no header, so its columns are V1 to V{len(names)}.")
    remedies = [Remedy("if that is wrong, give {}", "header")]
    if source.sep:
        remedies.append(Remedy("{}", "sep"))
    columns = Columns(names, Message(f"{origin}.", *remedies))
    start = data[0][0] if data[0][0] - sample[0][0] == len(sample) - len(data) else None
    fitting = _rectangular(chain(data, rows), len(names), source, faults, notes)
    return Layout(source, columns, fitting, start, data, sample[above][0] if header else None)


def _declared(
    source: Source, names: list[str], rows: Iterator[Row], faults: Faults, notes: list[str]
) -> Layout:
    """Lay out a source that has its own names. Turned over, its old header names the rows."""
    is_turned = source.unit == "column"
    sample = list(islice(rows, _SAMPLE_ROWS if is_turned else 0))
    has_names = is_turned and (
        _CORNER.fullmatch(tidy(names[0])) or any(is_word(cells[0]) for _, cells in sample)
    )
    origin, row_names = "The names are the file's own.", [0] if has_names else []
    columns = Columns([tidy(name) for name in names], origin, source.categories, row_names)
    fitting = _rectangular(chain(sample, rows), len(names), source, faults, notes)
    return Layout(source, columns, fitting)


def _filled_rows(source: Source, notes: list[str]) -> Iterator[Row]:
    """Leave out blank rows, and count those that have filled rows on both sides."""
    started, pending, blanks = False, 0, 0
    for number, cells in source.rows:
        if any(cell.strip(" \t\xa0\0\x1a") for cell in cells):
            check_limit(len(cells), MAX_COLUMNS, "columns")
            started, pending, blanks = True, 0, blanks + pending
            yield number, cells
        elif started:
            pending += 1
    if blanks:
        notes.append(f"Skipped {counted(blanks, f'blank {source.unit}')}.")


def _sample(rows: Iterator[Row], start: int) -> list[Row]:
    """Take the rows up to the one numbered `start`, and enough after it to judge by."""
    sample = []
    for row in rows:
        sample.append(row)
        if row[0] >= start:
            return [*sample, *islice(rows, _SAMPLE_ROWS)]
    return sample


def _survey_header(sample: list[Row]) -> range:
    """Return the lines of a header as Qualtrics writes it: names, questions and perhaps keys."""
    for at in range(min(len(sample) - 2, _MOST_TITLES + 1)):
        (first, names), (second, questions), (third, keys) = sample[at : at + 3]
        if any(cell.startswith('{"ImportId":') for cell in keys):
            return range(first, third + 1)
        if "ResponseId" in names and "Response ID" in questions:
            return range(first, second + 1)
    return range(0)


def _find_header(
    sample: list[Row], lines: range, may_have_one: bool, expected: Sequence[str], unit: str
) -> tuple[int, list[str]]:
    """Return how many rows stand above the table, and its header, which is empty if it has none."""
    rows = [cells for _, cells in sample]
    if not rows:
        return 0, []
    if lines:
        for i, (number, cells) in enumerate(sample):
            if number == lines.start:
                return i, cells
        raise refusal(f"{unit} {lines.start} is blank or absent.", Remedy("check {}", "header"))

    shape = _Shape.of(rows[len(rows) // 2 :])
    first_data = next((i for i, cells in enumerate(rows) if shape.is_data(cells)), len(rows) - 1)
    if may_have_one:
        scores = {}
        for i, cells in enumerate(rows[: first_data + 1]):
            named = _count_names(cells, rows[i + 1 :], expected)
            if named or shape.is_header(cells):
                scores[i] = named, len(set(filter(None, cells)))
        if scores:
            best = max(scores, key=scores.__getitem__)
            return best, rows[best]
        for i in range(first_data + 1):
            if _has_corner(rows[i], rows[i + 1 :]):
                return i, rows[i]
        if _counts_up(rows[first_data]):
            number = sample[first_data][0]
            raise refusal(
                f"{unit} {number} ({listed(rows[first_data])}) could be column names or data.",
                Remedy("give {}", header=number),
                Remedy("{}", header="none"),
            )
    return next((i for i in range(first_data) if not shape.is_title(rows[i])), first_data), []


@dataclass(frozen=True)
class _Shape:
    """What a row of data looks like: how wide it is, and where it has numbers."""

    width: int
    numeric: list[int]

    @classmethod
    def of(cls, rows: list[list[str]]) -> "_Shape":
        width = median_high(map(filled_width, rows))
        numeric = []
        for j in range(min(width, _SAMPLE_COLUMNS)):
            cells = [row[j] for row in rows if j < len(row)]
            numbers = sum(map(is_number, cells))
            if numbers and (2 * numbers >= len(cells) or numbers >= sum(map(is_word, cells))):
                numeric.append(j)
        return cls(width, numeric)

    def is_data(self, cells: list[str]) -> bool:
        numbers = sum(map(is_number, self._numeric_cells(cells)))
        return len(cells) >= self.width and 2 * numbers > len(self.numeric)

    def is_header(self, cells: list[str]) -> bool:
        has_words = not self.numeric or any(map(is_word, self._numeric_cells(cells)))
        return has_words and not self.is_title(cells)

    def is_title(self, cells: list[str]) -> bool:
        if isinstance(cells, Misquoted) and not self.is_data(cells):
            return len(cells) != self.width
        filled = list(filter(None, cells))
        is_brief = len(filled) <= 2 or len(cells) < self.width
        return is_brief and 2 * len(filled) <= self.width and is_word(filled[0])

    def _numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells)]


def _count_names(cells: list[str], below: list[list[str]], expected: Sequence[str]) -> int:
    """Count the expected names in a row, but for those that may just as well be values."""
    wanted = set(map(fold, expected))
    found = {name: j for j, name in enumerate(map(fold, cells)) if name in wanted}
    if len(found) == len(wanted) > 1:
        return len(found)
    return sum(
        is_word(name) and not any(row[j : j + 1] == [cells[j]] for row in below)
        for name, j in found.items()
    )


def _has_corner(cells: list[str], below: list[list[str]]) -> bool:
    """Tell whether a row of distinct cells has a corner, above a column of the rows' names.

    The corner is blank, has a name such as "gene", or is left out, as by R.
    """
    firsts = [row[0].strip() for row in below]
    if len(below) < 2 or not all(firsts) or len(set(firsts)) < len(firsts):
        return False
    is_short = all(len(row) == len(cells) + 1 for row in below)
    names = [cell.strip() for cell in (cells if is_short else cells[1:])]
    if not (is_short or not cells[0].strip() or _CORNER.fullmatch(cells[0].strip())):
        return False
    # Under a blank, a column of numbers may be a feature whose first value is missing.
    are_named = all(map(is_word, firsts)) or (
        all(map(str.isdecimal, firsts + names)) and not all(map(str.isdecimal, below[0]))
    )
    return are_named and all(names) and len(set(names)) == len(names) > 1


def _counts_up(cells: list[str]) -> bool:
    """Tell whether a row is 0, 1, 2, …, as pandas names the columns of an array."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) > 2 and filled == [str(j) for j in range(len(filled))]


def _align(header: list[str], data: list[Row], target: str | None) -> list[str]:
    """Return a name, perhaps blank, for each column."""
    names = [tidy(cell) for cell in header[: filled_width(header)]]
    if median_high(filled_width(cells) for _, cells in data) == len(header) + 1:
        firsts, lasts = ([cells[j] for _, cells in data] for j in (0, -1))
        are_distinct = len(set(firsts)) == len(firsts)
        is_index = are_distinct and all(cell.isdigit() or is_word(cell) for cell in firsts)
        # R's write.table leaves the row names out of the header, and others leave out the class.
        # Where either may be so, the rows do not fit, and are refused.
        starts, ends = (all(map(is_word, cells)) for cells in (firsts, lasts))
        if target in ("-1", f"{len(names) + 1}", f"V{len(names) + 1}"):
            if not is_index:
                return [*names, ""]
        elif is_index or target in ("1", "V1") or (starts and not ends):
            return ["", *names]
        elif ends and not starts:
            return [*names, ""]
    return names + [""] * (_width_within(len(header), data) - len(names))


def _width_within(length: int, data: list[Row]) -> int:
    """Return `length`, less the columns at the end that are blank in every row."""
    return min(length, max(filled_width(cells) for _, cells in data))


def _rectangular(
    rows: Iterator[Row], width: int, source: Source, faults: Faults, notes: list[str]
) -> Iterator[Row]:
    """Yield the rows that fit the table, and note the others."""
    doubled, ragged, first = 0, 0, ""
    for number, cells in rows:
        if isinstance(cells, Misquoted):
            faults.add(
                f"line {number} cannot be split into cells.",
                "look for an unmatched quotation mark there",
                Remedy("name the separator with {}", "sep"),
            )
            continue
        if len(cells) != width:
            filled = [cell for cell in cells if cell.strip()]
            if source.sep == "\t" and len(filled) == width < filled_width(cells):
                cells, doubled = filled, doubled + 1
            # A workbook omits the blank cells that end a row; in text, they were cut off.
            if filled_width(cells) > width or (len(cells) < width and source.unit == "line"):
                ragged += 1
                first = first or (
                    f"{source.unit} {number}, which starts {quoted(cells[0])}, has "
                    f"{counted(len(cells), 'cell')} and the table has {counted(width, 'column')}"
                )
                continue
            cells = cells[:width] + [""] * (width - len(cells))
        yield number, cells
    if doubled:
        notes.append(
            f"Read repeated tabs as one on {counted(doubled, 'line')} with too many cells."
        )
    if ragged:
        more = f" ({counted(ragged, f'such {source.unit}')} in all)" if ragged > 1 else ""
        remedies: list[Remedy | str] = ["mend or delete it", "name every column in the header"]
        if source.sep == "\t":
            remedies.append(Remedy("give {} if tabs only line the columns up", sep="space"))
        elif source.sep:
            remedies.append(Remedy("name another separator with {}", "sep"))
        split = f" Cells are split at {source.sep!r}." if source.sep else ""
        faults.add(f"{first}{more}.{split}", *remedies)


def _transposed(source: Source, options: ReadOptions, notes: list[str]) -> Source:
    """Return the source turned over. Its first column gives the names."""
    rows = list(_rows_with_names(source))
    width = median_high([len(cells) for _, cells in rows] or [0])
    lines = options.header_lines

    def is_above(row: Row) -> bool:
        if lines:
            return row[0] < lines.start
        return 2 * filled_width(row[1]) <= width and filled_width(row[1]) <= 2

    table = [row for row in dropwhile(is_above, rows) if row[0] not in lines[1:]]
    if len(table) < 2 or width < 2:
        raise refusal(
            "it has no rows of data to turn over.", Remedy("check {} and {}", "sep", "header")
        )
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
    turned = enumerate(samples, start=2)
    return replace(source, rows=turned, names=names, unit="column", read_typed=None, codings={})


def looks_transposed(path: PathLike, options: ReadOptions, names: Sequence[str]) -> bool:
    """Tell whether these names are in the first column, among others that hardly repeat."""
    if not names:
        return False
    wanted, firsts, own = fold(names[0]), [], list[str]()
    try:
        for _, cells in _rows_with_names(open_source(path, options, (), Usual(), [])):
            if len(cells) > 2:
                firsts.append(fold(cells[0]))
                if not own and firsts[-1] == wanted:
                    own = cells[1:]
    except ValueError:
        return False
    if not set(map(fold, names)) <= set(firsts):
        return False
    # A header that begins with the target has no name twice; a row of classes does.
    repeats = len(names) > 1 or len(set(own)) < len(own)
    return repeats and len(set(filter(is_word, firsts))) > len(firsts) / 2


def _rows_with_names(source: Source) -> Iterator[Row]:
    if source.names is not None:
        yield 0, list(source.names)
    n_cells = 0
    for number, cells in source.rows:
        n_cells += len(cells)
        # Text takes ten times the memory of numbers.
        check_limit(n_cells, MAX_CELLS // 10, "cells to turn over")
        if filled_width(cells):
            yield number, cells
