"""Read a covariance or correlation matrix, whole or as one triangle, and tell one from rows.

`printed` finds its cells. Here they become numbers, and the diagonal gets its meaning. Whether the
entries make a covariance is for the estimator to check.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sqda.data.reading.columns import Columns
from sqda.data.reading.faults import Faults, TableError, listed, quoted
from sqda.data.reading.formats import open_source
from sqda.data.reading.numerals import decimal_mark, parse_number
from sqda.data.reading.options import ReadOptions, Usual
from sqda.data.reading.printed import BRACKETS, DASH, Rows, find_square, not_square
from sqda.data.reading.source import Source
from sqda.data.reading.text import filled_width
from sqda.output.files import PathLike
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Flag, Message, Remedy, refusal
from sqda.solvers.inputs.checks import looks_like_covariance

# A matrix's table has at most so many rows for each column, and so many more around it.
_ROWS_PER_COLUMN = 3
_MOST_AROUND = 12
_LEAST_RELIABILITY = 0.3


class MatrixError(TableError):
    """A file holds a matrix where rows were expected."""

    def __str__(self) -> str:
        return (
            f"{self.path} holds a covariance or correlation matrix, not rows. Load it with pandas, "
            "and give it to JointGraphicalLasso().fit_covariances with its number of rows."
        )


def refuse_matrix(path: PathLike, options: ReadOptions) -> None:
    """Raise an error if the file holds a matrix, even one with a blank cell or a diagonal of 0."""
    try:
        _, values = _read(path, replace(options, drop=(), keep=()), False, [])
    except ValueError:
        return
    whole = np.where(np.isnan(values), values.T, values)
    is_hollow = not whole.diagonal().any() and whole.any() and np.array_equal(whole, whole.T)
    np.fill_diagonal(whole, np.nan_to_num(whole.diagonal(), nan=1))
    has_few_blanks = np.isnan(whole).sum() <= len(whole)
    if is_hollow or (has_few_blanks and looks_like_covariance(np.nan_to_num(whole))):
        faults = Faults()
        faults.add(
            "it holds a covariance or correlation matrix, not rows.",
            Remedy("say how many rows it was computed from with {}", "rows"),
            rows="N",
        )
        raise MatrixError(str(path), faults, options) from None


def read_matrix(
    path: PathLike,
    options: ReadOptions,
    notes: list[str],
    triangle: str | None = None,
    diagonal: str | None = None,
) -> pd.DataFrame:
    """Return a file's matrix, with NaN in its blank cells, less the features to leave out.

    `triangle` is "lower" or "upper", to read that alone. `diagonal` is "variances"; "ones",
    whatever stands there; or "absent", where a triangle is printed without it.
    """
    try:
        cells, values = _read(path, options, diagonal == "absent", notes)
        if diagonal == "absent" and not np.isnan(values.diagonal()).all():
            raise refusal(
                "its names show that it has a diagonal.", Flag("give {}", diagonal="ones")
            )
    except ValueError as error:
        raise ValueError(Message.of(error, f"{path}: ")) from error
    if triangle:
        above = np.triu(np.ones(values.shape, dtype=bool), 1)
        values[above if triangle == "lower" else above.T] = np.nan
    if diagonal in ("ones", "absent") or (not diagonal and _has_correlations(cells, values, notes)):
        np.fill_diagonal(values, 1)
    return pd.DataFrame(values, cells.index, cells.columns)


def _read(
    path: PathLike, options: ReadOptions, lacks_diagonal: bool, notes: list[str]
) -> tuple[pd.DataFrame, Floats]:
    """Return the chosen features' entries, as text and as numbers."""
    own: list[str] = []
    source = open_source(path, options, (), Usual(), own)
    try:
        cells = _chosen(find_square(_rows(source, options), lacks_diagonal, own), options)
        values = _numbers(cells, source.decimal)
    except ValueError:
        # In "3. Pain,.50**", the space sets a plain number apart, and so passes for the separator.
        if source.sep == " " and options.sep is None:
            for sep in "\t;,":
                with suppress(ValueError):
                    return _read(path, replace(options, sep=sep), lacks_diagonal, notes)
        raise
    notes += own
    return cells, values


def _rows(source: Source, options: ReadOptions) -> Rows:
    """Return the filled rows. A long table is refused without reading it all."""
    rows = [] if source.names is None else [list(source.names)]
    first, widest = options.header_lines.start, 0
    for number, cells in source.rows:
        width = filled_width(cells)
        if width and number >= first:
            rows.append(cells[:width])
            widest = max(widest, len(cells))
        if len(rows) > _ROWS_PER_COLUMN * widest + _MOST_AROUND:
            raise not_square("it has far more rows than columns")
    return rows


def _chosen(cells: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Return the matrix of the features that are kept, and not dropped."""
    columns = Columns(list(cells), "The names are the file's own.")
    left_out = columns.dropped(options.drop) | columns.not_kept(options.keep)
    kept = [j for j in range(len(cells)) if j not in left_out]
    names = [columns.names[j] for j in kept]
    if len(kept) < 2:
        raise ValueError("a graph needs two features or more. Keep more of them.")
    if len(set(names)) < len(names):
        raise ValueError(f"two of {listed(names)} have one name. Rename one.")
    return pd.DataFrame(cells.to_numpy()[np.ix_(kept, kept)], names, names, dtype=object)


def _has_correlations(cells: pd.DataFrame, values: Floats, notes: list[str]) -> bool:
    """Tell whether the diagonal surely holds no variances. Say so if it only may not."""
    given = values.diagonal()[~np.isnan(values.diagonal())]
    if (given == 1).all():
        return True
    has_blanks, has_brackets = len(given) < len(values), BRACKETS.search("".join(np.diag(cells)))
    if has_brackets or (has_blanks and ((given >= _LEAST_RELIABILITY) & (given <= 1)).all()):
        notes.append("Passed over the diagonal, and took the other entries for correlations.")
        return True
    if has_blanks or (given <= 0).any() or (np.abs(values - np.diag(given)) > 1).any():
        return False
    doubt = Message(
        f"Took the diagonal ({given[0]:g}, {given[1]:g}, …) for variances, and the other entries "
        "for covariances.",
        Flag("give {} if it holds reliabilities or deviations", diagonal="ones"),
        Flag("{} if the triangle has no diagonal", diagonal="absent"),
        Flag("{} if that is right", diagonal="variances"),
    )
    if given.max() > 1:
        notes.append(doubt)
    else:
        warnings.warn(doubt, stacklevel=3)
    return False


def _numbers(cells: pd.DataFrame, decimal: str | None) -> Floats:
    """Return the entries as numbers. Only those on the diagonal may stand in brackets."""
    texts = cells.to_numpy(copy=True)
    np.fill_diagonal(texts, [BRACKETS.sub(r"\1", text) for text in texts.diagonal()])
    mark = decimal or decimal_mark(texts.flat) or "."
    values = np.empty(texts.shape)
    for (i, j), text in np.ndenumerate(texts):
        value = np.nan if text == DASH else parse_number(text, mark)
        if value is None:
            raise ValueError(
                f"the entry of {quoted(cells.index[i])} and {quoted(cells.columns[j])} is "
                f"{quoted(text)}, which is not a number. Write the number there."
            )
        values[i, j] = value
    return values
