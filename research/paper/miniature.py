"""The paper's first experiment in miniature, on scikit-learn's bundled threes and eights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from sqda.classifiers import DRDACV, SQDA, SQDACV
from sqda.figures.experiments import paths
from sqda.figures.matrices import precision_grid
from sqda.output.files import PathLike, write_csv, write_figure
from sqda.paper.protocol import path_errors

# Some pixels are always blank, so QDA needs a ridge to exist. Every method gets this one.
_RIDGE = 0.01


@dataclass(frozen=True)
class Demo:
    """One row per method, and the files written."""

    table: pd.DataFrame
    files: list[Path]


def run_demo(out: PathLike, seed: int = 0) -> Demo:
    """Compare SQDA, DRDA, QDA and naive Bayes on half of the images, and draw what they fit."""
    X, y = load_digits(return_X_y=True)
    X, y = X[np.isin(y, (3, 8))], y[np.isin(y, (3, 8))]
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.5, stratify=y, random_state=seed)
    shared: dict[str, Any] = {"scoring": "accuracy", "standardize": False}
    searches = {
        "SQDA": SQDACV([*np.geomspace(1, 0.003, 15), 0], [_RIDGE], [0], **shared).fit(X, y),
        "DRDA": DRDACV(np.linspace(1, 0, 16), [_RIDGE], [0], **shared).fit(X, y),
    }
    qda, naive = SQDA(ridge=_RIDGE, standardize=False).path(X, y, [0, 1])
    models: dict[str, Any] = {**searches, "QDA": qda, "naive Bayes": naive}
    curves = pd.concat(path_errors(s, (X, y), (X_test, y_test)) for s in searches.values())

    table = pd.DataFrame(
        {
            "method": name,
            "training error": 1 - model.score(X, y),
            "test error": 1 - model.score(X_test, y_test),
            "s": model.s_,
            "edges": model.graph().number_of_edges(),
            "gap": getattr(model, "gap_", np.nan),
        }
        for name, model in models.items()
    )
    precisions = {name: models[name].precisions_ for name in ("QDA", "SQDA", "DRDA")}
    files = [Path(out) / name for name in ("errors.csv", "error-curves.png", "precisions.png")]
    write_csv(table, files[0])
    write_figure(paths(curves), files[1])
    write_figure(precision_grid(precisions, (3, 8)), files[2])
    return Demo(table, files)
