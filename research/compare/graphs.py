"""What the statistics of graphs find, and what they should not: `python -m sqda.compare.graphs`.

Its parts are `nulls`, `tests`, `growth`, `factors` and `recovery`; name some to run only those.
`--out DIR` saves a table of every draw. The real tables need SQDA_DATA, and `recovery` the `peers`
extra.
"""

import argparse
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from sqda.compare.graph_designs import ALIKE, DIFFERING, GROWING, HIDDEN, NULLS, Design, Draw
from sqda.compare.recovery import measure_recovery
from sqda.explain.significance import PairTests
from sqda.graphs import JointGraphicalLasso
from sqda.output.files import write_csv
from sqda.output.terminal import plain_errors, progress_bars, show_frame
from sqda.runtime.messages import check_names
from sqda.runtime.tasks import run_tasks
from sqda.runtime.thresholds import SIGNIFICANT
from sqda.solvers.linalg import unit_diagonal

_NULL_DRAWS = 100
_TEST_DRAWS = 300
_GRAPH_DRAWS = 50


def try_null(draw: Draw) -> dict[str, float]:
    """Return the default's edges on a table that has none, any warning, and the tests' findings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = JointGraphicalLasso(missing="model", n_jobs=1)
        if draw.as_matrix:
            matrices = [np.corrcoef(draw.X[draw.y == k].T).round(2) for k in np.unique(draw.y)]
            model.fit_covariances(matrices, np.bincount(draw.y))
            return {"edges": model.graph().size(), "warned": bool(caught)}
        model.fit(draw.X, draw.y, groups=draw.groups, covariates=draw.covariates)
    tests = _tests(draw)
    differences = tests.differences()["p_adjusted"] <= SIGNIFICANT
    return {
        "edges": model.graph().size(),
        "any edge test": (tests.edges()["q_value"] <= SIGNIFICANT).any(),
        "any difference": differences.any() if len(tests.classes) > 1 else np.nan,
        "warned": bool(caught),
    }


def try_tests(draw: Draw) -> dict[str, float]:
    """Return how the intervals, the q-values and the class differences do on a known graph."""
    tests, p = _tests(draw), draw.X.shape[1]
    differences = tests.differences()
    found = (differences["p_adjusted"] <= SIGNIFICANT).to_numpy()
    if draw.precisions is None:
        return {"false difference": found.any()}
    truth = -unit_diagonal(draw.precisions)

    def true_values(table: pd.DataFrame) -> Any:
        i, j = (table[end].map({f"x{j}": j for j in range(p)}) for end in ("source", "target"))
        return truth[:, i, j]

    each, edges = tests.edges_by_class(), tests.edges()
    own = true_values(each)[each["class"], np.arange(len(each))]
    covered = ((each["lower"] <= own) & (own <= each["upper"]))[each["lower"].notna()]
    is_edge = true_values(edges).any(axis=0)
    kept = edges["q_value"].to_numpy() <= SIGNIFICANT
    pooled = np.bincount(draw.y) @ true_values(edges) / len(draw.y)
    spread = np.ptp(true_values(differences), axis=0)
    return {
        "coverage": covered.mean(),
        "of edges": covered[(own != 0)[covered.index]].mean(),
        "pooled": ((edges["lower"] <= pooled) & (pooled <= edges["upper"]))[is_edge].mean(),
        "false share": np.sum(kept & ~is_edge) / max(kept.sum(), 1),
        "edges found": kept[is_edge].mean(),
        "false difference": found[spread < 1e-9].any() if len(truth) > 1 else np.nan,
        "power": found[spread > 0.3].mean() if (spread > 0.3).any() else np.nan,
    }


def try_growth(draw: Draw) -> dict[str, float]:
    """Return the recall and the false edges of the default and of eBIC."""
    found: dict[str, float] = {}
    for rule in ("fdr", "ebic"):
        recall, n_false, _ = _recovered(draw, alpha=rule)
        found |= {f"{rule}: recall": recall, f"{rule}: false edges": n_false}
    return found


def try_factors(draw: Draw) -> dict[str, float]:
    """Return what `latent="auto"` finds, and whether it has any factor."""
    recall, n_false, model = _recovered(draw, latent="auto")
    return {"recall": recall, "false edges": n_false, "any factor": model.latent_ is not None}


def measure(
    trial: Callable[[Draw], dict[str, float]],
    designs: Mapping[str, Design],
    n_draws: int,
    seed: int = 0,
    n_jobs: int = -1,
) -> pd.DataFrame:
    """Return a row for each design and draw."""

    def run(name: str, number: int) -> dict[str, Any]:
        draw = designs[name](np.random.default_rng([seed, crc32(name.encode()), number]))
        return {"design": name} | {key: float(value) for key, value in trial(draw).items()}

    tasks = product(designs, range(n_draws))
    return pd.DataFrame(run_tasks(run, tasks, "Draws", n_jobs, prefer="processes"))


def _recovered(draw: Draw, **parameters: Any) -> tuple[float, int, JointGraphicalLasso]:
    """Fit a graph. Return its share of the true edges, its number of false ones, and the model."""
    with warnings.catch_warnings(action="ignore"):
        model = JointGraphicalLasso(n_jobs=1, **parameters).fit(draw.X, draw.y)
    truth = np.triu(np.any(draw.precisions, axis=0), 1)
    are_true = truth[*model.partial_correlations()[0].T]
    recall = are_true.sum() / truth.sum() if truth.any() else np.nan
    return recall, int(np.sum(~are_true)), model


def _tests(draw: Draw) -> PairTests:
    with warnings.catch_warnings(action="ignore"):
        # The model only names the features.
        model = JointGraphicalLasso(1, ridge=0.1).fit(np.nan_to_num(draw.X), draw.y)
        return PairTests.of(
            model, draw.X, draw.y, draw.groups, n_jobs=1, covariates=draw.covariates
        )


def _show(draws: pd.DataFrame, keys: Sequence[str]) -> None:
    """Print each mean with its standard error."""
    grouped = draws.groupby(list(keys), sort=False)
    means, errors = grouped.mean(numeric_only=True), grouped.sem(numeric_only=True)
    cells = means.map("{:.3f}".format) + errors.map(" ({:.3f})".format)
    show_frame(cells.where(means.notna(), "").reset_index())


def main(default_parts: Sequence[str] = ()) -> None:
    """Run the parts that the command line names, or else these, or else all."""
    parts: dict[str, Callable[[int], pd.DataFrame]] = {
        "nulls": partial(measure, try_null, NULLS, _NULL_DRAWS),
        "tests": partial(measure, try_tests, ALIKE | DIFFERING, _TEST_DRAWS),
        "growth": partial(measure, try_growth, GROWING, _GRAPH_DRAWS),
        "factors": partial(measure, try_factors, HIDDEN, _GRAPH_DRAWS),
        "recovery": measure_recovery,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--out", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with plain_errors():
        check_names(arguments.parts, parts, "part")
        for name in arguments.parts or default_parts or parts:
            with progress_bars():
                draws = parts[name](arguments.seed)
            if arguments.out:
                write_csv(draws.round(4), arguments.out / f"{name}.csv")
            keys = ["design"] if "design" in draws else ["rows", "method"]
            _show(draws.drop(columns=["p", "draw"], errors="ignore"), keys)


if __name__ == "__main__":
    main()
