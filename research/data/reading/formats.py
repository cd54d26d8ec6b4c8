"""Stage 1: open a file in any of the formats, which are told apart by content.

xlsx and Parquet are read here, each by its library.
"""

import io
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

import numpy as np

from sqda.data.reading.arff_libsvm import read_declared
from sqda.data.reading.codes import Coding
from sqda.data.reading.faults import listed
from sqda.data.reading.numerals import is_number
from sqda.data.reading.options import MAX_BYTES, MAX_CELLS, ReadOptions, Usual, check_limit
from sqda.data.reading.packages import read_package
from sqda.data.reading.source import SINGLE_ROUNDING, Batch, Request, Row, Source, as_text, parsing
from sqda.data.reading.text import detect_separator, open_text, parse_clean, read_bytes, split_lines
from sqda.output.files import PathLike
from sqda.runtime.messages import Remedy, refusal

_BATCH_ROWS = 4096
_EXPORT = "Export the table as CSV or Parquet."
# Files that people try, by their first bytes.
_UNREAD: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {
    b"\xd0\xcf\x11\xe0": ("an old or password-protected workbook", "Save it as xlsx or CSV."),
    b"\x89HDF\r\n": ("an HDF5 file", _EXPORT),
    b"MATLAB ": ("a MATLAB file", _EXPORT),
    b"\x93NUMPY": ("a NumPy array", "Pass it to the estimator in Python, or export it as CSV."),
    b"ARROW1": ("a Feather file", _EXPORT),
    b"SQLite format": ("an SQLite database", _EXPORT),
    (b"CDF\x01", b"CDF\x02"): ("a NetCDF file", _EXPORT),
    (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"): ("one of R's own files", "Use write.csv in R."),
    (b"\x80\x04\x95", b"\x80\x05\x95"): ("a Python pickle", _EXPORT),
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): (
        "an archive other than gzip",
        "Unpack it.",
    ),
}


def open_source(
    path: PathLike, options: ReadOptions, expected: Sequence[str], usual: Usual, notes: list[str]
) -> Source:
    """Open a file, whatever its suffix. A sparse one has every `expected` column."""
    content, decimal = read_bytes(path), options.decimal or "."
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, options.sheet, decimal, notes)
    if content.startswith(b"PAR1\x15"):
        return _parquet(content, decimal)
    if source := read_package(content, options.encoding, decimal, notes):
        return source
    for start, (kind, remedy) in _UNREAD.items():
        if content.startswith(start):
            raise ValueError(f"it is {kind}, which sqda does not read. {remedy}")
    text = open_text(content, options.encoding, usual.encoding, notes)
    if options.sep is None and (source := read_declared(text, expected)):
        return source
    sep = options.delimiter or detect_separator(text)
    likely = usual.decimal if sep == usual.sep else None
    typed = partial(parse_clean, content, text.encoding, sep) if sep in "\t;|," else None
    rows = split_lines(text, sep)
    return Source(rows, options.decimal, sep, unit="line", likely_decimal=likely, read_typed=typed)


def _workbook(content: bytes, wanted: str | None, decimal: str, notes: list[str]) -> Source:
    with parsing("xlsx"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(size, MAX_BYTES, "bytes once expanded")
    openpyxl = _import_extra("openpyxl", "excel")
    with parsing("xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheet = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, wanted)
    if wanted is None and len(book.worksheets) > 1:
        notes.append(f"Read the sheet {sheet.title!r}, the only visible one with numbers.")
    return Source(_sheet_rows(sheet, decimal), decimal)


def _choose_sheet(sheets: dict[str, Any], wanted: str | None) -> Any:
    if wanted is not None:
        titles = [title for title in sheets if title.casefold() == wanted.casefold()]
    elif len(sheets) > 1:
        titles = [title for title, sheet in sheets.items() if _shows_numbers(sheet)]
    else:
        titles = list(sheets)
    if len(titles) != 1:
        problem = "any sheet may be the table" if wanted is None else f"it has no sheet {wanted!r}"
        raise refusal(
            f"{problem}. Its sheets are {listed(list(sheets))}.",
            Remedy("name one with {}", "sheet"),
        )
    return sheets[titles[0]]


def _shows_numbers(sheet: Any) -> bool:
    cells = (cell for _, row in _sheet_rows(sheet, ".") for cell in row)
    return sheet.sheet_state == "visible" and any(map(is_number, cells))


def _sheet_rows(sheet: Any, decimal: str) -> Iterator[Row]:
    # Some programs record the wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for number, values in _guarded(sheet.iter_rows(values_only=True), "xlsx"):
        yield number, [as_text(value, decimal) for value in values]


def _parquet(content: bytes, decimal: str) -> Source:
    parquet = _import_extra("pyarrow.parquet", "parquet")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        names, about = file.schema_arrow.names, file.metadata
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_limit(about.num_rows * len(names), MAX_CELLS, "cells")
    check_limit(size, MAX_BYTES, "bytes once expanded")
    rows = _guarded(_parquet_rows(file, decimal), "Parquet")
    singles = [j for j, kind in enumerate(file.schema_arrow.types) if kind == "float"]
    codings = dict.fromkeys(singles, Coding(rounding=SINGLE_ROUNDING))
    typed = partial(_parquet_batches, file, decimal)
    return Source(rows, decimal, names=names, read_typed=typed, codings=codings)


def _parquet_batches(file: Any, decimal: str, request: Request) -> list[Batch] | None:
    import pyarrow as pa

    kinds, batches, start = file.schema_arrow.types, [], 1
    typed = [
        j
        for j in request.numbers
        if pa.types.is_floating(kinds[j]) or pa.types.is_integer(kinds[j])
    ]
    others = {*request.numbers, *request.texts} - set(typed)
    with parsing("Parquet"):
        for part in file.iter_batches(use_threads=False):
            values = np.empty((len(typed), len(part)))
            for row, j in zip(values, typed, strict=True):
                row[:] = part.column(j).to_numpy(zero_copy_only=False)
            if np.isnan(values).all(axis=0).any():  # perhaps a blank row
                return None
            texts = {j: _parquet_cells(part.column(j), decimal) for j in others}
            batches.append(Batch(range(start, start + len(part)), typed, values.T, texts))
            start += len(part)
    return batches


def _parquet_rows(file: Any, decimal: str) -> Iterator[list[str]]:
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        columns = [_parquet_cells(column, decimal) for column in batch.columns]
        yield from map(list, zip(*columns, strict=True))


def _parquet_cells(column: Any, decimal: str) -> list[str]:
    return [as_text(value, decimal) for value in column.to_pylist()]


def _import_extra(module: str, extra: str) -> Any:
    """Import a library that only one of sqda's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f'This file needs {module}: run pip install ".[{extra}]".') from error


def _guarded(rows: Iterator[Any], kind: str) -> Iterator[tuple[int, Any]]:
    """Number a library's rows from 1, and pull them under `parsing`, a batch at a time."""
    numbered = enumerate(rows, start=1)
    while True:
        with parsing(kind):
            batch = list(islice(numbered, _BATCH_ROWS))
        if not batch:
            return
        yield from batch
