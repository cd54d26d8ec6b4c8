"""Stage 5: say why cells are no numbers, and warn of tables that are probably not what was meant.

The first kind is a fault: a column of text, a row of remarks, or a typing slip. The second can be
read: a target that looks continuous, a row number among the features, or a last row of totals.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sqda.data.reading.cells import Cells, NonNumbers
from sqda.data.reading.faults import CARRY_ALONG, DROP, Faults, counted, listed, quoted
from sqda.data.reading.numerals import is_number, is_word, parse_number
from sqda.data.reading.options import NAME_THE_MARK
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Message, Remedy

_MOST_LEVELS = 20
# A column of numbers has slips in at most this share of its cells, or of at most so many kinds.
_SLIP_SHARE = 0.05
_SLIP_KINDS = 3
_WITH_UNIT = re.compile(r"[(<>$€£]\s*[\d.,]+\)?|[\d.,]+\s*[%$€£]")
_FEWEST_ROWS = 10
_FEWEST_SUMMED = 4
_FEWEST_STEPS = 4
_MOST_CLASSES = 20
_NEARLY_ALL = 0.9
_LARGE = 1000
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uid|key)($|[\W_]))|[a-z](Id|ID)$")


def report_text(
    cells: Cells, faults: Faults, *, may_choose: bool, has_id: bool, turning: Sequence[Remedy] = ()
) -> Cells:
    """Note each column that has text. Return the cells without those that an option would remove.

    Only a table to train on `may_choose` its features. `turning` is for a first column of names.
    """
    remarks = _rows_of_remarks(cells, faults)
    leaving, uses = [], Counter(cells.names)
    has_id = has_id or bool(identifiers(cells))
    for k, j in enumerate(cells.features):
        found = cells.non_numbers.get(j, NonNumbers())
        texts = {row: text for row, text in found.texts.items() if row not in remarks}
        if not texts:
            continue
        count = found.count - len(found.texts) + len(texts)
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
            faults.add(Message.of(_about_marks(text, cells.decimal), f"{start} "))
        elif slips or not may_choose or all(map(_WITH_UNIT.fullmatch, kinds)):
            more = f" ({counted(count, 'such cell')} in all)" if count > 1 else ""
            remedies = [Remedy("read it as missing with {}", na=(text,))]
            if may_choose and is_few:
                remedies.append(Remedy("keep the column as categories with {}", "encode"))
            if may_choose:
                remedies.append(DROP)
            faults.add(f"{start} is not a number{more}.", "correct or empty the cell", *remedies)
        elif len(kinds) + len(numbers) == 1 < len(texts):
            faults.add(
                f"{start} is not a number, and the column holds nothing else.",
                DROP,
                Remedy("write a second level in its blanks and keep it with {}", "encode"),
                drop=name,
            )
            leaving.append(j)
        elif is_alone and is_few and (len(kinds) < len(texts) or len(kinds) <= 2):
            faults.add(
                f"{start} is not a number; the column holds {listed(sorted(kinds))}.",
                Remedy("keep it with {}", "encode"),
                DROP,
                CARRY_ALONG,
                encode=name,
            )
        else:
            is_id = is_alone and not has_id and share == 1 and len(kinds) == len(texts)
            faults.add(
                f"{start} is not a number; the column is text of many kinds.",
                DROP,
                CARRY_ALONG,
                *(turning if j == 0 else ()),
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
        and (j not in cells.non_numbers or 2 * cells.non_numbers[j].count <= len(cells.lines))
    ]
    texts = {j: cells.non_numbers[j].texts for j in numeric if j in cells.non_numbers}
    words = Counter(row for own in texts.values() for row, text in own.items() if is_word(text))
    rows = sorted(row for row, count in words.items() if count > max(len(numeric) / 2, 1))
    header = cells.layout.header
    for row in rows:
        j = next(j for j in texts if row in texts[j])
        cause = f"{cells.place(row, j)}: {quoted(texts[j][row])} is not a number."
        if header and rows == list(range(len(rows))):
            lines = f"{header}-{cells.lines[rows[-1]]}"
            advice = Remedy("if it is part of the header, as units are, give {}", header=lines)
            faults.add(cause, advice, header=lines)
            faults.stop_if_any()  # the columns are judged once the header is right
        else:
            faults.add(f"{cause} If the {cells.unit} holds units, a remark or a header, delete it.")
    return set(rows)


def _about_marks(text: str, decimal: str | None) -> str:
    if decimal is None or parse_number(text, decimal) is not None:
        return Message(
            "may have decimals or thousands, and no other cell shows which.", *NAME_THE_MARK
        )
    return Message(
        f"does not fit the decimal mark {decimal!r}.",
        Remedy("write every number with one mark, and name it with {}", "decimal"),
    )


def about_training(cells: Cells, target: int | None, has_header: bool) -> list[str]:
    """Return the doubts about a training table's target, features and rows."""
    doubts: list[str] = []
    if target is not None:
        name, labels = quoted(cells.names[target]), cells.texts[target]
        doubts += _about_target(name, Counter(filter(None, labels)))
        if not has_header and len(labels) >= _FEWEST_ROWS and labels.count(labels[0]) == 1:
            doubts.append(
                Message(
                    f"The class {quoted(labels[0])} occurs only in the first row.",
                    Remedy("if that row holds the columns' names, give {}", header=cells.lines[0]),
                )
            )
    doubts += identifiers(cells).values()
    for j in cells.categories:
        name, levels = quoted(cells.names[j]), set(cells.texts[j])
        if len(levels) > max(len(cells.lines) / 2, _FEWEST_ROWS):
            cause = f"The category {name} has {len(levels):,} levels, most of them in one row."
            doubts.append(Message(cause, DROP, CARRY_ALONG))
        elif twins := _twins(levels):
            doubts.append(f"In {name}, {listed(twins)} differ only in case, and stay apart.")
    return doubts + about_rows(cells, has_header or target is not None)


def about_rows(cells: Cells, has_header: bool) -> list[str]:
    """Return the doubts whether the first and the last row are data."""
    doubts: list[str] = []
    values = cells.without(cells.categories).values
    if not has_header and _starts_with_a_scale(values):
        doubts.append(
            Message(
                f"The numbers of {cells.unit} {cells.lines[0]} rise in even steps.",
                Remedy("if they are the columns' names, give {}", header=cells.lines[0]),
            )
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
        if j not in cells.non_numbers
        and column[0] == np.round(column[0])  # which settles most columns at once
        and np.isfinite(column).all()
        and (column == np.round(column)).all()
        and len(np.unique(column)) > _NEARLY_ALL * len(column)
    }
    found: dict[int, str] = {}
    for j, column in distinct.items():
        # Sums of money are large and distinct too, but seldom come first and alone.
        leads = j == 0 and len(distinct) == 1 and (column.min() >= _LARGE or cells.unit == "column")
        if _counts(column) or leads or _ID_NAME.search(cells.names[j]):
            kind = "a row number" if _counts(column) else "an identifier"
            name = quoted(cells.names[j])
            cause = f"The feature {name} looks like {kind}, which can give the classes away."
            found[j] = Message(cause, DROP, CARRY_ALONG)
    return found


def add_to_refusal(cells: Cells, has_id: bool, faults: Faults) -> None:
    """Add any totals, constants and `identifiers`, so that the refusal's command works."""
    for sentence in about_rows(cells, has_header=True):
        faults.add(_continued(sentence))
    is_constant = (cells.values == cells.values[0]).all(axis=0)
    if len(cells.values) >= _FEWEST_ROWS and not is_constant.all():
        for j in np.compress(is_constant, cells.features).tolist():
            if j not in cells.texts and j not in cells.non_numbers:
                name = cells.names[j]
                faults.add(f"column {quoted(name)} never varies.", DROP, drop=(name,))
    for j, sentence in identifiers(cells).items():
        name = cells.names[j]
        faults.add(_continued(sentence), **({"drop": (name,)} if has_id else {"id": name}))
        has_id = True


def _continued(sentence: str) -> Message:
    """Return a warning in the form of a fault, which follows the file's name."""
    message = Message.of(sentence)
    return Message(message.cause[0].lower() + message.cause[1:], *message.remedies)


def _about_target(name: str, sizes: Counter[str]) -> Iterator[str]:
    rows = sizes.total()
    mostly_distinct = rows >= _FEWEST_ROWS and len(sizes) > rows / 2
    numeric = all(map(is_number, sizes))
    fractional = numeric and any(
        label.replace(",", ".").partition(".")[2].strip("0") for label in sizes
    )
    crowded = len(sizes) > _MOST_CLASSES and (fractional or len(sizes) ** 2 > rows)
    if mostly_distinct or (numeric and crowded):
        yield Message(
            f"The target {name} looks {'continuous' if numeric else 'like an identifier'}: "
            f"it has {len(sizes):,} different values in {rows:,} rows, each a class.",
            Remedy("check {}", "target"),
            "group the values first",
        )
    elif twins := _twins(sizes):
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
    """Tell whether whole numbers are distinct and, but for a few holes, consecutive."""
    are_distinct = len(np.unique(whole)) == len(whole)
    return are_distinct and bool(whole.max() < whole.min() + 1.25 * len(whole))
