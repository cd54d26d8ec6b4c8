"""Collect chosen columns as numbers or as text, a batch of rows at a time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from sqda.data.reading.columns import tidy
from sqda.data.reading.faults import quoted
from sqda.data.reading.formats import Source
from sqda.data.reading.layout import Layout
from sqda.data.reading.numerals import NumberReader
from sqda.data.reading.options import MAX_CELLS, check_limit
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
    notes: list[str],
) -> Cells:
    """Read every row, holding no more than one batch as text."""
    names = layout.columns.names
    reader = NumberReader(source.decimal, source.sep == ";", source.likely_decimal)
    blocks = []
    lines: list[int] = []
    texts: dict[int, list[str]] = {j: [] for j in (*labels, *categories)}
    non_numbers: dict[int, NonNumbers] = defaultdict(NonNumbers)
    while batch := list(islice(layout.rows, _BATCH_CELLS // len(names) + 1)):
        check_limit((len(lines) + len(batch)) * len(names), MAX_CELLS, "cells")
        for j, column in texts.items():
            column += [tidy(cells[j]) for _, cells in batch]
        flat = [cells[j] for _, cells in batch for j in features]
        for j in categories:
            present = ["0" if text else "" for text in texts[j][len(lines) :]]
            flat[features.index(j) :: len(features)] = present
        values, unread = reader.read(flat)
        for index in unread:
            row, k = divmod(index, len(features))
            own = non_numbers[features[k]]
            own.count += 1
            if own.count <= _MOST_TEXTS_KEPT:
                own.texts[len(lines) + row] = flat[index].strip()
        blocks.append(values.reshape(len(batch), len(features)))
        lines += [number for number, _ in batch]
    if not blocks:
        raise ValueError("it has no rows of data. Export it again.")
    if source.decimal is None and reader.decimal == ",":
        notes.append("Read the comma as the decimal mark.")
    values = np.concatenate(blocks)
    return Cells(
        features, values, texts, dict(non_numbers), lines, names, source.unit, reader.decimal
    )
