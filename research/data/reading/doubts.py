"""Warn of tables that can be read, but are probably not what their owner meant."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sqda.data.reading.cells import Cells
from sqda.data.reading.numerals import is_number
from sqda.data.reading.wording import listed, quoted
from sqda.solvers.arrays import Floats

_FEWEST_ROWS = 10
_FEWEST_SUMMED = 4
_MOST_CLASSES = 20


def warn_of_doubts(cells: Cells, target: int | None, has_header: bool) -> None:
    """Warn about a training table's target and features."""
    doubts: list[str] = []
    if target is not None:
        name, labels = quoted(cells.names[target]), cells.texts[target]
        doubts += _about_target(name, Counter(filter(None, labels)))
        if not has_header and len(labels) >= _FEWEST_ROWS and labels.count(labels[0]) == 1:
            doubts.append(
                f"The class {quoted(labels[0])} occurs only in the first row. If that row holds "
                f"the columns' names, give --header {cells.lines[0]}."
            )
    doubts += _about_features(cells)
    if _ends_in_totals(cells.values):
        doubts.append(
            f"The last {cells.unit}, {cells.lines[-1]}, is the sum of those above it. If it holds "
            "totals, delete it."
        )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)


def _about_target(name: str, sizes: Counter[str]) -> Iterator[str]:
    rows = sizes.total()
    mostly_distinct = rows >= _FEWEST_ROWS and len(sizes) > rows / 2
    numeric = all(map(is_number, sizes))
    fractional = numeric and any(
        label.replace(",", ".").partition(".")[2].strip("0") for label in sizes
    )
    crowded = len(sizes) > _MOST_CLASSES and (fractional or len(sizes) ** 2 > rows)
    if mostly_distinct or (numeric and crowded):
        yield (
            f"The target {name} looks {'continuous' if numeric else 'like an identifier'}: it has "
            f"{len(sizes):,} different values in {rows:,} rows, and each becomes a class. Check "
            "--target, or group the values first."
        )
        return
    spellings = Counter(label.casefold() for label in sizes)
    if twins := sorted(label for label in sizes if spellings[label.casefold()] > 1):
        yield f"The labels {listed(twins)} differ only in case, and are separate classes."


def _about_features(cells: Cells) -> Iterator[str]:
    if len(cells.values) < _FEWEST_ROWS:
        return
    for j, column in zip(cells.features, cells.values.T, strict=True):
        if np.isfinite(column).all() and (column == np.round(column)).all() and _counts(column):
            yield (
                f"The feature {quoted(cells.names[j])} looks like a row number, which can give the "
                "classes away. Leave it out with --drop, or carry it along with --id."
            )


def _ends_in_totals(values: Floats) -> bool:
    """Tell whether the last row is, in most columns, the sum of the others."""
    with np.errstate(all="ignore"):
        sums = values[:-1].sum(axis=0)
        matches = np.isclose(values[-1], sums, rtol=1e-3, atol=0) & (sums != 0)
    return len(values) > _FEWEST_SUMMED and bool(matches.mean() > 0.5)


def _counts(whole: Floats) -> bool:
    """Tell whether whole numbers are distinct and, but for a few gaps, consecutive."""
    return len(np.unique(whole)) == len(whole) and bool(
        whole.max() < whole.min() + 1.25 * len(whole)
    )
