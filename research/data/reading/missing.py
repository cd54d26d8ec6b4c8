"""Stage 6: refuse, keep, drop or fill what is missing. An infinite value counts as missing.

It also warns of numbers that look like `codes` for a missing value.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.cells import Cells
from sqda.data.reading.codes import LABELLED, USUAL, says_no_answer
from sqda.data.reading.columns import Roles
from sqda.data.reading.faults import DROP, Faults, counted, listed, quoted
from sqda.data.reading.numerals import MISSING, is_number
from sqda.data.reading.source import as_text
from sqda.runtime.arrays import Indices
from sqda.runtime.messages import Message, Remedy, refusal

_MOST_PLACES = 3
_MOST_CODES = 8


def rows_to_keep(
    cells: Cells, roles: Roles, missing: str | None, faults: Faults, notes: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows to use. Nothing can stand in for a row's class, group or covariate."""
    kept = np.ones(len(cells.lines), dtype=bool)
    for j in roles.labels:
        words = MISSING if j in roles.covariates and any(map(is_number, cells.texts[j])) else {""}
        blank = np.array([text.lower() in words for text in cells.texts[j]])
        if blank.all():
            raise ValueError(
                f"column {quoted(cells.names[j])} is empty in every row. Fill it in, or name "
                "another column."
            )
        if blank.any() and missing in (None, "error"):
            faults.add(
                f"{cells.place(int(blank.argmax()), j)} is empty.{cells.unanswered([j])}",
                "fill it in",
                Remedy("leave such rows out with {}", missing="drop"),
                missing="model" if np.isnan(cells.values[~blank]).any() else "drop",
            )
        kept &= ~blank
    if missing == "drop":
        kept &= np.isfinite(cells.values).all(axis=1)
    if not kept.all():
        notes.append(
            f"Dropped {counted(int(np.sum(~kept)), 'row')} of {len(kept):,} for a missing or "
            f"infinite value, first at {cells.unit} {cells.lines[kept.argmin()]}."
        )
    if not kept.any():
        raise refusal(
            "every row has a missing value.",
            "fill in the emptiest columns",
            Remedy("leave them out with {}", "drop"),
        )
    return kept


def note_labels_like_na(cells: Cells, roles: Roles, rule: str | None, notes: list[str]) -> None:
    """Say where "NA" or "Refused" was read as a label, and how to make it missing."""
    kinds = {roles.target: "class", roles.groups: "group"} | dict.fromkeys(
        cells.categories, "level"
    )
    for j, kind in kinds.items():
        if j is None:
            continue
        coded = {as_text(float(code), ".") for code in cells.coding(j).unanswered}
        labels = sorted(
            text
            for text in set(cells.texts[j]) - {""}
            if text.lower() in MISSING or text in coded or says_no_answer(text)
        )
        if not labels:
            continue
        name, usual = cells.names[j], "model" if kind == "level" else "drop"
        flags = {
            "na": tuple(f"{name}={label}" for label in labels),
            "missing": usual if rule in (None, "error") else rule,
        }
        cause = f"Read {listed(labels)} as a {kind} of {quoted(name)}."
        notes.append(Message(cause, Remedy("if that means missing, give {} {}", **flags)))


def without_spacers(cells: Cells, notes: list[str]) -> Cells:
    """Leave out the features that have neither a name nor a value."""
    columns = cells.layout.columns
    unnamed = np.isin(cells.features, columns.unnamed)
    spacers = unnamed & np.isnan(cells.values).all(axis=0)
    names = [columns.names[j] for j in np.compress(unnamed & ~spacers, cells.features)]
    if columns.has_header and names:
        notes.append(
            f"Named {counted(len(names), 'unnamed feature')} by position: {listed(names)}."
        )
    if spacers.all() or not spacers.any():
        return cells
    notes.append(f"Skipped {counted(spacers.sum(), 'empty column')}.")
    return cells.without(np.compress(spacers, cells.features).tolist())


def without_empty_columns(
    cells: Cells, faults: Faults, kept: NDArray[np.bool_] | None = None
) -> Cells:
    """Note and leave out the features that have no value, in the `kept` rows if those are given."""
    finite = np.isfinite(cells.values)
    filled = (finite if kept is None else finite[kept]).any(axis=0)
    empty = np.compress(~filled, cells.features).tolist()
    for j in empty:
        name = cells.names[j]
        faults.add(f"column {quoted(name)} has no finite value.", DROP, drop=(name,))
    return cells.without(empty)


def without_flat_columns(cells: Cells, faults: Faults) -> Cells:
    """Note and leave out the mostly missing features with one value, which no model can use."""
    flat = []
    finite = np.isfinite(cells.values)
    for k in np.flatnonzero(finite.mean(axis=0) < 0.5):
        j = cells.features[k]
        if j not in cells.texts and not np.ptp(cells.values[finite[:, k], k]):
            name = cells.names[j]
            faults.add(
                f"column {quoted(name)} is mostly missing, and never varies.", DROP, drop=(name,)
            )
            flat.append(j)
    return cells.without(flat)


def medians(cells: Cells, kept: NDArray[np.bool_]) -> list[float]:
    """Return the median of each feature's finite values."""
    return [float(np.median(column[kept & np.isfinite(column)])) for column in cells.values.T]


def settle(
    cells: Cells,
    kept: NDArray[np.bool_],
    names: Sequence[str],
    rule: str | None,
    fill_values: Mapping[str, float] | None,
    faults: Faults,
    notes: list[str],
) -> NDArray[np.bool_] | None:
    """Leave the `kept` rows' missing values as NaN, fill them in place, or note them as a fault.

    Return a mark on the cells that were filled, if any were.
    """
    absent = ~np.isfinite(cells.values) & kept[:, None]
    rows, columns = np.nonzero(absent)
    if not len(rows):
        return None
    count = counted(len(rows), "missing or infinite value")
    where = listed([names[k] for k in np.unique(columns)])
    if rule == "model":
        cells.values[absent] = np.nan
        n_rows = counted(len(np.unique(rows)), "row")
        notes.append(f"Kept {n_rows} with {count}, in {where}. The model uses what each row has.")
        return None
    fills = np.array([(fill_values or {}).get(name, np.nan) for name in names])[columns]
    unfilled = np.flatnonzero(np.isnan(fills))
    if unfilled.size:
        row, k = rows[unfilled[0]], columns[unfilled[0]]
        kind = "infinite" if np.isinf(cells.values[row, k]) else "missing"
        where = listed([names[k] for k in np.unique(columns[unfilled])])
        why = cells.unanswered(np.take(cells.features, np.unique(columns)))
        faults.add(
            f"{cells.place(row, cells.features[k])}: the value is {kind} "
            f"({counted(unfilled.size, 'such cell')} in all, in {where}).{why}",
            "correct the cells",
            Remedy("use what each row has with {}", missing="model"),
            Remedy("leave such rows out with {}", missing="drop"),
            missing="model",
        )
        return None
    cells.values[absent] = fills
    level = " or commonest level" if cells.categories else ""
    cause = f"Filled {count} with the training median{level}, in {where}."
    notes.append(Message(cause, Remedy("{} distorts the correlations less", missing="model")))
    return absent


def suspected_codes(cells: Cells, roles: Roles, kept: NDArray[np.bool_]) -> list[str]:
    """Warn of usual codes that lie far from their columns, and of doubtful labelled ones."""
    has_usual = np.asarray(np.isin(cells.values, USUAL).any(axis=0))
    columns = {
        j: cells.values[:, k]
        for k, j in enumerate(cells.features)
        if has_usual[k] or j in cells.layout.source.codings
    }
    for j in roles.covariates:
        if cells.coding(j).doubtful:
            columns[j] = np.array(cells.numbers(j), dtype=float)
    suspects: dict[tuple[int, float], Indices] = {}
    for j, column in columns.items():
        coding = cells.coding(j)
        marked = kept & (coding.far_codes(column) | np.isin(column, coding.doubtful))
        for value in np.unique(column[marked]).tolist():
            suspects[j, value] = np.flatnonzero(marked & (column == value))
    if not suspects:
        return []
    # A code that is also a true value somewhere, such as an age of 9, goes by column.
    answers = set()
    suspected = list({value for _, value in suspects})
    for j, column in columns.items():
        present = np.unique(column[kept & np.isin(column, suspected)]).tolist()
        answers |= {value for value in present if (j, value) not in suspects}
    codes, shown = [], []
    for j, value in sorted(suspects, key=lambda suspect: suspect[1]):
        if value in cells.coding(j).doubtful:
            codes.append(LABELLED)
            shown.append(f"{value:g} ({quoted(cells.coding(j).labels[value])})")
        else:
            codes.append(f"{cells.names[j]}={value:g}" if value in answers else f"{value:g}")
            shown.append(f"{value:g}")
    places = sorted((row, j) for (j, _), rows in suspects.items() for row in rows[:_MOST_PLACES])
    first = "; ".join(cells.place(row, j) for row, j in places[:_MOST_PLACES])
    found = " or ".join(list(dict.fromkeys(shown))[:_MOST_CODES])
    count = counted(sum(map(len, suspects.values())), "cell")
    where = listed(list(dict.fromkeys(cells.names[j] for j, _ in suspects)))
    cause = (
        f"Found codes such as {found} in {count} of {where} (first at {first}). That often means "
        "a missing value, and read as numbers a few such cells make false edges."
    )
    advice = Remedy(
        "if they are missing, give {} with {}", na=tuple(dict.fromkeys(codes)), missing="model"
    )
    return [Message(cause, advice)]
