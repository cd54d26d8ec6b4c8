"""`AutoSQDA` and `sqda fit` on thousands of genes: `python -m sqda.compare.genes`. Needs Unix."""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from sqda.compare.accuracy import METHODS, measure
from sqda.compare.releases import peak_memory
from sqda.compare.tables import joined, labelled, splits
from sqda.data.datasets import load_nci60
from sqda.output.terminal import plain_errors, show_table

_COMPARED = ("AutoSQDA", "logistic")
_WHOLE: dict[str, Any] = {
    "khan": partial(labelled, "khan"),
    "sorlie": partial(labelled, "sorlie"),
    "nci60": lambda: joined(load_nci60()),
}


def mean_errors(name: str, n_splits: int = 10, seed: int = 0) -> dict[str, float]:
    """Return the mean test errors with every gene on offer. nci60 keeps its five largest types."""
    table = joined(load_nci60(n_types=5)) if name == "nci60" else _WHOLE[name]()
    with warnings.catch_warnings(action="ignore"):
        errors = pd.DataFrame(
            {method: measure(METHODS[method](train), test)["error"] for method in _COMPARED}
            for train, test in splits(table, n_splits, seed)
        )
    return {**errors.mean(), "s.e. of the difference": errors.diff(axis=1).iloc[:, 1].sem()}


def command_cost(name: str) -> dict[str, float]:
    """Return the seconds and the peak memory of `sqda fit`, with no options, on the whole table."""
    X, y, _ = _WHOLE[name]()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "genes.csv"
        pd.DataFrame(X).add_prefix("gene ").assign(kind=y).to_csv(path, index=False)
        command = [sys.executable, "-c", "from sqda.cli import main; main()", "fit", str(path)]
        started = perf_counter()
        with subprocess.Popen([*command, "--target", "kind"], stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise OSError(f"sqda fit failed on {name}; its error is above.")
    return {"sqda fit, s": perf_counter() - started, "peak MB": peak_memory(usage) / 1e6}


if __name__ == "__main__":
    with plain_errors():
        # The commands go first, while this process is small: a child's peak starts from its size.
        costs = {name: command_cost(name) for name in _WHOLE}
        table = pd.DataFrame({name: costs[name] | mean_errors(name) for name in _WHOLE}).T
        show_table(["table", *table], table.itertuples())
