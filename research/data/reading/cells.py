"""Stage 4: collect the chosen columns as numbers or as text, a batch of rows at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from sqda.data.reading.columns import tidy
from sqda.data.reading.faults import counted, quoted
from sqda.data.reading.layout import Layout
from sqda.data.reading.numerals import NumberReader, decimal_mark, parse_number
from sqda.data.reading.options import MAX_CELLS, check_limit
from sqda.data.reading.source import Batch, Request, Source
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
    names: list[str]
    unit: str
    decimal: str | None

    @property
    def categories(self) -> list[int]:
        """The features that were read as text."""
        return [j for j in self.features if j in self.texts]

    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""
        across = "row" if self.unit == "column" else "column"
        return f"{self.unit} {self.lines[row]}, {across} {quoted(self.names[column])}"

    def without(self, columns: Sequence[int]) -> "Cells":
        """Return these cells, less some features."""
        if (stays := ~np.isin(self.features, columns)).all():
            return self
        features = np.compress(stays, self.features).tolist()
        return replace(self, features=features, values=self.values[:, stays])


def read_cells(
    source: Source,
    layout: Layout,
    features: list[int],
    categories: Sequence[int],
    labels: Sequence[int],
    codes: Mapping[int, Sequence[str]],
    notes: list[str],
) -> Cells:
    """Read every row, holding no more than one batch as text.

    A cell that is one of its column's `codes` is missing. Numbers match by value: 99.0 is 99.
    """
    names = layout.columns.names
    reader = NumberReader(source.decimal, source.sep == ";", source.likely_decimal)
    numbers = [j for j in features if j not in categories]
    position = {j: k for k, j in enumerate(features)}
    blocks, n_coded = [], 0
    lines: list[int] = []
    texts: dict[int, list[str]] = {j: [] for j in (*labels, *categories)}
    non_numbers: dict[int, NonNumbers] = defaultdict(NonNumbers)
    typed = _typed_batches(source, layout, numbers, list(texts), reader)
    # Each batch is let go once it is copied.
    for batch in (typed.pop(0) for _ in range(len(typed))) if typed else _text_batches(layout):
        block = np.empty((len(batch.lines), len(features)))
        block[:, [position[j] for j in batch.typed]] = batch.values
        for j, column in texts.items():
            given = list(map(tidy, batch.texts[j]))
            coded = _among(codes[j], set(given), reader.decimal) if j in codes else ()
            column += ("" if text in coded else text for text in given) if coded else given
            n_coded += sum(text in coded for text in given) if coded else 0
        for j in categories:
            block[:, position[j]] = [0 if text else np.nan for text in texts[j][len(lines) :]]
        untyped = [j for j in numbers if j in batch.texts]
        flat = list(chain.from_iterable(zip(*(batch.texts[j] for j in untyped), strict=True)))
        values, unread = reader.read(flat)
        block[:, [position[j] for j in untyped]] = values.reshape(len(block), len(untyped))
        for j in codes.keys() & numbers:
            matches = np.isin(block[:, position[j]], _values_of(codes[j], reader.decimal))
            block[matches, position[j]] = np.nan
            n_coded += int(matches.sum())
        for index in unread:
            row, k = divmod(index, len(untyped))
            if flat[index].strip() in codes.get(untyped[k], ()):
                n_coded += not np.isnan(block[row, position[untyped[k]]])
                block[row, position[untyped[k]]] = np.nan
                continue
            own = non_numbers[untyped[k]]
            own.count += 1
            if own.count <= _MOST_TEXTS_KEPT:
                own.texts[len(lines) + row] = flat[index].strip()
        blocks.append(block)
        lines += batch.lines
    if not blocks:
        raise ValueError("it has no rows of data. Export it again.")
    if source.decimal is None and reader.decimal == ",":
        notes.append("Read the comma as the decimal mark.")
    if codes:
        notes.append(f"Read {counted(n_coded, 'coded cell')} as missing.")
    values = np.concatenate(blocks)
    return Cells(
        features, values, texts, dict(non_numbers), lines, names, source.unit, reader.decimal
    )


def _values_of(codes: Sequence[str], decimal: str | None) -> list[float]:
    values = (parse_number(code, ".") or parse_number(code, decimal or ".") for code in codes)
    return [value for value in values if value is not None]


def _among(codes: Sequence[str], texts: set[str], decimal: str | None) -> set[str]:
    values = _values_of(codes, decimal)
    return {text for text in texts if text in codes or parse_number(text, decimal or ".") in values}


def _typed_batches(
    source: Source, layout: Layout, numbers: list[int], texts: list[int], reader: NumberReader
) -> list[Batch] | None:
    """Return the rows with their numbers as numbers, if the source can give them so."""
    if not (source.read_typed and layout.start) or set(numbers) & set(texts):
        return None
    sample = (cells[j] for _, cells in layout.sample for j in numbers if j < len(cells))
    mark = source.decimal or decimal_mark(sample)
    batches = source.read_typed(
        Request(layout.start, len(layout.columns.names), numbers, texts, mark)
    )
    reader.decimal = mark if batches else reader.decimal
    return batches


def _text_batches(layout: Layout) -> Iterator[Batch]:
    width, n_rows = len(layout.columns.names), 0
    while rows := list(islice(layout.rows, _BATCH_CELLS // width + 1)):
        check_limit((n_rows := n_rows + len(rows)) * width, MAX_CELLS, "cells")
        lines, cells = zip(*rows, strict=True)
        yield Batch(lines, [], np.empty((len(rows), 0)), dict(enumerate(zip(*cells, strict=True))))
