"""Keep a race's finished rows, so that one that was interrupted can go on where it stopped."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np

import sqda
from sqda.compare.race.workloads import Posed, Workload
from sqda.output.files import write_text
from sqda.solvers.penalties.norms import BUILT_IN


class Entry(NamedTuple):
    """A row of the table, and the (seconds, suboptimality) points of its first run."""

    row: dict[str, Any]
    points: list[tuple[float, float]]


class Journal:
    """The file `unfinished.json`, which a race removes once it is complete."""

    def __init__(self, folder: Path, time_limit: float) -> None:
        self._path, self._time_limit = folder / "unfinished.json", time_limit
        self._entries: dict[str, Entry] = {}
        with suppress(FileNotFoundError, ValueError, TypeError, AttributeError):  # or damaged
            stored = json.loads(self._path.read_text("utf-8"))
            self._entries = {key: Entry(dict(row), points) for key, (row, points) in stored.items()}

    def key(self, workload: Workload) -> str | None:
        """Return what a workload's rows are filed under. A user's penalty may have been edited."""
        if workload.norm is not None and type(workload.norm) not in BUILT_IN:
            return None
        if isinstance(workload, Posed):
            given, penalty = workload.given, workload.given.penalty
            data: Any = given.covariances, given.counts, penalty.l1, penalty.weights
        else:
            data = np.ascontiguousarray(workload.X), np.asarray(workload.y).astype(str)
        settings = workload.name, workload.ridge, repr(workload.norm), workload.latent
        return str(joblib.hash((data, settings, self._time_limit, sqda.__version__)))

    def get(self, key: str | None, solver: str, alpha: float) -> Entry | None:
        """Return a row that was measured before."""
        return self._entries.get(f"{key} {solver} {alpha}") if key else None

    def add(self, key: str | None, entry: Entry) -> None:
        """Keep a row, unless it has no key."""
        if key:
            self._entries[f"{key} {entry.row['solver']} {entry.row['alpha']}"] = entry
            write_text(json.dumps(self._entries, default=float), self._path)

    def close(self) -> None:
        """Forget every row, so that the next race measures afresh."""
        self._path.unlink(missing_ok=True)
