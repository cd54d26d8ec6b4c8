"""Collect chosen columns as numbers or as text, a batch of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sqda.data.reading.columns import tidy
from sqda.data.reading.formats import Source
from sqda.data.reading.layout import Layout
from sqda.data.reading.numerals import NumberError, NumberReader, is_number
from sqda.data.reading.read_options import MAX_CELLS, check_limit
from sqda.data.reading.wording import quoted
from sqda.solvers.arrays import Floats

_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Cells:
    """The `features` columns as `values`, and `texts` by column. `lines` numbers the rows."""

    features: list[int]
    values: Floats
    texts: dict[int, list[str]]
    lines: list[int]
    names: list[str]
    unit: str

    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""
        return _place(self.unit, self.lines[row], self.names[column])


def read_cells(
    source: Source, layout: Layout, features: list[int], texts: Sequence[int], notes: list[str]
) -> Cells:
    """Read every row, holding no more than one batch as text."""
    names = layout.columns.names
    reader = NumberReader(source.decimal, doubt_points=source.sep == ";")
    blocks = []
    lines: list[int] = []
    collected: dict[int, list[str]] = {j: [] for j in texts}
    while batch := list(islice(layout.rows, _BATCH_CELLS // len(names) + 1)):
        lines += [number for number, _ in batch]
        check_limit(len(lines) * len(names), MAX_CELLS, "cells")
        for j, column in collected.items():
            column += [tidy(cells[j]) for _, cells in batch]
        flat = [cells[j] for _, cells in batch for j in features]
        try:
            blocks.append(reader.read(flat).reshape(len(batch), len(features)))
        except NumberError as error:
            row, k = divmod(error.index, len(features))
            number, cells = batch[row]
            message = f"{_place(source.unit, number, names[features[k]])}: "
            message += f"{quoted(flat[error.index])} {error}"
            if len(features) > 1 and not any(is_number(cells[j]) for j in features):
                message += f" If the {source.unit} holds units, a remark or a header, delete it."
            raise ValueError(message) from None
    if not blocks:
        raise ValueError("it has no rows of data. Export it again.")
    if source.decimal is None and reader.decimal == ",":
        notes.append("Read the comma as the decimal mark.")
    return Cells(features, np.concatenate(blocks), collected, lines, names, source.unit)


def _place(unit: str, number: int, name: str) -> str:
    return f"{unit} {number}, column {quoted(name)}"
