"""Errors and warnings whose remedies are data, so that each user reads them in their own terms.

>>> message = Message("A value is missing.", "correct it", Remedy("give {}", missing="drop"))
>>> print(message)
A value is missing. Correct it, or give missing='drop'.
>>> print(message.worded(lambda name, value: f"--{name} {value}"))
A value is missing. Correct it, or give --missing drop.

A `Message` is a string, in Python's wording, so any exception or warning can carry one.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Any, Self, TypeAlias

# Writes an option, with its value unless that is None. It returns None if this user lacks it.
Spelling: TypeAlias = Callable[[str, Any], str | None]


def as_argument(name: str, value: Any) -> str:
    """Spell an option for Python."""
    return f"`{name}`" if value is None else f"{name}={value!r}"


class Remedy:
    """One thing to try. Its `text` has a {} for each of the `names`, and then of the `values`."""

    def __init__(self, text: str, /, *names: str, **values: Any) -> None:
        self.text, self.options = text, dict.fromkeys(names) | values

    def worded(self, spell: Spelling) -> str | None:
        """Return the text, or None if it takes an option that this user lacks."""
        words = [spell(name, value) for name, value in self.options.items()]
        return None if None in words else self.text.format(*words)


class Flag(Remedy):
    """A remedy that only the command line offers."""

    def worded(self, spell: Spelling) -> str | None:
        return None if spell is as_argument else super().worded(spell)


class Message(str):
    """A `cause`, in whole sentences, and alternative `remedies`. A plain one names no option."""

    cause: str
    remedies: tuple[Remedy | str, ...]

    def __new__(cls, cause: str, *remedies: Remedy | str) -> Self:
        message = super().__new__(cls, _worded(cause, remedies, as_argument))
        message.cause, message.remedies = cause, remedies
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.cause, *self.remedies)

    @classmethod
    def of(cls, error: BaseException | str, prefix: str = "") -> "Message":
        """Return what an error, a warning or a string says, after `prefix`."""
        text = error.args[0] if isinstance(error, BaseException) and error.args else error
        if isinstance(text, Message):
            return Message(prefix + text.cause, *text.remedies)
        return Message(prefix + str(error))

    @property
    def options(self) -> set[str]:
        """The names of the options that its remedies take."""
        return {name for r in self.remedies if isinstance(r, Remedy) for name in r.options}

    def worded(self, spell: Spelling) -> str:
        """Return the cause, and those of the remedies that this user can follow."""
        return _worded(self.cause, self.remedies, spell)


def refusal(cause: str, *remedies: Remedy | str) -> ValueError:
    """Return the error for bad input."""
    return ValueError(Message(cause, *remedies))


def check_names(given: Iterable[object], known: Collection[str], kind: str) -> None:
    """Refuse any name that is not among the `known` ones of its `kind`."""
    for name in given:
        if name not in known:
            raise ValueError(f"There is no {kind} {name!r}; choose from {', '.join(known)}.")


def _worded(cause: str, remedies: tuple[Remedy | str, ...], spell: Spelling) -> str:
    texts = (remedy if isinstance(remedy, str) else remedy.worded(spell) for remedy in remedies)
    if not (usable := list(filter(None, texts))):
        return cause
    sentence = ", or ".join(filter(None, [", ".join(usable[:-1]), usable[-1]]))
    if "=" not in sentence.split()[0]:  # an argument keeps its spelling
        sentence = sentence[0].upper() + sentence[1:]
    return f"{cause} {sentence}."
