"""Find columns by the names that users and models give them."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from sqda.data.reading.wording import counted, listed, quoted

_INDEX_NAMES = ("Unnamed: 0", "__index_level_0__")
_WHOLE = re.compile(r"(-?\d+)\.0+")


def tidy(cell: str) -> str:
    """Remove what cannot be seen: padding, and the two ways to store one accent."""
    return unicodedata.normalize("NFC", cell.strip().strip("\0\ufeff\u200b").strip())


def fold(name: str) -> str:
    """Return what is left of a name when case, spacing and the 0 of 400.0 do not count."""
    folded = " ".join(tidy(name).casefold().split())
    return whole[1] if (whole := _WHOLE.fullmatch(folded)) else folded


class Columns:
    """A table's columns. One whose `header` cell is blank is named by position: V1, V2, …

    `origin` is a sentence that tells where the names came from, for when one is not found. The
    file itself may declare some `categories`, and a column of `row_names`.
    """

    def __init__(
        self,
        header: Sequence[str],
        origin: str,
        categories: Sequence[int] = (),
        row_names: Sequence[int] = (),
    ) -> None:
        self.categories = categories
        self.names = [name or f"V{j + 1}" for j, name in enumerate(header)]
        self.unnamed = [j for j, name in enumerate(header) if not name]
        self.has_header = any(header)
        self._origin = origin
        self._folded: dict[str, list[int]] = defaultdict(list)
        for j, name in enumerate(self.names):
            self._folded[fold(name)].append(j)
        # The index that R and pandas write.
        self.row_names = [
            j
            for j, name in enumerate(header)
            if name in _INDEX_NAMES or j in row_names or (self.has_header and j == 0 and not name)
        ]

    def matching(self, name: str) -> list[int]:
        """Return the columns of exactly this name, or else those whose name folds to the same."""
        similar = self._folded.get(fold(name), [])
        return [j for j in similar if self.names[j] == name] or similar

    def meant_by(self, name: str) -> list[int]:
        """Return the columns that a flag names, or else counts from 1 or back from -1."""
        if found := self.matching(name):
            return found
        width, position = len(self.names), fold(name)
        return [j for j in range(width) if position in (str(j + 1), str(j - width))]

    def find_all(self, name: str, flag: str) -> list[int]:
        """Return the columns that `flag` names, of which there must be at least one."""
        if found := self.meant_by(name):
            return found
        hint = self._nearest(name, self.names) or f"Its columns are {listed(self.names)}."
        raise ValueError(f"it has no column {quoted(name)} for {flag}. {hint} {self._origin}")

    def find(self, name: str, flag: str) -> int:
        """Return the one column that `flag` names."""
        return self._only(self.find_all(name, flag))

    def named_twice(self, positions: Sequence[int]) -> str:
        """Say that these columns share a name."""
        first, second = positions[:2]
        return (
            f"it has two columns named {quoted(self.names[first])}, at positions {first + 1} "
            f"and {second + 1}. Rename one, or leave both out with --drop."
        )

    def find_features(self, features: Sequence[str]) -> list[int]:
        """Return the column of each of a model's features."""
        exact = set(features)
        found = [
            [j for j in self.matching(name) if self.names[j] == name or self.names[j] not in exact]
            for name in features
        ]
        if absent := [name for name, matches in zip(features, found, strict=True) if not matches]:
            spare = [name for name in self.names if name not in exact]
            hint = self._nearest(absent[0], spare) or "Add or rename columns."
            raise ValueError(
                f"it lacks {counted(len(absent), 'column')} that the model needs: "
                f"{listed(absent)}. {hint} {self._origin}"
            )
        positions = [self._only(matches) for matches in found]
        if len(set(positions)) < len(positions):
            raise ValueError("the model's features differ only in case; name the columns exactly.")
        return positions

    def _only(self, positions: list[int]) -> int:
        if len(positions) > 1:
            raise ValueError(self.named_twice(positions))
        return positions[0]

    @staticmethod
    def _nearest(name: str, names: Sequence[str]) -> str:
        spellings = {fold(other): other for other in names}
        close = difflib.get_close_matches(fold(name), spellings, n=1)
        return f"Did you mean {quoted(spellings[close[0]])}?" if close else ""
