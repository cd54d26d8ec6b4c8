"""The fused and the latent model against GGLasso: `python -m sqda.compare.penalties [FOLDER]`.

GGLasso needs classes of one size, and its fused penalty is ours only for two. So each workload is
the first two classes of a table, cut to one size. The features are standardised, which suits it.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sqda.compare import Workload, compare_solvers
from sqda.compare.tables import TABLES
from sqda.output.terminal import plain_errors, progress_bars, say, show_frame
from sqda.solvers import FusedNorm

_TABLES = ("zip 3 and 8", "musk", "phoneme")
_ALPHAS = (0.5, 0.1, 0.01)
_TIME_LIMIT = 20.0


def two_classes(name: str) -> Workload:
    """Return a table's first two classes, with as many rows each, in pooled standard deviations."""
    X, y, _ = TABLES[name]()
    first, second = (X[y == label] for label in np.unique(y)[:2])
    classes = np.stack([first[: len(second)], second[: len(first)]])
    classes /= np.sqrt(classes.var(axis=1).mean(axis=0))
    return Workload(name, np.vstack(list(classes)), np.repeat([0, 1], classes.shape[1]))


def race_gglasso(workloads: list[Workload], out: Path) -> pd.DataFrame:
    """Return both solvers' seconds and their ratio. A run that times out counts as the limit."""
    runs = compare_solvers(workloads, out, ["auto", "gglasso"], _TIME_LIMIT, alphas=_ALPHAS).table
    seconds = runs["s to 1e-06"].mask(runs["status"].str.startswith("over"), _TIME_LIMIT)
    table = runs.assign(s=seconds).pivot_table("s", ["workload", "alpha"], "solver", sort=False)
    return table.assign(ratio=table.get("gglasso", np.nan) / table["auto"]).reset_index()


if __name__ == "__main__":
    with plain_errors():
        folder = Path(sys.argv[1] if sys.argv[1:] else "sqda-compare")
        plain = [two_classes(name) for name in _TABLES]
        models = {
            "fused": [replace(workload, norm=FusedNorm()) for workload in plain],
            "latent": [replace(workload, latent=1.0) for workload in plain],
        }
        for model, chosen in models.items():
            with progress_bars():
                times = race_gglasso(chosen, folder / model)
            show_frame(times, model)
            say(f"geometric mean of the ratios: {np.exp(np.log(times['ratio']).mean()):.3g}\n")
