"""Decide which column is the target, the groups, the identifier, and each feature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sqda.data.reading.cells import Cells
from sqda.data.reading.columns import Columns
from sqda.data.reading.faults import Faults
from sqda.data.reading.read_options import ReadOptions
from sqda.data.reading.wording import counted, listed, quoted


@dataclass(frozen=True)
class Roles:
    """The columns that are no features, and are read as text."""

    target: int | None
    groups: int | None
    id: int | None

    @classmethod
    def find(
        cls, columns: Columns, target: str | None, groups: str | None, id: str | None
    ) -> "Roles":
        """Find the named columns. Without an `id`, any row names identify the rows."""
        label = None if target is None else columns.find(target, "--target")
        group = None if groups is None else columns.find(groups, "--groups")
        unnamed = next((j for j in columns.row_names if j not in (label, group)), None)
        return cls(label, group, unnamed if id is None else columns.find(id, "--id"))

    @property
    def labels(self) -> list[int]:
        """The columns in which every row needs a value."""
        return [j for j in (self.target, self.groups) if j is not None]

    @property
    def columns(self) -> list[int]:
        """All of them."""
        return self.labels + ([] if self.id is None else [self.id])


def training_features(
    columns: Columns, roles: Roles, options: ReadOptions, faults: Faults, notes: list[str]
) -> tuple[list[int], list[int]]:
    """Return the features of a training table, and those of them that are categories."""
    dropped = sorted({j for name in options.drop for j in columns.find_all(name, "--drop")})
    encoded = {columns.find(name, "--encode") for name in options.encode}
    if roles.target is not None and roles.target in (*dropped, roles.groups, roles.id):
        raise ValueError("the --target column cannot also be given to --drop, --groups or --id.")
    if encoded & set(roles.columns):
        raise ValueError(
            "--encode makes features, so give its columns to none of --target, --groups and --id."
        )
    if dropped:
        names = [columns.names[j] for j in dropped]
        notes.append(f"Dropped {counted(len(names), 'column')}: {listed(names)}.")
    row_names = set(columns.row_names) - encoded
    for j in sorted(row_names - {*dropped, *roles.labels}):
        notes.append(f"Column {j + 1} holds the rows' names, so it is no feature.")
    claimed = {*dropped, *roles.columns, *row_names}
    features = [j for j in range(len(columns.names)) if j not in claimed]
    if not features:
        raise ValueError("no column is left to be a feature. Keep at least one, or check --sep.")
    for j in features:
        if len(twins := columns.matching(columns.names[j])) > 1:
            faults.add(columns.named_twice(twins))
    return features, [j for j in features if j in encoded or j in columns.categories]


def without_spacers(cells: Cells, columns: Columns, notes: list[str]) -> Cells:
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
    return cells.without(np.compress(spacers, cells.features).tolist())


def model_features(
    columns: Columns, features: list[str], roles: Roles, options: ReadOptions, notes: list[str]
) -> list[int]:
    """Return the column of each of a model's features."""
    nameless = features == [f"x{j}" for j in range(len(features))]
    unmatched = nameless and isinstance(options.header, int) and not columns.matching("x0")
    if columns.has_header and not unmatched:
        positions = columns.find_features(features)
    else:
        positions = _by_position(columns, features, roles, options.drop, notes)
    used = {*positions, *roles.columns}
    if extra := [name for j, name in enumerate(columns.names) if j not in used]:
        notes.append(f"Ignored {counted(len(extra), 'column')}: {listed(extra)}.")
    return positions


def _by_position(
    columns: Columns, features: list[str], roles: Roles, drop: Sequence[str], notes: list[str]
) -> list[int]:
    claimed = {*roles.columns, *(j for name in drop for j in columns.meant_by(name))}
    free = [j for j in range(len(columns.names)) if j not in claimed]
    if len(free) == len(features):
        notes.append("Matched the columns to the model's features in order.")
        return free
    # The model too was fitted without a header, and the one column to spare held its target.
    by_name = {columns.names[j]: j for j in free}
    if len(free) == len(features) + 1 and by_name.keys() >= set(features):
        notes.append("Took the columns to stand where they stood in the training file.")
        return [by_name[name] for name in features]
    cause, header = "it has no header", "Add a header (--header names its line), or give"
    if columns.has_header:
        cause, header = f"it has no column {quoted(features[0])}", "Give"
    raise ValueError(
        f"{cause}, and its {counted(len(free), 'column')} cannot be matched in order to the "
        f"model's {counted(len(features), 'feature')}. {header} spare columns by position to "
        "--drop or --id."
    )
