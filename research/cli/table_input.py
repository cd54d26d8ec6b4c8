"""What every command that reads a table shares: its options, and the reader's notes."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sqda.cli.options import Drop
from sqda.data.reading.read_options import ReadOptions
from sqda.output.terminal import note

if TYPE_CHECKING:
    from sqda.data.tables import Table


class Gaps(StrEnum):
    ERROR = "error"
    DROP = "drop"
    MEDIAN = "median"


def _option(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the file")


Id = Annotated[str | None, _option("COLUMN", "The column that identifies the rows.")]
Missing = Annotated[Gaps, _option(None, "What to do with missing and infinite values.")]
Header = Annotated[str | None, _option("LINE|none", "The line of column names, from 1.")]
Sep = Annotated[str | None, _option("CHARACTER", "The separator, or tab or space.")]
Decimal = Annotated[str | None, _option(".|,", "The decimal mark.")]
Encoding = Annotated[str | None, _option("NAME", "The text's encoding, such as cp1251.")]
Sheet = Annotated[str | None, _option("NAME", "The sheet of a workbook.")]


def _read_options(
    drop: Drop = None,
    id: Id = None,
    missing: Missing = Gaps.ERROR,
    header: Header = None,
    sep: Sep = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> ReadOptions:
    line: Any = int(header) if header and header.isdecimal() else header
    return ReadOptions(encoding, sep, decimal, line, sheet, tuple(drop or ()), id, missing.value)


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword-only `options: ReadOptions` with one flag for each setting."""
    flags = inspect.signature(_read_options).parameters
    own = inspect.signature(command).parameters
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *flags.values())
        if parameter.name != "options"
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        options = _read_options(**{name: arguments.pop(name) for name in flags})
        command(**arguments, options=options)

    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def aloud(table: "Table") -> "Table":
    """Print what the reader skipped, assumed, dropped or filled."""
    for text in table.notes:
        note(text)
    return table


def remember(model: Any, training: "Table", groups: str | None) -> None:
    """Keep with a model what is needed to read another file like its training file."""
    model.fill_values_ = training.fill_values
    model.reading_ = {"target": training.target_name, "groups": groups}
