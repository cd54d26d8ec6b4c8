"""The defaults against others on real tables: `python -m sqda.compare.accuracy [CSV [METHOD…]]`.

Where methods are named, only those are run, and the CSV keeps the rows that it has of the others.
"""

import sys
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sqda.classifiers import DRDACV, SQDA, SQDACV, AutoSQDA, MixtureSQDA
from sqda.compare.tables import DEVELOPMENT, TABLES, Rows, splits
from sqda.output.files import check_outputs, write_csv
from sqda.output.terminal import plain_errors, progress_bars, show_table
from sqda.runtime.messages import check_names
from sqda.runtime.tasks import run_tasks
from sqda.solvers import DifferenceNorm

_DEFAULT = "AutoSQDA"


def _folds(train: Rows, most: int = 5) -> list[Any]:
    """Return folds for the peers' searches, which keep groups whole as ours do."""
    if train.groups is None:
        return list(StratifiedKFold(min(most, *np.unique_counts(train.y).counts)).split(*train[:2]))
    return list(StratifiedGroupKFold(min(most, len(set(train.groups)))).split(*train))


def _searched(model: Any, grid: dict[str, Any], train: Rows, scoring: str | None = None) -> Any:
    """Return the model on standardised features, fitted with the best parameters of a grid."""
    search = GridSearchCV(model, grid, cv=_folds(train), scoring=scoring)
    return make_pipeline(StandardScaler(), search).fit(train.X, train.y)


def _logistic(train: Rows) -> Any:
    grid = {"C": np.geomspace(1e-3, 100, 6)}
    return _searched(LogisticRegression(max_iter=1000), grid, train, "neg_log_loss")


def _machine(train: Rows) -> Any:
    grid = {"C": [0.3, 3, 30, 300], "gamma": np.geomspace(0.03, 3, 5) / train.X.shape[1]}
    best = _searched(SVC(), grid, train)[-1].best_estimator_
    platt = CalibratedClassifierCV(best, cv=_folds(train), ensemble=False)
    return make_pipeline(StandardScaler(), platt).fit(train.X, train.y)


def _boosting(train: Rows) -> Any:
    """Fit boosted trees, with their size and their number cross-validated."""
    X, y, _ = train
    shared = {"min_samples_leaf": min(max(len(y) // 25, 2), 20), "max_features": 0.3}
    shared |= {"max_bins": 63, "random_state": 0}
    errors: dict[tuple[int, int], float] = {}
    for leaves in (4, 16):
        trees = HistGradientBoostingClassifier(max_iter=150, max_leaf_nodes=leaves, **shared)
        for seen, held_out in _folds(train, 3):
            stages = trees.fit(X[seen], y[seen]).staged_predict(X[held_out])
            for n_trees, predicted in enumerate(stages, 1):
                wrong = np.sum(predicted != y[held_out])
                errors[leaves, n_trees] = errors.get((leaves, n_trees), 0) + wrong
    leaves, n_trees = min(reversed(errors), key=errors.__getitem__)
    return trees.set_params(max_leaf_nodes=leaves, max_iter=n_trees).fit(X, y)


def _shrinkage_qda(train: Rows) -> Any:
    grid = {"shrinkage": [0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]}
    return _searched(QuadraticDiscriminantAnalysis(solver="eigen"), grid, train)


# Each takes the training rows, and returns a fitted classifier.
METHODS: dict[str, Callable[[Rows], Any]] = {
    _DEFAULT: lambda t: AutoSQDA(n_jobs=1).fit(t.X, t.y, groups=t.groups),
    "differences": lambda t: AutoSQDA(norm=DifferenceNorm(), n_jobs=1).fit(
        t.X, t.y, groups=t.groups
    ),
    "mixture": lambda t: MixtureSQDA(n_jobs=1).fit(t.X, t.y, groups=t.groups),
    "SQDACV": lambda t: SQDACV(n_jobs=1).fit(t.X, t.y, groups=t.groups),
    "DRDACV": lambda t: DRDACV(n_jobs=1).fit(t.X, t.y, groups=t.groups),
    "SQDA": lambda t: SQDA().fit(t.X, t.y),
    "SVM": _machine,
    "boosting": _boosting,
    "forest": lambda t: RandomForestClassifier(300, random_state=0).fit(t.X, t.y),
    "logistic": _logistic,
    "shrinkage QDA": _shrinkage_qda,
    "LDA": lambda t: LinearDiscriminantAnalysis().fit(t.X, t.y),
    "naive Bayes": lambda t: GaussianNB().fit(t.X, t.y),
}


def compare_accuracy(
    methods: Collection[str] = METHODS, n_splits: int = 6, seed: int = 0, n_jobs: int | None = None
) -> pd.DataFrame:
    """Return one row for each table, split and method."""
    tasks = [
        ({"table": name, "split": number}, method, METHODS[method], *split)
        for name, load in TABLES.items()
        for number, split in enumerate(splits(load(), n_splits, seed))
        for method in methods
    ]
    return try_methods(tasks, n_jobs)


def try_methods(tasks: list[tuple[Any, ...]], n_jobs: int | None) -> pd.DataFrame:
    """Return the rows of all the tasks. Each task has the arguments of `_try_method`."""
    done = run_tasks(_try_method, tasks, "Fits", n_jobs, prefer="processes")
    return pd.DataFrame([row for rows in done for row in rows])


def _try_method(
    keys: dict[str, Any], method: str, fit: Callable[[Rows], Any], train: Rows, test: Rows
) -> list[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):  # small classes, grid edges, the imputer's steps
        started = perf_counter()
        model = fit(train)
        row = keys | {"method": method, "seconds": round(perf_counter() - started, 3)}
        rows = [row | measure(model, test)]
        if method == _DEFAULT:
            rows.append(row | {"method": "its best"} | measure(model.select(), test))
    return rows


def measure(model: Any, test: Rows) -> dict[str, float]:
    """Return the test error, the Brier score, and any edges as a share of the table's pairs."""
    X, y, _ = test
    pairs = X.shape[1] * (X.shape[1] - 1) / 2
    edges = model.graph().number_of_edges() if hasattr(model, "graph") else np.nan
    measures = {
        "error": np.mean(model.predict(X) != y),
        "Brier score": brier_score_loss(y, model.predict_proba(X), labels=model.classes_),
        "share of edges": edges / pairs,
    }
    return {name: round(float(value), 5) for name, value in measures.items()}


def summarize(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return each table's mean over its splits, and below them what the tables show together.

    A table is the unit: the standard error is that of the differences between tables' means.
    """
    table = results.pivot_table(column, "table", "method", sort=False)
    how = "median" if column == "share of edges" else "mean"
    rows = {f"{how}, {group}": part.agg(how) for group, part in by_use(table).items()}
    if _DEFAULT in table:
        differences = table.sub(table[_DEFAULT], axis=0)
        for group, part in by_use(differences).items():
            rows[f"less {_DEFAULT}'s, {group}"] = part.mean()
            rows[f"its standard error, {group}"] = part.sem()
    return pd.concat([table, pd.DataFrame(rows).T])


def by_use(means: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows of the tables that were used in development, of the others, and of all."""
    used = means.index.isin(DEVELOPMENT)
    return {"development": means[used], "general": means[~used], "all": means}


def run_methods(
    compare: Callable[..., pd.DataFrame],
    known: Collection[str],
    keys: list[str],
    path: str | None = None,
    *methods: str,
) -> pd.DataFrame:
    """Compare these methods, or all. A CSV keeps its other rows, which differ in their `keys`."""
    check_names(methods, known, "method")
    output = Path(path) if path else None
    check_outputs([], [output])
    earlier = [pd.read_csv(output)] if output and methods and output.exists() else []
    with progress_bars():
        results = compare(methods or known, n_jobs=-1)
    results = pd.concat([results, *earlier]).drop_duplicates(keys)
    if output:
        write_csv(results, output)
    return results


if __name__ == "__main__":
    with plain_errors():
        runs = run_methods(compare_accuracy, METHODS, ["table", "split", "method"], *sys.argv[1:])
        for title in ("error", "Brier score", "share of edges", "seconds"):
            summary = summarize(runs, title).round(4)
            show_table(["table", *summary], summary.itertuples(), title)
