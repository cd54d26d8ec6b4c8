"""Find the tables that can be read, but are probably not what their owner meant."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from sqda.data.reading.cells import Cells
from sqda.data.reading.faults import Faults
from sqda.data.reading.numerals import is_number
from sqda.data.reading.wording import listed, quoted
from sqda.runtime.arrays import Floats

_FEWEST_ROWS = 10
_FEWEST_SUMMED = 4
_FEWEST_STEPS = 4
_MOST_CLASSES = 20
_NEARLY_ALL, _LARGE = 0.9, 1000
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uid|key)($|[\W_]))|[a-z](Id|ID)$")


def about_training(cells: Cells, target: int | None, has_header: bool) -> list[str]:
    """Return the doubts about a training table's target, features and rows."""
    doubts: list[str] = []
    if target is not None:
        name, labels = quoted(cells.names[target]), cells.texts[target]
        doubts += _about_target(name, Counter(filter(None, labels)))
        if not has_header and len(labels) >= _FEWEST_ROWS and labels.count(labels[0]) == 1:
            doubts.append(
                f"The class {quoted(labels[0])} occurs only in the first row. If that row holds "
                f"the columns' names, give --header {cells.lines[0]}."
            )
    doubts += identifiers(cells).values()
    for j in cells.categories:
        name, levels = quoted(cells.names[j]), set(cells.texts[j])
        if len(levels) > max(len(cells.lines) / 2, _FEWEST_ROWS):
            doubts.append(
                f"The category {name} has {len(levels):,} levels, most of them in one row. Leave "
                "it out with --drop, or carry it along with --id."
            )
        elif twins := _twins(levels):
            doubts.append(f"In {name}, {listed(twins)} differ only in case, and stay apart.")
    return doubts + about_rows(cells, has_header or target is not None)


def about_rows(cells: Cells, has_header: bool) -> list[str]:
    """Return the doubts whether the first and the last row are data."""
    doubts, values = [], cells.without(cells.categories).values
    if not has_header and _starts_with_a_scale(values):
        doubts.append(
            f"The numbers of {cells.unit} {cells.lines[0]} rise in even steps. If they are the "
            f"columns' names, give --header {cells.lines[0]}."
        )
    if values.size and _ends_in_totals(values):
        doubts.append(
            f"The last {cells.unit}, {cells.lines[-1]}, is the sum of those above it. If it holds "
            "totals, delete it."
        )
    return doubts


def identifiers(cells: Cells) -> dict[int, str]:
    """Return the features that look like the rows' numbers or names, each with its warning."""
    if len(cells.values) < _FEWEST_ROWS:
        return {}
    distinct = {
        j: column
        for j, column in zip(cells.features, cells.values.T, strict=True)
        if j not in cells.strays
        and np.isfinite(column).all()
        and (column == np.round(column)).all()
        and len(np.unique(column)) > _NEARLY_ALL * len(column)
    }
    found = {}
    for j, column in distinct.items():
        # Sums of money are large and distinct too, but seldom come first and alone.
        leads = j == 0 and len(distinct) == 1 and (column.min() >= _LARGE or cells.unit == "column")
        if _counts(column) or leads or _ID_NAME.search(cells.names[j]):
            found[j] = (
                f"The feature {quoted(cells.names[j])} looks like "
                f"{'a row number' if _counts(column) else 'an identifier'}, which can give the "
                "classes away. Leave it out with --drop, or carry it along with --id."
            )
    return found


def add_to_refusal(cells: Cells, has_id: bool, faults: Faults) -> None:
    """Add any totals and `identifiers`, so that the refusal's command is the right one."""
    for sentence in about_rows(cells, has_header=True):
        faults.add(f"t{sentence[1:]}")
    for j, sentence in identifiers(cells).items():
        name = cells.names[j]
        faults.add(f"t{sentence[1:]}", **({"drop": (name,)} if has_id else {"id": name}))
        has_id = True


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
    if twins := _twins(sizes):
        yield f"The labels {listed(twins)} differ only in case, and are separate classes."


def _twins(texts: Collection[str]) -> list[str]:
    spellings = Counter(text.casefold() for text in texts)
    return sorted(text for text in texts if spellings[text.casefold()] > 1)


def _starts_with_a_scale(values: Floats) -> bool:
    """Tell whether the first row, and not the next, rises in even steps, as wavelengths do."""
    if len(values) < _FEWEST_ROWS or values.shape[1] < _FEWEST_STEPS:
        return False
    with np.errstate(all="ignore"):
        first, second = np.diff(values[:2])
        return bool(first[0] > 0 and np.allclose(first, first[0]) and np.ptp(second) > 0)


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
