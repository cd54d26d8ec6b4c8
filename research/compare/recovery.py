"""How well each rule for λ, and each peer, recovers a planted graph. `compare.graphs` runs it.

Every method sees the same draws. `python -m sqda.compare.recovery [FILE.csv]` runs this part alone.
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

from sqda.compare.graph_designs import planted
from sqda.data.simulate import GRAPHS
from sqda.explain import edge_stability, edge_tests
from sqda.graphs import JointGraphicalLasso
from sqda.output.files import write_csv
from sqda.output.terminal import plain_errors, progress_bars, show_frame
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks
from sqda.runtime.thresholds import SIGNIFICANT, STABLE

Found: TypeAlias = Iterator[tuple[str, NDArray[Any]]]

_COUNTS = ((100, 100, 100), (100,), (30, 30, 30))
_SIZES = (20, 50, 100, 200)
_DRAWS = 5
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
    stable = edges[edges["in_model"] & (edges["stability"] >= STABLE)]
    yield "cross-validation, stable edges", _adjacency(stable, X.shape[1])


def _tested(X: Floats, y: Indices) -> Found:
    tests = edge_tests(JointGraphicalLasso(1).fit(X, y), X, y, n_jobs=1)
    yield "edge_tests, q ≤ .05", _adjacency(tests[tests["q_value"] <= SIGNIFICANT], X.shape[1])


def _adjacency(edges: pd.DataFrame, p: int) -> Floats:
    graph = np.zeros((p, p))
    for source, target in edges[["source", "target"]].to_numpy():
        graph[int(source[1:]), int(target[1:])] = 1
    return graph


def _gglasso(X: Floats, y: Indices) -> Found:
    """Its eBIC at its own default γ, and at the usual 0.5, from one search."""
    from gglasso.problem import glasso_problem

    S = np.stack([np.corrcoef(X[y == k].T) for k in np.unique(y)])
    counts = np.bincount(y)
    if len(S) == 1:
        problem = glasso_problem(S[0], int(counts[0]))
        grid = {"lambda1_range": np.geomspace(0.7, 0.07, 24)}
    else:
        problem, grid = glasso_problem(S, counts, reg="GGL"), dict(_GGLASSO_GRID)

    def graph() -> NDArray[Any]:
        return np.asarray(problem.solution.precision_.reshape(S.shape).any(axis=0))

    problem.model_selection(grid, method="eBIC", gamma=0.1, tol=1e-6, rtol=1e-5)
    yield "GGLasso eBIC 0.1", graph()
    stats = problem.modelselect_stats
    best = np.nanargmin(stats["BIC"][0.5])
    keys = {"lambda1": "LAMBDA"} if len(S) == 1 else {"lambda1": "L1", "lambda2": "L2"}
    problem.set_reg_params({name: stats[key].flat[best] for name, key in keys.items()})
    problem.solve(tol=1e-6, rtol=1e-5)
    yield "GGLasso eBIC 0.5", graph()


def _huge(method: str, X: Floats, y: Indices) -> Found:
    """huge knows no classes, so it gets all the rows. The classes share their means and signs."""
    from pyhuge import huge, huge_select

    path = huge(X, nlambda=30, method=method, verbose=False)
    yield f"huge StARS {method}", huge_select(path, "stars", verbose=False).refit.toarray()


METHODS: dict[str, Callable[[Floats, Indices], Found]] = {
    "fdr": partial(_ours, "fdr (default)"),
    **{f"fdr {q}": partial(_ours, f"fdr, false_share={q}", false_share=q) for q in (0.2, 0.4, 0.5)},
    "ebic": partial(_ours, "eBIC", alpha="ebic"),
    "fixed": partial(_ours, "eBIC, gamma=0.5", alpha="ebic", gamma=0.5),
    "tests": _tested,
    "adaptive": partial(_ours, "eBIC, adaptive", alpha="ebic", adaptive=True),
    "stars": partial(_ours, "StARS", alpha="stars"),
    "cv": partial(_ours, "cross-validation", alpha="cv"),
    "stable": _stable,
    "gglasso": _gglasso,
    "glasso": partial(_huge, "glasso"),
    "mb": partial(_huge, "mb"),
}


def try_draw(
    counts: Sequence[int], kind: str, p: int, draw: int, methods: Sequence[str], seed: int
) -> list[dict[str, Any]]:
    """Return each method's precision, recall and F1 on one draw. No edge counts as precision 1."""
    rng = np.random.default_rng([seed, GRAPHS.index(kind), p, draw])
    X, y, _, precisions, *_ = planted(rng, kind, p, counts)
    truth = np.triu(np.any(precisions, axis=0), 1)
    case = {"rows": " + ".join(map(str, counts)), "graph": kind, "p": p, "draw": draw}
    rows = []
    for method in methods:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            graphs = list(METHODS[method](X, y))
        for name, graph in graphs:
            found = np.triu(graph, 1) != 0
            right = np.sum(found & truth)
            precision = right / found.sum() if found.any() else 1.0
            recall = right / truth.sum()
            f1 = 2 * right / (found.sum() + truth.sum())
            rows.append(case | {"method": name, "precision": precision, "recall": recall, "F1": f1})
    return rows


def measure_recovery(seed: int = 0) -> pd.DataFrame:
    """Return one row for each number of rows, graph, size, draw and method."""
    cases = product(_COUNTS, GRAPHS, _SIZES, range(_DRAWS))
    tasks = [(*case, list(METHODS), seed) for case in cases]
    done = run_tasks(try_draw, tasks, "Draws", n_jobs=-1, prefer="processes")
    return pd.DataFrame([row for rows in done for row in rows])


if __name__ == "__main__":
    with plain_errors():
        with progress_bars():
            results = measure_recovery()
        for path in sys.argv[1:]:
            write_csv(results.round(4), path)
        means = results.groupby(["rows", "method"], sort=False)[["precision", "recall", "F1"]]
        show_frame(means.mean().reset_index())
        cells = results.pivot_table("F1", ["rows", "graph", "p"], "method", sort=False)
        show_frame(cells.reset_index().round(2), "F1")
