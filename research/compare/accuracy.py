"""The defaults against others on real tables: `python -m sqda.compare.accuracy [CSV]`."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sqda.classifiers import DRDACV, SQDA, SQDACV, AutoSQDA
from sqda.compare.tables import SET_ASIDE, TABLES, Rows, splits
from sqda.output.files import check_outputs, write_csv
from sqda.output.terminal import plain_errors, progress_bars, show_table
from sqda.runtime.tasks import run_tasks


def ridge_logistic() -> Any:
    """Return logistic regression on standardised features, with its ridge cross-validated."""
    grid = {"C": np.geomspace(1e-3, 100, 6)}
    search = GridSearchCV(LogisticRegression(max_iter=1000), grid, scoring="neg_log_loss")
    return make_pipeline(StandardScaler(), search)


def _methods(p: int, seed: int) -> dict[str, Any]:
    machine = GridSearchCV(SVC(), {"C": [0.3, 3, 30, 300], "gamma": np.geomspace(0.03, 3, 5) / p})
    shrinkage = GridSearchCV(
        QuadraticDiscriminantAnalysis(solver="eigen"),
        {"shrinkage": [0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]},
    )
    return {
        "AutoSQDA": AutoSQDA(n_jobs=1),
        "SQDACV": SQDACV(n_jobs=1),
        "DRDACV": DRDACV(n_jobs=1),
        "SVM": make_pipeline(StandardScaler(), machine),
        "forest": RandomForestClassifier(300, random_state=seed),
        "logistic": ridge_logistic(),
        "SQDA": SQDA(),
        "shrinkage QDA": make_pipeline(StandardScaler(), shrinkage),
        "LDA": LinearDiscriminantAnalysis(),
        "naive Bayes": GaussianNB(),
    }


def compare_accuracy(n_splits: int = 5, seed: int = 0, n_jobs: int | None = None) -> pd.DataFrame:
    """Return one row for each table, split and method."""
    tasks = [
        (name, number, *split, seed)
        for name, load in TABLES.items()
        for number, split in enumerate(splits(load(), n_splits, seed))
    ]
    done = run_tasks(
        _try_split, tasks, total=len(tasks), label="Splits", n_jobs=n_jobs, prefer="processes"
    )
    return pd.DataFrame([row for rows in done for row in rows])


def _try_split(name: str, number: int, train: Rows, test: Rows, seed: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):  # small classes, and the others' grid edges
        return [
            {"table": name, "split": number, "method": method, "seconds": round(seconds, 3)}
            | measure(model, test)
            for method, model, seconds in _fitted(train, seed)
        ]


def _fitted(train: Rows, seed: int) -> Iterator[tuple[str, Any, float]]:
    for method, model in _methods(train[0].shape[1], seed).items():
        started = perf_counter()
        model.fit(*train)
        if method == "SVM":  # which needs Platt's scaling to give probabilities
            scaled = CalibratedClassifierCV(model[-1].best_estimator_, cv=4, ensemble=False)
            model = make_pipeline(StandardScaler(), scaled).fit(*train)
        seconds = perf_counter() - started
        yield method, model, seconds
        if method == "AutoSQDA":
            yield "its best", model.select(), seconds


def measure(model: Any, test: Rows) -> dict[str, float]:
    """Return the test error, the Brier score, and any edges as a share of the table's pairs."""
    X, y = test
    pairs = X.shape[1] * (X.shape[1] - 1) / 2
    edges = model.graph().number_of_edges() if hasattr(model, "graph") else np.nan
    measures = {
        "error": np.mean(model.predict(X) != y),
        "Brier score": brier_score_loss(np.searchsorted(model.classes_, y), model.predict_proba(X)),
        "share of edges": edges / pairs,
    }
    return {name: round(float(value), 5) for name, value in measures.items()}


def summarize(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the tables' means over their splits, and those over each group of tables."""
    table = results.pivot_table(column, "table", "method", sort=False)
    aside = table.index.isin(SET_ASIDE)
    how = "median" if column == "share of edges" else "mean"
    groups = {"used": table[~aside], "set aside": table[aside], "all": table}
    return pd.concat(
        [table, pd.DataFrame({f"{how}, {g}": t.agg(how) for g, t in groups.items()}).T]
    )


if __name__ == "__main__":
    with plain_errors():
        output = Path(sys.argv[1]) if sys.argv[1:] else None
        check_outputs([], [output])
        with progress_bars():
            measured = compare_accuracy(n_jobs=-1)
        if output:
            write_csv(measured, output)
        for title in ("error", "Brier score", "share of edges", "seconds"):
            summary = summarize(measured, title).round(3)
            show_table(["table", *summary], summary.itertuples(), title)
