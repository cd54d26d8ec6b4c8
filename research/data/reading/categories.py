"""Stage 7: turn columns of categories into indicators, such as `port=Cherbourg`.

A column's first level, its commonest in training, has no indicator: with one for every level they
would sum to 1, and no covariance could be inverted. A blank that is filled, and a level that
training did not see, count as that first one. A blank that is kept is missing in every indicator.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.faults import counted, listed, quoted
from sqda.data.reading.numerals import spellings
from sqda.data.reading.options import MAX_CELLS, check_limit
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Message, Remedy, refusal

Levels: TypeAlias = Mapping[str, Sequence[str]]


def learn_levels(cells: Cells, kept: NDArray[np.bool_], notes: list[str]) -> dict[str, list[str]]:
    """Return the levels of each column of categories."""
    levels = {}
    for j in cells.categories:
        sizes = Counter(filter(None, np.compress(kept, cells.texts[j]).tolist()))
        first, name = max(sorted(sizes), key=sizes.__getitem__), cells.names[j]
        levels[name] = [first, *sorted(sizes.keys() - {first})]
        notes.append(
            f"Made {counted(len(sizes) - 1, 'indicator')} of {quoted(name)}; its commonest level, "
            f"{quoted(first)}, has none."
        )
    return levels


def indicator_names(columns: Iterable[str], levels: Levels) -> list[str]:
    """Return the features that these columns become."""
    names: list[str] = []
    for column in columns:
        names += [f"{column}={v}" for v in levels[column][1:]] if column in levels else [column]
    return names


def source_columns(features: Iterable[str], levels: Levels) -> list[str]:
    """Return the columns from which these features are made."""
    sources = {name: column for column in levels for name in indicator_names([column], levels)}
    return list(dict.fromkeys(sources.get(name, name) for name in features))


def with_indicators(
    cells: Cells, names: Sequence[str], kept: NDArray[np.bool_], levels: Levels, notes: list[str]
) -> Floats:
    """Return the kept rows' values. `names` are those of the cells' features."""
    values = cells.values if kept.all() else cells.values[kept]
    if not cells.categories:
        return values
    check_limit(len(values) * len(indicator_names(names, levels)), MAX_CELLS, "cells once encoded")
    blocks = []
    for name, j, numbers in zip(names, cells.features, values.T, strict=True):
        if name not in levels:
            blocks.append(numbers[:, None])
            continue
        texts = np.compress(kept, cells.texts[j]).tolist()
        spelt = spellings(levels[name], texts)
        texts = [spelt.get(text, text) for text in texts]
        known = {"", *levels[name]}
        if unseen := [text for text in texts if text not in known]:
            notes.append(
                f"{quoted(name)} has a level that training did not see in "
                f"{counted(len(unseen), 'row')}: {listed(sorted(set(unseen)))}. Took it as the "
                f"commonest, {quoted(levels[name][0])}."
            )
        indicators = np.array(texts)[:, None] == np.array(levels[name][1:], dtype=str)
        blocks.append(np.where(np.isnan(numbers)[:, None], np.nan, indicators))
    return np.hstack(blocks, dtype=float)


def covariate_table(
    cells: Cells,
    covariates: Sequence[int],
    categorical: Collection[int],
    kept: NDArray[np.bool_],
    notes: list[str],
) -> pd.DataFrame | None:
    """Return the kept rows' covariates: as numbers if all are, or else as categories."""
    table, kinds = {}, []
    for j in covariates:
        texts, name = np.compress(kept, cells.texts[j]).tolist(), cells.names[j]
        numbers = list(compress(cells.numbers(j), kept))
        if j in categorical or sum(value is None for value in numbers) > len(texts) / 2:
            table[name] = pd.Categorical(texts)
            kinds.append(f"{quoted(name)} as {len(set(texts)):,} categories")
        elif None in numbers:
            at = numbers.index(None)
            place = cells.place(np.flatnonzero(kept)[at], j)
            advice = Remedy("give {} if the covariate holds categories", encode=(name,))
            raise refusal(f"{place}: {quoted(texts[at])} is not a number.", "correct it", advice)
        else:
            table[name] = numbers
            kinds.append(f"{quoted(name)} as a number")
    if not table:
        return None
    remedies = []
    if any(isinstance(column, list) for column in table.values()):
        remedies.append(Remedy("{} takes a column of numbers as categories", "encode"))
    notes.append(Message(f"Adjusted for {', '.join(kinds)}.", *remedies))
    return pd.DataFrame(table)
