"""The paper's first experiment in miniature, on scikit-learn's bundled threes and eights."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from sqda.classifiers import DRDA, DRDACV, SQDA, SQDACV
from sqda.data.files import PathLike, write_csv, write_figure
from sqda.figures.curves import error_curves
from sqda.figures.matrices import precision_grid
from sqda.figures.style import new_figure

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
    fixed = {
        "SQDA": SQDA(ridge=_RIDGE, standardize=False),
        "DRDA": DRDA(ridge=_RIDGE, standardize=False),
    }
    grids = {
        "SQDA": (SQDACV, np.append(np.geomspace(1, 0.003, 15), 0)),
        "DRDA": (DRDACV, np.linspace(1, 0, 16)),
    }

    models, curves = {}, new_figure(9, 3.6)
    for ax, (name, (tuned, alphas)) in zip(
        curves.subplots(1, 2, sharey=True), grids.items(), strict=True
    ):
        model = models[name] = tuned(alphas, [_RIDGE], [0], scoring="accuracy", standardize=False)
        model.fit(X, y)
        path = fixed[name].path(X, y, model.cv_results_["alpha"])
        error_curves(
            [fit.s_ for fit in path],
            1 - model.cv_results_["mean_test_score"],
            [1 - fit.score(X_test, y_test) for fit in path],
            xlabel="s, from naive Bayes (0) to QDA (1)",
            chosen=model.s_,
            ax=ax,
        ).set_title(name)
    models["QDA"], models["naive Bayes"] = fixed["SQDA"].path(X, y, [0, 1])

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
    write_figure(curves, files[1])
    write_figure(precision_grid(precisions, (3, 8)), files[2])
    return Demo(table, files)
