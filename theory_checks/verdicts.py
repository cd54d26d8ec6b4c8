"""A verdict on one claim, and how a set of them is saved and shown."""

import argparse
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sqda.output.files import PathLike, write_csv, write_for_print
from sqda.output.terminal import CHECK_FAILED, plain_errors, progress_bars, say, show_frame

_MOST_FAILURES = 3


@dataclass(frozen=True)
class Verdict:
    """A claim and its evidence.

    Attributes
    ----------
    name, claim, evidence : str
        The check's name, what it claims, and what it found.
    table : DataFrame
        Its measurements.
    failures : DataFrame
        The cases that break the claim. It has `passed` if there are none.
    figure : Figure or None
        Its picture.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda.theory_checks.theorem1 import check_table
    >>> X, y = load_iris(return_X_y=True)
    >>> check_table(X, y, quick=True, solver="cd")[0].name
    'theorem1-components'
    """

    name: str
    claim: str
    evidence: str
    table: pd.DataFrame
    failures: pd.DataFrame
    figure: Figure | None = None

    @property
    def passed(self) -> bool:
        """Whether the claim held."""
        return bool(self.failures.empty)


def guarded(name: str, check: Callable[[], list[Verdict]]) -> list[Verdict]:
    """Return a check's verdicts. It takes no input of a user's, so an error in it is a failure."""
    try:
        return check()
    except (OSError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        table = pd.DataFrame([{"error": repr(error), "in": place.name}])
        return [Verdict(name, "The check runs", f"it raised {error!r}", table, table)]


def summary(verdicts: Sequence[Verdict]) -> pd.DataFrame:
    """Return one row per claim."""
    rows = [(v.name, "pass" if v.passed else "FAIL", v.claim, v.evidence) for v in verdicts]
    return pd.DataFrame(rows, columns=["check", "verdict", "claim", "evidence"])


def save(verdicts: Sequence[Verdict], out: PathLike) -> None:
    """Write each claim's table and figure, and the summary."""
    for verdict in verdicts:
        write_csv(verdict.table, Path(out) / f"{verdict.name}.csv")
        if verdict.figure:
            write_for_print(verdict.figure, Path(out) / verdict.name)
    write_csv(summary(verdicts), Path(out) / "verdicts.csv")


def show(verdicts: Sequence[Verdict], seed: int, quick: bool) -> None:
    """Print the verdicts, and for each failure what reproduces it."""
    show_frame(summary(verdicts).drop(columns="evidence"))
    options = f"--seed {seed} --quick" if quick else f"--seed {seed}"
    for verdict in verdicts:
        say(f"{verdict.name}: {verdict.evidence}")
        for case in verdict.failures.head(_MOST_FAILURES).to_dict("records"):
            say(f"{verdict.name} fails with {options} at {case}")


def run_script(check: Callable[[bool, int, int], list[Verdict]], description: str | None) -> None:
    """Run one theorem's checks from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run a smaller version")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="workers; -1 is one per core")
    parser.add_argument("--out", default="sqda-verify", help="folder for tables and figures")
    options = parser.parse_args()
    with plain_errors():
        with progress_bars():
            verdicts = check(options.quick, options.seed, options.jobs)
        show(verdicts, options.seed, options.quick)
        save(verdicts, options.out)
    if not all(verdict.passed for verdict in verdicts):
        sys.exit(CHECK_FAILED)
