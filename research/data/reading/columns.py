"""Stage 3: find the target, the groups, the identifier and the features, by name or position."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from sqda.data.reading.faults import Faults, counted, listed, quoted
from sqda.data.reading.options import ReadOptions
from sqda.runtime.messages import Message, Remedy, refusal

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
        """Return the columns that an option names, or else counts from 1 or back from -1."""
        if found := self.matching(name):
            return found
        width, position = len(self.names), fold(name)
        return [j for j in range(width) if position in (str(j + 1), str(j - width))]

    def chosen_by(self, pattern: str, spared: Collection[int] = ()) -> list[int]:
        """Return the columns that a name means, or else all but the `spared` that it fits."""
        if found := self.meant_by(pattern):
            return found
        wild = fold(pattern).replace("[", "[[]")  # names such as "Q1[a]" are common
        fitting = (j for j, name in enumerate(self.names) if fnmatchcase(fold(name), wild))
        return [j for j in fitting if j not in spared]

    def find_all(self, pattern: str, role: str, spared: Collection[int] = ()) -> list[int]:
        """Return the columns that are chosen for a `role`, of which there must be at least one."""
        if found := self.chosen_by(pattern, spared):
            return found
        raise self._absent(pattern, role)

    def find(self, name: str, role: str) -> int:
        """Return the one column that is meant for a `role`."""
        if found := self.meant_by(name):
            return self._only(found)
        raise self._absent(name, role)

    def not_kept(self, patterns: Sequence[str]) -> set[int]:
        """Return the columns that none of the patterns keeps. With no pattern, all are kept."""
        kept = {j for pattern in patterns for j in self.find_all(pattern, "to keep")}
        return set(range(len(self.names))) - kept if patterns else set()

    def dropped(self, patterns: Sequence[str], spared: Collection[int] = ()) -> set[int]:
        """Return the columns that the patterns leave out."""
        return {j for pattern in patterns for j in self.find_all(pattern, "to drop", spared)}

    def named_twice(self, positions: Sequence[int]) -> str:
        """Say that these columns share a name."""
        first, second = positions[:2]
        return Message(
            f"it has two columns named {quoted(self.names[first])}, at positions {first + 1} "
            f"and {second + 1}.",
            "rename one",
            Remedy("leave both out with {}", "drop"),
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
            cause = f"it lacks {counted(len(absent), 'column')} that the model needs"
            raise ValueError(Message.of(self._origin, f"{cause}: {listed(absent)}. {hint} "))
        positions = [self._only(matches) for matches in found]
        if len(set(positions)) < len(positions):
            raise ValueError("the model's features differ only in case; name the columns exactly.")
        return positions

    def _absent(self, name: str, role: str) -> ValueError:
        hint = self._nearest(name, self.names) or f"Its columns are {listed(self.names)}."
        return ValueError(
            Message.of(self._origin, f"it has no column {quoted(name)} {role}. {hint} ")
        )

    def _only(self, positions: list[int]) -> int:
        if len(positions) > 1:
            raise ValueError(self.named_twice(positions))
        return positions[0]

    @staticmethod
    def _nearest(name: str, names: Sequence[str]) -> str:
        spellings = {fold(other): other for other in names}
        close = difflib.get_close_matches(fold(name), spellings, n=1)
        return f"Did you mean {quoted(spellings[close[0]])}?" if close else ""


@dataclass(frozen=True)
class Roles:
    """The columns that are no features, and are read as text."""

    target: int | None
    groups: int | None
    id: int | None
    covariates: tuple[int, ...] = ()
    weights: int | None = None

    @classmethod
    def find(
        cls,
        columns: Columns,
        target: str | None,
        groups: str | None,
        id: str | None,
        adjust: Sequence[str],
        weights: str | None,
    ) -> "Roles":
        """Find the named columns. Without an `id`, any row names identify the rows."""
        label = None if target is None else columns.find(target, "to take as the target")
        group = None if groups is None else columns.find(groups, "to take as the groups")
        covariates = tuple(dict.fromkeys(columns.find(name, "to adjust for") for name in adjust))
        weight = None if weights is None else columns.find(weights, "to take as the weights")
        taken = label, group, weight, *covariates
        unnamed = next((j for j in columns.row_names if j not in taken), None)
        identifier = unnamed if id is None else columns.find(id, "to take as the identifier")
        return cls(label, group, identifier, covariates, weight)

    @property
    def labels(self) -> list[int]:
        """The columns in which every row needs a value."""
        given = self.target, self.groups, self.weights, *self.covariates
        return [j for j in given if j is not None]

    @property
    def columns(self) -> list[int]:
        """All of them."""
        return self.labels + ([] if self.id is None else [self.id])


def training_features(
    columns: Columns, roles: Roles, options: ReadOptions, faults: Faults, notes: list[str]
) -> tuple[list[int], list[int]]:
    """Return the features of a training table, and those of them that are categories."""
    dropped = sorted(columns.dropped(options.drop, roles.columns))
    never_encoded = set(roles.columns) - set(roles.covariates)
    encoded = {
        j for name in options.encode for j in columns.find_all(name, "to encode", never_encoded)
    }
    others = (*dropped, roles.groups, roles.id, roles.weights, *roles.covariates)
    if roles.target is not None and roles.target in others:
        raise refusal(
            "the target column has another role too.",
            "take it out of the columns to drop, the groups, covariates, weights and identifier",
        )
    if encoded & never_encoded:
        raise refusal(
            "the target, the groups, the weights and the identifier are not features.",
            Remedy("take them out of {}", "encode"),
        )
    if dropped:
        names = [columns.names[j] for j in dropped]
        notes.append(f"Dropped {counted(len(names), 'column')}: {listed(names)}.")
    row_names = set(columns.row_names) - encoded
    for j in sorted(row_names - {*dropped, *roles.labels}):
        cause = f"Column {j + 1} holds the rows' names, so it is not a feature."
        notes.append(Message(cause, *maybe_features_in_rows(roles.target, options)))
    claimed = {*dropped, *roles.columns, *row_names, *columns.not_kept(options.keep)}
    features = [j for j in range(len(columns.names)) if j not in claimed]
    if not features:
        raise refusal(
            "no column is left to be a feature.", "keep at least one", Remedy("check {}", "sep")
        )
    if options.keep:
        names = [columns.names[j] for j in features]
        notes.append(f"Kept {len(names):,} of {len(columns.names):,} columns: {listed(names)}.")
    for j in features:
        twins = columns.matching(columns.names[j])
        if len(twins) > 1:
            faults.add(columns.named_twice(twins))
    return features, [j for j in features if j in encoded or j in columns.categories]


def maybe_features_in_rows(target: int | None, options: ReadOptions) -> list[Remedy]:
    """Return the advice for named rows, unless a target shows which way round the table is."""
    advice = Remedy("if the rows are the features, as genes often are, give {}", transpose=True)
    return [advice] if target is None and not options.transpose else []


def model_features(
    columns: Columns, features: list[str], roles: Roles, options: ReadOptions, notes: list[str]
) -> list[int]:
    """Return the column of each of a model's features."""
    nameless = features == [f"x{j}" for j in range(len(features))]
    unmatched = nameless and options.header_lines and not columns.matching("x0")
    not_kept = columns.not_kept(options.keep)
    if columns.has_header and not unmatched:
        positions = columns.find_features(features)
    else:
        dropped = {j for pattern in options.drop for j in columns.chosen_by(pattern)}
        positions = _by_position(columns, features, {*roles.columns, *dropped, *not_kept}, notes)
    if needed := [columns.names[j] for j in positions if j in not_kept]:
        raise refusal(
            f"the model needs columns that are not kept: {listed(needed)}.",
            Remedy("add them to {}", "keep"),
        )
    used = {*positions, *roles.columns}
    if extra := [name for j, name in enumerate(columns.names) if j not in used]:
        notes.append(f"Ignored {counted(len(extra), 'column')}: {listed(extra)}.")
    return positions


def _by_position(
    columns: Columns, features: list[str], claimed: set[int], notes: list[str]
) -> list[int]:
    free = [j for j in range(len(columns.names)) if j not in claimed]
    if len(free) == len(features):
        notes.append("Matched the columns to the model's features in order.")
        return free
    # The model too was fitted without a header, and the one column to spare held its target.
    by_name = {columns.names[j]: j for j in free}
    if len(free) == len(features) + 1 and by_name.keys() >= set(features):
        notes.append("Took the columns to stand where they stood in the training file.")
        return [by_name[name] for name in features]
    cause = f"it has no column {quoted(features[0])}" if columns.has_header else "it has no header"
    header = [] if columns.has_header else [Remedy("add a header ({} names its line)", "header")]
    raise refusal(
        f"{cause}, and its {counted(len(free), 'column')} cannot be matched in order to the "
        f"model's {counted(len(features), 'feature')}.",
        *header,
        Remedy("give spare columns by position to {} or {}", "drop", "id"),
    )
