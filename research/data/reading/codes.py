"""Codes for a missing value: those that the user names, that a file labels, or that look like one.

Surveys write a number, such as −9 or 99, where there is no answer. Read as numbers, a few such
cells make false edges. So a code is missing if its label says "Refused" or the like, and it also
lies apart from the answers. If only one of those holds, it is warned of.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sqda.data.reading.columns import Columns, fold
from sqda.data.reading.numerals import decimal_mark, is_number, parse_number
from sqda.runtime.arrays import Floats

# Among the user's codes, this word stands for each column's `doubtful` ones.
LABELLED = "labelled"

_ENDINGS = (7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 99.9, 999.9)
USUAL = np.array([-1, *_ENDINGS, *np.negative(_ENDINGS)])
# A labelled number of this form may be a code too: 55, 8888 or 999998.
_LIKE_A_CODE = re.compile(r"([5-9])\1+|9+[5-8]")
# Only among so many other values does one stand out.
_FEWEST_OTHERS = 20
_NO_ANSWER = re.compile(
    r"\b(refus(ed|al)?|missing|skip(ped)?|unknown|inap(plicable)?|iap|n/?a|dk|breakoff"
    r"|(don['’`]?t|do not) know|can['’`]?t (say|choose)|(prefer not|declined) to (say|answer)"
    r"|no (answer|response|opinion|post)|does not apply"
    r"|not (applicable|available|asked|answered|ascertained|stated|in universe)"
    r"|keine angabe|weiss nicht|verweigert|ne sait pas|no sabe|no contesta)\b"
)
# Words, with digits only before them or in brackets after. That rules most identifiers out at once.
_WORDS = re.compile(r"[\W\d]*[^\W\d][^\d(]*(\(|$)")
# No code up to this is taken as missing unasked, since a scale may end in "Does not apply".
_SHORT_SCALE = 6


@dataclass(frozen=True)
class Coding:
    """What a file says of one column's numbers.

    Of the labelled codes, the `unanswered` are missing and the `doubtful` may be. A number that is
    stored in fewer than eight bytes is off by a share of up to `rounding`.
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
        values = set(column[np.isfinite(column)].tolist()) | labels.keys()
        plain = {code for code, label in labels.items() if says_no_answer(label)}
        answers = _answers(values - plain, labels)
        step = np.diff(answers).max(initial=1)
        unanswered, doubtful = [], []
        for code, label in sorted(labels.items()):
            is_below = code < min(answers[0], 0)
            is_above = code > max(answers[-1] + step, _SHORT_SCALE)
            if (is_below or is_above) and _NO_ANSWER.search(fold(label)):
                unanswered.append(code)
            elif is_below or is_above or code in plain:
                doubtful.append(code)
        return cls(labels, unanswered, doubtful, rounding)

    def matches(self, values: Floats, codes: Collection[float]) -> NDArray[np.bool_]:
        """Mark the values that are one of the codes, in the precision that the file keeps."""
        marked = np.isin(values, list(codes))
        for code in codes:
            slack = self.rounding * abs(code)
            if slack and (code % 1 or slack >= 1):  # a small whole number is stored exactly
                marked |= np.abs(values - code) <= slack
        return marked

    def far_codes(self, column: Floats) -> NDArray[np.bool_]:
        """Mark the usual codes that lie further from the other values than those do apart."""
        is_usual = self.matches(column, USUAL)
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
    """Return a label without the code that many repeat, as "-9. Refused" does."""
    return re.sub(r"^\W*\d+\W+(?=\D)", "", fold(label))


def says_no_answer(label: str) -> bool:
    """Tell whether a label is "Refused" or the like, and nothing more."""
    if not _WORDS.match(label):
        return False
    return bool(_NO_ANSWER.fullmatch(_words(label).partition(" (")[0]))


def _answers(values: set[float], labelled: Collection[float]) -> list[float]:
    """Return, in order, those of a column's values that make up its scale.

    A labelled 9, 55 or 99 is one only if it continues the scale. Labelled negative numbers are
    answers only on a scale with two sides, such as −3 to 3.
    """
    like_codes = {
        value
        for value in values.intersection(labelled) - {-1}
        if value in USUAL or _LIKE_A_CODE.fullmatch(f"{value:.15g}")
    }
    # School years 7 to 9 are a scale of their own.
    answers = sorted(values - like_codes) or sorted(v for v in values if v < 10) or [0.0]
    is_balanced = -1 in answers and answers[0] == -answers[-1]
    if not is_balanced and all(value in labelled for value in answers if value < 0):
        answers = [value for value in answers if value >= 0] or [0.0]
    step = np.diff(answers).max(initial=1)
    for value in sorted(like_codes):
        if answers[-1] < value <= answers[-1] + step:
            answers.append(value)
    return answers


@dataclass
class Codes:
    """The `numbers` and the `texts` that mean a missing value in one column."""

    coding: Coding
    numbers: list[float] = field(default_factory=list)
    texts: set[str] = field(default_factory=set)

    def add(self, code: str) -> None:
        """Take a user's code. A label stands for its numbers too, and a number for its label."""
        labels = self.coding.labels
        if is_number(code):
            value = parse_number(code, decimal_mark([code]) or ".")
            numbers = [] if value is None else [value]
        elif code == LABELLED:
            numbers = list(self.coding.doubtful)
        else:
            numbers = [n for n, text in labels.items() if fold(code) in (fold(text), _words(text))]
        self.numbers += numbers
        self.texts.add(code)
        if code not in labels.values():
            self.texts.update(labels[number] for number in numbers if number in labels)

    def among_numbers(self, values: Floats) -> NDArray[np.bool_]:
        """Mark the values that are codes."""
        return self.coding.matches(values, self.numbers)

    def among_texts(self, texts: Iterable[str], decimal: str | None) -> set[str]:
        """Return the texts that are codes. Numbers match by value: 99.0 is 99."""
        distinct = list(set(texts) - {""})
        values = np.array([parse_number(text, decimal or ".") for text in distinct], dtype=float)
        by_value = np.compress(self.among_numbers(values), distinct).tolist()
        return {*by_value, *self.texts.intersection(distinct)}


def codes_by_column(
    na: Sequence[str],
    columns: Columns,
    codings: Mapping[int, Coding],
    measured: Sequence[int],
    numeric: Iterable[int],
) -> dict[int, Codes]:
    """Return each column's codes. "age=99" is one column's, and a plain one is for all `measured`.

    The file's own apply to the `numeric` columns. Elsewhere, "Refused" is a label like any other.
    """
    found: dict[int, Codes] = {}
    for j in numeric:
        if j in codings and codings[j].unanswered:
            found[j] = Codes(codings[j], list(codings[j].unanswered))
    for text in map(str, na):
        name, _, code = text.rpartition("=")
        for j in columns.find_all(name, "to give a code") if name else measured:
            found.setdefault(j, Codes(codings.get(j, Coding()))).add(code.strip())
    return found
