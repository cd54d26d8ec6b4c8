"""Stage 4: collect the chosen columns as numbers or as text, a batch of rows at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from sqda.data.reading.codes import Codes, Coding, codes_by_column
from sqda.data.reading.columns import Roles, tidy
from sqda.data.reading.faults import counted, listed, quoted
from sqda.data.reading.layout import Layout
from sqda.data.reading.numerals import NumberReader, decimal_mark, parse_number
from sqda.data.reading.options import MAX_CELLS, check_limit
from sqda.data.reading.source import Batch, Request
from sqda.runtime.arrays import Floats

_BATCH_CELLS = 200_000
_MOST_TEXTS_KEPT = 2000


@dataclass
class NonNumbers:
    """A column's cells that are no numbers: how many, and the first ones by their row."""

    count: int = 0
    texts: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Cells:
    """The `features` columns as `values`, and `texts` by column. `lines` numbers the rows.

    A category, or a cell among the `non_numbers`, has the value 0 unless it is missing.
    """

    features: list[int]
    values: Floats
    texts: dict[int, list[str]]
    non_numbers: dict[int, NonNumbers]
    lines: list[int]
    decimal: str | None
    layout: Layout
    codes: dict[int, Codes]

    @property
    def names(self) -> list[str]:
        """The names of all the file's columns."""
        return self.layout.columns.names

    @property
    def unit(self) -> str:
        """What a message calls a row."""
        return self.layout.source.unit

    @property
    def categories(self) -> list[int]:
        """The features that were read as text."""
        return [j for j in self.features if j in self.texts]

    def coding(self, column: int) -> Coding:
        """Return what the file says of a column's numbers."""
        return self.layout.source.codings.get(column, Coding())

    def unanswered(self, columns: Iterable[int]) -> str:
        """Return a sentence on the labelled codes that count as missing there, if there are any."""
        codings = [self.coding(j) for j in columns if j in self.codes]
        labels = sorted({own.labels[code] for own in codings for code in own.unanswered})
        return f" A code that the file labels {listed(labels)} is no answer." if labels else ""

    def numbers(self, column: int) -> list[float | None]:
        """Return a column of texts as numbers, with None for each that is no number."""
        texts = self.texts[column]
        mark = self.decimal or decimal_mark(texts) or "."
        return [parse_number(text, mark) for text in texts]

    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""
        across = "row" if self.unit == "column" else "column"
        return f"{self.unit} {self.lines[row]}, {across} {quoted(self.names[column])}"

    def without(self, columns: Sequence[int]) -> "Cells":
        """Return these cells, less some features."""
        stays = ~np.isin(self.features, columns)
        if stays.all():
            return self
        features = np.compress(stays, self.features).tolist()
        return replace(self, features=features, values=self.values[:, stays])


def read_cells(
    layout: Layout,
    features: list[int],
    categories: Sequence[int],
    roles: Roles,
    na: Sequence[str],
    notes: list[str],
) -> Cells:
    """Read every row, holding no more than one batch as text. The codes in `na` are missing."""
    source, numbers = layout.source, [j for j in features if j not in categories]
    numeric = [*numbers, *roles.covariates] + ([] if roles.weights is None else [roles.weights])
    codes = codes_by_column(
        na, layout.columns, source.codings, [*features, *roles.covariates], numeric
    )
    reader = NumberReader(source.decimal, source.sep == ";", source.likely_decimal)
    position = {j: k for k, j in enumerate(features)}
    blocks, n_coded = [], 0
    lines: list[int] = []
    texts: dict[int, list[str]] = {j: [] for j in (*roles.columns, *categories)}
    non_numbers: dict[int, NonNumbers] = defaultdict(NonNumbers)
    typed = _typed_batches(layout, numbers, list(texts), reader)
    for batch in _letting_go(typed) if typed else _text_batches(layout):
        block = np.empty((len(batch.lines), len(features)))
        block[:, [position[j] for j in batch.typed]] = batch.values
        for j, column in texts.items():
            given = list(map(tidy, batch.texts[j]))
            if j in codes:
                coded = codes[j].among_texts(given, reader.decimal)
                n_coded += sum(text in coded for text in given)
                given = ["" if text in coded else text for text in given]
            column += given
        for j in categories:
            block[:, position[j]] = [0 if text else np.nan for text in texts[j][len(lines) :]]
        untyped = [j for j in numbers if j in batch.texts]
        flat = list(chain.from_iterable(zip(*(batch.texts[j] for j in untyped), strict=True)))
        values, unread = reader.read(flat)
        block[:, [position[j] for j in untyped]] = values.reshape(len(block), len(untyped))
        for j in codes.keys() & numbers:
            matches = codes[j].among_numbers(block[:, position[j]])
            block[matches, position[j]] = np.nan
            n_coded += int(matches.sum())
        for index in unread:
            row, k = divmod(index, len(untyped))
            j, text = untyped[k], flat[index].strip()
            if j in codes and text in codes[j].texts:
                if not np.isnan(block[row, position[j]]):
                    n_coded += 1
                block[row, position[j]] = np.nan
                continue
            own = non_numbers[j]
            own.count += 1
            if own.count <= _MOST_TEXTS_KEPT:
                own.texts[len(lines) + row] = text
        blocks.append(block)
        lines += batch.lines
    if not blocks:
        raise ValueError("it has no rows of data. Export it again.")
    if source.decimal is None and reader.decimal == ",":
        notes.append("Read the comma as the decimal mark.")
    values = np.concatenate(blocks)
    cells = Cells(features, values, texts, dict(non_numbers), lines, reader.decimal, layout, codes)
    if n_coded or na:
        notes.append(
            f"Read {counted(n_coded, 'coded cell')} as missing.{cells.unanswered(numeric)}"
        )
    return cells


def _typed_batches(
    layout: Layout, numbers: list[int], texts: list[int], reader: NumberReader
) -> list[Batch] | None:
    """Return the rows with their numbers as numbers, if the source can give them so."""
    source = layout.source
    if not (source.read_typed and layout.start) or set(numbers) & set(texts):
        return None
    sample = (cells[j] for _, cells in layout.sample for j in numbers if j < len(cells))
    mark = source.decimal or decimal_mark(sample)
    batches = source.read_typed(
        Request(layout.start, len(layout.columns.names), numbers, texts, mark)
    )
    if batches:
        reader.decimal = mark
    return batches


def _letting_go(batches: list[Batch]) -> Iterator[Batch]:
    """Empty the list, so that each batch is freed once it is copied."""
    while batches:
        yield batches.pop(0)


def _text_batches(layout: Layout) -> Iterator[Batch]:
    width, n_rows = len(layout.columns.names), 0
    while rows := list(islice(layout.rows, _BATCH_CELLS // width + 1)):
        n_rows += len(rows)
        check_limit(n_rows * width, MAX_CELLS, "cells")
        lines, cells = zip(*rows, strict=True)
        yield Batch(lines, [], np.empty((len(rows), 0)), dict(enumerate(zip(*cells, strict=True))))
