"""What every format hands to the later stages, and what those that use a library share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back

# A row's number, as an editor or a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[str]]


class Request(NamedTuple):
    """The columns that are wanted as `numbers` and as `texts`, of `width`, from row `start` on.

    `decimal` is the decimal mark, if that is known.
    """

    start: int
    width: int
    numbers: list[int]
    texts: list[int]
    decimal: str | None


class Batch(NamedTuple):
    """Some rows, numbered by `lines`: the `typed` columns as `values`, and the rest as `texts`."""

    lines: Sequence[int]
    typed: list[int]
    values: Floats
    texts: Mapping[int, Sequence[str]]


@dataclass(frozen=True)
class Source:
    """An open file, and what its format says about it.

    Every format can give `rows` of text. Some can also give their numbers without that detour:
    `read_typed` returns all the rows, or None if any of them needs a closer look.

    Only delimited text has a `sep`. Some formats have `names`, which stand apart from the rows, and
    `categories`. ARFF fills in `weights`, by row, as its rows are read. A message
    calls a row a `unit`.
    """

    rows: Iterator[Row]
    decimal: str | None
    sep: str | None = None
    names: list[str] | None = None
    categories: tuple[int, ...] = ()
    unit: str = "row"
    likely_decimal: str | None = None
    read_typed: Callable[[Request], list[Batch] | None] | None = None
    weights: Mapping[int, float] = field(default_factory=dict)


def as_text(value: object, decimal: str) -> str:
    """Return a typed value as a cell of text."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)


def import_extra(module: str, extra: str) -> Any:
    """Import a library that only one of sqda's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f'This file needs {module}: run pip install ".[{extra}]".') from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Hide a library's remarks on styles, and the many types of error that damage can raise."""
    try:
        with held_back():
            yield
    except Exception as error:
        raise ValueError(
            f"it is not a readable {kind} file ({error}). Save it again, or export it as CSV."
        ) from error
