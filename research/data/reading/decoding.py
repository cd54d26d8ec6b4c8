"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import TextIO

from sqda.data.reading.read_options import MAX_BYTES, check_limit
from sqda.data.reading.wording import quoted
from sqda.output.files import PathLike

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
    "Name the encoding with --encoding (such as cp1250, cp1251, gbk or shift_jis), or save the "
    "file as UTF-8."
)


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
        raise ValueError(f"{encoding!r} is not an encoding. {_NAME_THE_ENCODING}") from error
    except UnicodeDecodeError as error:
        raise _undecodable(error, encoding) from error
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _detect(content: bytes, usual: str | None, notes: list[str]) -> str:
    probe = content[:_PROBE_BYTES]
    for encoding, high_bytes in {"utf-16-le": probe[1::2], "utf-16-be": probe[::2]}.items():
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if _BINARY.search(probe):
        raise ValueError("it is not text, xlsx or Parquet. Unpack it, or export it as CSV.")
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if usual:
            return usual
        lines = b"".join(line for line in io.BytesIO(content) if not line.isascii())
        if _NOT_WESTERN.search(lines):
            raise _undecodable(error, "UTF-8") from error
        notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If "
            f"{quoted(_word_at(error).decode('cp1252'))} is misspelt, give --encoding."
        )
        return "cp1252"
    return "utf-8"


def _word_at(error: UnicodeDecodeError) -> bytes:
    before = error.object[max(error.start - 20, 0) : error.start]
    after = error.object[error.start : error.start + 20]
    ends = re.compile(rb"[^\w\x80-\xff]")
    return bytes(ends.split(before)[-1] + ends.split(after)[0])


def _undecodable(error: UnicodeDecodeError, encoding: str) -> ValueError:
    line = error.object.count(b"\n", 0, error.start) + 1
    return ValueError(
        f"line {line} is not valid {encoding}, at {_word_at(error)!r}. {_NAME_THE_ENCODING}"
    )
