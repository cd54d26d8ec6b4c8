"""Why the method exists, on scikit-learn's breast cancer table: few edges, at little or no loss."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import StratifiedShuffleSplit

from sqda.classifiers import DRDACV, SQDA, SQDACV, AutoSQDA
from sqda.explain import communities, interactions
from sqda.figures.lines import edge_budgets
from sqda.figures.matrices import partial_correlation_row
from sqda.figures.models import network
from sqda.figures.style import new_figure
from sqda.output.files import PathLike, write_csv, write_figure
from sqda.paper.protocol import error, fixed_grids
from sqda.runtime.arrays import Floats
from sqda.runtime.progress import track

N_SPLITS = 5
# The most edges allowed along the curves, up to all 435 pairs, and in the graph that is drawn.
_BUDGETS = (0, 10, 20, 40, 80, 160, 435)
_DRAWN = 40


@dataclass(frozen=True)
class Demo:
    """What the demo found.

    Attributes
    ----------
    table : DataFrame
        One row for each method: its mean errors, s, edges, and largest gap.
    files : list of Path
        The files written.

    Examples
    --------
    >>> from sqda.paper import run_demo
    >>> print(run_demo("demo").table)  # doctest: +SKIP
    """

    table: pd.DataFrame
    files: list[Path]


def run_demo(out: PathLike, seed: int = 0) -> Demo:
    """Compare five classifiers on random halves of the breast cancer table, as `sqda demo` does.

    Parameters
    ----------
    out : path
        The folder for the table and the figures.
    seed : int
        Seeds the halves.

    Returns
    -------
    Demo
        The errors, and the files written.

    Raises
    ------
    OSError
        If the folder cannot be written.

    Examples
    --------
    >>> from sqda.paper import run_demo
    >>> demo = run_demo("demo")  # doctest: +SKIP
    """
    bundle = load_breast_cancer(as_frame=True)
    X, y = bundle.data, bundle.target_names[bundle.target]
    halves = StratifiedShuffleSplit(N_SPLITS, test_size=0.5, random_state=seed).split(X, y)
    rows, points = [], []
    for a, b in track(halves, "Splits", N_SPLITS):
        train, test = (X.iloc[a], y[a]), (X.iloc[b], y[b])
        models = _fit(train)
        rows += [_describe(name, model, train, test) for name, model in models.items()]
        for name, within in _within_budgets(models, train).items():
            points += [(name, b, error(m, test)) for b, m in zip(_BUDGETS, within, strict=True)]
    methods = pd.DataFrame(rows).groupby("method", sort=False)
    table = methods.mean().assign(gap=methods["gap"].max()).reset_index()
    table["edges"] = table["edges"].round().astype(int)

    names = "errors.csv", "error-curves.png", "precisions.png", "graph.png"
    files = [Path(out) / name for name in names]
    partial = {name: _partial_correlations(models[name]) for name in ("QDA", "SQDA", "AutoSQDA")}
    write_csv(table, files[0])
    write_figure(edge_budgets(pd.DataFrame(points, columns=["method", "edges", "error"])), files[1])
    write_figure(partial_correlation_row(partial), files[2])
    small = models["AutoSQDA"].select(max_edges=_DRAWN)
    figure = new_figure(8, 8)
    edges = interactions(small, by_class=False)
    network(edges, communities(small), figure.add_subplot())
    figure.suptitle(f"{len(edges)} of 435 edges, with a test error of {error(small, test):.3f}")
    write_figure(figure, files[3])
    return Demo(table, files)


def _partial_correlations(model: Any) -> Floats:
    """Return their mean over the classes, (p, p)."""
    pairs, values = model.partial_correlations()
    matrix = np.zeros((model.n_features_in_,) * 2)
    matrix[tuple(pairs.T)] = model.priors_ @ values
    return matrix + matrix.T


def _fit(train: tuple[Any, Any]) -> dict[str, Any]:
    qda, naive = SQDA(ridge=0).path(*train, [0, 1])
    with fixed_grids():
        searches = {"SQDA": SQDACV().fit(*train), "DRDA": DRDACV().fit(*train)}
    return {**searches, "QDA": qda, "naive Bayes": naive, "AutoSQDA": AutoSQDA().fit(*train)}


def _describe(
    name: str, model: Any, train: tuple[Any, Any], test: tuple[Any, Any]
) -> dict[str, Any]:
    return {
        "method": name,
        "training error": error(model, train),
        "test error": error(model, test),
        "s": model.s_,
        "edges": model.graph().number_of_edges(),
        "gap": getattr(model, "gap_", np.nan),
    }


def _within_budgets(models: dict[str, Any], train: tuple[Any, Any]) -> dict[str, list[Any]]:
    """Return each sparse method's best model, by cross-validation, within each budget."""
    scored: list[tuple[float, SQDA]] = []
    results = pd.DataFrame(models["SQDA"].cv_results_).dropna()
    for (ridge, pooling), path in results.groupby(["ridge", "pooling"]):
        fits = SQDA(ridge=ridge, pooling=pooling).path(*train, path["alpha"])
        scored += zip(path["mean_test_score"], fits, strict=True)
    scored.sort(key=lambda pair: -pair[0])
    ranked = [(fit, len(fit.partial_correlations()[0])) for _, fit in scored]
    return {
        "AutoSQDA": [models["AutoSQDA"].select(max_edges=most) for most in _BUDGETS],
        "SQDA": [next(fit for fit, edges in ranked if edges <= most) for most in _BUDGETS],
    }
