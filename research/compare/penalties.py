"""The fused and the latent model against GGLasso: `python -m sqda.compare.penalties [FOLDER]`.

GGLasso needs classes of one size, and its fused penalty is ours only for two. So each workload is
the first two classes of a table, cut to one size. The features are standardised, which suits it.
Two chains of 1,000 features follow, with a hidden factor for the latent model.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sqda.compare import Workload, compare_solvers
from sqda.compare.race.workloads import chain
from sqda.compare.tables import TABLES
from sqda.output.terminal import plain_errors, progress_bars, say, show_frame
from sqda.solvers import FusedNorm, solve

_TABLES = ("zip 3 and 8", "musk", "phoneme")
_ALPHAS = (0.5, 0.1, 0.01)
_TIME_LIMIT = 20.0
_CHAIN_ALPHA = 0.3
# Above what 200 rows of 1,000 features add to a direction by chance, and far below the factor.
_CHAIN_MU = 20.0


def two_classes(name: str) -> Workload:
    """Return a table's first two classes, with as many rows each, in pooled standard deviations."""
    X, y, _ = TABLES[name]()
    first, second = (X[y == label] for label in np.unique(y)[:2])
    classes = np.stack([first[: len(second)], second[: len(first)]])
    classes /= np.sqrt(classes.var(axis=1).mean(axis=0))
    return Workload(name, np.vstack(list(classes)), np.repeat([0, 1], classes.shape[1]))


def long_chain(n_factors: int) -> Workload:
    """Return two classes of chains, to which so many hidden factors add a fifth of the variance."""
    whole, rng = chain(1000), np.random.default_rng(1)
    X, y = whole.X[whole.y < 2], whole.y[whole.y < 2]
    hidden = rng.normal(size=(len(X), n_factors)) @ rng.normal(size=(n_factors, X.shape[1]))
    return Workload("chain", X + hidden * np.sqrt(0.25 / max(n_factors, 1)), y, _CHAIN_ALPHA)


def has_factor(workload: Workload, alpha: float) -> bool:
    """Tell whether the optimum at this share of λ_max has a hidden factor."""
    problem = workload.problem()
    return bool(np.any(solve(problem, alpha * problem.lam_max).low_rank))


def race_gglasso(
    workloads: list[Workload], out: Path, alphas: Sequence[float] = ()
) -> pd.DataFrame:
    """Return both solvers' seconds and their ratio, and by how much ours grew its memory.

    A run that times out counts as the limit.
    """
    runs = compare_solvers(workloads, out, ["auto", "gglasso"], _TIME_LIMIT, alphas=alphas).table
    seconds = runs["s to 1e-06"].mask(runs["status"].str.startswith("over"), _TIME_LIMIT)
    table = runs.assign(s=seconds).pivot_table("s", ["workload", "alpha"], "solver", sort=False)
    table["ratio"] = table.get("gglasso", np.nan) / table["auto"]
    table["MB"] = runs[runs["solver"] == "auto"].set_index(["workload", "alpha"])["peak MB"]
    return table.reset_index()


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
                times = race_gglasso(chosen, folder / model, _ALPHAS)
            show_frame(times, model)
            if model == "latent":  # a problem with no factor is the plain one, which favours us
                times = times[[has_factor(w, a) for w in chosen for a in _ALPHAS]]
            mean = np.exp(np.log(times["ratio"]).mean())
            say(f"geometric mean of {len(times)} ratios: {mean:.3g}\n")
        chains = [
            replace(long_chain(0), name="group"),
            replace(long_chain(0), name="fused", norm=FusedNorm()),
            replace(long_chain(1), name="latent", latent=_CHAIN_MU),
        ]
        with progress_bars():
            times = race_gglasso(chains, folder / "chain")
        show_frame(times, "a chain of 1,000 features")
