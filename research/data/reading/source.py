"""What every format hands to the later stages, and what the formats share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from sqda.data.reading.codes import Coding
from sqda.runtime.arrays import Floats
from sqda.runtime.warning_filters import held_back

SINGLE_ROUNDING = 2.0**-24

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

    Only delimited text has a `sep`. Some formats have `names`, which stand apart from the rows,
    `categories` and `codings`. ARFF fills in `weights`, by row, as its rows are read. A message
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
    codings: Mapping[int, Coding] = field(default_factory=dict)


def as_text(value: object, decimal: str) -> str:
    """Return a typed value as a cell of text."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)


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
