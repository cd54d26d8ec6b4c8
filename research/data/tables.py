"""Read a user's table, to train a model on or to hand to one.

A file goes through `formats` (rows of text), `layout` (the header and the data), `columns` (which
is which), `cells` (numbers and labels) and `gaps` (what is missing).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells, read_cells
from sqda.data.reading.columns import Columns
from sqda.data.reading.doubts import warn_of_doubts
from sqda.data.reading.formats import open_source
from sqda.data.reading.gaps import check_columns, fill_gaps, medians, rows_to_keep
from sqda.data.reading.layout import find_layout
from sqda.data.reading.numerals import MISSING, is_number, parse_number
from sqda.data.reading.read_options import ReadOptions
from sqda.data.reading.wording import counted, listed, quoted
from sqda.output.files import PathLike

__all__ = ["ReadOptions", "Table", "read_for_model", "read_training"]

_DETECT = ReadOptions()


@dataclass(frozen=True)
class Table:
    """Named features, with labels, groups and identifiers as they were typed.

    `kept` and `ids` have an entry for every row of the file; `X`, `y` and `groups` have one for
    every kept row. `notes` are sentences that count what was skipped, dropped or filled.
    """

    X: pd.DataFrame
    y: NDArray[np.str_]  # empty if no target was read
    groups: NDArray[np.str_] | None
    ids: NDArray[np.str_] | None
    kept: NDArray[np.bool_]
    target_name: str | None
    id_name: str | None
    fill_values: dict[str, float] | None
    notes: tuple[str, ...]


def read_training(
    path: PathLike, target: str | None, *, groups: str | None = None, options: ReadOptions = _DETECT
) -> Table:
    """Read a table in which every column is a feature, unless an argument says otherwise."""
    notes: list[str] = []
    with _naming(path):
        source = open_source(path, options, notes)
        layout = find_layout(source, options, [] if target is None else [target], notes)
        columns = layout.columns
        label = None if target is None else columns.find(target, "--target")
        group = None if groups is None else columns.find(groups, "--groups")
        roles = _Roles(label, group, _identifier(columns, options.id, [label, group]))
        features = _unclaimed(columns, roles, options.drop, notes)
        cells = read_cells(source, layout, features, roles.columns, notes)
        cells = _without_spacers(cells, columns, notes)
        check_columns(cells)
        names = [columns.names[j] for j in cells.features]
        kept = rows_to_keep(cells, roles.labels, options.missing, notes)
        fill_values = None
        if options.missing == "median":
            fill_values = dict(zip(names, medians(cells, kept), strict=True))
        remedy = "give --missing drop or --missing median, or --drop the column."
        fill_gaps(cells, kept, names, fill_values, remedy, notes)
    labels = set() if label is None else set(cells.texts[label]) - {""}
    if blanks := sorted(text for text in labels if text.lower() in MISSING):
        notes.append(f"Read {listed(blanks)} as a class; only an empty label is missing.")
    warn_of_doubts(cells, label, columns.has_header)
    return _table(cells, names, roles, kept, fill_values, notes)


def read_for_model(
    path: PathLike,
    features: Sequence[str],
    *,
    target: str | None = None,
    groups: str | None = None,
    classes: Sequence[str] = (),
    fill_values: Mapping[str, float] | None = None,
    options: ReadOptions = _DETECT,
) -> Table:
    """Read a model's `features`, in its order, and ignore the other columns.

    Gaps take the `fill_values`, unless `options` says to drop them. A label that is none of the
    model's `classes`, but is the same number as one (6 and 6.0), is spelt as that class.
    """
    notes: list[str] = []
    features = list(features)
    with _naming(path):
        source = open_source(path, options, notes)
        layout = find_layout(source, options, features, notes)
        columns = layout.columns
        label = None if target is None else columns.find(target, "--target")
        group = None if groups is None else columns.find(groups, "--groups")
        roles = _Roles(label, group, _identifier(columns, options.id, [label, group]))
        if columns.has_header:
            positions = columns.find_features(features)
        else:
            positions = _by_position(columns, features, roles, options.drop, notes)
        used = {*positions, *roles.columns}
        if extra := [name for j, name in enumerate(columns.names) if j not in used]:
            notes.append(f"Ignored {counted(len(extra), 'column')}: {listed(extra)}.")
        cells = read_cells(source, layout, positions, roles.columns, notes)
        kept = rows_to_keep(cells, roles.labels, options.missing, notes)
        remedy = "give --missing drop, or fit with --missing median so that the model can fill it."
        fill_gaps(cells, kept, features, fill_values, remedy, notes)
    if label is not None:
        cells.texts[label] = _spelt_as(classes, cells.texts[label], notes)
    return _table(cells, features, roles, kept, fill_values, notes)


@dataclass(frozen=True)
class _Roles:
    """The columns that are read as text."""

    target: int | None
    groups: int | None
    id: int | None

    @property
    def labels(self) -> list[int]:
        return [j for j in (self.target, self.groups) if j is not None]

    @property
    def columns(self) -> list[int]:
        return self.labels + ([] if self.id is None else [self.id])


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _identifier(columns: Columns, name: str | None, taken: list[int | None]) -> int | None:
    if name is not None:
        return columns.find(name, "--id")
    return next((j for j in columns.row_names if j not in taken), None)


def _unclaimed(columns: Columns, roles: _Roles, drop: Sequence[str], notes: list[str]) -> list[int]:
    """Return the features of a training table."""
    dropped = sorted({j for name in drop for j in columns.find_all(name, "--drop")})
    if roles.target is not None and roles.target in (*dropped, roles.groups, roles.id):
        raise ValueError("the --target column cannot also be given to --drop, --groups or --id.")
    if dropped:
        names = [columns.names[j] for j in dropped]
        notes.append(f"Dropped {counted(len(names), 'column')}: {listed(names)}.")
    for j in sorted(set(columns.row_names) - {*dropped, *roles.labels}):
        notes.append(f"Column {j + 1} has no name, so it was read as row names, not as a feature.")
    claimed = {*dropped, *roles.columns, *columns.row_names}
    features = [j for j in range(len(columns.names)) if j not in claimed]
    if not features:
        raise ValueError("no column is left to be a feature. Keep at least one, or check --sep.")
    columns.check_distinct(features)
    return features


def _without_spacers(cells: Cells, columns: Columns, notes: list[str]) -> Cells:
    """Leave out the features that have neither a name nor a value."""
    unnamed = np.isin(cells.features, columns.unnamed)
    spacers = unnamed & np.isnan(cells.values).all(axis=0)
    if columns.has_header and (found := np.compress(unnamed & ~spacers, cells.features)).size:
        names = [columns.names[j] for j in found]
        notes.append(
            f"Named {counted(len(names), 'unnamed feature')} by position: {listed(names)}."
        )
    if spacers.all() or not spacers.any():
        return cells
    notes.append(f"Skipped {counted(spacers.sum(), 'empty column')}.")
    features = np.compress(~spacers, cells.features).tolist()
    return replace(cells, features=features, values=cells.values[:, ~spacers])


def _by_position(
    columns: Columns, features: list[str], roles: _Roles, drop: Sequence[str], notes: list[str]
) -> list[int]:
    """Return the column of each feature in a file that has no header."""
    claimed = {*roles.columns, *(j for name in drop for j in columns.matching(name))}
    free = {name: j for j, name in enumerate(columns.names) if j not in claimed}
    if len(free) == len(features):
        notes.append("Matched the columns to the model's features in order.")
        return list(free.values())
    # The model too was fitted without a header, and the one column to spare held its target.
    if len(free) == len(features) + 1 and free.keys() >= set(features):
        notes.append("Took the columns to stand where they stood in the training file.")
        return [free[name] for name in features]
    raise ValueError(
        f"it has no header, and its {counted(len(free), 'column')} cannot be matched in order to "
        f"the model's {counted(len(features), 'feature')}. Add a header (--header names its "
        "line), or give spare columns by position to --drop or --id."
    )


def _spelt_as(classes: Sequence[str], labels: list[str], notes: list[str]) -> list[str]:
    by_value = defaultdict(list)
    for name in filter(is_number, map(str, classes)):
        by_value[parse_number(name, ".")].append(name)
    by_value.pop(None, None)
    spellings = {
        label: same[0]
        for label in sorted(set(labels) - set(map(str, classes)))
        if len(same := by_value[parse_number(label, ".")]) == 1
    }
    if spellings:
        label, name = next(iter(spellings.items()))
        notes.append(
            f"Matched {counted(len(spellings), 'label')} to the model's classes by value, such as "
            f"{quoted(label)} to {quoted(name)}."
        )
    return [spellings.get(label, label) for label in labels]


def _table(
    cells: Cells,
    names: list[str],
    roles: _Roles,
    kept: NDArray[np.bool_],
    fill_values: Mapping[str, float] | None,
    notes: list[str],
) -> Table:
    texts = {j: np.array(column, dtype=str) for j, column in cells.texts.items()}
    values = cells.values if kept.all() else cells.values[kept]
    return Table(
        X=pd.DataFrame(values, columns=names, copy=False),
        y=np.array([], dtype=str) if roles.target is None else texts[roles.target][kept],
        groups=None if roles.groups is None else texts[roles.groups][kept],
        ids=None if roles.id is None else texts[roles.id],
        kept=kept,
        target_name=None if roles.target is None else cells.names[roles.target],
        id_name=None if roles.id is None else cells.names[roles.id],
        fill_values=None if fill_values is None else dict(fill_values),
        notes=tuple(notes),
    )
