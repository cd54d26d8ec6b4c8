"""Gather everything that is wrong with a file, and the flags that would read it."""

import reprlib
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sqda.data.reading.options import ReadOptions

T = TypeVar("T")

_MOST_SHOWN = 20
_MOST_LISTED = 8
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


@dataclass
class Faults:
    """Sentences that each name a cause and its remedy, and the options that apply the remedies.

    A fault that no flag can settle `needs_a_person`.
    """

    sentences: dict[str, None] = field(default_factory=dict)  # a set, in order
    remedy: dict[str, Any] = field(default_factory=dict)
    needs_a_person: bool = False

    def add(self, sentence: str, **remedy: Any) -> None:
        """Note a fault. Its `remedy` is in the terms of `ReadOptions`."""
        self.update(Faults({sentence: None}, remedy, needs_a_person=not remedy))

    def update(self, other: "Faults") -> None:
        """Take in other faults."""
        self.sentences |= other.sentences
        self.needs_a_person |= other.needs_a_person
        for name, value in other.remedy.items():
            known = self.remedy.get(name, ()) if isinstance(value, tuple) else None
            self.remedy[name] = value if known is None else tuple(dict.fromkeys(known + value))
        if "encode" in self.remedy:
            dropped = set(self.remedy.get("drop", ()))
            self.remedy["encode"] = tuple(c for c in self.remedy["encode"] if c not in dropped)

    def clear(self) -> None:
        """Forget the faults so far."""
        self.sentences, self.remedy, self.needs_a_person = {}, {}, False

    def stop_if_any(self) -> None:
        """Raise an error if there are faults."""
        if self.sentences:
            raise TableError("", self)

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """Return `options` with the remedies."""
        changes: dict[str, Any] = {
            name: (*getattr(options, name), *value) if isinstance(value, tuple) else value
            for name, value in self.remedy.items()
        }
        return replace(options, **changes)

    @property
    def flags(self) -> list[str]:
        """The remedies, as the words of a command."""
        words = []
        for name, value in self.remedy.items():
            for each in value if isinstance(value, tuple) else [value]:
                words += [f"--{name}"] if each is True else [f"--{name}", str(each)]
        return words


class TableError(ValueError):
    """A file cannot be read as it is, with these options."""

    def __init__(self, path: str, faults: Faults) -> None:
        super().__init__(path, faults)
        self.path, self.faults = path, faults

    def __str__(self) -> str:
        return self.report(self.faults.flags)

    def report(self, command: list[str]) -> str:
        """List the faults, and end with the `command` that has their remedies, if any has one."""
        sentences = list(self.faults.sentences)
        text = f"{self.path}: {sentences[0]}"
        if len(sentences) > 1:
            rest = len(sentences) - _MOST_SHOWN
            shown = sentences[:_MOST_SHOWN] + [f"and {rest:,} more."] * (rest > 0)
            text = "\n- ".join([f"{self.path} has {len(sentences):,} problems:", *shown])
        if not self.faults.remedy:
            return text
        lead = "Once the others are settled, this" if self.faults.needs_a_person else "This"
        return f"{text}\n{lead} reads it:\n  {shlex.join(command)}"


def read_or_refuse(
    path: object, options: ReadOptions, read: Callable[[ReadOptions, Faults], T]
) -> T:
    """Return what `read` makes of a file, or else raise a `TableError`.

    Faults hide behind each other, so it reads again with their remedies until nothing new appears.
    """
    faults = Faults()
    while True:
        found, before = Faults(), dict(faults.remedy)
        try:
            result = read(faults.applied_to(options), found)
        except TableError:
            pass
        except ValueError as error:
            found.add(str(error))
        else:
            if not faults.sentences:
                return result
        faults.update(found)
        if faults.remedy == before:
            faults.needs_a_person |= bool(found.sentences)
            raise TableError(str(path), faults)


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
