"""Say why cells are no numbers: a column of text, a row of remarks, or a slip."""

import re
from collections import Counter

import numpy as np

from sqda.data.reading.cells import Cells
from sqda.data.reading.doubts import identifiers
from sqda.data.reading.faults import Faults
from sqda.data.reading.numerals import is_word, parse_number
from sqda.data.reading.wording import counted, listed, quoted

_MOST_LEVELS = 20
# A column of numbers has slips in at most this share of its cells, or of at most so many kinds.
_SLIP_SHARE, _SLIP_KINDS = 0.05, 3
_WITH_UNIT = re.compile(r"[(<>$€£]\s*[\d.,]+\)?|[\d.,]+\s*[%$€£]")


def report_strays(cells: Cells, faults: Faults, *, may_choose: bool, has_id: bool) -> Cells:
    """Note each column that has strays. Return the cells without those that a flag would remove.

    Only a table to train on `may_choose` its features.
    """
    remarks = _rows_of_remarks(cells, faults)
    leaving, uses = [], Counter(cells.names)
    has_id = has_id or bool(identifiers(cells))
    for k, j in enumerate(cells.features):
        if j not in cells.strays:
            continue
        texts = {row: text for row, text in cells.strays[j].texts.items() if row not in remarks}
        if not texts:
            continue
        count = cells.strays[j].count - len(cells.strays[j].texts) + len(texts)
        row, text = next(iter(texts.items()))
        start, name = f"{cells.place(row, j)}: {quoted(text)}", (cells.names[j],)
        share = count / np.count_nonzero(~np.isnan(cells.values[:, k]))
        kinds = Counter(texts.values())
        numbers = np.unique(np.delete(cells.values[:, k], list(texts)))
        numbers = numbers[~np.isnan(numbers)]
        is_few = len(kinds) + len(numbers) <= _MOST_LEVELS and (numbers == numbers.round()).all()
        slips = share <= _SLIP_SHARE or (len(kinds) <= _SLIP_KINDS and (share <= 0.5 or not is_few))
        is_alone = uses[cells.names[j]] == 1
        if not any(map(is_word, kinds)):
            faults.add(f"{start} {_about_marks(text, cells.decimal)}")
        elif slips or not may_choose or all(map(_WITH_UNIT.fullmatch, kinds)):
            more = f" ({counted(count, 'such cell')} in all)" * (count > 1)
            other = ", keep the column as categories with --encode" * bool(is_few)
            other = f"{other}, or leave it out with --drop" * may_choose
            faults.add(f"{start} is not a number{more}. Correct or empty the cell{other}.")
        elif len(kinds) + len(numbers) == 1 < len(texts):
            faults.add(
                f"{start} is not a number, and the column holds nothing else. Leave it out with "
                "--drop, or write a second level in its blanks and keep it with --encode.",
                drop=name,
            )
            leaving.append(j)
        elif is_alone and is_few and (len(kinds) < len(texts) or len(kinds) <= 2):
            faults.add(
                f"{start} is not a number; the column holds {listed(sorted(kinds))}. Keep it with "
                "--encode, leave it out with --drop, or carry it along with --id.",
                encode=name,
            )
        else:
            is_id = is_alone and not has_id and share == 1 and len(kinds) == len(texts)
            faults.add(
                f"{start} is not a number; the column is text of many kinds. Leave it out with "
                "--drop, or carry it along with --id.",
                **({"id": name[0]} if is_id else {"drop": name}),
            )
            has_id |= is_id
            leaving.append(j)
    return cells.without(leaving)


def _rows_of_remarks(cells: Cells, faults: Faults) -> set[int]:
    """Note the rows with words in most of the columns that otherwise hold numbers."""
    numeric = [
        j
        for j in cells.features
        if j not in cells.texts
        and (j not in cells.strays or 2 * cells.strays[j].count <= len(cells.lines))
    ]
    words = Counter(
        row
        for j in numeric
        if j in cells.strays
        for row, text in cells.strays[j].texts.items()
        if is_word(text)
    )
    rows = sorted(row for row, count in words.items() if count > max(len(numeric) / 2, 1))
    for row in rows:
        j = next(j for j in numeric if j in cells.strays and row in cells.strays[j].texts)
        faults.add(
            f"{cells.place(row, j)}: {quoted(cells.strays[j].texts[row])} is not a number. If the "
            f"{cells.unit} holds units, a remark or a header, delete it."
        )
    return set(rows)


def _about_marks(text: str, decimal: str | None) -> str:
    if decimal is None or parse_number(text, decimal) is not None:
        return (
            "may have decimals or thousands, and no other cell tells which. Give --decimal . or "
            "--decimal , to name the decimal mark."
        )
    return (
        f"does not fit the decimal mark {decimal!r}. Write every number with one mark, and name "
        "it with --decimal."
    )
