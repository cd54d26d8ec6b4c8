"""Stage 1, for text: from a path to bytes, from bytes to text, and from text to cells."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median_high
from typing import TextIO

import numpy as np
import pandas as pd

from sqda.data.reading.faults import quoted
from sqda.data.reading.numerals import COMMON_MISSING, is_number
from sqda.data.reading.options import MAX_BYTES, MAX_CELLS, SEPARATORS, check_limit
from sqda.data.reading.source import Batch, Request, Row
from sqda.output.files import PathLike
from sqda.runtime.messages import Message, Remedy, refusal
from sqda.runtime.warning_filters import held_back

_CHUNK_BYTES = 1 << 22
_PROBE_BYTES = 4096
# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
# Western text has an accent here and there; other scripts fill whole words with high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xdf][\x80-\x9f\xa1-\xbf]")
_NAME_THE_ENCODING = (
    Remedy("name the encoding with {} (such as cp1250, cp1251, gbk or shift_jis)", "encoding"),
    "save the file as UTF-8",
)

_SAMPLE_CHARACTERS = 1 << 20
_SAMPLE_LINES = 60
_SAMPLE_CELLS = 50
# Before 3.1, pandas gets the last digit of a number right only on request.
_EXACT = (
    {}
    if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    else {"float_precision": "round_trip"}
)
_CHUNK_CHARACTERS = 1 << 25
# pandas pays for each column, and gains nothing on a table with this many of them for each row.
_MOST_COLUMNS_PER_ROW = 10
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, expanded if it is gzipped."""
    try:
        check_limit(Path(path).stat().st_size, MAX_BYTES, "bytes")
        with Path(path).open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = io.BytesIO()
            while chunk := stream.read(_CHUNK_BYTES):
                check_limit(content.tell() + len(chunk), MAX_BYTES, "bytes once expanded")
                content.write(chunk)
            return content.getvalue()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError("the gzip data is damaged or cut short. Copy the file again.") from error
    except OSError as error:
        raise OSError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def open_text(content: bytes, encoding: str | None, usual: str | None, notes: list[str]) -> TextIO:
    """Decode by the byte-order mark, or else by `encoding`, or else by what the bytes allow."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _detect(content, usual, notes)
    try:
        content.decode(encoding)
    except LookupError as error:
        raise refusal(f"{encoding!r} is not an encoding.", *_NAME_THE_ENCODING) from error
    except UnicodeDecodeError as error:
        raise _undecodable(error, encoding) from error
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _detect(content: bytes, usual: str | None, notes: list[str]) -> str:
    probe = content[:_PROBE_BYTES]
    for encoding, low in {"utf-16-le": 0, "utf-16-be": 1}.items():
        low_bytes, high_bytes = probe[low::2], probe[1 - low :: 2]
        is_high_empty = high_bytes.count(0) > 0.7 * len(high_bytes)
        if is_high_empty and low_bytes.count(0) < 0.1 * len(low_bytes):
            return encoding
    if _BINARY.search(probe):
        raise ValueError("it is not text, nor a format that sqda reads. Export it as CSV.")
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if usual:
            return usual
        lines = b"".join(line for line in io.BytesIO(content) if not line.isascii())
        if _NOT_WESTERN.search(lines):
            raise _undecodable(error, "UTF-8") from error
        word = quoted(_word_at(error).decode("cp1252"))
        cause = f"The file is not UTF-8, so it was read as Windows-1252, with words such as {word}."
        notes.append(Message(cause, Remedy("if that is misspelt, give {}", "encoding")))
        return "cp1252"
    return "utf-8"


def _word_at(error: UnicodeDecodeError) -> bytes:
    before = error.object[max(error.start - 20, 0) : error.start]
    after = error.object[error.start : error.start + 20]
    ends = re.compile(rb"[^\w\x80-\xff]")
    return bytes(ends.split(before)[-1] + ends.split(after)[0])


def _undecodable(error: UnicodeDecodeError, encoding: str) -> ValueError:
    line = error.object.count(b"\n", 0, error.start) + 1
    return refusal(
        f"line {line} is not valid {encoding}, at {_word_at(error)!r}.", *_NAME_THE_ENCODING
    )


def detect_separator(text: TextIO) -> str:
    """Return the separator that Excel's `sep=` line declares, or the one that isolates numbers.

    The rarer character wins a close call, since commas and spaces also occur inside cells.
    """
    lines = [text.readline(), *text.readlines(_SAMPLE_CHARACTERS)]
    text.seek(0)
    if declared := _DECLARED.fullmatch(lines[0]):
        return declared[1]
    lines = [line for line in lines if line.strip()][:_SAMPLE_LINES]
    shares = {sep: _share_of_numbers(lines, sep) for sep in SEPARATORS.values()}
    splitting = {sep: share for sep, share in shares.items() if share is not None}
    best = max(splitting.values(), default=0)
    return next((sep for sep, share in splitting.items() if share > best / 2 or not best), ",")


class Misquoted(list[str]):
    """The cells of a line whose quotation marks do not match: a title may, and data may not."""


def split_lines(lines: Iterable[str], sep: str) -> Iterator[Row]:
    """Yield each record. A space as `sep` stands for any run of spaces and tabs."""
    if sep == " ":
        ahead: Iterator[str] = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(sep)}|$)')
        ahead = (padding.sub('"', line) if '"' in line else line for line in lines)
    record: list[str] = []
    returned: deque[str] = deque()

    def next_line() -> str | None:
        line = returned.popleft() if returned else next(ahead, None)
        if line is not None:
            record.append(line)
        return line

    number = 1
    while True:
        try:
            reader = csv.reader(
                iter(next_line, None), delimiter=sep, skipinitialspace=True, strict=True
            )
            for cells in reader:
                yield number, cells
                number += len(record)
                record.clear()
            return
        except csv.Error:
            yield number, Misquoted(cell.strip().strip('"') for cell in record[0].split(sep))
            number += 1
            returned.extendleft(reversed(record[1:]))
            record.clear()


def parse_clean(content: bytes, encoding: str, sep: str, request: Request) -> list[Batch] | None:
    """Parse delimited text with pandas, which is many times faster, if it is plain.

    That means one row to a line, every cell present, quotation marks around whole cells alone, and
    numbers with a decimal point. Anything else gives None, and is read cell by cell.
    """
    if request.decimal == ",":
        return None
    text, line, batches = io.TextIOWrapper(io.BytesIO(content), encoding), request.start, []
    deque(islice(text, line - 1), maxlen=0)
    while most := text.read(_CHUNK_CHARACTERS):
        chunk = (most + text.readline()).encode(errors="replace")
        batch = _parse_chunk(chunk, sep, request._replace(start=line))
        if batch is None:
            return None
        batches.append(batch)
        line += len(batch.lines)
        check_limit((line - request.start) * request.width, MAX_CELLS, "cells")
    return batches


def _parse_chunk(chunk: bytes, sep: str, request: Request) -> Batch | None:
    start, width, numbers, texts, decimal = request
    codes, mark = np.frombuffer(chunk, np.uint8), re.escape(sep.encode())
    n = int(np.count_nonzero(codes == ord("\n")))
    if not chunk.endswith(b"\n"):
        n += 1
    if width > _MOST_COLUMNS_PER_ROW * n or np.count_nonzero(codes == ord(sep)) != n * (width - 1):
        return None
    quotes = chunk.count(b'"') if b'"' in chunk else 0
    whole_cell = rb'"(?<![^%b\n]")[^"%b\n]*"(?![^%b\n])' % ((mark,) * 3)
    if b"\0" in chunk or (quotes and quotes != 2 * len(re.findall(whole_cell, chunk))):
        return None
    try:
        with held_back():  # of a column with mixed types, which is declined below
            frame = pd.read_csv(
                io.BytesIO(chunk),
                sep=sep,
                header=None,
                dtype=dict.fromkeys(set(range(width)) - set(numbers), object),
                na_values=dict.fromkeys(numbers, COMMON_MISSING),
                keep_default_na=False,
                skip_blank_lines=False,
                **_EXACT,
            )
    except (ValueError, OverflowError):
        return None
    kinds = "if" if decimal else "i"  # with no known mark, 1.234 may be a thousand and more
    if frame.shape != (n, width) or any(dtype.kind not in kinds for dtype in frame.dtypes[numbers]):
        return None
    values = frame[numbers].to_numpy(float)
    if np.isnan(values).all(axis=1).any():  # perhaps a blank row
        return None
    return Batch(range(start, start + n), numbers, values, {j: frame[j].tolist() for j in texts})


def filled_width(cells: list[str]) -> int:
    """Return a row's length up to its last filled cell."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1].strip()), 0)


def _share_of_numbers(lines: list[str], sep: str) -> float | None:
    """Return the share of cells that are numbers, or None if `sep` does not split most lines."""
    rows = [[] if isinstance(cells, Misquoted) else cells for _, cells in split_lines(lines, sep)]
    rows = rows[len(rows) // 2 :]
    if not rows or median_high(map(len, rows)) < 2:
        return None
    filled = [cell for cells in rows for cell in cells[:_SAMPLE_CELLS] if cell]
    return sum(map(is_number, filled)) / max(len(filled), 1)
