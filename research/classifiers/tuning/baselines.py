"""The errors of the two simplest rules, on the folds that a search would use."""

import numpy as np
from numpy.typing import ArrayLike

from sqda.classifiers.diagonal import DRDA
from sqda.classifiers.inputs import check_training_set
from sqda.classifiers.parameters import RIDGE
from sqda.classifiers.summary import summarize
from sqda.classifiers.tuning.folds import make_folds
from sqda.runtime.warning_filters import held_back
from sqda.solvers.blocks import BlockDiagonal


def baseline_errors(
    X: ArrayLike, y: ArrayLike, cv: object, groups: ArrayLike | None
) -> tuple[float, float]:
    """Return the held-out error of naive Bayes, `DRDA(1)`, and that of the largest class."""
    data, wrong = check_training_set(DRDA(), X, y, None), []
    with held_back():  # the search warns
        folds = make_folds(cv, data, groups)
    for train, test in folds:
        summary = summarize(data, True, None, train)
        model = summary.model(BlockDiagonal(1 / summary.shrunk(RIDGE, 0.0).diagonal()), None)
        wrong.append(summary.present[model.scores(data.X[test]).argmax(axis=1)] != data.codes[test])
    return float(np.concatenate(wrong).mean()), 1 - np.bincount(data.codes).max() / len(data.X)
