"""Tell whether a cross-validated model does better than the base rates, and warn if not.

The base rates are the classes' shares of the rows, which one can predict without any feature. An
error rate cannot show that a model knows more: with one row in 500 in the rare class, even a good
model may always answer the common one. So each held-out row is assigned to its likeliest class with
the priors left out. If the features say nothing, class k is then found in the same share q_k of its
own n_k rows as of all the rows. The *signal* is

    Σ_k √n_k (share of class k's rows that are found − q_k)

divided by its standard error. That is at most √(1 − 1/K) for independent rows. Where the folds
differ by more, as they do when the rows of one subject resemble each other, their spread is used.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from sqda.classifiers.inputs import TrainingSet
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy

# More than the usual 2, since the model is the best of many on the same folds.
CLEAR_SIGNAL = 3.0

NO_SIGNAL = (
    "In cross-validation this model is not clearly better than the base rates (the classes' shares "
    "of the rows), so its predictions may be no more than guesses."
)


class NoSignalWarning(UserWarning):
    """On held-out rows, a model is not clearly better than predicting the classes' shares."""


def tally(likeliest: Indices, rows: TrainingSet) -> Floats:
    """Count each class's rows, the rows assigned to it, and those that are both, (3, K).

    A weight above 1 is that many rows, and a smaller one is one.
    """
    weights, K = np.maximum(rows.counts, 1), len(rows.classes)
    found = weights * (likeliest == rows.codes)
    parts = (rows.codes, weights), (likeliest, weights), (rows.codes, found)
    return np.array([np.bincount(codes, counts, K) for codes, counts in parts])


def signal(tallies: Sequence[Floats]) -> float:
    """Return by how many standard errors a model beats guessing, from each fold's `tally`."""
    sizes, assigned, found = np.swapaxes(tallies, 0, 1)
    expected = sizes * assigned.sum(axis=0) / sizes.sum()
    by_fold = (found - expected) @ np.maximum(sizes.sum(axis=0), 1) ** -0.5
    deviations = by_fold - by_fold.sum() * sizes.sum(axis=1) / sizes.sum()
    spread = deviations @ deviations * len(by_fold) / max(len(by_fold) - 1, 1)
    return float(by_fold.sum() / np.sqrt(max(spread, 1 - 1 / sizes.shape[1])))


def warn_if_no_signal(measured: float, *remedies: Remedy | str) -> None:
    """Warn if a `signal` is not clear, by default with the remedies that suit any classifier."""
    if measured < CLEAR_SIGNAL:
        usual = "check the column of classes", "add rows", "try a classifier of another kind"
        warnings.warn(Message(NO_SIGNAL, *(remedies or usual)), NoSignalWarning, stacklevel=4)
