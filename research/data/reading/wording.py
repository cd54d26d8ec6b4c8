"""Phrases that the reader's messages share."""

import reprlib
from collections.abc import Sequence

_MOST_LISTED = 8
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """Quote a user's text, without its middle if it is long."""
    return _SHORT.repr(str(text))


def listed(texts: Sequence[str]) -> str:
    """Quote the first few texts, and count the rest."""
    rest = len(texts) - _MOST_LISTED
    return ", ".join(map(quoted, texts[:_MOST_LISTED])) + (f" and {rest:,} more" * (rest > 0))
