"""What every command that reads a table shares: its options, and the reader's notes."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sqda.data.reading.faults import TableError
from sqda.data.reading.options import ReadOptions
from sqda.output.terminal import note

if TYPE_CHECKING:
    from sqda.data.tables import Table


_PANEL = "Reading the file"
NO_FLAGS = ReadOptions(missing=None)


class MissingRule(StrEnum):
    ERROR = "error"
    MODEL = "model"
    DROP = "drop"
    MEDIAN = "median"


def _option(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


def _read_options(
    keep: Annotated[
        list[str] | None,
        _option("PATTERN", "Take only these features, such as 'PHQ*'; repeatable."),
    ] = None,
    drop: Annotated[list[str] | None, _option("PATTERN", "Leave columns out; repeatable.")] = None,
    id: Annotated[str | None, _option("COLUMN", "The column that identifies the rows.")] = None,
    encode: Annotated[
        list[str] | None, _option("PATTERN", "Columns of categories; repeatable.")
    ] = None,
    missing: Annotated[
        MissingRule | None,
        _option(
            None, "For missing values: model fits by EM, drop leaves out the row, median fills in."
        ),
    ] = None,
    na: Annotated[
        list[str] | None,
        _option("CODE|COLUMN=CODE", "A code for a missing value, such as 99; repeatable."),
    ] = None,
    transpose: Annotated[
        bool, typer.Option("--transpose", help="The features are in rows.", rich_help_panel=_PANEL)
    ] = False,
    header: Annotated[
        str | None, _option("LINE|none", "The line of names, or all of them, as in 1-3.")
    ] = None,
    sep: Annotated[str | None, _option("CHARACTER", "The separator, or tab or space.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text's encoding, such as cp1251.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
) -> ReadOptions:
    line: Any = int(header) if header and header.isdecimal() else header
    rule: Any = missing.value if missing else None
    return ReadOptions(
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        header=line,
        sheet=sheet,
        drop=tuple(drop or ()),
        id=id,
        missing=rule,
        encode=tuple(encode or ()),
        transpose=transpose,
        na=tuple(na or ()),
        keep=tuple(keep or ()),
    )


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


def allow_missing(model: Any, rule: str | None) -> None:
    """Let an estimator take the NaN that `--missing model` leaves."""
    if rule == "model" and hasattr(model, "missing"):
        model.set_params(missing="model")


def complete_rows(table: "Table") -> Any:
    """Return the features for a command that only needs a problem to solve, with no NaN."""
    from sqda.classifiers import DRDA
    from sqda.estimators.missing import fill

    if not table.X.isna().any(axis=None):
        return table.X
    note("Solvers take complete rows, so each missing value is set to its conditional mean.")
    model, X = DRDA(0, missing="model").fit(table.X, table.y), table.X.copy()
    for label, mean, precision in zip(model.classes_, model.means_, model.precisions_, strict=True):
        own = X[table.y == label]
        expected = mean + fill(own.to_numpy(), mean, precision).rows
        X[table.y == label] = own.where(own.notna(), expected)
    return X


def save_model(model: Any, output: Path, training: "Table | None" = None) -> None:
    """Save a model, with what is needed to read another file like its training file."""
    from sqda.model_files import save

    if training:
        model.fill_values_, model.reading_ = training.fill_values, training.reading
    save(model, output)
    note(f"Saved {output}")


def read_for(
    model: Any,
    file: Path,
    options: ReadOptions,
    target: str | None = None,
    groups: str | None = None,
) -> "Table":
    """Read a file for a fitted model, with what it remembers unless a flag overrides that."""
    from sqda.data.tables import read_for_model
    from sqda.estimators.inputs import feature_names

    allow_missing(model, options.missing)
    if options.missing is None and getattr(model, "missing", None) == "model":
        options = replace(options, missing="model")
    read = functools.partial(
        read_for_model,
        file,
        target=target,
        groups=groups,
        classes=model.classes_.tolist(),
        fill_values=None if options.missing == "error" else getattr(model, "fill_values_", None),
        options=options,
        like=getattr(model, "reading_", None),
    )
    try:
        return aloud(read(getattr(model, "column_labels_", None) or feature_names(model)))
    except TableError:
        if hasattr(model, "column_labels_"):  # whose columns also go by x0, x1, …
            with suppress(TableError):
                return aloud(read(feature_names(model)))
        raise
