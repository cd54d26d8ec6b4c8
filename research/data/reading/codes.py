"""Codes for a missing value: those that the user names, that a file labels, or that look like one.

Surveys write a number, such as −9 or 99, where there is no answer. Read as numbers, a few such
cells make false edges. So a code that the file labels "Refused" is missing, if it lies off the
scale of the answers. One that only may be such a code is warned of.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqda.data.reading.columns import Columns, fold
from sqda.data.reading.numerals import MISSING, is_number, parse_number
from sqda.runtime.arrays import Floats

# Among the user's codes, this word stands for each column's `doubtful` ones.
LABELLED = "labelled"

_ENDINGS = (7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 99.9, 999.9)
_USUAL = np.array([-1, *_ENDINGS, *np.negative(_ENDINGS)])
# Only among so many other values does one stand out.
_FEWEST_OTHERS = 20
_NO_ANSWER = re.compile(
    r"\b(refus(ed|al)?|declined|missing|skip(ped)?|unknown|inap(plicable)?|iap|n/?a|dk|breakoff"
    r"|(don['’`]?t|do not) know|can['’`]?t (say|choose)|prefer not to (say|answer)"
    r"|no (answer|response|opinion|post)|does not apply"
    r"|not (applicable|available|asked|answered|ascertained|stated|in universe)"
    r"|keine angabe|weiss nicht|verweigert|ne sait pas|no sabe|no contesta)\b"
)
# Many labels repeat their code, as "-9. Refused" does.
_OWN_CODE = re.compile(r"^\W*\d+\W+")


@dataclass(frozen=True)
class Coding:
    """What a file says of one column's numbers.

    Of the labelled codes that occur, the `unanswered` are missing and the `doubtful` may be. A
    number that is stored in fewer than eight bytes is off by a share of up to `rounding`.
    """

    labels: Mapping[float, str] = field(default_factory=dict)
    unanswered: Sequence[float] = ()
    doubtful: Sequence[float] = ()
    rounding: float = 0.0

    @classmethod
    def of(cls, column: Floats, labels: Mapping[float, str], rounding: float) -> "Coding":
        """Judge each labelled code by its words, and by its place beside the answers."""
        if not labels:
            return cls(rounding=rounding)
        seen = set(column[np.isfinite(column)].tolist())
        worded = {code for code, label in labels.items() if _NO_ANSWER.search(_words(label))}
        low, high, step = _scale((seen | labels.keys()) - worded, labels)
        unanswered, doubtful = [], []
        for code in sorted(seen & labels.keys()):
            is_apart = code < min(low, 0) or code > high + step
            is_plain = code > high and says_no_answer(labels[code])
            if is_plain or (code in worded and is_apart):
                unanswered.append(code)
            elif code in worded or is_apart:
                doubtful.append(code)
        return cls(labels, unanswered, doubtful, rounding)

    def synonyms(self, code: str) -> list[str]:
        """Return a user's code, with the numbers that it labels or the label that it has."""
        if code == LABELLED:
            return [code, *map(str, self.doubtful)]
        found = [code]
        for number, label in self.labels.items():
            if fold(code) in (fold(str(number)), fold(label), _words(label)):
                found += [str(number), label]
        return found

    def matches(self, values: ArrayLike, codes: Iterable[float]) -> NDArray[np.bool_]:
        """Mark the values that are one of the codes, in the precision that the file keeps."""
        if not self.rounding:
            return np.isin(values, list(codes))
        close = np.isclose(np.expand_dims(values, -1), list(codes), rtol=self.rounding, atol=0)
        return np.asarray(close.any(axis=-1))

    def far_codes(self, column: Floats) -> NDArray[np.bool_]:
        """Mark the usual codes that lie further from the other values than those do apart."""
        is_usual = self.matches(column, _USUAL)
        if not is_usual.any():
            return is_usual
        others = column[np.isfinite(column) & ~is_usual]
        if len(others) < _FEWEST_OTHERS or not np.ptp(others):
            return np.zeros_like(is_usual)
        # A usual code that continues the scale, as 7 does after 1 to 6, is one of the others.
        low, high = others.min(), others.max()
        for value in sorted(set(column[is_usual].tolist()), key=lambda v: max(low - v, v - high)):
            if max(low - value, value - high) < max(high - low, 2):
                low, high = min(low, value), max(high, value)
        return np.asarray(is_usual & ((column < low) | (column > high)))


def _words(label: str) -> str:
    return _OWN_CODE.sub("", fold(label))


def says_no_answer(label: str) -> bool:
    """Tell whether a label is "NA", "Refused" or the like, and nothing more."""
    return label.lower() in MISSING or bool(_NO_ANSWER.fullmatch(_words(label)))


def _scale(values: set[float], labelled: Collection[float]) -> tuple[float, float, float]:
    """Return the lowest and the highest answer among these values, and the widest step between.

    A labelled negative number is an answer only on a scale with two sides, such as −3 to 3. A
    labelled 9 or 99 is one only if it continues the scale.
    """
    usual = {value for value in values if value in labelled and value in _USUAL and value != -1}
    answers = values - usual
    negative = {value for value in answers if value < 0}
    is_balanced = -1 in answers and min(answers) == -max(answers)
    if not is_balanced and all(value in labelled for value in negative):
        answers -= negative
    ordered = sorted(answers) or [0.0]
    high, step = ordered[-1], np.diff(ordered).max(initial=1)
    for value in sorted(usual):
        if high < value <= high + step:
            high = value
    return ordered[0], high, step


@dataclass
class Codes:
    """The `texts` that mean a missing value in one column. Numbers match by value: 99.0 is 99."""

    coding: Coding
    texts: list[str] = field(default_factory=list)

    def among_numbers(self, values: ArrayLike, decimal: str | None) -> NDArray[np.bool_]:
        """Mark the values that are codes."""
        codes = [
            parse_number(text, ".") or parse_number(text, decimal or ".")
            for text in filter(is_number, self.texts)
        ]
        return self.coding.matches(values, [code for code in codes if code is not None])

    def among_texts(self, texts: Iterable[str], decimal: str | None) -> set[str]:
        """Return the texts that are codes."""
        distinct = list(set(texts) - {""})
        values = np.array([parse_number(text, decimal or ".") for text in distinct], dtype=float)
        by_value = np.compress(self.among_numbers(values, decimal), distinct).tolist()
        return {*by_value, *set(self.texts).intersection(distinct)}


def codes_by_column(
    na: Sequence[str],
    columns: Columns,
    codings: Mapping[int, Coding],
    measured: Sequence[int],
    categories: Collection[int],
) -> dict[int, Codes]:
    """Return each column's codes. "age=99" is one column's, and a plain one is for all `measured`.

    Among `categories`, "Refused" is a level like any other, unless the user says otherwise.
    """
    found: dict[int, Codes] = {}
    for j in measured:
        if j in codings and codings[j].unanswered and j not in categories:
            found[j] = Codes(codings[j], list(map(str, codings[j].unanswered)))
    for text in map(str, na):
        name, _, code = text.rpartition("=")
        for j in columns.find_all(name, "to give a code") if name else measured:
            own = found.setdefault(j, Codes(codings.get(j, Coding())))
            own.texts += own.coding.synonyms(code.strip())
    return found
