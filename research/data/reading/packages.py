"""Stage 1, for the statistical packages Stata, SPSS and SAS, with pyreadstat.

A value that the file declares missing is missing. A column whose values all have labels gives those
where text is wanted, as for a class, and its codes where numbers are, as for answers from 1 to 5.
SAS keeps its labels in a separate catalogue, so it has none.
"""

import codecs
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sqda.data.reading.codes import Coding
from sqda.data.reading.faults import listed
from sqda.data.reading.options import MAX_CELLS, check_limit
from sqda.data.reading.source import SINGLE_ROUNDING, Batch, Request, Row, Source, as_text, parsing
from sqda.runtime.messages import Message, Remedy

# Each format's first bytes, with its package and pyreadstat's function.
_FORMATS = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", "read_dta"),
    rb"\$FL[23]": ("SPSS", "read_sav"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "read_xport"),
}


def read_package(
    content: bytes, encoding: str | None, decimal: str, notes: list[str]
) -> Source | None:
    """Return the table, if the content is one of a package's."""
    for start, (package, function) in _FORMATS.items():
        if re.match(start, content):
            with parsing(package):
                table, about = _load(content, function, encoding, notes)
            check_limit(table.size, MAX_CELLS, "cells")
            return _source(table, about, package, decimal, notes)
    return None


def _load(
    content: bytes, function: str, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Any]:
    """Return the table, and pyreadstat's metadata."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:  # older releases take only a path
        path = Path(folder, "table")
        path.write_bytes(content)
        read = partial(
            getattr(pyreadstat, function),
            str(path),
            dates_as_pandas_datetime=function != "read_sav",
            metadataonly=function == "read_dta",
        )
        try:
            table, about = read(encoding=encoding and codecs.lookup(encoding).name)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            table, about = read(encoding="latin1")
            cause = "Some text does not fit the encoding, so it was all read as Latin-1."
            notes.append(Message(cause, Remedy("if it is misspelt, give {}", "encoding")))
        if function == "read_dta":  # only pandas knows Stata's weeks, months and quarters as dates
            table = pd.read_stata(path, convert_categoricals=False)
    return table, about


def _source(
    table: pd.DataFrame, about: Any, package: str, decimal: str, notes: list[str]
) -> Source:
    names = list(table.columns)
    labels = [about.variable_value_labels.get(name, {}) for name in names]
    codings = {}
    for j, (name, column) in enumerate(table.items()):
        if column.dtype.kind in "iuf":
            numbered = {code: text for code, text in labels[j].items() if not isinstance(code, str)}
            codings[j] = Coding.of(
                column.to_numpy(float), numbered, _rounding(about, name, package)
            )

    def is_labelled(j: int) -> bool:
        if not labels[j]:
            return False
        values = table[names[j]].dropna().unique()
        return all(value in labels[j] or isinstance(value, str) for value in values)

    def cells(j: int, *, labelled: bool) -> list[str]:
        column = table[names[j]]
        values = [labels[j].get(value, value) for value in column] if labelled else column
        return ["" if pd.isna(value) else as_text(value, decimal) for value in values]

    def rows() -> Iterator[Row]:
        columns = (cells(j, labelled=False) for j in range(len(names)))
        yield from enumerate(map(list, zip(*columns, strict=True)), start=1)

    def read_typed(request: Request) -> list[Batch] | None:
        typed = [j for j in request.numbers if j in codings]
        others = {*request.numbers, *request.texts} - set(typed)
        texts = {j: cells(j, labelled=is_labelled(j)) for j in others}
        if coded := [names[j] for j in typed if is_labelled(j)]:
            cause = f"Read the codes of {listed(coded)} as numbers, and not their labels."
            notes.append(Message(cause, Remedy("if they have no order, give them to {}", "encode")))
        values = table.iloc[:, typed].to_numpy(float)
        return [Batch(range(1, len(table) + 1), typed, values, texts)] if len(table) else None

    return Source(rows(), decimal, names=names, read_typed=read_typed, codings=codings)


def _rounding(about: Any, name: str, package: str) -> float:
    """Stata has single precision, and SAS may cut a number to as few as three bytes."""
    width = about.variable_storage_width[name]
    if package == "SAS" and width < 8:
        return float(2.0 ** (12 - 8 * width))
    return SINGLE_ROUNDING if about.readstat_variable_types[name] == "float" else 0.0
