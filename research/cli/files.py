"""What every command does around the files that it reads and writes."""

from pathlib import Path
from typing import TYPE_CHECKING

from sqda.data.files import check_writable
from sqda.data.terminal import note

if TYPE_CHECKING:
    from sqda.data.tables import Table


def aloud(table: "Table") -> "Table":
    """Print what the reader skipped, assumed, dropped or filled."""
    for text in table.notes:
        note(text)
    return table


def check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} is named twice, and would be overwritten; choose a new name.")
        taken.add(path.resolve())
        check_writable(path)
