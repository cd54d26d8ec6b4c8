"""Write files whole or not at all."""

import errno
import os
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PathLike: TypeAlias = str | os.PathLike[str]

_PRINT_DPI = 300
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_INERT = re.compile(r"[+-]((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)?")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds.

    A file that is replaced keeps its permissions.
    """
    target, scratch = Path(path).resolve(), _scratch_beside(path)
    try:
        mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
        _set_mode(scratch, mode | stat.S_IRUSR | stat.S_IWUSR if mode else mode)
        yield scratch
        _set_mode(scratch, mode)
        scratch.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise _cannot_write(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def _set_mode(path: Path, mode: int | None) -> None:
    if mode is not None:
        with suppress(OSError):  # not every file system has permissions
            path.chmod(mode)


def _cannot_write(path: PathLike, error: OSError) -> OSError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or choose another disk." if full else "Choose another folder."
    return OSError(f"Cannot write {path}: {error.strerror}. {remedy}")


def check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} is named twice, and would be overwritten; choose a new name.")
        taken.add(path.resolve())
        _scratch_beside(path).unlink()  # which raises now what writing would raise later


def _scratch_beside(path: PathLike) -> Path:
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is a folder or a device. Give a file's name.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise _cannot_write(path, error) from error
    return scratch


def write_text(text: str, path: PathLike) -> None:
    """Write `text` as UTF-8."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def csv_text(table: "pd.DataFrame") -> str:
    """Format a table as CSV, with an apostrophe before text that a spreadsheet would run."""
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(position, safe.iloc[:, position].map(_as_text))
    return str(safe.to_csv(index=False, lineterminator="\n"))


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    """Write a table, without its index, as `csv_text` formats it."""
    write_text(csv_text(table), path)


def write_figure(figure: "Figure", path: PathLike, dpi: int = 150) -> None:
    """Write a figure in the format that the suffix names; equal figures give equal bytes."""
    metadata = {"CreationDate": None} if Path(path).suffix == ".pdf" else None
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=dpi, metadata=metadata)


def write_for_print(figure: "Figure", stem: Path) -> None:
    """Write a figure as a PNG and as a PDF."""
    write_figure(figure, stem.with_suffix(".png"), _PRINT_DPI)
    # Laying it out takes as long as drawing it, so the PDF keeps the PNG's layout.
    engine = figure.get_layout_engine()
    figure.set_layout_engine(None)
    write_figure(figure, stem.with_suffix(".pdf"), _PRINT_DPI)
    figure.set_layout_engine(engine)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _INERT.fullmatch(cell)
    return f"'{cell}" if risky else cell
