"""Read a clean CSV file: UTF-8, a header, commas, and a number in every feature cell."""

import csv
import difflib
import gzip
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.files import PathLike


@dataclass(frozen=True)
class Table:
    """Named features, with the labels and any groups exactly as typed."""

    X: pd.DataFrame
    y: NDArray[Any]
    groups: NDArray[Any] | None


def read_table(
    path: PathLike,
    target: str,
    *,
    groups: str | None = None,
    drop: Sequence[str] = (),
    features: Sequence[str] | None = None,
) -> Table:
    """Read a file, gzipped or not. The features are `features`, or else every unclaimed column."""
    cells = _read_cells(Path(path))
    claimed = [target, *drop, *([] if groups is None else [groups])]
    for name in [*claimed, *(features or ())]:
        if name not in cells.columns:
            close = difflib.get_close_matches(name, cells.columns, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It starts {list(cells)[:5]}."
            raise ValueError(f"{path} has no column {name!r} in its comma-separated header. {hint}")
    if features is None:
        features = [name for name in cells.columns if name not in claimed]
    if not features:
        raise ValueError(f"{path} has no column left to be a feature; keep at least one.")
    return Table(
        _numbers(cells[list(features)], path),
        _labels(cells[target], path),
        None if groups is None else _labels(cells[groups], path),
    )


def _read_cells(path: Path) -> pd.DataFrame:
    """Return the cells as text, indexed by line number."""
    try:
        opener: Any = gzip.open if path.suffix == ".gz" else open
        with opener(path, "rt", encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file, strict=True)
            lines = [(reader.line_num, row) for row in reader if row]
    except (UnicodeError, csv.Error, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"Cannot read {path} ({error}). Save it again as UTF-8 CSV.") from error
    except OSError as error:
        raise OSError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    rows = {line: [cell.strip() for cell in row] for line, row in lines}
    if len(rows) < 2:
        raise ValueError(f"{path} has no rows; it needs a header line, and then data.")
    header = rows.pop(min(rows))
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise ValueError(f"{path} has two columns named {repeated[0]!r}; rename one.")
    for line, row in rows.items():
        if len(row) != len(header):
            raise ValueError(
                f"{path}, line {line}, has {len(row)} comma-separated cells and the header has "
                f"{len(header)}. Mend that line, or save the file again as CSV with commas."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _numbers(cells: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    if "" in cells.columns:
        raise ValueError(f'{path} has a column with no name. Name it, or use --drop "".')
    values = pd.to_numeric(cells.to_numpy().ravel(), errors="coerce").reshape(cells.shape)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"{path}, line {cells.index[row]}, column {cells.columns[column]!r}: "
            f"{cells.iat[row, column]!r} is not a finite number. Correct the cell, or leave the "
            "column out with --drop."
        )
    return pd.DataFrame(values, columns=cells.columns, dtype=float)


def _labels(cells: pd.Series, path: PathLike) -> NDArray[Any]:
    if (cells == "").any():
        line = (cells == "").idxmax()
        raise ValueError(
            f"{path}, line {line}: {cells.name!r} is empty. Fill it or remove the row."
        )
    return np.asarray(cells, dtype=str)
