"""Gather everything that is wrong with a file, and the options that would read it."""

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sqda.data.reading.options import ReadOptions
from sqda.runtime.messages import Message, Remedy, Spelling, as_argument

T = TypeVar("T")

_MOST_SHOWN = 20
_MOST_LISTED = 8
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60

DROP = Remedy("leave it out with {}", "drop")
CARRY_ALONG = Remedy("carry it along with {}", "id")


@dataclass
class Faults:
    """A message for each fault, and the `settings` of `ReadOptions` that would settle them.

    A fault that no option can settle `needs_a_person`.
    """

    messages: dict[str, None] = field(default_factory=dict)  # a set, in order
    settings: dict[str, Any] = field(default_factory=dict)
    needs_a_person: bool = False

    def add(self, cause: str, *remedies: Remedy | str, **settings: Any) -> None:
        """Note a fault, with the `settings` that apply the likeliest of its remedies."""
        message = Message(cause, *remedies) if remedies else cause
        self.update(Faults({message: None}, settings, needs_a_person=not settings))

    def update(self, other: "Faults") -> None:
        """Take in other faults."""
        self.messages |= other.messages
        self.needs_a_person |= other.needs_a_person
        for name, value in other.settings.items():
            if isinstance(value, tuple):
                value = tuple(dict.fromkeys(self.settings.get(name, ()) + value))
            self.settings[name] = value
        if "encode" in self.settings:
            dropped = set(self.settings.get("drop", ()))
            self.settings["encode"] = tuple(c for c in self.settings["encode"] if c not in dropped)

    def clear(self) -> None:
        """Forget the faults so far."""
        self.messages, self.settings, self.needs_a_person = {}, {}, False

    def stop_if_any(self) -> None:
        """Raise an error if there are faults."""
        if self.messages:
            raise TableError("", self)

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """Return `options` with the settings."""
        changes: dict[str, Any] = {
            name: (*getattr(options, name), *value) if isinstance(value, tuple) else value
            for name, value in self.settings.items()
        }
        return replace(options, **changes)


class TableError(ValueError):
    """A file cannot be read as it is, with these options."""

    def __init__(self, path: str, faults: Faults, options: ReadOptions | None = None) -> None:
        super().__init__(path, faults, options)
        self.path, self.faults, self.options = path, faults, options or ReadOptions()

    def __str__(self) -> str:
        mended, defaults = vars(self.faults.applied_to(self.options)), vars(ReadOptions())
        given = (f"{name}={value!r}" for name, value in mended.items() if value != defaults[name])
        return self.report(as_argument, f"options=ReadOptions({', '.join(given)})")

    def report(self, spell: Spelling, call: str) -> str:
        """List the faults, and end with the `call` that has their settings, if any has one."""
        messages = list(self.faults.messages)
        shown = [Message.of(message).worded(spell) for message in messages[:_MOST_SHOWN]]
        text = f"{self.path}: {shown[0]}"
        if len(messages) > 1:
            rest = len(messages) - _MOST_SHOWN
            if rest > 0:
                shown.append(f"and {rest:,} more.")
            text = "\n- ".join([f"{self.path} has {len(messages):,} problems:", *shown])
        if not self.faults.settings:
            return text
        if len(self.faults.settings.get("drop", ())) > _MOST_LISTED:
            text += f"\nIt may be shorter to name the wanted columns with {spell('keep', None)}."
        lead = "Once the others are settled, this" if self.faults.needs_a_person else "This"
        return f"{text}\n{lead} reads it:\n  {call}"


def read_or_refuse(
    path: object, options: ReadOptions, read: Callable[[ReadOptions, Faults], T]
) -> T:
    """Return what `read` makes of a file, or else raise a `TableError`.

    Faults hide behind each other, so it reads again with their remedies until nothing new appears.
    """
    faults = Faults()
    while True:
        found, before = Faults(), dict(faults.settings)
        try:
            result = read(faults.applied_to(options), found)
        except TableError:
            pass
        except ValueError as error:
            found.add(Message.of(error))
        else:
            if not faults.messages:
                return result
        faults.update(found)
        if faults.settings == before:
            faults.needs_a_person |= bool(found.messages)
            raise TableError(str(path), faults, options)


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """Quote a user's text, without its middle if it is long."""
    return _SHORT.repr(str(text))


def listed(texts: Sequence[str]) -> str:
    """Quote the first few texts, and count the rest."""
    shown, rest = ", ".join(map(quoted, texts[:_MOST_LISTED])), len(texts) - _MOST_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown
