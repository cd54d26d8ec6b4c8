"""Spell the library's options as the flags of the command that is running."""

import shlex
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import typer

# The flags whose names are not those of their options.
_RENAMED = {"alphas": "alpha", "ridges": "ridge", "poolings": "pooling"}


def flag_of(option: str) -> str:
    """Return the flag that sets an option."""
    return "--" + _RENAMED.get(option, option).replace("_", "-")


def as_words(settings: Mapping[str, Any]) -> list[str]:
    """Return the words of a command that give options these values. None is the bare flag."""
    words = []
    for option, value in settings.items():
        for each in value if isinstance(value, tuple) else [value]:
            words += [flag_of(option)] + ([] if each is None or each is True else [str(each)])
    return words


def as_flag(app: typer.Typer, option: str, value: Any) -> str | None:
    """Spell an option for the running command of `app`, or return None if that has no such flag."""
    if flag_of(option) not in _flags(app, "".join(sys.argv[1:2])):
        return None
    return shlex.join(as_words({option: value}))


@cache  # typer builds every command anew when it is asked for one
def _flags(app: typer.Typer, command: str) -> frozenset[str]:
    group: Any = typer.main.get_command(app)
    parameters = group.commands.get(command, group).params
    return frozenset(flag for parameter in parameters for flag in parameter.opts)


def command_with(settings: Mapping[str, Any]) -> str:
    """Return the running command, with these settings added."""
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    return shlex.join(["sqda", *words[:end], *as_words(settings), *words[end:]])
