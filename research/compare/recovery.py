"""How well each rule for λ recovers a planted graph: `python -m sqda.compare.recovery [FILE.csv]`.

Every method sees the same draws: three Gaussian classes of 100 rows. It needs the `peers` extra.
"""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sqda.data.planted import GRAPHS, planted_graph, planted_precisions
from sqda.data.simulate import nonparanormal
from sqda.explain import edge_stability
from sqda.figures.networks import STABLE
from sqda.graphs import JointGraphicalLasso
from sqda.output.files import write_csv
from sqda.output.terminal import plain_errors, progress_bars, show_table
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks

Found: TypeAlias = Iterator[tuple[str, NDArray[Any]]]

_K = 3
_ROWS = 100
_SIZES = (20, 50, 100, 200)
# Where GGLasso's best graphs lie. Its default grid is too coarse there, and mostly spent elsewhere.
_GGLASSO_GRID = {
    "lambda1_range": np.array([0.1, 0.01]),
    "lambda2_range": np.geomspace(0.7, 0.07, 12),
}


def _ours(name: str, X: Floats, y: Indices, **parameters: Any) -> Found:
    model = JointGraphicalLasso(n_jobs=1, **parameters).fit(X, y)
    yield name, np.abs(model.precisions_).sum(axis=0)


def _stable(X: Floats, y: Indices) -> Found:
    """Cross-validation's graph, which is far too dense, without its unstable edges."""
    edges = edge_stability(JointGraphicalLasso("cv", n_jobs=1).fit(X, y), X, y, n_jobs=1)
    ends = edges.loc[edges["in_model"] & (edges["stability"] >= STABLE), ["source", "target"]]
    graph = np.zeros((X.shape[1],) * 2)
    for source, target in ends.to_numpy():
        graph[int(source[1:]), int(target[1:])] = 1
    yield "cross-validation, stable edges", graph


def _gglasso(X: Floats, y: Indices) -> Found:
    """Its eBIC at its own default γ, and at ours, from one search."""
    from gglasso.problem import glasso_problem

    S = np.stack([np.corrcoef(X[y == k].T) for k in range(_K)])
    problem = glasso_problem(S, np.bincount(y), reg="GGL")
    problem.model_selection(dict(_GGLASSO_GRID), method="eBIC", gamma=0.1, tol=1e-6, rtol=1e-5)
    yield "GGLasso eBIC 0.1", problem.solution.precision_.any(axis=0)
    stats = problem.modelselect_stats
    best = np.nanargmin(stats["BIC"][0.5])
    problem.set_reg_params({"lambda1": stats["L1"].flat[best], "lambda2": stats["L2"].flat[best]})
    problem.solve(tol=1e-6, rtol=1e-5)
    yield "GGLasso eBIC 0.5", problem.solution.precision_.any(axis=0)


def _huge(method: str, X: Floats, y: Indices) -> Found:
    """huge knows no classes, so it gets all the rows. The classes share their means and signs."""
    from pyhuge import huge, huge_select

    path = huge(X, nlambda=30, method=method, verbose=False)
    yield f"huge StARS {method}", huge_select(path, "stars", verbose=False).refit.toarray()


METHODS: dict[str, Callable[[Floats, Indices], Found]] = {
    "ebic": partial(_ours, "eBIC (default)"),
    "adaptive": partial(_ours, "eBIC, adaptive", adaptive=True),
    "stars": partial(_ours, "StARS", alpha="stars"),
    "cv": partial(_ours, "cross-validation", alpha="cv"),
    "stable": _stable,
    "pooled": lambda X, y: _ours("eBIC, without y", X, 0 * y),
    "gglasso": _gglasso,
    "glasso": partial(_huge, "glasso"),
    "mb": partial(_huge, "mb"),
}


def try_draw(
    kind: str, p: int, draw: int, methods: Sequence[str], seed: int
) -> list[dict[str, Any]]:
    """Return each method's precision, recall and F1 on one draw. No edge counts as precision 1."""
    rng = np.random.default_rng([seed, GRAPHS.index(kind), p, draw])
    truth = planted_graph(kind, p, rng)
    covariances = np.linalg.inv(planted_precisions(truth, _K, rng))
    X, y = nonparanormal(np.zeros((_K, p)), covariances, [_ROWS] * _K, seed=rng)
    rows = []
    for method in methods:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            graphs = list(METHODS[method](X, y))
        for name, graph in graphs:
            found = np.triu(graph, 1) != 0
            right = np.sum(found & truth)
            rows.append(
                {"graph": kind, "p": p, "draw": draw, "method": name}
                | {"precision": right / found.sum() if found.any() else 1.0}
                | {"recall": right / truth.sum(), "F1": 2 * right / (found.sum() + truth.sum())}
            )
    return rows


def measure_recovery(
    sizes: Sequence[int] = _SIZES,
    n_draws: int = 5,
    methods: Sequence[str] = tuple(METHODS),
    seed: int = 0,
) -> pd.DataFrame:
    """Return one row for each graph, size, draw and method."""
    tasks = [(*case, methods, seed) for case in product(GRAPHS, sizes, range(n_draws))]
    done = run_tasks(
        try_draw, tasks, total=len(tasks), label="Draws", n_jobs=-1, prefer="processes"
    )
    return pd.DataFrame([row for rows in done for row in rows])


if __name__ == "__main__":
    with plain_errors():
        with progress_bars():
            results = measure_recovery()
        for path in sys.argv[1:]:
            write_csv(results.round(4), path)
        means = results.groupby("method", sort=False)[["precision", "recall", "F1"]]
        show_table(["method", "precision", "recall", "F1"], means.mean().itertuples())
        cells = results.pivot_table("F1", ["graph", "p"], "method", sort=False).reset_index()
        show_table(list(cells), cells.round(2).itertuples(index=False), "F1")
