"""Stage 1, for the statistical packages Stata, SPSS and SAS, through pandas.

A value that the file declares missing is missing. A column whose values all have labels gives those
where text is wanted, as for a class, and its codes where numbers are, as for answers from 1 to 5.
"""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from sqda.data.reading.faults import listed
from sqda.data.reading.options import MAX_CELLS, ReadOptions, check_limit
from sqda.data.reading.source import Batch, Request, Row, Source, as_text, import_extra, parsing
from sqda.runtime.messages import Message, Remedy

_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")
_SAS = bytes(12) + b"\xc2\xea\x81\x60"
_TRANSPORT = b"HEADER RECORD*******LIB"
# What pandas makes of a zero in a SAS transport file.
_TRANSPORT_ZERO = 2.0**-260


def read_package(content: bytes, options: ReadOptions, notes: list[str]) -> Source | None:
    """Return the table if it is in one of these formats."""
    read: Callable[[bool], pd.DataFrame]
    if _STATA.match(content):
        kind, read = "Stata", partial(_stata, content)
    elif content.startswith((b"$FL2", b"$FL3")):
        import_extra("pyreadstat", "spss")
        kind, read = "SPSS", partial(_spss, content)
    elif content.startswith((_SAS, _TRANSPORT)):
        kind, read = "SAS", partial(_sas, content, options.encoding)
    else:
        return None
    with parsing(kind):
        codes = labels = read(False)
        with suppress(ValueError):  # two codes have one label
            labels = codes if kind == "SAS" else read(True)
    check_limit(codes.size, MAX_CELLS, "cells")
    return _source(codes, labels, options.decimal or ".", notes)


def _stata(content: bytes, labelled: bool) -> pd.DataFrame:
    return pd.read_stata(io.BytesIO(content), convert_categoricals=labelled)


def _spss(content: bytes, labelled: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:  # pandas takes only a path
        (path := Path(folder, "table.sav")).write_bytes(content)
        return pd.read_spss(path, convert_categoricals=labelled)


def _sas(content: bytes, encoding: str | None, labelled: bool) -> pd.DataFrame:
    """SAS keeps its labels in a separate catalogue, so there are none."""
    if content.startswith(_SAS):
        return pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=encoding or "infer")
    if not content.startswith(_TRANSPORT + b"RARY"):
        raise ValueError("pandas reads only version 5 of the transport format")
    table = pd.read_sas(io.BytesIO(content), format="xport", encoding=encoding or "latin-1")
    return table.replace(_TRANSPORT_ZERO, 0.0)


def _source(codes: pd.DataFrame, labels: pd.DataFrame, decimal: str, notes: list[str]) -> Source:
    names = [str(name) for name in codes.columns]
    numeric = {j for j, kind in enumerate(codes.dtypes) if kind.kind in "iuf"}
    labelled = {
        j
        for j, kind in enumerate(labels.dtypes)
        if kind == "category" and all(isinstance(label, str) for label in kind.categories)
    }

    def cells(table: pd.DataFrame, j: int) -> list[str]:
        return ["" if pd.isna(value) else as_text(value, decimal) for value in table.iloc[:, j]]

    def rows() -> Iterator[Row]:
        columns = (cells(codes, j) for j in range(len(names)))
        yield from enumerate(map(list, zip(*columns, strict=True)), start=1)

    def read_typed(request: Request) -> list[Batch] | None:
        typed = [j for j in request.numbers if j in numeric]
        others = {*request.numbers, *request.texts} - set(typed)
        texts = {j: cells(labels if j in labelled else codes, j) for j in others}
        if coded := [names[j] for j in typed if j in labelled]:
            cause = f"Read the codes of {listed(coded)} as numbers, and not their labels."
            notes.append(Message(cause, Remedy("if they have no order, give them to {}", "encode")))
        values = codes.iloc[:, typed].to_numpy(float)
        return [Batch(range(1, len(codes) + 1), typed, values, texts)] if len(codes) else None

    return Source(rows(), decimal, names=names, read_typed=read_typed)
