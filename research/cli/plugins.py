"""Turn the text of --norm or --solver into one of ours, or into a class from the user's file."""

import runpy
import sys
from enum import StrEnum
from pathlib import Path
from typing import Any


class Norm(StrEnum):
    GROUP = "group"
    FUSED = "fused"
    DIFFERENCES = "differences"

    def penalty(self) -> Any:
        """Return the estimators' `norm`, where None is the group norm."""
        from sqda.solvers import DifferenceNorm, FusedNorm

        return {Norm.FUSED: FusedNorm(), Norm.DIFFERENCES: DifferenceNorm()}.get(self)


def read_norm(text: str) -> Any:
    """Return the penalty of this name, or of FILE.py:NAME."""
    if text in list(Norm):
        return Norm(text).penalty()
    if ".py" not in text:
        raise ValueError(
            f"There is no norm {text!r}; choose from {', '.join(Norm)}, or give FILE.py:NAME."
        )
    return _from_file(text)


def read_solver(text: str) -> Any:
    """Return the solver of FILE.py:NAME. Any other text is the name of a known one."""
    return _from_file(text) if ".py" in text else text


def _from_file(text: str) -> Any:
    """Run the file, and return its instance of that name, or a new one of its class."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name:
        raise ValueError(f"{text} names no class; give FILE.py:NAME, such as mine.py:MySolver.")
    if not Path(file).is_file():
        raise OSError(f"Cannot find {file}. Check the path.")
    sys.path.append(str(Path(file).resolve().parent))  # for the files beside it, as Python would
    try:
        # Under a name that cannot be imported, so that its classes travel to the workers whole.
        found = runpy.run_path(file).get(name)
        made = found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"Cannot make {text} ({type(error).__name__}: {error}). Correct the file. If the class "
            "needs arguments, make an instance there, and name that."
        ) from error
    if made is None:
        raise ValueError(f"{file} defines no {name}. Check the spelling.")
    return made
