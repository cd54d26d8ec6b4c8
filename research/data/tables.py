"""Read a user's table, to train a model on or to hand to one.

A file passes through the modules of `reading` in this order:

1. `formats` opens it, with `text`, `packages` and `arff_libsvm`, as a `source`;
2. `layout` finds the header and the rows of data;
3. `columns` decides which column is which;
4. `cells` collects numbers and labels, with `numerals` and `codes`;
5. `validation` explains what is no number, and warns of what looks wrong;
6. `missing` refuses, keeps, drops or fills missing values;
7. `categories` makes indicators, and `weights` scales a survey's.

Each stage notes what is wrong in `faults`, so that one refusal lists it all. `remembered` carries a
training file's options over to the files that its model reads later. A file that holds a matrix
in place of rows is refused here, and `matrix` reads it.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.reading import categories, missing, validation
from sqda.data.reading.categories import Levels
from sqda.data.reading.cells import Cells, read_cells
from sqda.data.reading.columns import (
    Roles,
    maybe_features_in_rows,
    model_features,
    training_features,
)
from sqda.data.reading.faults import Faults, TableError, counted, quoted, read_or_refuse
from sqda.data.reading.layout import find_layout, looks_transposed
from sqda.data.reading.matrix import refuse_matrix
from sqda.data.reading.numerals import spellings
from sqda.data.reading.options import ReadOptions, Usual
from sqda.data.reading.remembered import Remembered, reading_of
from sqda.data.reading.weights import survey_weights
from sqda.output.files import PathLike
from sqda.runtime.messages import Remedy

__all__ = ["ReadOptions", "Table", "read_for_model", "read_training"]

_DETECT = ReadOptions()
# A table may be a matrix if its numbers of rows and of columns differ by at most this.
_MOST_EXTRA = 12


@dataclass(frozen=True)
class Table:
    """Named features, with labels, groups and identifiers as they were typed.

    Attributes
    ----------
    X : DataFrame
        The features of the kept rows.
    y, groups : arrays of str
        Their labels and groups. Where none were read, `y` is empty and `groups` is None.
    ids, kept : arrays
        For every row of the file, its identifier if it has one, and whether it was kept.
    target_name, id_name : str or None
        Those columns' names.
    fill_values : dict or None
        What fills each column's missing values.
    notes : tuple of str
        Sentences that count what was skipped, dropped or filled.
    reading : dict
        How a training table was read, for `read_for_model` to read another `like` it.
    covariates : DataFrame or None
        The kept rows' values in the columns to adjust for.
    weights : array or None
        Their weights, if a column or an ARFF file gives any.
    filled : array or None
        A mark on each cell of X that holds a median in place of a missing value.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sqda.data import read_training
    >>> _ = Path("t.csv").write_text("a,b,kind\\n1.5,2,01\\n3,4,02\\n")
    >>> read_training("t.csv", "kind").y.tolist()
    ['01', '02']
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
    reading: dict[str, Any] = field(default_factory=dict)
    covariates: pd.DataFrame | None = None
    weights: NDArray[np.float64] | None = None
    filled: NDArray[np.bool_] | None = None


# A table, and the doubts to warn of once it is accepted.
_Read: TypeAlias = tuple[Table, list[str]]
_Reader: TypeAlias = Callable[[ReadOptions, Faults], _Read]


def read_training(
    path: PathLike,
    target: str | None,
    *,
    groups: str | None = None,
    adjust: Sequence[str] = (),
    weights: str | None = None,
    options: ReadOptions = _DETECT,
) -> Table:
    """Read a table in which every column is a feature, unless an argument says otherwise.

    Parameters
    ----------
    path : path
        Delimited text, ARFF, LIBSVM, xlsx, Parquet, Stata, SPSS or SAS, told apart by content.
    target : str or None
        The column of classes, by name or by position from 1.
    groups : str, optional
        The column of speakers, patients or other groups of rows.
    adjust : sequence of str
        The columns of covariates. One that holds numbers is taken as categories only if `options`
        has it among those to `encode`.
    weights : str, optional
        The column of survey weights. They are scaled so that each class's sum to its effective
        number of rows.
    options : ReadOptions
        What cannot be detected.

    Returns
    -------
    Table
        The features and labels, with notes on what was done to them.

    Raises
    ------
    ValueError
        With everything that is wrong with the file, and the options that would read it.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sqda.data import read_training
    >>> _ = Path("t.csv").write_text("a,b,kind\\n1.5,2,01\\n3,4,02\\n")
    >>> read_training("t.csv", "kind").X.to_dict("list")
    {'a': [1.5, 3.0], 'b': [2.0, 4.0]}
    """
    expected = [] if target is None else [target]
    given = options

    def read(options: ReadOptions, faults: Faults) -> _Read:
        notes: list[str] = []
        layout = find_layout(path, options, expected, target, Usual(), faults, notes)
        columns = layout.columns
        roles = Roles.find(columns, target, groups, options.id, adjust, weights)
        features, encoded = training_features(columns, roles, options, faults, notes)
        cells = read_cells(layout, features, encoded, roles, options.na, notes)
        cells = missing.without_spacers(cells, notes)
        cells = missing.without_empty_columns(cells, faults)
        has_id, turning = roles.id is not None, maybe_features_in_rows(roles.target, options)
        cells = validation.report_text(
            cells, faults, may_choose=True, has_id=has_id, turning=turning
        )
        # A column's missing values are known only once it is read as categories.
        if "encode" in faults.settings:
            faults.stop_if_any()
        if options.missing in (None, "error"):
            cells = missing.without_flat_columns(cells, faults)
        kept = missing.rows_to_keep(cells, roles, options.missing, faults, notes)
        cells = missing.without_empty_columns(cells, faults, kept)
        names, fills = [columns.names[j] for j in cells.features], None
        if options.missing == "median":
            fills = dict(zip(names, missing.medians(cells, kept), strict=True))
        filled = missing.settle(cells, kept, names, options.missing, fills, faults, notes)
        if faults.settings or options != given:  # it is refused, now or on an earlier try
            validation.add_to_refusal(cells, has_id, faults)
        faults.stop_if_any()
        missing.note_labels_like_na(cells, roles, options.missing, notes)
        levels = categories.learn_levels(cells, kept, notes)
        categorical = [j for name in options.encode for j in columns.chosen_by(name)]
        categorical += columns.categories
        table = _table(cells, names, roles, kept, fills, filled, categorical, levels, notes)
        usual = Usual(options.encoding, layout.source.sep, cells.decimal)
        table.reading.update(reading_of(options, usual, cells, roles, levels, table.covariates))
        doubts = validation.about_training(cells, roles.target, columns.has_header)
        return table, doubts + missing.suspected_codes(cells, roles, kept)

    try:
        table, doubts = read_or_refuse(path, options, _or_transposed(read, path, expected))
    except TableError:
        if target is None:
            refuse_matrix(path, options)
        raise
    width = table.X.shape[1] + len(table.reading["drop"])
    if target is None and abs(len(table.kept) - width) <= _MOST_EXTRA:
        refuse_matrix(path, options)
    return _warned(table, doubts)


def read_for_model(
    path: PathLike,
    features: Sequence[str],
    *,
    target: str | None = None,
    groups: str | None = None,
    classes: Sequence[str] = (),
    fill_values: Mapping[str, float] | None = None,
    options: ReadOptions = _DETECT,
    like: Mapping[str, Any] | None = None,
) -> Table:
    """Read a model's features, in its order, and ignore the other columns.

    Parameters
    ----------
    path, target, groups, options
        As for `read_training`.
    features : sequence of str
        The model's names for them.
    classes : sequence of str
        A label that is the same number as one of these (6 and 6.0) is spelt as that class.
    fill_values : dict, optional
        What fills each column's missing values, unless `options` says to drop them.
    like : dict, optional
        The training table's `reading`: the categories' levels, any covariates, and the options
        not given here.

    Returns
    -------
    Table
        The rows to classify.

    Raises
    ------
    ValueError
        As for `read_training`, or if a feature is absent.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sqda.data import read_for_model
    >>> _ = Path("new.csv").write_text("B,note,A\\n2,hello,1\\n")
    >>> read_for_model("new.csv", ["a", "b"]).X.to_numpy().tolist()
    [[1.0, 2.0]]
    """
    training = Remembered(like or {})
    levels = training.levels
    names = categories.source_columns(features, levels)

    def read(options: ReadOptions, faults: Faults) -> _Read:
        notes: list[str] = []
        layout = find_layout(
            path, options, names, target or training.target, training.usual, faults, notes
        )
        columns = layout.columns
        wanted = *names, target, groups, training.weights, *training.adjust
        needed = [name for name in wanted if name is not None]
        options = training.with_roles(options, columns, len(needed))
        roles = Roles.find(
            columns, target, groups, options.id, list(training.adjust), training.weights
        )
        positions = model_features(columns, names, roles, options, notes)
        encoded = [j for name, j in zip(names, positions, strict=True) if name in levels]
        for name in options.encode:
            if set(columns.chosen_by(name)) & set(positions) - set(encoded):
                faults.add(
                    f"the model takes {quoted(name)} as numbers.",
                    Remedy("take it out of {}", "encode"),
                )
        cells = read_cells(layout, positions, encoded, roles, options.na, notes)
        validation.report_text(cells, faults, may_choose=False, has_id=True)
        kept = missing.rows_to_keep(cells, roles, options.missing, faults, notes)
        filled = missing.settle(cells, kept, names, options.missing, fill_values, faults, notes)
        faults.stop_if_any()
        if roles.target is not None:
            cells.texts[roles.target] = _spelt_as(classes, cells.texts[roles.target], notes)
        categorical = list(compress(roles.covariates, training.adjust.values()))
        table = _table(cells, names, roles, kept, fill_values, filled, categorical, levels, notes)
        if levels:
            order = table.X.columns.get_indexer(features)
            filled = None if table.filled is None else table.filled[:, order]
            table = replace(table, X=table.X[list(features)], filled=filled)
        doubts = validation.about_rows(cells, columns.has_header)
        return table, doubts + missing.suspected_codes(cells, roles, kept)

    attempt = _or_transposed(training.falling_back(read), path, names)
    return _warned(*read_or_refuse(path, options, attempt))


def _or_transposed(read: _Reader, path: PathLike, names: Sequence[str]) -> _Reader:
    """Where a file fails and has the names in its first column, blame that alone."""

    def attempt(options: ReadOptions, faults: Faults) -> _Read:
        try:
            return read(options, faults)
        except ValueError:
            if not options.transpose and looks_transposed(path, options, names):
                faults.clear()
                faults.add(
                    f"{quoted(names[0])} is in its first column, so the features seem to be in "
                    "rows.",
                    Remedy("give {}", transpose=True),
                    transpose=True,
                )
                faults.stop_if_any()
            raise

    return attempt


def _warned(table: Table, sentences: list[str]) -> Table:
    for sentence in sentences:
        warnings.warn(sentence, stacklevel=3)
    return table


def _spelt_as(classes: Sequence[str], labels: list[str], notes: list[str]) -> list[str]:
    if spelt := spellings(classes, labels):
        label, name = next(iter(spelt.items()))
        notes.append(
            f"Matched {counted(len(spelt), 'label')} to the model's classes by value, such as "
            f"{quoted(label)} to {quoted(name)}."
        )
    return [spelt.get(label, label) for label in labels]


def _table(
    cells: Cells,
    names: list[str],
    roles: Roles,
    kept: NDArray[np.bool_],
    fill_values: Mapping[str, float] | None,
    filled: NDArray[np.bool_] | None,
    categorical: list[int],
    levels: Levels,
    notes: list[str],
) -> Table:
    covariates = categories.covariate_table(cells, roles.covariates, categorical, kept, notes)
    texts = {j: np.array(cells.texts[j], dtype=str) for j in roles.columns}
    values = categories.with_indicators(cells, names, kept, levels, notes)
    X = pd.DataFrame(values, columns=categories.indicator_names(names, levels), copy=False)
    if levels and X.columns.has_duplicates:
        twice = X.columns[X.columns.duplicated()][0]
        raise ValueError(f"the indicator {quoted(twice)} has a column's name. Rename that column.")
    if not X.shape[1]:
        raise ValueError("no feature is left, since every category has one level. Add a column.")
    y = np.array([], dtype=str) if roles.target is None else texts[roles.target][kept]
    weights = None
    if roles.weights is not None:
        weights = survey_weights(cells, roles.weights, kept, y, notes)
    elif declared := cells.layout.source.weights:
        weights = np.array([declared.get(line, 1.0) for line in cells.lines])[kept]
        notes.append("Took the rows' weights from the file: a row of weight 2 counts as two rows.")
    widths = [len(levels[name]) - 1 if name in levels else 1 for name in names]
    return Table(
        X=X,
        y=y,
        groups=None if roles.groups is None else texts[roles.groups][kept],
        ids=None if roles.id is None else texts[roles.id],
        kept=kept,
        target_name=None if roles.target is None else cells.names[roles.target],
        id_name=None if roles.id is None else cells.names[roles.id],
        fill_values=None if fill_values is None else dict(fill_values),
        notes=tuple(notes),
        covariates=covariates,
        weights=weights,
        filled=None if filled is None else filled[kept].repeat(widths, axis=1),
    )
