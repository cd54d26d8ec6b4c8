"""The container: a zip of one JSON document and numbered arrays, checked before it is trusted."""

import json
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sqda.output.files import PathLike, atomic_path
from sqda.runtime.memory import LIMIT_VARIABLE, format_size, stated_limit

_DOCUMENT = "model.json"
# A file may unpack to this many bytes, or to this many times its own size.
_ALWAYS_ALLOWED = 250_000_000
_MOST_EXPANSION = 100
# The memory that parsing can take for a byte of JSON.
_JSON_COST = 32


class TooLargeError(ValueError):
    """A file asks for more memory than its size can account for."""


def write_archive(document: dict[str, Any], arrays: Sequence[NDArray[Any]], path: PathLike) -> None:
    """Write an archive. A large one is not compressed, so that it is within the limit."""
    text = json.dumps(document, allow_nan=False)
    is_large = _JSON_COST * len(text) + sum(a.nbytes for a in arrays) > _ALWAYS_ALLOWED / 2
    method = zipfile.ZIP_STORED if is_large else zipfile.ZIP_DEFLATED
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w", method) as file:
        file.writestr(_DOCUMENT, text)
        for number, array in enumerate(arrays):
            with file.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


class Archive:
    """An open archive that is within the limit, and whose every checksum is right."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file, self._unread = file, {member.filename: member for member in file.infolist()}
        self._path = Path(str(file.filename))
        members = self._unread.values()
        # The other methods unpack without a bound on their output.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise ValueError("another kind of compression")
        sizes = (m.file_size * (_JSON_COST if m.filename == _DOCUMENT else 1) for m in members)
        self.check_size(sum(sizes))
        for member in members:
            with file.open(member) as stream:
                while stream.read(1 << 20):  # the checksum is compared at the end
                    pass

    def check_size(self, n_bytes: int) -> None:
        """Refuse to take this much memory, if it is above the limit."""
        limit = max(_ALWAYS_ALLOWED, _MOST_EXPANSION * self._path.stat().st_size, stated_limit())
        if n_bytes > limit:
            raise TooLargeError(
                f"{self._path} is damaged or too large: it would take {format_size(n_bytes)} of "
                f"memory, and the limit for a file of its size is {format_size(limit)}. If you "
                f"trust it, set {LIMIT_VARIABLE} to more than that."
            )

    def document(self) -> Any:
        """Return the parsed JSON."""
        member = self._unread.pop(_DOCUMENT)
        with self._file.open(member) as stream:
            return json.loads(stream.read(member.file_size))

    def array(self, name: str) -> NDArray[Any]:
        """Return an array, once, if its header declares exactly the bytes that follow."""
        member = self._unread.pop(name)
        with self._file.open(member) as stream:
            is_first = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, _, dtype = header(stream)
            if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
                raise ValueError(f"{name} has not the size that it declares")
            self.check_size(math.prod(filter(None, shape)) * max(dtype.itemsize, 1))
            stream.seek(0)
            return np.asarray(npy.read_array(stream, allow_pickle=False))
